"""The integral over time, sky and orientation, by importance sampling for one waveform.

Points come from up to three proposals at once, and are weighed by their mixture:

- the waveform's own SNR time series (`timing`), which find a peak wherever it is;
- a `Mixture` that was fitted to the extrinsic posterior, which makes a loud signal cheap;
- the prior, if that is not isotropic.

The polarisation is then drawn for each point (`polarization`). Points are added until the error
is as small as was asked for.
"""

import math

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.extrinsic.integral import Integral, Integrand, Terms
from pycbc_relbin.extrinsic.points import Points, Projection, locate, matching
from pycbc_relbin.extrinsic.polarization import propose_polarization
from pycbc_relbin.extrinsic.sky import SkyFrame, is_isotropic, over_isotropic
from pycbc_relbin.extrinsic.timing import (
    Timing,
    draw_timing,
    squared_snrs,
    time_weights,
    timing_density,
)
from pycbc_relbin.importance.mixture import Mixture
from pycbc_relbin.importance.weights import flattened
from pycbc_relbin.likelihood.binned import Series
from pycbc_relbin.likelihood.components import coefficients

ROUGH = 0.25  # an error in lnL that costs an importance sampler 6% of its efficiency
_FIRST_POINTS, _BLOCK, _MOST_POINTS = 160, 8192, 250_000
_POINTS_FOR_A_FIT, _POINTS_WORTH_A_FIT, _MOST_FITS = 2500, 12_000, 8
_FITTED_SHARE, _PRIOR_SHARE = 0.65, 0.15
_COMPONENTS, _SAMPLES_IN_A_FIT = 16, 200


