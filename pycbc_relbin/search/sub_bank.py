"""A part of the prior that shares one carrier, and the peaks that are climbed in it."""

from dataclasses import dataclass, replace

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.binning.edges import edges_for_delays
from pycbc_relbin.overlaps.reference import Experiment, Reference
from pycbc_relbin.search.climb import Surface
from pycbc_relbin.search.matched_filter import MatchedFilter
from pycbc_relbin.search.metric import Metric, Phases
from pycbc_relbin.search.templates import Template
from pycbc_relbin.waveforms.carrier import Carrier
from pycbc_relbin.waveforms.network import EARTH_LIGHT_TIME
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

_ORDER, _RADIANS = 6, 3.5  # Gauss points in a bin, and the phase across one


@dataclass(frozen=True)
class Peak:
    """``arrival`` is the GPS time in detector ``lead``, the loudest."""

    cube: FloatArray
    loglr: float
    arrival: float
    lead: int

    @property
    def snr(self) -> float:
        """No less than noise would give."""
        return float(np.sqrt(max(2 * self.loglr, 25)))


class SubBank:
    def __init__(
        self,
        experiment: Experiment,
        phases: Phases,
        centre: FloatArray,
        power: FloatArray,
        spread: FloatArray,
        beyond: float,
    ) -> None:
        """``power`` and ``spread`` are at the frequencies of ``phases``.

        Arrivals may be up to ``beyond`` seconds outside those that the prior on ``tc`` allows.
        """
        space, observation = phases.space, experiment.observation
        earliest, latest = space.range_of("tc")
        self.origin, reach = (
            (earliest + latest) / 2,
            (latest - earliest) / 2 + EARTH_LIGHT_TIME + beyond,
        )
        frequencies = phases.frequencies
        count = int(np.searchsorted(np.cumsum(power), 0.99)) + 4
        edges = edges_for_delays(frequencies[:count], (spread + reach)[:count], _RADIANS)
        carrier = Carrier.of(
            experiment.waveform,
            space.params(centre),
            observation.band,
            observation.longest,
        )
        quadrature = observation.quadrature(carrier, self.origin, edges, _ORDER)
        self.template = Template(Reference(experiment, carrier, 0, quadrature, np.zeros(1)))
        light_times = np.array(
            [experiment.network.light_times(k) for k in range(len(observation.channels))]
        )
        self._reach, self._light_times = reach, light_times
        self.matched_filter = MatchedFilter(quadrature, (-reach, reach), light_times)
        self.surface = Surface(
            space, phases.columns, self.template, quadrature, self.matched_filter
        )

    def scores(self, cubes: FloatArray) -> FloatArray:
        """-inf where the prior rules a template out, and NaN where the waveform fails."""
        scores, space = np.full(len(cubes), -np.inf), self.surface.space
        for start in range(0, len(cubes), 64):
            ratios = {}
            for n, params in enumerate(space.points(cubes[start : start + 64]), start):
                try:
                    if space.allows(params):
                        ratios[n] = self.template(params)[0]
                except WAVEFORM_FAILURES:
                    scores[n] = -np.inf if space.is_in_far_tail(params) else np.nan
            if ratios:
                scores[list(ratios)] = self.matched_filter.scan(np.array(list(ratios.values())))
        return scores

    def echoes(self, peak: Peak, bandwidth: float) -> list[Peak]:
        """Peaks of about the same template at other times."""
        clear, time, found = 2 * EARTH_LIGHT_TIME + 1 / bandwidth, peak.arrival - self.origin, []
        for window in ((-self._reach, time - clear), (time + clear, self._reach)):
            if window[0] < window[1]:
                surface = replace(
                    self.surface,
                    matched_filter=MatchedFilter(
                        self.surface.quadrature, window, self._light_times
                    ),
                )
                found.append(self._climb(surface, peak.cube, 0.6 * peak.loglr))
        return list(filter(None, found))

    def climb(self, cube: FloatArray) -> Peak | None:
        return self._climb(self.surface, cube, 0)

    def _climb(self, surface: Surface, cube: FloatArray, least: float) -> Peak | None:
        if (start := surface.at(cube)) is None or start.loglr < least:
            return None
        fit = surface.climb(start, rounds=12, enough=0.1)
        assert fit.alignment is not None
        lead = int(np.argmax(fit.alignment.snrs))
        return Peak(fit.cube, fit.loglr, self.origin + fit.alignment.times[lead], lead)


def sub_bank_around(
    experiment: Experiment, phases: Phases, members: list[Metric], beyond: float = 0.0
) -> SubBank:
    times = np.array([metric.track.time for metric in members])
    middle = int(np.argmin(np.abs(times[:, 0] - (times[:, 0].min() + times[:, 0].max()) / 2)))
    spread = 1.3 * np.abs(times - times[middle]).max(axis=0) + 0.002 * np.abs(times[middle])
    longest = 2 * experiment.observation.duration
    power = max(members, key=lambda metric: metric.power @ phases.frequencies).power
    return SubBank(
        experiment, phases, members[middle].centre, power, np.minimum(spread, longest), beyond
    )
