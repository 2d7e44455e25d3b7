"""IMRPhenomTPHM's modes, from those in the co-precessing frame.

LAL spends four fifths of a call on two rotations of every mode. Here they are made into one:

    h_lm(t) = sum over n of D^l_mn(R(t_ref)^-1 R(t)) h^P_ln(t)
"""

from functools import cache
from math import comb, factorial, sqrt

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray
from pycbc_relbin.compiled import compiled

Modes = tuple[tuple[int, int], ...]
_BLOCK = 128  # samples


def to_inertial_frame(
    modes: dict[tuple[int, int], ComplexArray], angles: FloatArray, reference: int
) -> tuple[Modes, ComplexArray]:
    """Each one's l and m, and their values, in the frame of the orbit at the sample ``reference``.

    The rows of ``angles`` are the Euler angles alpha, cos(beta) and gamma of that frame.
    """
    alpha, cosine, gamma = angles
    # The Cayley-Klein parameters, in which rotations compose as 2 by 2 matrices.
    a = np.sqrt(np.maximum(1 + cosine, 0) / 2) * np.exp(-0.5j * (alpha + gamma))
    b = np.sqrt(np.maximum(1 - cosine, 0) / 2) * np.exp(0.5j * (alpha - gamma))
    a_0, b_0 = a[reference], b[reference]
    a, b = a_0.conjugate() * a + b_0.conjugate() * b, a_0 * b - b_0 * a
    inertial, indices, factors = _wigner_terms(tuple(modes))
    values = np.zeros((len(inertial), len(a)), dtype=complex)
    bases, highest = np.array([a, b, -b.conj(), a.conj()]), int(indices[:, 2:].max())
    powers = np.ones((4, highest + 1, _BLOCK), dtype=complex)
    _rotate(np.array([*modes.values()]), bases, indices, factors, powers, values)
    return inertial, values


@cache
def _wigner_terms(modes: Modes) -> tuple[Modes, IntArray, FloatArray]:
    """D^l_mn goes as the term in x^(l+m) y^(l-m) of (a x + b y)^(l+n) (-b* x + a* y)^(l-n).

    A row of indices has the inertial mode, the co-precessing one, and the four powers.
    """
    inertial = tuple((ell, m) for ell in sorted({*dict(modes)}) for m in range(-ell, ell + 1))
    indices, factors = [], []
    for source, (ell, n) in enumerate(modes):
        up, down = ell + n, ell - n
        for j, k in np.ndindex(up + 1, down + 1):
            m = j + k - ell
            norm = factorial(ell + m) * factorial(ell - m) / (factorial(up) * factorial(down))
            indices.append((inertial.index((ell, m)), source, j, up - j, k, down - k))
            factors.append(comb(up, j) * comb(down, k) * sqrt(norm))
    return inertial, np.array(indices), np.array(factors)


@compiled
def _rotate(
    modes: ComplexArray,
    bases: ComplexArray,
    indices: IntArray,
    factors: FloatArray,
    powers: ComplexArray,
    values: ComplexArray,
) -> None:
    """In blocks of samples, whose ``powers`` stay in the processor's cache."""
    for start in range(0, modes.shape[1], powers.shape[2]):
        count = min(powers.shape[2], modes.shape[1] - start)
        for base in range(4):
            for power in range(1, powers.shape[1]):
                for i in range(count):
                    powers[base, power, i] = powers[base, power - 1, i] * bases[base, start + i]
        for term in range(len(factors)):
            target, source = values[indices[term, 0]], modes[indices[term, 1]]
            a, b = powers[0, indices[term, 2]], powers[1, indices[term, 3]]
            c, d = powers[2, indices[term, 4]], powers[3, indices[term, 5]]
            for i in range(count):
                target[start + i] += factors[term] * a[i] * b[i] * c[i] * d[i] * source[start + i]
