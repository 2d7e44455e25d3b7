"""The integral over time and the angles on the nodes, by the cheapest way that is good enough.

One or two dimensions have a quadrature rule. More have the coherent score, and before it the
`Shortcuts`: fixed points for a loud signal, and the sky dictionary for a faint one.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np
from pycbc.waveform import FailedWaveformError

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.binning.network_weights import TimeGrid
from pycbc_relbin.likelihood.coherent_score import (
    ESTIMATE_ERROR,
    QUICK_FIT,
    CoherentScore,
    allowed_error,
    first_count,
)
from pycbc_relbin.likelihood.integral import Integral, Integrand, Terms
from pycbc_relbin.likelihood.points import Points
from pycbc_relbin.likelihood.rules import arrival_points, grid_points
from pycbc_relbin.likelihood.shortcuts import (
    ERROR,
    FIRST_COUNTS,
    Projector,
    Shortcuts,
    fixed_points,
    holds_many_peaks,
    uncovered_times,
)
from pycbc_relbin.likelihood.sky import is_one_site
from pycbc_relbin.likelihood.timing import Timing
from pycbc_relbin.likelihood.unbiased import unbiased_estimate
from pycbc_relbin.overlaps.binned import BinnedOverlaps, Series
from pycbc_relbin.overlaps.components import single_point
from pycbc_relbin.overlaps.direct import DirectOverlaps
from pycbc_relbin.waveforms.network import EARTH_LIGHT_TIME
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES


@dataclass(frozen=True)
class Effort:
    """The standard ``error`` in lnL to reach, with ``least_points`` to ``most_points`` new ones.

    More than ``depth`` below the peak of lnL, a less precise integral does no harm. A sum to a
    large error is a little low on average, unless it ``is_unbiased``.
    """

    error: float
    most_points: int
    depth: float = 18.0
    uses_fixed_points: bool = True
    least_points: int = 0
    is_unbiased: bool = False


ACCURATE = Effort(ERROR, 250_000)
FOR_A_COMPARISON = Effort(0.07, 40_000, uses_fixed_points=False)
FOR_AN_ESTIMATE = Effort(ESTIMATE_ERROR, 10_240, depth=8.0, is_unbiased=True)
FOR_THE_PILOT = Effort(0.4, 800, depth=8.0)
FOR_A_DRAW = Effort(0.17, 40_000, uses_fixed_points=False)
_ERROR_FOR_FIXED_POINTS = 0.07
_WORTH_MORE = 3.3 * ERROR  # of the first fixed points: with a larger error, all would not do
_UNCOVERED_SHARE = 0.005  # of the SNR series' weight, that may lie at times with no fixed points
_DICTIONARY_TRIALS = 12
_POOR_EFFICIENCY = 0.01  # effective points for each, below which an estimate fits its own proposal
_SCANS = 32  # waveforms


class Integrator:
    """``snrs`` are the fiducial's in each detector, and ``snr`` sets how fine a grid is."""

    def __init__(
        self,
        binned: BinnedOverlaps,
        integrand: Integrand,
        snr: float,
        snrs: FloatArray,
        shortcuts: Shortcuts,
    ) -> None:
        self._binned, self._integrand, self._snrs = binned, integrand, snrs
        self._reference, marginalization = binned.reference, integrand.marginalization
        self._score, self._grid = None, None
        if marginalization.uses_coherent_score:
            self._score = CoherentScore(integrand, snrs)
        elif (vector := marginalization.vector) and "tc" not in vector:
            period = marginalization.polarization_period(self._reference.experiment)
            self._grid = Projector(integrand, grid_points(vector, period, snr), True)
        self._use(shortcuts)

    def _use(self, shortcuts: Shortcuts) -> None:
        self.shortcuts, self._fixed, self._uncovered = shortcuts, [], None
        self._dictionary = self._score.dictionary if self._score and shortcuts.dictionary else None
        if self._score and (points := shortcuts.points):
            first = points.take(slice(shortcuts.first))
            self._uncovered = uncovered_times(self._integrand, first)
            self._fixed = [Projector(self._integrand, first, compact=self._uncovered is None)]
            self._fixed += [Projector(self._integrand, points, False)] * (len(points) > len(first))

    @property
    def is_expensive(self) -> bool:
        """Whether it takes milliseconds to be accurate, as for a faint signal or a phase sum."""
        is_served = (
            self._fixed and self._uncovered is None and self.shortcuts.first < FIRST_COUNTS[-1]
        )
        sums_phase = self._integrand.phase_and_distance.sums_phase
        return self._score is not None and (sums_phase or not is_served)

    def __call__(
        self, params: Params, effort: Effort = ACCURATE, rng: np.random.Generator | None = None
    ) -> Integral:
        """With no ``rng``, the points depend on ``params`` alone.

        Fixed points serve only to `ERROR`, since their error is much the same for all calls.
        """
        integrand = self._integrand
        if self._grid is not None:
            projection = self._grid(params)
            arrival = single_point(self._reference.experiment, params)[1][self._reference.lead]
            series = self._binned.series(params, projection.rows, arrival)
            return Integral(arrival).add(integrand(projection, series))
        if self._score is None:
            return self._over_time(params)
        fixed = self._fixed if effort.uses_fixed_points and not (rng and self.is_expensive) else []
        if fixed and self._uncovered is None:  # the usual call, which needs only a few rows
            projection = fixed[0](params)
            series = self._binned.series(params, projection.rows)
            first = Integral(series.shift).add(integrand(projection, series), len(projection.tc))
            if first.error <= ERROR:
                return first
        series, timing = self._series_and_timing(params)
        floor = self.shortcuts.peak - effort.depth
        negligible = rng is None and timing.upper_bound(series.h_h.shape[1]) < floor
        if rng is not None:  # a few new points cost less than all the fixed ones
            fixed = []
        elif self._uncovered is None:
            if fixed and negligible and first.loglr > -math.inf:
                return first
            fixed = fixed[1:] if fixed and first.error < _WORTH_MORE else []
        elif not negligible and timing.share(self._uncovered) > _UNCOVERED_SHARE:
            fixed = []
        for projector in fixed:
            terms = integrand(projector(params), series)
            integral = Integral(series.shift).add(terms, len(projector.points))
            if integral.error <= ERROR or (negligible and integral.loglr > -math.inf):
                return integral
            if integral.error > _WORTH_MORE:
                break
        rng = rng or np.random.default_rng(int(timing.squares.sum().view(np.uint64)))
        if effort.is_unbiased:
            return self._estimate(params, series, timing, effort, rng)
        dictionary, wanted = self._dictionary, ESTIMATE_ERROR if negligible else effort.error
        if dictionary and (served := dictionary.integrate(series, timing, rng, wanted)):
            return served
        mixture, most = self.shortcuts.mixture, 1 if negligible else effort.most_points
        return self._score.integrate(
            params, series, timing, mixture, rng, effort.error, floor, most, effort.least_points
        )

    def _estimate(
        self,
        params: Params,
        series: Series,
        timing: Timing,
        effort: Effort,
        rng: np.random.Generator,
    ) -> Integral:
        score, dictionary, error = self._score, self._dictionary, effort.error
        floor, mixture, poor = self.shortcuts.peak - effort.depth, self.shortcuts.mixture, None

        def block(count: int) -> Terms:
            nonlocal mixture, poor
            if dictionary and dictionary.is_worth(count, error):
                return dictionary.terms(series, timing, count, rng)
            assert score is not None
            # An inclined or unequal binary may fit only small patches of sky that no other does.
            mixture = score.fit([poor], rng, QUICK_FIT) if poor else mixture
            terms, poor = score.terms(params, series, timing, mixture, count, rng), None
            if count * _POOR_EFFICIENCY > 1:
                own = replace(terms, log_terms=terms.log_terms.copy())
                found = Integral(series.shift).add(own, count)
                poor = found if found.n_effective < count * _POOR_EFFICIENCY else None
            return terms

        count = first_count(error, effort.least_points, effort.most_points)
        count = max(count, dictionary.first_count(error) if dictionary else 0)
        return unbiased_estimate(
            block, count, effort.most_points, lambda x: allowed_error(error, max(floor - x, 0))
        )

    def fresh(self, params: Params, overlaps: DirectOverlaps, rng: np.random.Generator) -> float:
        """lnL from ``overlaps``, over the prior's times, with nothing from the pilot sample."""
        reference, own = self._reference, self._integrand
        shift = self._binned.series(params, own.rows[:0]).shift
        earliest, latest = own.tc_knots[[0, -1]] - shift
        margins = reference.network.light_times(reference.lead) + 2 * EARTH_LIGHT_TIME
        times = TimeGrid.covering(earliest - margins, latest + margins, own.times.step)
        integrand = Integrand(reference, times, own.marginalization, own.phase_and_distance)
        score = CoherentScore(integrand, self._snrs)
        series = overlaps.series(params, times, integrand.rows, shift)
        return score.integrate(params, series, score.timing(params, series), None, rng, ERROR).loglr

    def learn(self, points: Sequence[Params], rng: np.random.Generator, fix: bool) -> None:
        """Fit the proposal to these waveforms; and with ``fix``, choose fixed points for them."""
        if (score := self._score) is None:
            return
        error = _ERROR_FOR_FIXED_POINTS if fix else FOR_A_DRAW.error
        for some, most in self._rounds(points):
            found = []
            for params in some:
                with suppress(*WAVEFORM_FAILURES):
                    series, timing = self._series_and_timing(params)
                    integral = score.integrate(
                        params, series, timing, self.shortcuts.mixture, rng, error, most_points=most
                    )
                    found += [(params, series, integral)] * math.isfinite(integral.loglr)
            if not found:
                return
            integrals = [integral for _, _, integral in found]
            peak = max(self.shortcuts.peak, *(integral.loglr for integral in integrals))
            self._use(Shortcuts(score.fit(integrals, rng), peak))
        if holds_many_peaks(self._integrand) and (dictionary := score.dictionary):
            tried = [
                dictionary.integrate(series, score.timing(params, series), rng, ERROR)
                for params, series, _ in found[:_DICTIONARY_TRIALS]
            ]
            self._use(replace(self.shortcuts, dictionary=tried.count(None) <= len(tried) / 4))
        if fix and not self.shortcuts.dictionary:
            fixed, first = fixed_points(self._integrand, found, rng)
            self._use(replace(self.shortcuts, points=fixed, first=first))

    def _rounds(self, points: Sequence[Params]) -> list[tuple[Sequence[Params], int]]:
        """The waveforms of each round of `learn`, and the most points for each of them."""
        many = FOR_A_DRAW.most_points
        last = (points, many if len(points) <= 4 else many // 4)
        if self.shortcuts.mixture is not None:
            return [last]
        if not is_one_site(self._reference):
            return [(points[:4], many), last]  # the first few may be expensive, and teach the rest
        # No delays lead to the small modes on the sky, so it takes many points to hit them all.
        scan = list(islice(cycle(points), _SCANS))
        return [(scan, many // 4), (scan, many // 4), last]

    def _series_and_timing(self, params: Params) -> tuple[Series, Timing]:
        assert self._score is not None
        for shift in (None, 0.0):  # the best shift may take every row out of the prior on tc
            series = self._binned.series(params, self._integrand.rows, shift)
            if not np.isfinite(series.h_h.sum()):
                raise FailedWaveformError("the waveform is not finite")
            if not (timing := self._score.timing(params, series)).is_empty:
                break
        return series, timing

    def _over_time(self, params: Params) -> Integral:
        integrand, reference = self._integrand, self._reference
        series = self._binned.series(params, integrand.rows)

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

    @cached_property
    def _typical_frequency(self) -> float:
        quadrature = self._reference.quadrature
        power = quadrature.main_power.sum(axis=0)
        return float(np.sqrt(np.average(quadrature.points**2, weights=power)))