class CoherentScore:
    """Coordinates are (point, 4): arrival in seconds, the two of `SkyFrame`, cos(inclination).

    Only those in ``active`` are integrated. ``loudness`` ranks the detectors.
    """

    def __init__(self, integrand: Integrand, loudness: FloatArray) -> None:
        self.integrand, reference = integrand, integrand.reference
        marginalization = integrand.marginalization
        self._priors = priors = {n: p for n, p in marginalization.at_points.items() if n != "tc"}
        self._period = marginalization.polarization_period(reference.instrument)
        self._frame = SkyFrame.of(reference, loudness) if "ra" in priors else None
        self._active = [0, *[1, 2] * ("ra" in priors), *[3] * ("inclination" in priors)]
        self._uneven = [n for n, p in priors.items() if not is_isotropic(n, p, self._period)]
        geometry, lead = reference.network.geometry, reference.lead
        self._light_times = reference.network.light_times(lead)
        self._from_frame = float(np.linalg.norm(geometry[lead, 6:] - geometry[-1, 6:]))

    def timing(self, params: Params, series: Series) -> Timing:
        times, reference = self.integrand.times, self.integrand.reference
        lead, reaches, slack = reference.lead, self._light_times, self._from_frame
        lags, lag = 0.0 * reaches, 0.0
        if self._frame is None:
            delays = reference.network.look(*reference.network.direction(params)[:2])[1][0]
            lags, lag, reaches, slack = delays - delays[lead], delays[lead], lags, 0.0
        offsets = (times.start[lead] + lags - times.start) / times.step
        reaches, origin = reaches / times.step, times.start[lead] + series.shift - lag
        earliest, latest = self.integrand.tc_knots[0] - slack, self.integrand.tc_knots[-1] + slack
        low = max(2 + (reaches - offsets).max(), (earliest - origin) / times.step)
        high = min(times.count - 3 - (reaches + offsets).max(), (latest - origin) / times.step)
        network, sizes = (lead, -1, -1), np.array([low, high, 0, 0, 0, 0, 0])
        if self._frame is not None:
            network = self._frame.network
            sizes[[2, 4]] = offsets[list(network[1:])]
            sizes[[3, 5, 6]] = np.divide(self._frame.baselines, times.step)
        squares = squared_snrs(series)
        return Timing(squares, time_weights(squares, lead, offsets, reaches), network, sizes)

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
    ) -> Integral:
        """To within ``error`` in lnL; only roughly if it is below ``floor``.

        Where that would take many points, the ``mixture`` is fitted again to this waveform. Only
        the points drawn after the last fit count, so that the fit cannot flatter them.
        """
        integral, count, spent = Integral(series.shift), _FIRST_POINTS, 0
        fits, best = 0, 0.0
        while True:
            integral.add(self._terms(params, series, timing, mixture, count, rng), count)
            spent += count
            wanted = error if integral.loglr > floor else max(error, ROUGH)
            if not integral.error > wanted or spent >= most_points or math.isnan(integral.loglr):
                return integral
            missing = 1.05 * integral.draws * ((integral.error / wanted) ** 2 - 1)
            count = int(min(max(missing, _FIRST_POINTS), 3 * integral.draws, _BLOCK))
            efficiency = integral.n_effective / integral.draws
            may_gain = efficiency > 1.3 * best or integral.n_effective < _SAMPLES_IN_A_FIT / 4
            ready = integral.draws >= _POINTS_FOR_A_FIT and integral.n_effective > 0
            costly = min(missing, most_points - spent) > _POINTS_WORTH_A_FIT
            if costly and ready and may_gain and fits < _MOST_FITS:
                mixture, fits, best = self.fit([integral], rng), fits + 1, efficiency
                integral, count = Integral(series.shift), _POINTS_FOR_A_FIT

    def fit(self, integrals: list[Integral], rng: np.random.Generator) -> Mixture:
        """A proposal for the extrinsic posteriors of these waveforms, which count equally."""
        size = _SAMPLES_IN_A_FIT / math.sqrt(len(integrals))
        weights = [flattened(each.log_terms, min(size, each.draws / 8)) for each in integrals]
        columns = Points.joined([each.points for each in integrals]).columns
        coordinates = self._coordinates(columns)[:, self._active]
        return Mixture.fit(coordinates, np.concatenate(weights), _COMPONENTS, rng)

    def _coordinates(self, columns: dict[str, FloatArray]) -> FloatArray:
        coordinates = np.zeros((len(columns["arrival"]), 4))
        coordinates[:, 0] = columns["arrival"]
        if self._frame is not None:
            coordinates[:, 1:3] = np.transpose(self._frame.from_sky(columns["ra"], columns["dec"]))
        coordinates[:, 3] = np.cos(columns.get("inclination", 0.0))
        return coordinates

    def _terms(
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
        timed, start = count - fitted - from_prior, times.start[reference.lead]

        levels = rng.random((count, 6))
        x = np.zeros((count, 4))
        x[fitted:, :3] = draw_timing(*timing.tables, levels[fitted:])
        x[:, 0] = start + times.step * x[:, 0]
        # Half are uniform, and half favour face-on, from where a source is seen farthest.
        x[:, 3] = 2 * levels[:, 3] - 1
        np.cbrt(x[:, 3], out=x[:, 3], where=levels[:, 5] < 0.5)
        polarizations = np.full(count, np.nan)
        if mixture:
            x[:fitted, self._active] = mixture.draw(fitted, rng)
        if from_prior:
            drawn = {n: prior.value(rng.random(from_prior)) for n, prior in priors.items()}
            x[-from_prior:] = self._coordinates(drawn | {"arrival": x[-from_prior:, 0]})
            polarizations[-from_prior:] = drawn.get("polarization", 0.0) % self._period

        low, high = start + times.step * timing.sizes[:2]
        inside = np.clip(x, [low, -1, 0, -1], [high, 1, 2 * np.pi, 1])
        allowed, x = (inside == x).all(axis=1), inside
        columns: dict[str, FloatArray] = {"arrival": x[:, 0].copy()}
        if self._frame is not None:
            columns["ra"], columns["dec"] = self._frame.to_sky(x, priors["ra"].low)
        if "inclination" in priors:
            columns["inclination"] = np.arccos(x[:, 3])

        # Each density is over an isotropic one, and for each second of arrival time.
        rows = x[:, :3].copy()
        rows[:, 0] = (rows[:, 0] - start) / times.step
        in_time, on_sky = timing_density(*timing.tables, rows)
        density = timed / times.step * in_time * on_sky
        volume = 4 * np.pi if self._frame else 1.0
        if "inclination" in priors:
            density *= 0.5 + 1.5 * x[:, 3] ** 2
            volume *= 2
        if mixture:
            density += fitted * volume * mixture.density(x[:, self._active])

        values = params | columns
        responses, positions, tc = locate(reference, times, values, count)

        def factors(polarization: FloatArray | float) -> ComplexArray:
            inclination = values.get("inclination", 0.0)
            return coefficients(reference.instrument, responses, polarization, inclination, count)

        if "polarization" in priors:
            free = np.isnan(polarizations)
            density *= propose_polarization(
                series.d_h, series.h_h, positions, matching(factors(0.0), series),
                matching(factors(np.pi / 4), series), levels[:, 4].copy(), polarizations,
            )  # fmt: skip
            if self._period > np.pi / 2:
                polarizations += np.pi / 2 * (free & (rng.random(count) < 0.5))
            columns["polarization"] = polarizations
        prior = allowed.astype(float)
        for name in self._uneven:
            prior *= over_isotropic(name, priors[name], columns[name], self._period)
        if from_prior:
            density += from_prior / times.step * in_time * prior
        with np.errstate(divide="ignore"):
            points = Points(columns, np.log(count * prior / density))
        angles = [reference.network.direction(params | columns)[2]]
        if integrand.marginalization.sums_polarization:
            angles = [0.0, np.pi / 4, np.pi / 8]
        projection = Projection(points, positions, tuple(map(factors, angles)), tc, integrand.rows)
        return integrand(projection, series)
