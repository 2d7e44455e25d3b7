"""The polarisation that fits, given the time, the sky and the inclination.

With x four times the angle, both |<d|h>| ** 2 and <h|h> are a constant plus one sinusoid in x.
Their ratio, the squared SNR, has one peak, whose place and width are analytic.
"""

import math

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.extrinsic.points import interpolate


@compiled
def propose_polarization(
    d_h: ComplexArray,
    h_h: ComplexArray,
    positions: FloatArray,
    first: ComplexArray,
    second: ComplexArray,
    levels: FloatArray,
    angles: FloatArray,
) -> FloatArray:
    """Fill the NaNs of ``angles`` with draws from 0 to pi / 2, by a wrapped Cauchy distribution.

    ``first`` and ``second`` are the factors at 0 and at pi / 4. Only the loudest harmonic of the
    series counts. Returns the density of each angle, over a uniform one.
    """
    components, loudest, most = d_h.shape[2], 0, 0.0
    for s in range(d_h.shape[1]):
        power = 0.0
        for k in range(len(h_h)):
            for p in range(s * components, (s + 1) * components):
                power += h_h[k, p, p].real
        if power > most:
            loudest, most = s, power
    start, density = loudest * components, np.empty(len(angles))
    for i in range(len(angles)):
        a = b = 0j
        a_a = b_b = a_b = 0.0
        for k in range(len(h_h)):
            for p in range(components):
                z = interpolate(d_h, positions[i, k], loudest, p)
                a, b = a + first[i, k, p] * z, b + second[i, k, p] * z
                for q in range(components):
                    norm = h_h[k, start + p, start + q]
                    a_a += (first[i, k, p].conjugate() * norm * first[i, k, q]).real
                    a_b += (first[i, k, p].conjugate() * norm * second[i, k, q]).real
                    b_b += (second[i, k, p].conjugate() * norm * second[i, k, q]).real
        peak, width = _peak_and_width(a, b, a_a, b_b, a_b)
        if math.isnan(angles[i]):
            tangent = width * math.tan(np.pi * (levels[i] - 0.5))
            angles[i] = (peak + 2 * math.atan(tangent)) / 4 % (np.pi / 2)
        else:
            tangent = math.tan((4 * angles[i] - peak) / 2)
        density[i] = width * (1 + tangent**2) / (width**2 + tangent**2)
    return density


@compiled
def _peak_and_width(
    a: complex, b: complex, a_a: float, b_b: float, a_b: float
) -> tuple[float, float]:
    scale = 1 / (a_a + b_b + 1e-200)
    a_square, b_square = a.real**2 + a.imag**2, b.real**2 + b.imag**2
    signal = (a_square + b_square) * scale
    signal_swing = complex(a_square - b_square, 2 * (a.real * b.real + a.imag * b.imag)) * scale
    # The excess over 1 keeps the peak out of a null, where the prior on distance has no volume.
    norm, norm_swing = 1 + 2 / (signal + 2), complex(a_a - b_b, 2 * a_b) * scale
    leading = norm**2 - norm_swing.real**2 - norm_swing.imag**2
    half = signal * norm - (signal_swing * norm_swing.conjugate()).real
    constant = signal**2 - signal_swing.real**2 - signal_swing.imag**2
    best = (half + math.sqrt(max(half**2 - leading * constant, 0.0))) / leading
    pull = signal_swing - best * norm_swing
    size = math.sqrt(pull.real**2 + pull.imag**2)
    if not size > 0:
        return 0.0, 1.0
    curvature = size / (2 * (norm + (norm_swing * pull.conjugate()).real / size))
    return math.atan2(pull.imag, pull.real), 1 / math.sqrt(1 + 2.5 * curvature)
