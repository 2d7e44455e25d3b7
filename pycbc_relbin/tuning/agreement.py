"""Whether the waveform at chosen frequencies is the one that ``gaussian_noise`` would use."""

import math
from contextlib import suppress

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.overlaps.observation import Observation
from pycbc_relbin.prior.space import Space
from pycbc_relbin.tuning.problem import Problem
from pycbc_relbin.waveforms.generator import (
    Grid,
    generates_in_time,
    has_generator,
    is_transformed_to_time,
)
from pycbc_relbin.waveforms.lal_errors import lal_reason
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES, Waveform

_PRIOR_DRAWS = 4
_COARSE_SAMPLES = 2048
_ROUNDING_DRAWS, _ROUNDING_SAMPLES = 48, 256
_SLOWER = "Every call will use the full grid, which is right, but no faster than gaussian_noise."


def compare_with_generator(
    problem: Problem, peak: FloatArray, snr: float
) -> tuple[bool, list[str]]:
    """Whether the likelihood must use the full grid, and what to tell the user.

    The two waveforms are compared at ``peak``, a point of the cube, and at draws from the prior.
    A relative difference of x moves lnL by about x times the SNR.
    """
    waveform, space = problem.experiment.waveform, problem.space
    name = waveform.approximant
    if waveform.domain == "detector" or not has_generator(name):
        return False, []
    if waveform.grid_step:
        return True, [
            f"{name} cannot be computed at chosen frequencies with these settings. {_SLOWER}"
        ]
    rng = np.random.default_rng(0)
    # LAL treats exactly equal masses apart, and _ref values can put the peak there by chance.
    near_peak = np.clip(peak + 1e-6 * rng.standard_normal(len(peak)), 0, 1)
    differences, cause = [], ""
    with lal_reason() as reason:
        for params in space.points(np.vstack([near_peak, space.draws(_PRIOR_DRAWS, rng)])):
            try:
                differences.append(_difference(waveform, params, problem.experiment.observation))
            except WAVEFORM_FAILURES as failure:
                cause = reason() or str(failure)
    if not differences:
        fault = f"PyCBC's own generator fails for {name} with this config ({cause})"
        if waveform.domain == "frequency":
            raise InputError(f"{fault}. Remove the setting that it names, or choose another model.")
        return False, [f"{fault}, so neither set-up nor the check can compare with gaussian_noise."]
    if waveform.domain == "time" and is_transformed_to_time(name):
        # Nodes would save nothing, and cannot follow an abrupt end in frequency.
        return True, [
            f"PyCBC computes {name} in frequency, and transforms the whole of it to time. "
            f"{_SLOWER} Remove preferred_domain = td."
        ]
    error, allowed = snr * max(differences), problem.options.tolerance / 2
    if error < allowed:
        if (error := snr * _share_left_to_rounding(problem, space.params(near_peak))) < allowed:
            return False, []
        half_step = 0.5 / problem.experiment.observation.duration
        return True, [
            f"Whether {name} has its last sample before f_final turns on how LAL rounds, which "
            f"moves gaussian_noise by about {error:.2g} in lnL. {_SLOWER} To restore the speed, "
            f"remove f_final, or move it off the grid: add {half_step:g} Hz."
        ]
    return True, [
        f"At chosen {'times' if waveform.domain == 'time' else 'frequencies'}, {name} differs from "
        f"the waveform of gaussian_noise, by about {error:.2g} in lnL. {_SLOWER} {_cure(waveform)}"
    ]


def _difference(waveform: Waveform, params: Params, observation: Observation) -> float:
    grid = max(observation.channels, key=lambda c: c.stop * c.delta_f).grid
    low, high = observation.band
    # A model in frequency is the same on a coarser grid, and much cheaper.
    in_time = waveform.domain == "time" or generates_in_time(waveform.static)
    step = grid.delta_f * (1 if in_time else int(high / grid.delta_f / _COARSE_SAMPLES) + 1)
    grid = Grid(step, grid.delta_t, int(low / step) + 1, int(high / step))
    return waveform.difference(params, grid, lambda f: observation.sensitivity(f).sum(axis=0))


def stops_at_f_final(waveform: Waveform, space: Space, grid: Grid) -> set[int]:
    """The indices at which the generator stops over the prior, if ``f_final`` is on the grid.

    Some models scale ``f_final`` by the mass and back, which may leave it just short of a sample.
    """
    index = (waveform.static.get("f_final") or 0) / grid.delta_f
    if not (index.is_integer() and grid.first < index <= grid.stop + 1):
        return set()
    # A power of two makes the calls cheap, and changes no rounding.
    factor = math.gcd(int(index), 2 ** int(math.log2(max(index / _ROUNDING_SAMPLES, 1))))
    coarse, offsets = Grid(factor * grid.delta_f, grid.delta_t, 0, 0), set()
    with lal_reason():
        for params in space.points(space.draws(_ROUNDING_DRAWS, np.random.default_rng(0))):
            with suppress(*WAVEFORM_FAILURES):
                stop = len(np.trim_zeros(waveform.generated(params, coarse)[0], "b"))
                offsets.add(stop - int(index) // factor)
    # The others end by themselves, below f_final.
    return {min(int(index) + offset, grid.stop) for offset in offsets if abs(offset) <= 1}


def _share_left_to_rounding(problem: Problem, params: Params) -> float:
    """The norm of a last sample that comes and goes, over that of the waveform."""
    waveform, observation = problem.experiment.waveform, problem.experiment.observation
    grid = max(observation.channels, key=lambda c: c.stop * c.delta_f).grid
    if waveform.domain != "frequency" or len(stops_at_f_final(waveform, problem.space, grid)) < 2:
        return 0.0
    frequencies = np.geomspace(observation.band[0], (grid.stop - 1) * grid.delta_f, 64)
    power = (np.abs(waveform.whole(params, frequencies)) ** 2).sum(axis=0)
    power *= observation.sensitivity(frequencies).sum(axis=0)
    return math.sqrt(power[-1] * grid.delta_f / (power @ np.gradient(frequencies)))


def _cure(waveform: Waveform) -> str:
    if waveform.domain == "time":
        return (
            "gaussian_noise starts it abruptly at f_lower, and samples it at the data's rate: for "
            "a cleaner waveform, halve f_lower, add a long taper, and raise sample-rate."
        )
    if not waveform.static.get("f_ref"):
        return "Setting f_ref may restore the speed; so may another model, or a higher tolerance."
    return "Another model, or a higher tolerance, restores the speed."
