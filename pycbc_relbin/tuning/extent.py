"""How far the posterior may reach, from the search alone."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.search.bank import FAINT, SearchResult
from pycbc_relbin.search.metric import Departure, Metric, Phases
from pycbc_relbin.search.sub_bank import Peak
from pycbc_relbin.tuning.problem import Start
from pycbc_relbin.waveforms.network import EARTH_LIGHT_TIME
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

_AROUND_THE_BEST, _FOR_EACH_PARAMETER = 80, 15  # points


@dataclass(frozen=True)
class Extent:
    """How far the posterior may reach.

    ``cubes`` cover it roughly. Once lined up, their tracks are within ``spread`` of the peak's at
    each frequency; lining up takes at most ``shift``, and leaves them within ``reach`` in time.
    With ``any_time``, noise or a second signal may matter anywhere in the prior on ``tc``.
    """

    cubes: FloatArray
    spread: FloatArray
    shift: float
    reach: float
    any_time: bool

    @classmethod
    def of(
        cls,
        phases: Phases,
        found: SearchResult,
        start: Start,
        rng: np.random.Generator,
    ) -> "Extent":
        best, space = found.peaks[0], phases.space
        metric, cubes, departures = Metric(phases, best.cube), [], []
        most = min(_AROUND_THE_BEST, _FOR_EACH_PARAMETER * len(phases.columns))
        around = []
        if without := found.without_precession:
            around.append((phases.without_precession(), without, 2 * most // 3))
            most //= 5
        around += [(phases, p, most // (1 if p is best else len(found.peaks))) for p in found.peaks]
        covering = [cube for each in around for cube in _around(*each, rng)]
        for cube in [*covering, *(found.templates if best.loglr < FAINT else ()), *start.also]:
            with suppress(*WAVEFORM_FAILURES):
                departures.append(metric.departure(cube))
                cubes.append(cube)
        earliest, latest = np.array(space.range_of("tc")) - best.arrival
        reach = max(0.6 / metric.bandwidth, 0.045 - (latest - earliest))
        if any_time := bool(best.loglr < FAINT or found.rival or start.any_time):
            reach = max(reach, abs(earliest) + EARTH_LIGHT_TIME, abs(latest) + EARTH_LIGHT_TIME)
        return cls(np.array(cubes), *_spread(departures), float(reach), any_time)

    @property
    def share_from_prior(self) -> float:
        """Of an importance sampler's draws, in case the search has missed something."""
        return 0.15 if self.any_time else 0.01


def _around(phases: Phases, peak: Peak, count: int, rng: np.random.Generator) -> list[FloatArray]:
    """Points on a peak's ridge, with either body as the first."""
    metric = Metric(phases, peak.cube)
    cubes = metric.wander(count, peak.snr, rng)
    if (mirrored := metric.mirrored(peak.snr)) is not None:
        cubes += Metric(phases, mirrored).wander(count, peak.snr, rng)
    return cubes


def _spread(departures: list[Departure]) -> tuple[FloatArray, float]:
    spread = np.abs([d.delays + d.shift for d in departures]).max(axis=0)
    return 1.5 * spread, 1.5 * max(abs(d.shift) for d in departures) + 0.002
