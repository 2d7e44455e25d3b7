"""The integral over time, sky and orientation, by importance sampling for one waveform.

Points come from up to three proposals at once, and are weighed by their mixture:

- the waveform's own SNR time series (`timing`), which find a peak wherever it is;
- a `Mixture` that was fitted to the extrinsic posterior, which makes a loud signal cheap;
- the prior, if that is not isotropic.

The polarisation is then drawn for each point (`polarization`), and for detectors at one site the
`inclination` too. Points are added until the error is as small as was asked for.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.compiled import compiled
from pycbc_relbin.importance.mixture import Mixture
from pycbc_relbin.importance.weights import effective_size, normalized
from pycbc_relbin.likelihood.dictionary import SkyDictionary
from pycbc_relbin.likelihood.inclination import propose_orientation
from pycbc_relbin.likelihood.integral import Integral, Integrand, Terms
from pycbc_relbin.likelihood.points import POLARIZATIONS, Points, Projection, locate, matching
from pycbc_relbin.likelihood.polarization import pair_overlaps, propose_polarization
from pycbc_relbin.likelihood.sky import SkyFrame, is_isotropic, is_one_site, over_isotropic
from pycbc_relbin.likelihood.timing import (
    RIDGE,
    Timing,
    along_axes,
    propose_by_timing,
    squared_snrs,
    time_weights,
)
from pycbc_relbin.overlaps.binned import Series
from pycbc_relbin.overlaps.components import coefficients

ESTIMATE_ERROR = 0.25  # an error in lnL that costs an importance sampler 6% of its efficiency
_FIRST_POINTS, _BLOCK, _MOST_POINTS = 48, 8192, 250_000
_POINTS_WORTH_A_FIT, _MOST_FITS = 10_000, 8
_POINTS_FOR_EACH, _FIRST_ERROR = 3.0, 0.12  # effective point; the least that a first round aims at
_DOUBLING = 6.0  # in lnL
_FITTED_SHARE, _PRIOR_SHARE = 0.65, 0.15


class _FitSize(NamedTuple):
    """So many ``points`` are tempered to so many effective ``samples``."""

    points: int
    samples: int
    components: int


_FIT = _FitSize(1200, 200, 16)
QUICK_FIT = _FitSize(1200, 40, 6)
_FIT_AT_ONE_SITE = _FitSize(_BLOCK, 800, 32)  # a smaller fit would merge or drop its eight modes


def allowed_error(error: float, depth: float) -> float:
    """At this ``depth`` in lnL below the points that matter."""
    return max(error, ESTIMATE_ERROR) * (1 + depth / _DOUBLING)


def first_count(error: float, least_points: int, most_points: int) -> int:
    count = max(int(_POINTS_FOR_EACH / max(error, _FIRST_ERROR) ** 2), least_points)
    return max(_FIRST_POINTS, min(count, most_points))


class CoherentScore:
    """Coordinates are (point, 4): arrival in seconds, the two of `SkyFrame`, cos(inclination).

    Only those in ``active`` are integrated. ``snrs`` are the signal's in each detector.
    """

    def __init__(self, integrand: Integrand, snrs: FloatArray) -> None:
        self.integrand, reference = integrand, integrand.reference
        marginalization = integrand.marginalization
        self._priors = priors = {n: p for n, p in marginalization.at_points.items() if n != "tc"}
        self._period = marginalization.polarization_period(reference.experiment)
        self._frame = SkyFrame.of(reference, snrs) if "ra" in priors else None
        self._fit = _FIT_AT_ONE_SITE if is_one_site(reference) else _FIT
        self._orients = is_one_site(reference) and {"inclination", "polarization"} <= set(priors)
        tilts = "inclination" in priors and not self._orients
        self._active = [0, *[1, 2] * ("ra" in priors), *[3] * tilts]
        self._volume = (4 * np.pi if "ra" in priors else 1) * (2 if tilts else 1)
        self._uneven = [n for n, p in priors.items() if not is_isotropic(n, p, self._period)]
        places, lead = reference.network.places, reference.lead
        self._squared_snr = max(float(snrs @ snrs), 1 / RIDGE)
        self._spans: tuple[Any, ...] = ()
        self._light_times = reference.network.light_times(lead)
        self._from_frame = float(np.linalg.norm(places[lead] - places[-1]))

    @cached_property
    def dictionary(self) -> SkyDictionary | None:
        """None if the factors on the components depend on an angle that is not integrated.

        Or if there are many of them, as where the response varies with frequency.
        """
        integrand = self.integrand
        needed = {
            "polarization",
            *["inclination"] * integrand.reference.experiment.waveform.separable,
        }
        if self._frame is None or not needed <= set(integrand.marginalization.priors):
            return None
        if integrand.reference.experiment.response_varies:
            return None
        return SkyDictionary.of(integrand, self._frame)

    def timing(self, params: Params, series: Series) -> Timing:
        times, lead = self.integrand.times, self.integrand.reference.lead
        if self._frame is None or not self._spans:
            self._spans = self._spans_at(params)
        offsets, reaches, network, sizes, window = self._spans
        earliest, latest = (window - series.shift - times.start[lead]) / times.step
        sizes = (max(sizes[0], earliest), min(sizes[1], latest), *sizes[2:])
        ridge, mixed = RIDGE, series
        if basis := self.integrand.reference.experiment.response_basis:
            # A free mixture of its functions could stand in for a shift in time. With this ridge
            # each axis has a prior that is twice as wide as its spread over the sky.
            ridge, mixed = 1 / (4 * self._squared_snr), along_axes(series, basis.spread)
        squares = squared_snrs(mixed, ridge)
        total = time_weights(squares, lead, offsets, reaches)
        return Timing(squares, total, network, sizes, ridge)

    def _spans_at(self, params: Params) -> tuple[Any, ...]:
        """What `time_weights` and `Timing` need; and the lead's times that the prior allows."""
        times, reference = self.integrand.times, self.integrand.reference
        lead, reaches, slack = reference.lead, self._light_times, self._from_frame
        lags, lag = 0.0 * reaches, 0.0
        if self._frame is None:
            delays = reference.network.look(*reference.network.direction(params)[:2])[1][0]
            lags, lag, reaches, slack = delays - delays[lead], delays[lead], lags, 0.0
        offsets, reaches = (
            (times.start[lead] + lags - times.start) / times.step,
            reaches / times.step,
        )
        network, sizes = (lead, -1, -1), np.zeros(7)
        sizes[:2] = 2 + (reaches - offsets).max(), times.count - 3 - (reaches + offsets).max()
        if self._frame is not None:
            network = self._frame.network
            sizes[[2, 4]] = offsets[list(network[1:])]
            sizes[[3, 5, 6]] = np.divide(self._frame.baselines, times.step)
        window = self.integrand.tc_knots[[0, -1]] + [lag - slack, lag + slack]
        return offsets, reaches, network, sizes.tolist(), window

    def integrate(
        self,
        params: Params,
        series: Series,
        timing: Timing,
        mixture: Mixture | None,
        rng: np.random.Generator,
        error: float,
        floor: float = -math.inf,
        most_points: int = _MOST_POINTS,
        least_points: int = 0,
    ) -> Integral:
        """To within ``error`` in lnL; less precisely, the farther it is below ``floor``.

        Where that would take many points, the ``mixture`` is fitted again to this waveform. Only
        the points drawn after the last fit count, so that the fit cannot flatter them.
        """
        count = first_count(error, least_points, most_points)
        integral, spent = Integral(series.shift), 0
        fits, best = 0, 0.0
        while True:
            integral.add(self.terms(params, series, timing, mixture, count, rng), count)
            spent += count
            # If every point fell outside the prior on tc, only an estimate may stop at that.
            is_unknown = integral.loglr == -math.inf and error < ESTIMATE_ERROR
            depth = 0 if is_unknown else floor - integral.loglr
            wanted = allowed_error(error, depth) if depth > 0 else error
            if not integral.error > wanted or spent >= most_points or math.isnan(integral.loglr):
                return integral
            missing = 1.05 * integral.draws * ((integral.error / wanted) ** 2 - 1)
            count = int(min(max(missing, _FIRST_POINTS), 3 * integral.draws, _BLOCK))
            efficiency = integral.n_effective / integral.draws
            may_gain = efficiency > 1.3 * best or integral.n_effective < self._fit.samples / 4
            ready = integral.draws >= self._fit.points and integral.n_effective > 0
            costly = min(missing, most_points - spent) > _POINTS_WORTH_A_FIT
            if costly and ready and may_gain and fits < _MOST_FITS:
                mixture, fits, best = self.fit([integral], rng), fits + 1, efficiency
                integral, count = Integral(series.shift), self._fit.points

    def fit(
        self, integrals: list[Integral], rng: np.random.Generator, fit: _FitSize | None = None
    ) -> Mixture:
        """A proposal for the extrinsic posteriors of these waveforms, which count equally."""
        fit = fit or self._fit
        size = fit.samples / math.sqrt(len(integrals))
        weights = [_tempered(each.log_terms, min(size, each.draws / 8)) for each in integrals]
        columns = Points.joined([each.points for each in integrals]).columns
        coordinates = self._coordinates(columns)[:, self._active]
        return Mixture.fit(coordinates, np.concatenate(weights), fit.components, rng)

    def _coordinates(self, columns: dict[str, FloatArray]) -> FloatArray:
        coordinates = np.zeros((len(columns["arrival"]), 4))
        coordinates[:, 0] = columns["arrival"]
        if self._frame is not None:
            coordinates[:, 1:3] = np.transpose(self._frame.from_sky(columns["ra"], columns["dec"]))
        coordinates[:, 3] = np.cos(columns.get("inclination", 0.0))
        return coordinates

    def terms(
        self,
        params: Params,
        series: Series,
        timing: Timing,
        mixture: Mixture | None,
        count: int,
        rng: np.random.Generator,
    ) -> Terms:
        integrand, priors = self.integrand, self._priors
        reference, times = integrand.reference, integrand.times
        fitted = int(_FITTED_SHARE * count) if mixture else 0
        from_prior = int(_PRIOR_SHARE * count) if self._uneven else 0
        x, polarizations = np.zeros((count, 4)), np.full(count, np.nan)
        if mixture:
            x[:fitted, self._active] = mixture.draw(fitted, rng)
        if from_prior:
            drawn = {n: prior.value(rng.random(from_prior)) for n, prior in priors.items()}
            x[-from_prior:] = self._coordinates(drawn | {"arrival": x[-from_prior:, 0]})
            polarizations[-from_prior:] = drawn.get("polarization", 0.0) % self._period
        # Each density is over an isotropic one, and for each second of arrival time.
        levels = rng.random((6, count))
        density, in_time, prior = propose_by_timing(
            *timing.tables, times.start[reference.lead], times.step, levels, x,
            fitted, count - from_prior, 3 in self._active,
        )  # fmt: skip
        if mixture:
            density += fitted * self._volume * mixture.density(x[:, self._active])
        columns: dict[str, FloatArray] = {"arrival": x[:, 0].copy()}
        if self._frame is not None:
            columns["ra"], columns["dec"] = self._frame.to_sky(x, priors["ra"].low)
        if "inclination" in priors:
            columns["inclination"] = np.arccos(x[:, 3])

        values = params | columns
        responses, positions, tc = locate(reference, times, values, count)

        inclination = np.pi / 2 if self._orients else values.get("inclination", 0.0)

        def factors(polarization: FloatArray | float) -> ComplexArray:
            return coefficients(reference.experiment, responses, polarization, inclination, count)

        if "polarization" in priors:
            pair = (matching(factors(angle), series) for angle in (0.0, np.pi / 4))
            pairs = pair_overlaps(series.d_h, series.h_h, positions, *pair)
            if self._orients:
                cosines = np.where(np.isnan(polarizations), np.nan, x[:, 3])
                density *= propose_orientation(pairs, levels[3::2], cosines, polarizations)
                columns["inclination"] = inclination = np.arccos(cosines)
            else:
                density *= propose_polarization(pairs, levels[5], polarizations)
            if self._period > np.pi / 2:
                free = count - from_prior
                polarizations[:free] += np.pi / 2 * (rng.random(free) < 0.5)
            columns["polarization"] = polarizations
        for name in self._uneven:
            prior *= over_isotropic(name, priors[name], columns[name], self._period)
        if from_prior:
            density += from_prior * in_time * prior
        points = Points(columns, _log_ratio(count, prior, density))
        summed = integrand.marginalization.sums_polarization
        angles = POLARIZATIONS if summed else (reference.network.direction(params | columns)[2],)
        projection = Projection(points, positions, tuple(map(factors, angles)), tc, integrand.rows)
        return integrand(projection, series)


def _tempered(log_terms: FloatArray, size: float) -> FloatArray:
    """The terms, to the highest power up to 1 that leaves ``size`` effective ones.

    The lnL that a result recorded depends on the very steps of this bisection.
    """
    if effective_size(weights := normalized(log_terms)) >= size:
        return weights
    low, high = -18.0, 0.0  # the log of the power
    for _ in range(9):
        middle = (low + high) / 2
        enough = effective_size(normalized(np.exp(middle) * log_terms)) >= size
        low, high = (middle, high) if enough else (low, middle)
    return normalized(np.exp(low) * log_terms)


@compiled
def _log_ratio(count: int, prior: FloatArray, density: FloatArray) -> FloatArray:
    return np.log(count * prior / density)
