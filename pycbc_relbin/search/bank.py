"""A search of the prior for the intrinsic parameters, with each detector filtered on its own.

A random bank, as large as the prior's metric asks for, is filtered against the data, and its best
templates are climbed. For a faint signal, more templates are bred from the better ones.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import qmc

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.prior.space import Space, reflect
from pycbc_relbin.search.metric import Metric, Phases
from pycbc_relbin.search.sub_bank import Peak, SubBank, sub_bank_around
from pycbc_relbin.waveforms.network import EARTH_LIGHT_TIME
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

RELEVANT = 18.0  # in lnL below the best: lower peaks hold no posterior
FAINT = 60.0  # in lnL: the loudest noise in a search comes within `RELEVANT` of that
_LEAST_TEMPLATES, _MOST_TEMPLATES, _TEMPLATES_IN_A_CELL = 512, 65_536, 6
_SMALL_BANK = 4096
_MOST_DRAWN = 2**19  # points, of which the constraints may allow few
_SUB_BANK_RADIANS, _MOST_SUB_BANKS = 500.0, 256
_GENERATIONS, _BROOD, _KEPT_TEMPLATES = 4, 1024, 200
_LEAST_CLIMBS, _MOST_CLIMBS, _CANDIDATES = 4, 16, 200
_CLIMBS_IN_VAIN = 6  # in a row, each onto a known peak: a loud signal then has no other
_SAME_PEAK = 0.5  # the norm of a waveform's departure, which is a mismatch of 12%
_BETA = 0.5
_BANK_MATCH = 0.6  # of its peak's lnL, the least that a template has
_BEYOND = 0.25  # seconds


@dataclass(frozen=True)
class SearchResult:
    """Distinct ``peaks``, best first, and the ``templates`` that come near the best in lnL."""

    peaks: list[Peak]
    templates: FloatArray
    coverage: float = 1.0  # the part of the wanted bank that was searched
    failures: int = 0
    rival: Peak | None = None  # the best peak that is another signal, not a shoulder of the first
    outsider: Peak | None = None  # the best peak if the prior on tc were wider, if that was tried
    without_precession: Peak | None = None


def _metrics(phases: Phases, cubes: FloatArray) -> list[Metric]:
    metrics = []
    for cube in cubes:
        try:
            metrics.append(Metric(phases, cube))
        except WAVEFORM_FAILURES:
            continue
    return metrics


def _plain(experiment: Experiment) -> Experiment:
    waveform = experiment.waveform.for_searching()
    return replace(experiment.with_constant_response(), waveform=waveform, calibration=())


def climb_from(experiment: Experiment, phases: Phases, cube: FloatArray) -> Peak | None:
    members = _metrics(phases, cube[None])
    return sub_bank_around(_plain(experiment), phases, members).climb(cube) if members else None


def search(
    experiment: Experiment, phases: Phases, start: Peak | None, rng: np.random.Generator
) -> SearchResult:
    """``start`` is a peak that is already known; if it is loud, a smaller bank checks it."""
    experiment, space = _plain(experiment), phases.space
    probes = _metrics(phases, space.draws(96, rng))
    allowed = _allowed_share(space, rng)
    wanted, aligned = _bank_size(probes[:8], allowed), None
    if phases.precess and wanted > _SMALL_BANK:
        # No bank could fill every direction of the spins. As the search pipelines do, fill the
        # aligned ones; a small bank and the climbs then add precession.
        aligned = search(experiment, phases.without_precession(), start, rng)
    is_helped = (aligned and aligned.peaks) or (start and start.loglr > FAINT)
    size = int(min(wanted, _SMALL_BANK if is_helped else _MOST_TEMPLATES))
    bank = (probes[0].centre if probes else space.centre)[None]
    coverage = aligned.coverage if aligned else 1.0
    if phases.columns:
        drawn = min(int(size / allowed), _MOST_DRAWN)
        sobol = qmc.Sobol(len(space.names), seed=rng).random_base2(int(np.ceil(np.log2(drawn))))
        bank = _allowed(space, space.from_prior(sobol[:drawn]))
        if drawn == _MOST_DRAWN or size == _MOST_TEMPLATES:
            coverage = min(drawn * allowed / wanted, 1.0)
    if aligned:
        bank = np.vstack([bank, aligned.templates, *(peak.cube for peak in aligned.peaks)])
    sub_banks = _SubBanks(experiment, phases, probes)
    scores, owners = sub_banks.filter(bank)
    # Noise has peaks in every corner of the prior, where a random bank is thin.
    for number in range(
        _GENERATIONS * bool(phases.columns and np.nanmax(scores, initial=0) < FAINT)
    ):
        if number:
            parents = bank[_promising(scores, _BROOD // 4, rng)].repeat(4, axis=0)
            steps = 10 ** rng.uniform(-2.5, -0.3, parents.shape) * rng.standard_normal(
                parents.shape
            )
            more = reflect(parents + steps)
        else:
            more = space.draws(_BROOD, rng)
        own_scores, own = sub_banks.filter(more)
        bank, scores, owners = np.vstack([bank, more]), np.append(scores, own_scores), owners + own
    failures = int(np.isnan(scores).sum())
    scores = np.nan_to_num(scores, nan=-np.inf, neginf=-np.inf)
    ranked = np.argsort(-scores)
    peaks = _climb_apart(
        phases, [(scores[n], bank[n], owners[n]) for n in ranked[:_CANDIDATES]], start
    )
    if aligned:
        peaks += filter(None, (climb_from(experiment, phases, p.cube) for p in aligned.peaks))
    if peaks:
        top = max(peaks, key=lambda peak: peak.loglr)
        metric = Metric(phases, top.cube)
        peaks += sub_bank_around(experiment, phases, [metric]).echoes(top, metric.bandwidth)
    peaks = _distinct(phases, peaks)
    near = _promising(scores, _KEPT_TEMPLATES, rng)
    rivals = (
        peak
        for peak in peaks[1:]
        if _match(peak, peaks[0], Metric(phases, peaks[0].cube), phases) < 0.6
    )
    return SearchResult(
        peaks=peaks,
        templates=bank[near],
        coverage=coverage,
        failures=failures,
        rival=next(rivals, None),
        outsider=_outsider(experiment, phases, peaks[0]) if peaks else None,
        without_precession=_without_precession(experiment, phases, peaks, aligned),
    )


def _without_precession(
    experiment: Experiment, phases: Phases, peaks: list[Peak], aligned: SearchResult | None
) -> Peak | None:
    """The best fit often precesses strongly, to match the noise, while the posterior does not."""
    if not (peaks and phases.precess):
        return None
    if aligned and aligned.peaks:
        peak: Peak | None = aligned.peaks[0]
    else:
        peak = climb_from(experiment, phases.without_precession(), peaks[0].cube)
    return peak if peak and peak.loglr > peaks[0].loglr - RELEVANT else None


def _promising(scores: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """A draw without replacement, in proportion to a broad power of the likelihood."""
    keys = _BETA * np.nan_to_num(scores, nan=-np.inf, neginf=-np.inf) + rng.gumbel(size=len(scores))
    return np.argsort(-keys)[: min(count, np.isfinite(keys).sum())]


class _SubBanks:
    """A wide prior is cut by chirp time, and each part is made when a template first needs it."""

    def __init__(self, experiment: Experiment, phases: Phases, probes: list[Metric]) -> None:
        self._experiment, self._phases, self._probes = experiment, phases, probes
        self._made: dict[int, SubBank] = {}

    def filter(self, bank: FloatArray) -> tuple[FloatArray, list[Any]]:
        """Each template's lnL, NaN if its waveform fails; and the sub-bank that it belongs to."""
        scores, phases = np.full(len(bank), np.nan), self._phases
        numbers = _sub_bank_numbers(phases, self._probes, bank)
        for number in np.unique(numbers[numbers >= 0]):
            own = np.flatnonzero(numbers == number)
            if number not in self._made:
                members = self._probes if number == 0 else _metrics(phases, bank[own[:24]])
                if not members:
                    continue
                self._made[number] = sub_bank_around(self._experiment, phases, members)
            scores[own] = self._made[number].scores(bank[own])
        return scores, [self._made.get(number) for number in numbers]


