"""A precessing binary's strain, from its modes in the frame that precesses with the orbit.

With R the rotation from the frame at ``f_ref`` to that one, and V that to the line of sight,

    h+ - i hx = sum over l and m of sqrt((2 l + 1) / 4 pi) D^l_2m(V^-1 R(t)) h_lm(t)

So one call of the model serves every line of sight. If a change of the orbital phase only
changes each term's phase, it also serves every turn of both spins about the orbit's axis.
"""

from collections import defaultdict
from math import comb, factorial, pi, sqrt
from typing import NamedTuple

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray


class Rotation(NamedTuple):
    """By its Cayley-Klein parameters, which may be arrays over time."""

    a: ComplexArray
    b: ComplexArray

    @classmethod
    def euler(
        cls, alpha: FloatArray | float, beta: FloatArray | float, gamma: FloatArray | float
    ) -> "Rotation":
        """About z, y and z."""
        a = np.cos(beta / 2) * np.exp(-0.5j * (alpha + gamma))
        return cls(a, np.sin(beta / 2) * np.exp(0.5j * (alpha - gamma)))

    def seen_from(self, frame: "Rotation") -> "Rotation":
        """The inverse of ``frame``, times this."""
        a = frame.a.conjugate() * self.a + frame.b.conjugate() * self.b
        return Rotation(a, frame.a * self.b - frame.b * self.a)


class Coprecessing(NamedTuple):
    """The ``modes`` are at each ``step`` from ``start``. ``rotation`` is R(t)."""

    start: float
    step: float
    modes: dict[tuple[int, int], ComplexArray]
    rotation: Rotation

    def seen_at(self, inclination: float, azimuth: float) -> dict[int, ComplexArray]:
        """The part of h+ - i hx that each m makes."""
        a, b = self.rotation.seen_from(Rotation.euler(azimuth, inclination, 0.0))
        most = 2 * max(ell for ell, _ in self.modes)
        powers = [_powers(x, most) for x in (a, b, -b.conj(), a.conj())]
        parts: dict[int, ComplexArray] = defaultdict(lambda: np.zeros(len(a), dtype=complex))
        for (ell, m), mode in self.modes.items():
            # D^l_2m goes as the term in x^(l+2) of (a x + b)^(l+m) (a* - b* x)^(l-m).
            up, down = ell + m, ell - m
            norm = factorial(ell + 2) * factorial(ell - 2) / (factorial(up) * factorial(down))
            for j in range(max(ell + 2 - down, 0), min(up, ell + 2) + 1):
                k = ell + 2 - j
                term = comb(up, j) * comb(down, k) * sqrt(norm * (2 * ell + 1) / (4 * pi)) * mode
                for own, power in zip(powers, (j, up - j, k, down - k), strict=True):
                    if power:
                        term *= own[power - 1]
                parts[m] += term
        return parts


def _powers(x: ComplexArray, most: int) -> list[ComplexArray]:
    powers = [x]
    while len(powers) < most:
        powers.append(powers[-1] * x)
    return powers
