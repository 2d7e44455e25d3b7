"""lnL from overlaps, marginalised as asked. The binned and the exact value share all but those."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pycbc.waveform import FailedWaveformError

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.binning.weights import TimeGrid
from pycbc_relbin.marginal.arrival import arrival_points
from pycbc_relbin.marginal.marginalization import Marginalization
from pycbc_relbin.marginal.phase import log_sum
from pycbc_relbin.marginal.points import ANGLES, Placed, Points, TimePrior
from pycbc_relbin.marginal.scale import pick
from pycbc_relbin.overlaps.binned import BinnedOverlaps, Series
from pycbc_relbin.overlaps.components import single_point
from pycbc_relbin.overlaps.direct import DirectOverlaps, ExactOverlaps, QuadratureOverlaps
from pycbc_relbin.overlaps.reference import Reference

SeriesAt = Callable[[Params, IntArray, float | None], Series]
_GATED_DRAWS = 4


class Placer:
    """Places points in the detectors, again only when a parameter that they need has changed."""

    def __init__(
        self, points: Points, reference: Reference, times: TimeGrid, compact: bool, turning: bool
    ) -> None:
        self.points, self._reference, self._times, self._compact = points, reference, times, compact
        needed = ANGLES if reference.instrument.waveform.separable else ANGLES[:3]
        self._inputs = [name for name in needed if name not in points.columns]
        self._inputs += [] if "arrival" in points.columns else ["tc"]
        self._turning = turning
        self._key: list[float | None] | None = None

    def __call__(self, params: Params) -> Placed:
        key = [params.get(name) for name in self._inputs]
        if key != self._key:
            placed = self.points.place(self._reference, self._times, params, self._turning)
            self._key = key
            self._placed = placed.compact() if self._compact else placed
        return self._placed


@dataclass(frozen=True)
class Summand:
    """The terms of an integral over points."""

    placed: Placed
    shift: float
    data: ComplexArray
    norm: ComplexArray
    loglr: FloatArray
    log_weights: FloatArray


class Likelihood:
    """``data`` and ``norm`` hold the last call's overlaps, if no vector parameter is integrated.

    ``points`` are summed over, and draws are made from the larger ``pool``.
    """

    def __init__(
        self,
        binned: BinnedOverlaps,
        marginalization: Marginalization,
        fiducial: Params,
        snr: float,
        points: Points | None = None,
        pool: Points | None = None,
    ) -> None:
        self.binned, self.marginalization = binned, marginalization
        self.data, self.norm = binned.data, binned.norm
        self._reference = reference = binned.reference
        self._times, self._waveform = binned.weights.times, reference.instrument.waveform
        self._vector = marginalization.vector
        self.scale = marginalization.scale(reference.instrument, fiducial.get("distance", 1.0), snr)
        self._time_prior = None
        if "tc" in self._vector:
            self._time_prior = TimePrior.of(self._vector["tc"], reference.network.origin)
        self._points = None if points is None else self.placer(points)
        self._pool = None if pool is None else self.placer(pool)
        # The waveform is computed with these in place of the parameters that are integrated.
        self._stand_ins = {n: fiducial[n] for n in marginalization.priors if n != "coa_phase"}
        if self.scale.sums_phase and not marginalization.sums_polarization:
            self._stand_ins["coa_phase"] = 0.0
        self.has_one_waveform = not (self._stand_ins or self.scale.sums_phase)
        self._band_top = reference.quadrature.edges[-1] if self._waveform.ends_abruptly else 0.0
        self._worth_care = min(snr**2 / 4, snr**2 / 2 - 30)

    def placer(self, points: Points, compact: bool = True) -> Placer:
        return Placer(
            points, self._reference, self._times, compact, self.marginalization.sums_polarization
        )

    def with_stand_ins(self, params: Params) -> Params:
        return params | self._stand_ins

    def loglr(self, params: Params) -> float:
        if self._stand_ins:
            params = params | self._stand_ins
        if self._waveform.full_grid:
            return self._direct(self._exact, params, keep=True)
        cut = self._band_top and (end := self._waveform.end(params)) < self._band_top
        if self._vector:
            loglr = self._total(self.summand(params, self.binned.series, self._points))
        else:
            polarizations = self.binned.waveform_at_nodes(params)
            if cut:
                plus, cross = polarizations
                beyond = 1 + self.binned.weights.nodes.searchsorted(end)
                plus[beyond:] = cross[beyond:] = 0
            self.binned.overlaps(params, polarizations)
            loglr = self.scale.one(self.data, self.norm)
        # No spline follows a step. Far below the peak, that does no harm.
        if cut and loglr > self._worth_care:
            return self._direct(self._on_quadrature, params, keep=True)
        return loglr

    def exact(self, params: Params, multibanding: bool = True) -> float:
        """From PyCBC's own waveform on the full grid; see ``signals.generator.MULTIBANDED``."""
        exact = ExactOverlaps(self._reference, multibanding)
        if self._vector and self._reference.instrument.observation.is_gated:
            return self._corrected_at_draws(exact, params)
        return self._direct(exact, params | self._stand_ins)

    def _corrected_at_draws(self, exact: ExactOverlaps, params: Params) -> float:
        """A gated <h|h> depends on the arrival time and the phase, so take it at whole points."""
        plain = ExactOverlaps(exact.reference.with_waveform(self._waveform.at_given_phase()))
        rng, corrections = np.random.default_rng(0), []
        for _ in range(_GATED_DRAWS):
            drawn = self.draw(params, rng)
            point, turn = params | drawn, 1.0
            if self._waveform.phase == "overall" and not self._waveform.separable:
                point["coa_phase"] = params.get("coa_phase", 0.0)
                turn = np.exp(2j * (drawn["coa_phase"] - point["coa_phase"]))
            data, norm = plain.overlaps(point)
            corrections.append((turn * data.sum() - norm.sum() / 2).real - drawn["loglr"])
        return self.loglr(params) + float(np.mean(corrections))

    def on_quadrature(self, params: Params) -> float:
        """Nearly exact, at a cost that does not grow with the duration where that can be had."""
        if self._waveform.full_grid or self._reference.instrument.observation.is_gated:
            return self.exact(params)
        return self._direct(self._on_quadrature, params | self._stand_ins)

    def draw(self, params: Params, rng: np.random.Generator) -> Params:
        """The integrated parameters from their posterior at ``params``, and ``loglr`` there."""
        priors, given, drawn = self.marginalization.priors, params | self._stand_ins, {}
        direct: DirectOverlaps | None = None
        if self._waveform.full_grid:
            direct = self._exact
        elif self._waveform.end(given) < self._band_top:
            direct = self._on_quadrature
        if self._vector:
            source = self._direct_series(direct) if direct else self.binned.series
            summand = self.summand(given, source, self._pool or self._points, rng)
            if not np.isfinite(self._total(summand)):
                raise FailedWaveformError("the waveform is not finite")
            index = pick(summand.loglr + summand.log_weights, rng)
            data, norm = summand.data[index], summand.norm[index]
            drawn = self._point(summand, index, rng)
        if not self.marginalization.needs_fitted_points:  # a point of a grid was moved in its cell
            data, norm = (x.sum(axis=0) for x in self._overlaps_at(given | drawn, direct))
        if not np.isfinite(data.sum()):
            raise FailedWaveformError("the waveform is not finite")
        phase, distance, loglr = self.scale.draw(data, norm, rng)
        if self.marginalization.sums_polarization:
            drawn["polarization"] = self._unfold("polarization", phase, 2 * np.pi, rng)
        elif "polarization" in drawn:
            period = self.marginalization.polarization_period(self._reference.instrument)
            folded = drawn["polarization"]
            drawn["polarization"] = self._unfold("polarization", folded, period, rng)
            phase += round((drawn["polarization"] - folded) / (np.pi / 2)) % 2 * np.pi / 2
        if "distance" in priors:
            drawn["distance"] = distance
        if "coa_phase" in priors:
            drawn["coa_phase"] = self._unfold(
                "coa_phase", given.get("coa_phase", 0.0) + phase, 2 * np.pi, rng
            )
        for name, source_table in self.marginalization.sources.items():
            drawn[source_table.name] = float(
                np.interp(drawn[name], source_table.waveform_values, source_table.values)
            )
        return drawn | {"loglr": loglr}

    def _overlaps_at(
        self, params: Params, direct: DirectOverlaps | None
    ) -> tuple[ComplexArray, ComplexArray]:
        if direct:
            return direct.overlaps(params)
        self.binned.overlaps(params, self.binned.waveform_at_nodes(params))
        return self.data, self.norm

    def summand(
        self,
        params: Params,
        series_at: SeriesAt,
        placer: Placer | None,
        rng: np.random.Generator | None = None,
    ) -> Summand:
        """With ``rng``, a pool gives only a random part of its points."""
        if placer is None:
            return self._over_time(params, series_at)
        placed = placer(params)
        if rng is not None and placer is self._pool and self._points is not None:
            size = 2 * len(self._points.points)
            if 2 * size < len(placed.points):
                placed = placed.take(rng.integers(len(placed.points), size=size))
        if self._time_prior is None:
            arrival = single_point(self._reference.instrument, params)[1][self._reference.lead]
            return self.terms(placed, series_at(params, placed.rows, arrival))
        summand = self.terms(placed, series_at(params, placed.rows, None))
        if summand.log_weights.max() == -np.inf:  # the shift took every point out of the prior
            return self.terms(placed, series_at(params, placed.rows, 0.0))
        return summand

    def terms(self, placed: Placed, series: Series) -> Summand:
        data, norm = placed.overlaps(series)
        weights = placed.log_weights(series.shift, self._time_prior)
        return Summand(placed, series.shift, data, norm, self.scale.many(data, norm), weights)

    @staticmethod
    def _total(summand: Summand) -> float:
        return log_sum(summand.loglr, summand.log_weights)

    def _over_time(self, params: Params, series_at: SeriesAt) -> Summand:
        assert self._time_prior is not None
        times, reference = self._times, self._reference
        series = series_at(params, np.arange(len(times.start) * times.count), None)

        def terms_at(arrivals: FloatArray, log_weights: FloatArray | None = None) -> Summand:
            points = Points(
                {"arrival": arrivals}, 0 * arrivals if log_weights is None else log_weights
            )
            return self.terms(points.place(reference, times, params), series)

        def heights(arrivals: FloatArray) -> FloatArray:
            summand = terms_at(arrivals)
            return summand.loglr + summand.log_weights

        lag = reference.network.look(params["ra"], params["dec"])[1][0, reference.lead]
        start, stop = self._time_prior.knots[[0, -1]] + lag - series.shift
        return terms_at(*arrival_points(heights, start, stop, self._typical_frequency))

    def _direct_series(self, overlaps: DirectOverlaps) -> SeriesAt:
        def series_at(params: Params, rows: IntArray, shift: float | None) -> Series:
            shift = self.binned.series(params, rows[:0]).shift if shift is None else shift
            return overlaps.series(params, self._times, rows, shift)

        return series_at

    def _direct(self, overlaps: DirectOverlaps, params: Params, keep: bool = False) -> float:
        if self._vector:
            return self._total(self.summand(params, self._direct_series(overlaps), self._points))
        data, norm = (np.ascontiguousarray(x) for x in overlaps.overlaps(params))
        if keep:
            self.data[:], self.norm[:] = data, norm
        return self.scale.one(data, norm)

    def _point(self, summand: Summand, index: int, rng: np.random.Generator) -> Params:
        points = summand.placed.points
        drawn = {
            name: float(points.columns[name][index]) for name in ANGLES if name in points.columns
        }
        if self._time_prior is None:  # a regular grid: fill its cells
            for name in drawn:
                first, second = np.unique(points.columns[name])[:2]
                drawn[name] += (rng.random() - 0.5) * (second - first)
            return drawn
        tc = summand.placed.tc[index] + summand.shift
        if not drawn:  # Gauss points: fill the gaps
            tc += (rng.random() - 0.5) * np.exp(points.log_weights[index])
            tc = np.clip(tc, *self._time_prior.knots[[0, -1]])
        return drawn | {"tc": self._reference.network.origin + tc}

    def _unfold(self, name: str, angle: float, period: float, rng: np.random.Generator) -> float:
        prior = self.marginalization.priors[name]
        copies = prior.copies(np.array(angle), period)
        nearest = np.clip(copies, prior.low, np.nextafter(prior.high, prior.low))
        return float(
            nearest[pick(prior.log_density(nearest) - 1e6 * np.abs(copies - nearest), rng)]
        )

    @cached_property
    def _exact(self) -> ExactOverlaps:
        return ExactOverlaps(self._reference)

    @cached_property
    def _on_quadrature(self) -> QuadratureOverlaps:
        return QuadratureOverlaps(self._reference)

    @cached_property
    def _typical_frequency(self) -> float:
        quadrature = self._reference.quadrature
        return float(
            np.sqrt(np.average(quadrature.points**2, weights=quadrature.main_power.sum(axis=0)))
        )