def _climb_apart(
    phases: Phases, ranked: list[tuple[float, FloatArray, SubBank]], start: Peak | None
) -> list[Peak]:
    """From the best templates; and then from any other that is on no peak known so far."""
    peaks, known, climbs, in_vain = [start] if start else [], list[Metric](), 0, 0
    for score, cube, sub_bank in ranked:
        best = max((peak.loglr for peak in peaks), default=0.0)
        hopeless = climbs >= _LEAST_CLIMBS and score < _BANK_MATCH * (best - RELEVANT)
        settled = best > FAINT and in_vain >= _CLIMBS_IN_VAIN
        if score == -np.inf or hopeless or settled or climbs == _MOST_CLIMBS:
            break
        if climbs >= _LEAST_CLIMBS and any(metric.distance(cube) < _SAME_PEAK for metric in known):
            continue
        climbs += 1
        if peak := sub_bank.climb(cube):
            peaks.append(peak)
            gap = min((metric.distance(peak.cube) for metric in known), default=np.inf)
            in_vain = in_vain + 1 if gap < _SAME_PEAK else 0
            if not gap < _SAME_PEAK / 2:
                known.append(Metric(phases, peak.cube))
    return peaks


def _outsider(experiment: Experiment, phases: Phases, best: Peak) -> Peak | None:
    """A peak at the edge of the prior on ``tc``, or a faint one, may be the flank of a signal."""
    earliest, latest = phases.space.range_of("tc")
    inside = min(best.arrival - earliest, latest - best.arrival)
    if inside > 2 * EARTH_LIGHT_TIME and best.loglr > FAINT:
        return None
    return sub_bank_around(experiment, phases, [Metric(phases, best.cube)], _BEYOND).climb(
        best.cube
    )


