"""The waveforms that look like a given one, found from their phases alone, without the data.

An unwrapped phase is nearly linear in the parameters, so least squares on it converges from
anywhere in the prior, however thin the ridge is. That counts the templates that a search needs,
and gives a first cover of the posterior (randomised maximum likelihood).
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.prior.space import Space
from pycbc_relbin.waveforms.carrier import Tracker, unwrap
from pycbc_relbin.waveforms.waveform import IN_PLANE_SPINS, WAVEFORM_FAILURES

_PRIOR_WIDTH = 0.2  # of the pull toward a random point, in the cube
_BROADENING = 1.4


@dataclass(frozen=True)
class Departure:
    """From the centre. ``residual`` squared is about twice the mismatch, at the best ``shift``.

    ``delays`` is how much later each frequency is passed, before that shift.
    """

    residual: FloatArray
    delays: FloatArray
    shift: float
    phase: FloatArray


class Phases:
    """What all metrics of one analysis share."""

    def __init__(self, experiment: Experiment, space: Space) -> None:
        observation = experiment.observation
        self.frequencies = np.geomspace(*observation.band, 48)
        self.tracker = Tracker(
            experiment.waveform.for_searching(), self.frequencies, observation.longest
        )
        self.noise_weights = observation.sensitivity(self.frequencies) * np.gradient(
            self.frequencies
        )
        self.space, self.waveform = space, experiment.waveform
        self.precess = experiment.waveform.precessing
        self.columns = space.intrinsic_columns(experiment.waveform)

    def without_precession(self) -> "Phases":
        """For the same cube, with the spins in the orbital plane left out of each waveform."""
        aligned, transform, zeros = (
            copy(self),
            self.space.transform,
            dict.fromkeys(IN_PLANE_SPINS, 0.0),
        )
        aligned.space = replace(self.space, transform=lambda params: transform(params) | zeros)
        aligned.precess = False
        return aligned


class Metric:
    def __init__(self, phases: Phases, centre: FloatArray) -> None:
        self._phases, self.centre = phases, centre
        params, frequencies = phases.space.params(centre), phases.frequencies
        self.track = phases.tracker(params)
        self._scale = np.sqrt(phases.noise_weights.sum(axis=0)) * (
            frequencies <= max(phases.waveform.end(params), frequencies[3])
        )
        self._profile = self._unit(self.track.amplitude)
        self.power = self._profile**2
        self.bandwidth = float(np.sqrt(np.cov(frequencies, aweights=self.power, bias=True)))
        self._line = (
            np.array([np.ones(len(frequencies)), 2 * np.pi * frequencies]).T
            * self._profile[:, None]
        )
        self._fit_line = np.linalg.pinv(self._line)

    def _unit(self, amplitude: FloatArray) -> FloatArray:
        weighted = amplitude / amplitude.max() * self._scale
        return weighted / np.linalg.norm(weighted)

    def departure(self, cube: FloatArray) -> Departure:
        track = self._phases.tracker(self._phases.space.params(cube))
        delays = track.time - self.track.time
        steps = -np.pi * (delays[1:] + delays[:-1]) * np.diff(self._phases.frequencies)
        unwrapped = unwrap(track.phase - self.track.phase, steps)
        phase = unwrapped * self._profile
        line = self._fit_line @ phase
        residual = np.append(phase - self._line @ line, self._unit(track.amplitude) - self._profile)
        return Departure(residual, delays, float(line[1]), unwrapped)

    def distance(self, cube: FloatArray) -> float:
        """Its square is about twice the mismatch."""
        try:
            return float(np.linalg.norm(self.departure(cube).residual))
        except WAVEFORM_FAILURES:
            return np.inf

    def jacobian(self, cube: FloatArray, residual: FloatArray) -> FloatArray:
        """As (residual, intrinsic parameter)."""
        columns = []
        for n in self._phases.columns:
            moved, step = cube.copy(), 1e-5 if cube[n] < 0.5 else -1e-5
            moved[n] += step
            columns.append((self.departure(moved).residual - residual) / step)
        return np.array(columns).reshape(len(columns), len(residual)).T

    def templates(self) -> float:
        """How many cells, each matched to 90% by its centre, would fill the cube from here."""
        jacobian = self.jacobian(self.centre, self.departure(self.centre).residual)
        return float(np.prod(np.maximum(np.linalg.svd(jacobian, compute_uv=False) / 0.9, 1)))

    def wander(
        self, count: int, snr: float, rng: np.random.Generator
    ) -> list[tuple[FloatArray, Departure]]:
        """Up to ``count`` points spread a little more widely than the posterior at ``snr``."""
        origin = self.departure(self.centre)
        found = [(self.centre, origin)]
        if not self._phases.columns:
            return found
        first = self.jacobian(self.centre, origin.residual)
        for _ in range(count):
            try:
                cube, departure = self._project(first, origin, snr, rng)
            except WAVEFORM_FAILURES:
                continue
            close = snr * np.linalg.norm(departure.residual) < 8
            if close and self._phases.space.allows(self._phases.space.params(cube)):
                found.append((cube, departure))
        return found

    def _project(
        self, jacobian: FloatArray, departure: Departure, snr: float, rng: np.random.Generator
    ) -> tuple[FloatArray, Departure]:
        columns, cube = self._phases.columns, self.centre.copy()
        target = rng.random(len(columns))
        noise = _BROADENING * rng.standard_normal(len(jacobian))
        for _ in range(7):
            design = np.vstack([snr * jacobian, np.eye(len(columns)) / _PRIOR_WIDTH])
            wanted = np.append(
                noise - snr * departure.residual, (target - cube[columns]) / _PRIOR_WIDTH
            )
            step = lsq_linear(
                design, wanted, (1e-4 - cube[columns], 1 - 1e-4 - cube[columns]), "bvls"
            ).x
            expected = departure.residual + jacobian @ step
            cube[columns] += step
            departure = self.departure(cube)
            if snr * np.linalg.norm(departure.residual - expected) < 1:
                break
            jacobian = self.jacobian(cube, departure.residual)
            target = (target + cube[columns]) / 2  # go less far each time, so that it settles
        return cube, departure
