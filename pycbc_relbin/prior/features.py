"""Combinations of parameters in which lnL is simple, as inputs for its surrogate.

They are those that the data measure: the coefficients of the inspiral's phase, the angle between
the total angular momentum J and the line of sight, and where the orbit has precessed to when the
signal is loudest. See Roulet et al., arXiv:2207.03508.
"""

import lal
import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.vectorized import Vectorized
from pycbc_relbin.waveforms.sequence import SPINS

_USED = ("mass1", "mass2", *SPINS, "inclination", "coa_phase")


class Features:
    """Takes points of the cube to (point, feature). Of the others, only ``columns`` vary.

    The first two are the log of the mass ratio and the cosine of the inclination. Only for a
    surrogate are there more. With ``at_phase_0``, the spins are already those that go with a
    ``coa_phase`` of 0. The signal is loudest at about ``frequency``.
    """

    def __init__(
        self,
        space: Space,
        columns: list[int],
        for_surrogate: bool,
        at_phase_0: bool,
        frequency: float,
    ) -> None:
        self._space, self._for_surrogate, self._at_phase_0 = space, for_surrogate, at_phase_0
        self._physical = Vectorized(space, _USED)
        covered = {"mass1", "mass2", *SPINS, "inclination"}
        self._others = [n for n in columns if not space.effects[space.names[n]] & covered]
        f_ref = space.static.get("f_ref") or space.static.get("f_lower") or 20
        self._frequencies = f_ref, frequency

    def __call__(self, cubes: FloatArray) -> FloatArray:
        params = self._physical(cubes)
        with np.errstate(all="ignore"):
            features = [np.log(params["mass1"] / params["mass2"]), np.cos(params["inclination"])]
        if not self._for_surrogate:
            return np.nan_to_num(np.transpose(features))
        features += _measured(
            params | {"coa_phase": 0.0} if self._at_phase_0 else params, *self._frequencies
        )
        for n in self._others:
            angle = 2 * np.pi * cubes[:, n]
            features += [np.cos(angle), np.sin(angle)] if self._space.periodic[n] else [cubes[:, n]]
        return np.nan_to_num(np.transpose(features))


def _measured(params: Params, f_ref: float, loudest: float) -> list[FloatArray]:
    """Spins and angular momenta are in units of the total mass."""
    total = params["mass1"] + params["mass2"]
    first, second = params["mass1"] / total, params["mass2"] / total
    eta, speed = first * second, np.cbrt(np.pi * lal.MTSUN_SI * total * f_ref)
    turn, tilt = np.exp(1j * params["coa_phase"]), params["inclination"]
    across = [(params[f"spin{n}x"] + 1j * params[f"spin{n}y"]) * turn for n in (1, 2)]
    along = params["spin1z"], params["spin2z"]
    effective = first * along[0] + second * along[1]
    spin_orbit = 113 / 3 * effective - 38 / 3 * eta * (along[0] + along[1])
    j_across = first**2 * across[0] + second**2 * across[1]
    s_across, s_along = np.abs(j_across), first**2 * along[0] + second**2 * along[1]

    def j_along(v: FloatArray) -> FloatArray:
        return s_along + eta / v * (1 + (1.5 + eta / 6) * v * v)

    def opening(v: FloatArray) -> ComplexArray:
        """``exp(i beta)``, for the angle between the orbit's axis and J."""
        j = j_along(v) + 1j * s_across
        return j / np.abs(j)

    # How far the orbit turns about J, and one spin about the other, by Gauss's rule in v ** -3.
    later = np.minimum(speed * np.cbrt(loudest / f_ref), 0.5)
    middle, half = (speed**-3 + later**-3) / 2, (speed**-3 - later**-3) / 2
    precession = between = 0 * speed
    for place in (-(3**-0.5), 3**-0.5):
        v = 1 / np.cbrt(middle + place * half)
        higher = spin_orbit / 4 - 4 * np.pi + 5.4 * v
        slowing = 1 + v * v * (743 / 336 + 11 / 4 * eta + v * higher)
        step = half * 5 / 96 / eta * slowing
        size = np.hypot(s_across, j_along(v))
        rate = (2 + 1.5 * np.minimum(first, second) / np.maximum(first, second)) * size * v
        precession = precession + step * rate * (1 - 0.75 * effective * v)
        between = between + step * 1.5 * (first - second) * (1 - effective * v)
    start, end = opening(speed), opening(later)
    sight = np.sin(tilt) * j_across / (s_across + 1e-300)
    along_j = start.imag * sight.imag + start.real * np.cos(tilt)
    across_j = start.imag * np.cos(tilt) - start.real * sight.imag - 1j * sight.real
    wobble = across_j * np.exp(-1j * precession) * end.imag
    spins = across[0].conj() * across[1] * np.exp(1j * between)
    planar = (wobble, wobble**2, spins, j_across / np.hypot(s_across, j_along(speed)))
    return [
        1 / (eta * speed**5),
        (3715 / 756 + 55 / 9 * eta) / (eta * speed**3),
        (spin_orbit - 16 * np.pi) / (eta * speed**2),
        first * along[0] - second * along[1],
        *(along_j, np.abs(along_j), end.imag, end.real * along_j + wobble.real),
        *(np.abs(spin) for spin in across),
        *(part for z in planar for part in (z.real, z.imag)),
    ]
