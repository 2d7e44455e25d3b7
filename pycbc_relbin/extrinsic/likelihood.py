"""lnL from overlaps, marginalised as asked. The binned and the exact value share all but those."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from pycbc.waveform import FailedWaveformError

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.binning.weights import TimeGrid
from pycbc_relbin.extrinsic.coherent_score import ROUGH, CoherentScore
from pycbc_relbin.extrinsic.draws import draw_from
from pycbc_relbin.extrinsic.integral import Integral, Integrand
from pycbc_relbin.extrinsic.marginalization import Marginalization
from pycbc_relbin.extrinsic.points import Points
from pycbc_relbin.extrinsic.rules import arrival_points, grid_points
from pycbc_relbin.extrinsic.shortcuts import (
    ERROR,
    Projector,
    Shortcuts,
    bare_times,
    fixed_points,
    holds_many_peaks,
)
from pycbc_relbin.extrinsic.timing import Timing
from pycbc_relbin.likelihood.binned import BinnedOverlaps, Series
from pycbc_relbin.likelihood.components import single_point
from pycbc_relbin.likelihood.direct import DirectOverlaps, ExactOverlaps, QuadratureOverlaps
from pycbc_relbin.waveforms.network import EARTH_LIGHT_TIME
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

DEPTH = 18.0  # in lnL: farther below the peak, a rough integral does no harm
_DEPTH_FOR_AN_ESTIMATE, _COST_OF_A_PHASE_SUM = 8.0, 6
_WORTH_MORE = 3.3 * ERROR  # of the first fixed points: with a larger error, all would not do
_BARE_SHARE = 0.005  # of the SNR series' weight, that may lie at times with no fixed points
_ERROR_FOR_A_DRAW, _ERROR_FOR_FIXED_POINTS = 0.17, 0.07
_MOST_FOR_AN_ESTIMATE, _MOST_FOR_A_DRAW = 2560, 40_000
_DICTIONARY_TRIALS = 12
_FRESH_REACH = 0.25  # seconds
_GATED_DRAWS = 4


class Likelihood:
    """`loglr` is a function of the point alone. `estimate` is cheaper: noisy, but unbiased.

    ``d_h`` and ``h_h`` hold the last call's overlaps, if no vector parameter is integrated.
    ``snrs`` are the fiducial's in each detector, and ``snr`` sets how fine the integrals are.
    """

    def __init__(
        self,
        binned: BinnedOverlaps,
        marginalization: Marginalization,
        fiducial: Params,
        snr: float,
        snrs: FloatArray,
        shortcuts: Shortcuts | None = None,
    ) -> None:
        self.binned, self.marginalization, self._snrs = binned, marginalization, snrs
        self.d_h, self.h_h = binned.d_h, binned.h_h
        self._reference = reference = binned.reference
        self._waveform, self._vector = reference.instrument.waveform, marginalization.vector
        self._phase_and_distance = inner = marginalization.phase_and_distance(
            reference.instrument, fiducial.get("distance", 1.0), snr
        )
        self.integrand = Integrand(reference, binned.weights.times, marginalization, inner)
        self._score, self._grid = None, None
        self._last: tuple[Params, Integral] | None = None  # which `exact` is mostly asked about
        if marginalization.uses_coherent_score:
            self._score = CoherentScore(self.integrand, snrs)
        elif self._vector and "tc" not in self._vector:
            period = marginalization.polarization_period(reference.instrument)
            self._grid = Projector(self.integrand, grid_points(self._vector, period, snr), True)
        self._use(shortcuts or Shortcuts())
        # The waveform is computed with these in place of the parameters that are integrated.
        self._stand_ins = {n: fiducial[n] for n in marginalization.priors if n != "coa_phase"}
        if self._waveform.spins_turn or (
            inner.sums_phase and not marginalization.sums_polarization
        ):
            self._stand_ins["coa_phase"] = 0.0
        self.has_one_waveform = not (self._stand_ins or inner.sums_phase)
        self._band_top = reference.quadrature.edges[-1] if self._waveform.ends_abruptly else 0.0
        self._worth_care = min(snr**2 / 4, snr**2 / 2 - 30)

    def _use(self, shortcuts: Shortcuts) -> None:
        self.shortcuts, self._fixed, self._bare, self._last = shortcuts, [], None, None
        self._dictionary = self._score.dictionary if self._score and shortcuts.dictionary else None
        if self._score and (points := shortcuts.points):
            first = points.take(slice(shortcuts.first))
            self._bare = bare_times(self.integrand, first)
            self._fixed = [Projector(self.integrand, first, compact=self._bare is None)]
            self._fixed += [Projector(self.integrand, points, False)] * (len(points) > len(first))

    @property
    def is_dear(self) -> bool:
        """Whether `loglr` takes milliseconds, as for a faint signal or a sum over the phase."""
        is_cheap = self._fixed and self._bare is None and not self._phase_and_distance.sums_phase
        return self._score is not None and not is_cheap

    def loglr(self, params: Params) -> float:
        if self._stand_ins:
            params = params | self._stand_ins
        if self._vector:
            self._last = dict(params), self._integral(params)
            return self._refined(self._last[1], params).loglr
        if self._waveform.full_grid:
            return self._at_one_point(self._exact, params, keep=True)
        polarizations = self.binned.waveform_at_nodes(params)
        cut = self._band_top and (end := self._waveform.end(params)) < self._band_top
        if cut:
            plus, cross = polarizations
            beyond = 1 + self.binned.weights.nodes.searchsorted(end)
            plus[beyond:] = cross[beyond:] = 0
        self.binned.overlaps(params, polarizations)
        loglr = self._phase_and_distance.one(self.d_h, self.h_h)
        if cut and loglr > self._worth_care:
            return self._at_one_point(self._on_quadrature, params, keep=True)
        return loglr

    def estimate(self, params: Params, rng: np.random.Generator) -> tuple[float, Integral | None]:
        """The log of an unbiased estimate of L, and the integral to `draw` from."""
        if not self._vector:
            return self.loglr(params), None
        params = params | self._stand_ins
        most = _MOST_FOR_AN_ESTIMATE // (
            _COST_OF_A_PHASE_SUM if self._phase_and_distance.sums_phase else 1
        )
        integral = self._refined(
            self._integral(params, rng, ROUGH, most, depth=_DEPTH_FOR_AN_ESTIMATE),
            params,
        )
        return integral.loglr, integral

    def draws(self, params: Params, rng: np.random.Generator, count: int) -> list[Params]:
        """As `draw`, but several from one integral."""
        params, integral = params | self._stand_ins, None
        if self._vector:
            error = _ERROR_FOR_A_DRAW / math.sqrt(max(count / 4, 1))
            integral = self._refined(
                self._integral(params, rng, error, _MOST_FOR_A_DRAW, fresh=True), params
            )
        return [self.draw(params, rng, integral) for _ in range(count)]

    def draw(
        self, params: Params, rng: np.random.Generator, integral: Integral | None = None
    ) -> Params:
        """The integrated parameters from their posterior at ``params``, and ``loglr`` there."""
        if self._vector and integral is None:
            return self.draws(params, rng, 1)[0]
        params = params | self._stand_ins
        return draw_from(self.integrand, integral, params, self._overlaps_at, rng)

    def exact(self, params: Params, multibanding: bool = True) -> float:
        """From PyCBC's own waveform on the full grid, at the extrinsic points of `loglr`."""
        exact = ExactOverlaps(self._reference, multibanding)
        if self._vector and self._reference.instrument.observation.is_gated:
            return self._corrected_at_draws(exact, params)
        params = params | self._stand_ins
        if self._vector:
            known = self._last is not None and self._last[0] == params
            integral = self._last[1] if self._last and known else self._integral(params)
            return self._again(exact, integral, params).loglr
        return self._at_one_point(exact, params)

    def binning_error(self, params: Params, rng: np.random.Generator) -> float:
        """lnL on the nodes less that on the quadrature, which is nearly exact and much cheaper."""
        if self._waveform.full_grid or self._reference.instrument.observation.is_gated:
            return self.loglr(params) - self.exact(params)
        loglr, integral = self.estimate(params, rng)
        params = params | self._stand_ins
        if integral is None:
            return loglr - self._at_one_point(self._on_quadrature, params)
        return loglr - self._again(self._on_quadrature, integral, params).loglr

    def fresh(self, params: Params, rng: np.random.Generator) -> float:
        """From PyCBC's own waveform, over the prior's times, with nothing from the pilot sample."""
        params, reference, step = (
            params | self._stand_ins,
            self._reference,
            self.integrand.times.step,
        )
        shift = self.binned.series(params, self.integrand.rows[:0]).shift
        earliest, latest = np.clip(
            self.integrand.tc_knots[[0, -1]] - shift, -_FRESH_REACH, _FRESH_REACH
        )
        margins = reference.network.light_times(reference.lead) + 2 * EARTH_LIGHT_TIME
        times = TimeGrid.covering(earliest - margins, latest + margins, step)
        score = CoherentScore(
            Integrand(reference, times, self.marginalization, self._phase_and_distance), self._snrs
        )
        series = self._exact.series(params, times, score.integrand.rows, shift)
        return score.integrate(params, series, score.timing(params, series), None, rng, ERROR).loglr

    def learn(self, points: Sequence[Params], rng: np.random.Generator, fix: bool = False) -> None:
        """Fit the proposal to these waveforms; and with ``fix``, choose fixed points for them."""
        if self._score is None:
            return
        error = _ERROR_FOR_FIXED_POINTS if fix else _ERROR_FOR_A_DRAW
        # The first few may be dear, and teach the rest.
        for some in (points[:4], points)[self.shortcuts.mixture is not None :]:
            found = []
            for params in (each | self._stand_ins for each in some):
                with suppress(*WAVEFORM_FAILURES):
                    series, timing = self._series_and_timing(params)
                    integral = self._score.integrate(
                        params, series, timing, self.shortcuts.mixture, rng, error,
                        most_points=_MOST_FOR_A_DRAW if len(some) <= 4 else _MOST_FOR_A_DRAW // 4,
                    )  # fmt: skip
                    found += [(params, series, integral)] * math.isfinite(integral.loglr)
            if not found:
                return
            integrals = [integral for _, _, integral in found]
            peak = max(self.shortcuts.peak, *(integral.loglr for integral in integrals))
            self._use(Shortcuts(self._score.fit(integrals, rng), peak))
        if holds_many_peaks(self.integrand) and (dictionary := self._score.dictionary):
            tried = [
                dictionary.integrate(series, self._score.timing(params, series), rng, ERROR)
                for params, series, _ in found[:_DICTIONARY_TRIALS]
            ]
            self._use(replace(self.shortcuts, dictionary=tried.count(None) <= len(tried) / 4))
        if fix and not self.shortcuts.dictionary:
            fixed, first = fixed_points(self.integrand, found, rng)
            self._use(replace(self.shortcuts, points=fixed, first=first))

    def _integral(
        self,
        params: Params,
        rng: np.random.Generator | None = None,
        error: float = ERROR,
        most_points: int = 250_000,
        fresh: bool = False,
        depth: float = DEPTH,
    ) -> Integral:
        """On the nodes. With no ``rng``, the points depend on ``params`` alone.

        Fixed points serve only to `ERROR`, since their error is much the same for all calls. With
        ``fresh`` they are not used.
        """
        integrand = self.integrand
        if self._grid is not None:
            projection = self._grid(params)
            arrival = single_point(self._reference.instrument, params)[1][self._reference.lead]
            series = self.binned.series(params, projection.rows, arrival)
            return Integral(arrival).add(integrand(projection, series))
        if self._score is None:
            return self._over_time(params)
        fixed, floor = [] if fresh else self._fixed, self.shortcuts.peak - depth
        if fixed and self._bare is None:  # the usual call, which needs only a few rows
            projection = fixed[0](params)
            series = self.binned.series(params, projection.rows)
            first = Integral(series.shift).add(integrand(projection, series), len(projection.tc))
            if first.error <= ERROR:
                return first
        series, timing = self._series_and_timing(params)
        negligible = rng is None and timing.upper_bound(series.h_h.shape[1]) < floor
        if rng is not None:  # a few new points cost less than all the fixed ones
            fixed = []
        elif self._bare is None:
            if fixed and negligible and first.loglr > -math.inf:
                return first
            fixed = fixed[1:] if fixed and first.error < _WORTH_MORE else []
        elif not negligible and timing.share(self._bare) > _BARE_SHARE:
            fixed = []
        for projector in fixed:
            terms = integrand(projector(params), series)
            integral = Integral(series.shift).add(terms, len(projector.points))
            if integral.error <= ERROR or (negligible and integral.loglr > -math.inf):
                return integral
            if integral.error > _WORTH_MORE:
                break
        rng = rng or np.random.default_rng(int(timing.squares.sum().view(np.uint64)))
        dictionary, wanted = self._dictionary, ROUGH if negligible else error
        if dictionary and (served := dictionary.integrate(series, timing, rng, wanted)):
            return served
        mixture, most = self.shortcuts.mixture, 1 if negligible else most_points
        return self._score.integrate(params, series, timing, mixture, rng, error, floor, most)

    def _series_and_timing(self, params: Params) -> tuple[Series, Timing]:
        assert self._score is not None
        for shift in (None, 0.0):  # the best shift may take every row out of the prior on tc
            series = self.binned.series(params, self.integrand.rows, shift)
            if not np.isfinite(series.h_h.sum()):
                raise FailedWaveformError("the waveform is not finite")
            if not (timing := self._score.timing(params, series)).is_empty:
                break
        return series, timing

    def _over_time(self, params: Params) -> Integral:
        integrand, reference = self.integrand, self._reference
        series = self.binned.series(params, integrand.rows)

        def terms_at(arrivals: FloatArray, log_weights: FloatArray) -> Integral:
            projection = integrand.project(Points({"arrival": arrivals}, log_weights), params)
            return Integral(series.shift).add(integrand(projection, series))

        direction = reference.network.direction(params)[:2]
        lag = reference.network.look(*direction)[1][0, reference.lead]
        start, stop = integrand.tc_knots[[0, -1]] + lag - series.shift
        points = arrival_points(
            lambda times: terms_at(times, 0 * times).log_terms, start, stop, self._typical_frequency
        )
        return terms_at(*points)

    def _refined(self, integral: Integral, params: Params) -> Integral:
        """The same points, without the nodes where those cannot serve."""
        if self._waveform.full_grid:
            return self._again(self._exact, integral, params)
        # No spline follows a step. Far below the peak, that does no harm.
        cut = self._band_top and self._waveform.end(params) < self._band_top
        if cut and integral.loglr > self._worth_care:
            return self._again(self._on_quadrature, integral, params)
        return integral

    def _again(self, overlaps: DirectOverlaps, integral: Integral, params: Params) -> Integral:
        log_terms = integral.log_terms
        kept = integral.points.take(np.flatnonzero(~(log_terms < log_terms.max() - 25)))
        projection = self.integrand.project(kept, params).compact()
        series = overlaps.series(params, self.integrand.times, projection.rows, integral.shift)
        return Integral(integral.shift).add(self.integrand(projection, series), integral.draws)

    def _at_one_point(self, overlaps: DirectOverlaps, params: Params, keep: bool = False) -> float:
        d_h, h_h = (np.ascontiguousarray(x) for x in overlaps.overlaps(params))
        if keep:
            self.d_h[:], self.h_h[:] = d_h, h_h
        return self._phase_and_distance.one(d_h, h_h)

    def _overlaps_at(self, params: Params) -> tuple[ComplexArray, ComplexArray]:
        if self._waveform.full_grid:
            return self._exact.overlaps(params)
        if self._waveform.end(params) < self._band_top:
            return self._on_quadrature.overlaps(params)
        self.binned.overlaps(params, self.binned.waveform_at_nodes(params))
        return self.d_h, self.h_h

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
            d_h, h_h = plain.overlaps(point)
            corrections.append((turn * d_h.sum() - h_h.sum() / 2).real - drawn["loglr"])
        return self.loglr(params) + float(np.mean(corrections))

    @cached_property
    def _exact(self) -> ExactOverlaps:
        return ExactOverlaps(self._reference)

    @cached_property
    def _on_quadrature(self) -> QuadratureOverlaps:
        return QuadratureOverlaps(self._reference)

    @cached_property
    def _typical_frequency(self) -> float:
        quadrature = self._reference.quadrature
        power = quadrature.main_power.sum(axis=0)
        return float(np.sqrt(np.average(quadrature.points**2, weights=power)))
