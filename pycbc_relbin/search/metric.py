"""The waveforms that look like a given one, found from their phases alone, without the data.

An unwrapped phase is nearly linear in the parameters, so least squares on it converges from
anywhere in the prior, however thin the ridge is. That counts the templates that a search needs,
and gives a first cover of the posterior (randomised maximum likelihood).
"""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.prior.nearest import nearest
from pycbc_relbin.prior.space import Space
from pycbc_relbin.waveforms.carrier import Tracker, unwrap
from pycbc_relbin.waveforms.waveform import IN_PLANE_SPINS, OF_EACH_BODY, WAVEFORM_FAILURES

_WEAK_PULL, _STRONG_PULL = 0.3, 0.02  # the widths of a pull toward a random point, in the cube
_FARTHEST = 6.5  # the SNR of a difference between waveforms, at which lnL has fallen by 21
_STEPS = 10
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

    def wander(self, count: int, snr: float, rng: np.random.Generator) -> list[FloatArray]:
        """Up to ``count`` points spread more widely than the posterior at ``snr``.

        Each is pulled toward a draw of the prior. In one parameter the pull is strong, as in a
        profile, and so the points reach the ends of the ridge.
        Every other one also starts there, and so may find the same waveform elsewhere in the
        cube: at an angle's other end, say.
        """
        space, origin = self._phases.space, self.departure(self.centre)
        found = [self.centre]
        if not self._phases.columns:
            return found
        at_centre = self.jacobian(self.centre, origin.residual)
        for number, target in enumerate(space.draws(count, rng) if count else ()):
            cube, departure, jacobian = self.centre.copy(), origin, at_centre
            with suppress(*WAVEFORM_FAILURES):
                if number % 2:
                    cube[self._phases.columns] = target[self._phases.columns]
                    departure = self.departure(cube)
                    jacobian = self.jacobian(cube, departure.residual)
                departure = self._project(cube, departure, jacobian, target, snr, rng)
                close = snr * np.linalg.norm(departure.residual) < _FARTHEST
                if close and space.allows(space.params(cube)):
                    found.append(cube)
        return found

    def _project(
        self,
        cube: FloatArray,
        departure: Departure,
        jacobian: FloatArray,
        target: FloatArray,
        snr: float,
        rng: np.random.Generator,
    ) -> Departure:
        """Move ``cube`` onto the ridge, by Gauss and Newton's method."""
        columns = self._phases.columns
        target, widths = target[columns], np.full(len(columns), _WEAK_PULL)
        widths[rng.integers(len(columns))] = _STRONG_PULL
        noise = _BROADENING * rng.standard_normal(len(jacobian))
        for number in range(_STEPS):
            design = np.vstack([snr * jacobian, np.diag(1 / widths)])
            wanted = np.append(noise - snr * departure.residual, (target - cube[columns]) / widths)
            bounds = 1e-6 - cube[columns], 1 - 1e-6 - cube[columns]
            step = lsq_linear(design, wanted, bounds, "bvls").x
            expected = departure.residual + jacobian @ step
            cube[columns] += step
            departure = self.departure(cube)
            is_settled = snr * np.linalg.norm(departure.residual - expected) < 1
            if is_settled and snr * np.linalg.norm(departure.residual) < _FARTHEST:
                break
            jacobian = self.jacobian(cube, departure.residual)
            if is_settled or number >= _STEPS // 3:  # go less far each time, so that it ends near
                target = (target + cube[columns]) / 2
        return departure

    def mirrored(self, snr: float) -> FloatArray | None:
        """The centre with the two bodies' names swapped, if the prior has that too."""
        space = self._phases.space
        params, closest, least = space.params(self.centre), None, _FARTHEST / snr
        if not (space.parents("mass1") and space.parents("mass2")):
            return None
        # Models differ in whether their axes turn round with the bodies.
        for sign in (1, -1)[: 1 + self._phases.precess]:
            swapped = {
                own: params.get(other, 0.0) * (sign if own in IN_PLANE_SPINS else 1)
                for names in OF_EACH_BODY
                for own, other in (names, names[::-1])
                if own in params
            }
            cube = nearest(space, swapped, self.centre)
            found = space.params(cube)
            is_swapped = (found["mass1"] - found["mass2"]) * (params["mass1"] - params["mass2"]) < 0
            if is_swapped and space.allows(found) and (distance := self.distance(cube)) < least:
                closest, least = cube, distance
        return closest
