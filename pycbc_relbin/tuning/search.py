"""A search of the prior for the waveform's shape, with each detector aligned on its own.

A random bank, as large as the prior's metric asks for, is filtered against the data, and its best
templates are climbed. A wide prior is cut into tiles by chirp time, each with its own carrier.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.overlaps.reference import Instrument
from pycbc_relbin.signals.network import EARTH_LIGHT_TIME
from pycbc_relbin.signals.waveform import WAVEFORM_FAILURES
from pycbc_relbin.tuning.ridge import Phases, Ridge
from pycbc_relbin.tuning.tile import Peak, tile_around

RELEVANT = 14.0  # in lnL below the best: lower peaks hold no posterior
_LEAST_TEMPLATES, _MOST_TEMPLATES, _TEMPLATES_IN_A_CELL = 512, 65_536, 6
_TILE_RADIANS, _MOST_TILES = 500.0, 256
_CLIMBS = 10
_BEYOND = 0.25  # seconds


@dataclass(frozen=True)
class Survey:
    """Distinct ``peaks``, best first, and the ``templates`` that come near the best in lnL."""

    peaks: list[Peak]
    templates: FloatArray
    coverage: float = 1.0  # the part of the wanted bank that was searched
    failures: int = 0
    rival: Peak | None = None  # the best peak that is another signal, not a shoulder of the first
    outsider: Peak | None = None  # the best peak if the prior on tc were wider, if that was tried


def _ridges(phases: Phases, cubes: FloatArray) -> list[Ridge]:
    ridges = []
    for cube in cubes:
        try:
            ridges.append(Ridge(phases, cube))
        except WAVEFORM_FAILURES:
            continue
    return ridges


def _plain(instrument: Instrument) -> Instrument:
    return replace(
        instrument, waveform=instrument.waveform.quadrupole(), calibration=(), earth_rotation=False
    )


def climb_from(instrument: Instrument, phases: Phases, cube: FloatArray) -> Peak | None:
    members = _ridges(phases, cube[None])
    return tile_around(_plain(instrument), phases, members).climb(cube) if members else None


def search(
    instrument: Instrument, phases: Phases, start: Peak | None, rng: np.random.Generator
) -> Survey:
    """``start`` is a peak that is already known; if it is loud, a smaller bank checks it."""
    instrument, space = _plain(instrument), phases.space
    probes = _ridges(phases, space.draws(96, rng))
    wanted = _bank_size(probes[:8])
    size = int(min(wanted, 4096 if start and start.loglr > 50 else _MOST_TEMPLATES))
    bank = np.tile(space.centre if not probes else probes[0].centre, (size, 1))
    if phases.columns:
        sobol = qmc.Sobol(len(space.names), seed=rng)
        bank = sobol.random_base2(int(np.ceil(np.log2(size))))[:size]
    scores, tiles = np.full(size, np.nan), {}
    owners = _tile_numbers(phases, probes, bank)
    for number in np.unique(owners[owners >= 0]):
        own = np.flatnonzero(owners == number)
        members = probes if len(own) == size else _ridges(phases, bank[own[:24]])
        if members:
            tiles[number] = tile_around(instrument, phases, members)
            scores[own] = tiles[number].scores(bank[own])
    failures = int(np.isnan(scores).sum())
    scores = np.nan_to_num(scores, nan=-np.inf, neginf=-np.inf)
    peaks, ranked = [start] if start else [], np.argsort(-scores)
    for rank, n in enumerate(ranked[: 3 * _CLIMBS]):
        best = max((peak.loglr for peak in peaks), default=0.0)
        if scores[n] == -np.inf or (rank >= _CLIMBS and (best > 50 or scores[n] < best - RELEVANT)):
            break
        if rank >= 4 and scores[n] < 0.6 * best - RELEVANT:
            break
        peaks += filter(None, [tiles[owners[n]].climb(bank[n])])
    if peaks:
        top = max(peaks, key=lambda peak: peak.loglr)
        ridge = Ridge(phases, top.cube)
        peaks += tile_around(instrument, phases, [ridge]).echoes(top, ridge.bandwidth)
    peaks = _distinct(phases, peaks)
    near = ranked[scores[ranked] > peaks[0].loglr - RELEVANT][:200] if peaks else []
    rivals = (
        peak
        for peak in peaks[1:]
        if _match(peak, peaks[0], Ridge(phases, peaks[0].cube), phases) < 0.6
    )
    return Survey(
        peaks=peaks,
        templates=bank[near],
        coverage=size / wanted if size == _MOST_TEMPLATES else 1.0,
        failures=failures,
        rival=next(rivals, None),
        outsider=_outsider(instrument, phases, peaks[0]) if peaks else None,
    )


def _outsider(instrument: Instrument, phases: Phases, best: Peak) -> Peak | None:
    """A peak at the edge of the prior on ``tc``, or a faint one, may be the flank of a signal."""
    earliest, latest = phases.space.range_of("tc")
    inside = min(best.arrival - earliest, latest - best.arrival)
    if inside > 2 * EARTH_LIGHT_TIME and best.loglr > 50:
        return None
    return tile_around(instrument, phases, [Ridge(phases, best.cube)], _BEYOND).climb(best.cube)


def _bank_size(ridges: list[Ridge]) -> float:
    cells = []
    for ridge in ridges:
        try:
            cells.append(ridge.templates())
        except WAVEFORM_FAILURES:
            continue
    return max(_LEAST_TEMPLATES, _TEMPLATES_IN_A_CELL * float(np.quantile(cells or [1], 0.75)))


def _tile_numbers(phases: Phases, probes: list[Ridge], bank: FloatArray) -> FloatArray:
    """-1 for a template whose waveform fails."""
    frequencies = phases.frequencies
    times = np.array([ridge.track.time for ridge in probes])
    count = min(
        int(np.pi * np.trapezoid(np.ptp(times, axis=0), frequencies) / _TILE_RADIANS) + 1,
        _MOST_TILES,
    )
    if count == 1:
        return np.zeros(len(bank), dtype=int)
    numbers, width = np.full(len(bank), -1), np.ptp(times[:, 0]) / count
    for n, params in enumerate(phases.space.points(bank)):
        try:
            numbers[n] = np.clip(
                (phases.tracker(params).time[0] - times[:, 0].min()) / width + count, 0, 3 * count
            )
        except WAVEFORM_FAILURES:
            continue
    return numbers


def _distinct(phases: Phases, peaks: list[Peak]) -> list[Peak]:
    peaks = sorted(peaks, key=lambda peak: -peak.loglr)
    kept: list[tuple[Peak, Ridge]] = []
    for peak in peaks:
        if peak.loglr > peaks[0].loglr - RELEVANT and all(
            _match(peak, *other, phases) < 0.93 for other in kept
        ):
            kept.append((peak, Ridge(phases, peak.cube)))
    return [peak for peak, _ in kept]


def _match(peak: Peak, other: Peak, ridge: Ridge, phases: Phases) -> float:
    """Of two peaks' waveforms, at about their own arrival times."""
    departure, frequencies = ridge.departure(peak.cube), phases.frequencies
    slack = 0.3 / ridge.bandwidth + (0 if peak.lead == other.lead else 2 * EARTH_LIGHT_TIME)
    times = peak.arrival - other.arrival + np.linspace(-slack, slack, 401)
    phase = departure.phase - 2 * np.pi * np.outer(times, frequencies)
    # A phase that turns fast from one frequency to the next averages away between them.
    smooth = np.sinc(np.gradient(phase, axis=1) / (2 * np.pi))
    return float(np.abs(np.exp(1j * phase) * smooth @ ridge.power).max())
