"""A part of the prior that shares one carrier, and the peaks that are climbed in it."""

from dataclasses import dataclass, replace

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.binning.edges import edges_for_delays
from pycbc_relbin.overlaps.reference import Instrument, Reference
from pycbc_relbin.signals.carrier import Carrier
from pycbc_relbin.signals.network import EARTH_LIGHT_TIME
from pycbc_relbin.signals.waveform import WAVEFORM_FAILURES
from pycbc_relbin.tuning.align import Aligner
from pycbc_relbin.tuning.climb import Hill
from pycbc_relbin.tuning.ridge import Phases, Ridge
from pycbc_relbin.tuning.strain import Template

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


class Tile:
    def __init__(
        self,
        instrument: Instrument,
        phases: Phases,
        centre: FloatArray,
        power: FloatArray,
        spread: FloatArray,
        beyond: float,
    ) -> None:
        """``power`` and ``spread`` are at the frequencies of ``phases``.

        Arrivals may be up to ``beyond`` seconds outside those that the prior on ``tc`` allows.
        """
        space, observation = phases.space, instrument.observation
        earliest, latest = space.range_of("tc")
        self.origin, reach = (
            (earliest + latest) / 2,
            (latest - earliest) / 2 + EARTH_LIGHT_TIME + beyond,
        )
        frequencies = phases.frequencies
        count = int(np.searchsorted(np.cumsum(power), 0.99)) + 4
        edges = edges_for_delays(frequencies[:count], (spread + reach)[:count], _RADIANS)
        carrier = Carrier.of(
            instrument.waveform,
            space.params(centre),
            observation.band,
            8 * observation.duration,
        )
        quadrature = observation.quadrature(carrier, self.origin, edges, _ORDER)
        self.template = Template(Reference(instrument, carrier, 0, quadrature, np.zeros(1)))
        light_times = np.array(
            [instrument.network.light_times(k) for k in range(len(observation.channels))]
        )
        self._reach, self._light_times = reach, light_times
        self.aligner = Aligner(quadrature, (-reach, reach), light_times)
        self.hill = Hill(space, phases.columns, self.template, quadrature, self.aligner)

    def scores(self, cubes: FloatArray) -> FloatArray:
        """-inf where the prior rules a template out, and NaN where the waveform fails."""
        scores, space = np.full(len(cubes), -np.inf), self.hill.space
        for start in range(0, len(cubes), 64):
            ratios = {}
            for n, params in enumerate(space.points(cubes[start : start + 64]), start):
                try:
                    if space.log_prior(params) > -np.inf:
                        ratios[n] = self.template(params)[0]
                except WAVEFORM_FAILURES:
                    scores[n] = np.nan
            if ratios:
                scores[list(ratios)] = self.aligner.scan(np.array(list(ratios.values())))
        return scores

    def echoes(self, peak: Peak, bandwidth: float) -> list[Peak]:
        """Peaks of about the same shape at other times."""
        clear, time, found = 2 * EARTH_LIGHT_TIME + 1 / bandwidth, peak.arrival - self.origin, []
        for window in ((-self._reach, time - clear), (time + clear, self._reach)):
            if window[0] < window[1]:
                hill = replace(
                    self.hill, aligner=Aligner(self.hill.quadrature, window, self._light_times)
                )
                found.append(self._climb(hill, peak.cube, 0.6 * peak.loglr))
        return list(filter(None, found))

    def climb(self, cube: FloatArray) -> Peak | None:
        return self._climb(self.hill, cube, 0)

    def _climb(self, hill: Hill, cube: FloatArray, least: float) -> Peak | None:
        if (start := hill.at(cube)) is None or start.loglr < least:
            return None
        summit = hill.climb(start, rounds=12, enough=0.1)
        assert summit.alignment is not None
        lead = int(np.argmax(summit.alignment.snrs))
        return Peak(summit.cube, summit.loglr, self.origin + summit.alignment.times[lead], lead)


def tile_around(
    instrument: Instrument, phases: Phases, members: list[Ridge], beyond: float = 0.0
) -> Tile:
    times = np.array([ridge.track.time for ridge in members])
    middle = int(np.argmin(np.abs(times[:, 0] - (times[:, 0].min() + times[:, 0].max()) / 2)))
    spread = 1.3 * np.abs(times - times[middle]).max(axis=0) + 0.002 * np.abs(times[middle])
    longest = 2 * instrument.observation.duration
    power = max(members, key=lambda ridge: ridge.power @ phases.frequencies).power
    return Tile(
        instrument, phases, members[middle].centre, power, np.minimum(spread, longest), beyond
    )