def _allowed(space: Space, cubes: FloatArray) -> FloatArray:
    return cubes[[space.allows(p) for p in space.points(cubes)]] if space.constraints else cubes


def _allowed_share(space: Space, rng: np.random.Generator) -> float:
    """Of the cube, by the constraints: a bank need fill no more than that."""
    drawn = kept = 0
    while space.constraints and kept < 50 and drawn < _MOST_DRAWN:
        cubes = space.from_prior(rng.random((_BROOD, len(space.names))))
        drawn, kept = drawn + _BROOD, kept + len(_allowed(space, cubes))
    return (kept + 1) / (drawn + 1)


def _bank_size(metrics: list[Metric], allowed: float) -> float:
    cells = []
    for metric in metrics:
        try:
            cells.append(metric.templates())
        except WAVEFORM_FAILURES:
            continue
    usual = float(np.quantile(cells or [1], 0.75))
    return max(_LEAST_TEMPLATES, _TEMPLATES_IN_A_CELL * usual * allowed)


def _sub_bank_numbers(phases: Phases, probes: list[Metric], bank: FloatArray) -> FloatArray:
    """0 if one sub-bank serves the whole prior, and -1 for a template whose waveform fails."""
    frequencies = phases.frequencies
    times = np.array([metric.track.time for metric in probes])
    count = min(
        int(np.pi * np.trapezoid(np.ptp(times, axis=0), frequencies) / _SUB_BANK_RADIANS) + 1,
        _MOST_SUB_BANKS,
    )
    if count == 1:
        return np.zeros(len(bank), dtype=int)
    numbers, width = np.full(len(bank), -1), np.ptp(times[:, 0]) / count
    for n, params in enumerate(phases.space.points(bank)):
        try:
            numbers[n] = np.clip(
                (phases.tracker(params).time[0] - times[:, 0].min()) / width + count, 1, 3 * count
            )
        except WAVEFORM_FAILURES:
            continue
    return numbers


def _distinct(phases: Phases, peaks: list[Peak]) -> list[Peak]:
    peaks = sorted(peaks, key=lambda peak: -peak.loglr)
    kept: list[tuple[Peak, Metric]] = []
    for peak in peaks:
        if peak.loglr > peaks[0].loglr - RELEVANT and all(
            _match(peak, *other, phases) < 0.93 for other in kept
        ):
            kept.append((peak, Metric(phases, peak.cube)))
    return [peak for peak, _ in kept]


def _match(peak: Peak, other: Peak, metric: Metric, phases: Phases) -> float:
    """Of two peaks' waveforms, at about their own arrival times."""
    departure, frequencies = metric.departure(peak.cube), phases.frequencies
    slack = 0.3 / metric.bandwidth + (0 if peak.lead == other.lead else 2 * EARTH_LIGHT_TIME)
    times = peak.arrival - other.arrival + np.linspace(-slack, slack, 401)
    phase = departure.phase - 2 * np.pi * np.outer(times, frequencies)
    # A phase that turns fast from one frequency to the next averages away between them.
    smooth = np.sinc(np.gradient(phase, axis=1) / (2 * np.pi))
    return float(np.abs(np.exp(1j * phase) * smooth @ metric.power).max())
