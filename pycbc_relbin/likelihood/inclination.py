"""The inclination that fits, given the time and the sky, for a separable waveform.

The data then measure two amplitudes, those of the circular polarisations, whose moduli are as
(1 + cos i) ** 2 to (1 - cos i) ** 2. Detectors at one site leave the sky wide open, but fix that
ratio sharply at each place on it; so no proposal that is fitted to the whole sky could follow it.
"""

import math

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.likelihood.polarization import draw_polarization

# Cells in the ratio, in standard deviations from the best; and the height of the proposal in each.
_EDGES = np.array([-np.inf, -9, -4, -2.2, -1.1, 1.1, 2.2, 4, 9, np.inf])
_HEIGHTS = np.array([1e-4, 0.004, 0.07, 0.45, 1, 0.45, 0.07, 0.004, 1e-4])


@compiled
def propose_orientation(
    pairs: ComplexArray, levels: FloatArray, cosines: FloatArray, angles: FloatArray
) -> FloatArray:
    """Fill the NaNs of ``cosines`` and of the polarisation ``angles`` with draws.

    ``pairs`` are the `pair_overlaps` of the edge-on strains, and ``levels`` is (2, point). Returns
    each point's density, over an isotropic one.
    """
    density, knots = np.empty(len(pairs)), np.empty(len(_EDGES))
    for i in range(len(pairs)):
        a, b, a_b = pairs[i, 0], pairs[i, 1], pairs[i, 4]
        a_a, b_b = pairs[i, 2].real, pairs[i, 3].real
        share, width = _left_handed_share(a, b, a_a, b_b, a_b)
        total = 0.0
        for n in range(len(_EDGES)):  # the cosine falls from 1 to -1
            edge = min(max(share + width * _EDGES[n], 0.0), 1.0)
            left, right = math.sqrt(edge), math.sqrt(1 - edge)
            knots[n] = (right - left) / (right + left)
            if n:
                total += _HEIGHTS[n - 1] * (knots[n - 1] - knots[n])
        cell = 0
        if math.isnan(cosines[i]):
            rest = levels[0, i] * total
            while cell < len(_HEIGHTS) - 1 and rest > _HEIGHTS[cell] * (
                knots[cell] - knots[cell + 1]
            ):
                rest -= _HEIGHTS[cell] * (knots[cell] - knots[cell + 1])
                cell += 1
            cosines[i] = max(knots[cell] - rest / _HEIGHTS[cell], -1.0)
        else:
            while cell < len(_HEIGHTS) - 1 and cosines[i] < knots[cell + 1]:
                cell += 1
        # The strains at the polarisations 0 and pi / 4 are p a - i q b, and p b + i q a.
        p, q = 1 + cosines[i] ** 2, 2 * cosines[i]
        mixed = 2 * p * q * a_b.imag
        angles[i], turned = draw_polarization(
            p * a - 1j * q * b, p * b + 1j * q * a,
            p * p * a_a + q * q * b_b + mixed, p * p * b_b + q * q * a_a + mixed,
            (p * p - q * q) * a_b.real, levels[1, i], angles[i],
        )  # fmt: skip
        density[i] = turned * 2 * _HEIGHTS[cell] / total
    return density


@compiled
def _left_handed_share(
    a: complex, b: complex, a_a: float, b_b: float, a_b: complex
) -> tuple[float, float]:
    """Of the sum of the two moduli, at the best fit; and its standard deviation."""
    right, left = (a - 1j * b).conjugate(), (a + 1j * b).conjugate()
    floor = 1e-6 * (a_a + b_b) + 1e-100  # one detector alone measures only one amplitude
    r_r, l_l = a_a + b_b + 2 * a_b.imag + floor, a_a + b_b - 2 * a_b.imag + floor
    r_l = complex(a_a - b_b, 2 * a_b.real)
    determinant = r_r * l_l - abs(r_l) ** 2
    first = abs(l_l * right - r_l * left) / determinant
    second = abs(r_r * left - r_l.conjugate() * right) / determinant
    both = first + second + 1e-100
    variance = (first**2 * r_r + second**2 * l_l) / determinant / both**4
    if not variance > 0:
        return 0.5, 1.0
    return second / both, min(math.sqrt(variance), 1.0)
