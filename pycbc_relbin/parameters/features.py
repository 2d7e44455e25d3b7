"""Combinations of parameters in which lnL is simple, as inputs for its surrogate.

They are those that the data measure: the coefficients of the inspiral's phase, the direction of
the total angular momentum J, and the angle between J and the line of sight. See Roulet et al.,
arXiv:2207.03508.
"""

from contextlib import suppress

import lal
import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.parameters.space import Space
from pycbc_relbin.waveforms.sequence import SPINS

_USED = ("mass1", "mass2", *SPINS, "inclination", "coa_phase")


class Features:
    """Takes points of the cube to (point, feature). Of the others, only ``columns`` vary.

    With ``at_phase_0``, the spins are already those that go with a ``coa_phase`` of 0.
    """

    def __init__(self, space: Space, columns: list[int], at_phase_0: bool) -> None:
        self._space, self._at_phase_0 = space, at_phase_0
        covered = {"mass1", "mass2", *SPINS, "inclination"}
        self._others = [n for n in columns if not space.effects[space.names[n]] & covered]
        self._frequency = space.static.get("f_ref") or space.static.get("f_lower") or 20.0
        # Not every transform takes arrays.
        trial, self._takes_arrays = np.random.default_rng(0).random((3, len(space.names))), False
        with suppress(Exception):
            self._takes_arrays = np.allclose(self._together(trial), self._one_by_one(trial))

    def _together(self, cubes: FloatArray) -> FloatArray:
        space = self._space
        params = space.static | dict(zip(space.names, space.values(cubes).T, strict=True))
        params = space.transform(params)
        return np.array([np.broadcast_to(params.get(name, 0.0), len(cubes)) for name in _USED])

    def _one_by_one(self, cubes: FloatArray) -> FloatArray:
        rows = [[params.get(name, 0.0) for name in _USED] for params in self._space.points(cubes)]
        return np.reshape(rows, (len(cubes), len(_USED))).T

    def __call__(self, cubes: FloatArray) -> FloatArray:
        values = self._together(cubes) if self._takes_arrays else self._one_by_one(cubes)
        params = dict(zip(_USED, values, strict=True))
        features = _measured(
            params | {"coa_phase": 0.0} if self._at_phase_0 else params, self._frequency
        )
        for n in self._others:
            angle = 2 * np.pi * cubes[:, n]
            features += [np.cos(angle), np.sin(angle)] if self._space.cyclic[n] else [cubes[:, n]]
        return np.transpose(features)


def _measured(params: Params, frequency: float) -> list[FloatArray]:
    """Spins and angular momenta are in units of the total mass, at ``frequency``."""
    total = params["mass1"] + params["mass2"]
    first, second = params["mass1"] / total, params["mass2"] / total
    eta, speed = first * second, np.cbrt(np.pi * lal.MTSUN_SI * total * frequency)
    turn, tilt = np.exp(1j * params["coa_phase"]), params["inclination"]
    across = [(params[f"spin{n}x"] + 1j * params[f"spin{n}y"]) * turn for n in (1, 2)]
    along = params["spin1z"], params["spin2z"]
    effective = first * along[0] + second * along[1]
    spin_orbit = 113 / 3 * effective - 38 / 3 * eta * (along[0] + along[1])
    j_across = first**2 * across[0] + second**2 * across[1]
    j_along = first**2 * along[0] + second**2 * along[1] + eta / speed
    size = np.hypot(np.abs(j_across), j_along)
    j_across, difference = j_across / size, first * across[0] - second * across[1]
    return [
        1 / (eta * speed**5),
        (3715 / 756 + 55 / 9 * eta) / (eta * speed**3),
        (spin_orbit - 16 * np.pi) / (eta * speed**2),
        np.log(first / second),
        first * along[0] - second * along[1],
        *(j_across.real, j_across.imag, np.abs(j_across)),
        *(difference.real, difference.imag),
        j_across.imag * np.sin(tilt) + j_along / size * np.cos(tilt),
        tilt,
    ]
