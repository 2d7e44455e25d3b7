"""The polarisation that fits, given the time, the sky and the inclination.

With x four times the angle, both |<d|h>| ** 2 and <h|h> are a constant plus one sinusoid in x.
Their ratio, the squared SNR, has one peak, whose place and width are analytic.
"""

import math

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.likelihood.points import interpolate


@compiled
def pair_overlaps(
    d_h: ComplexArray,
    h_h: ComplexArray,
    positions: FloatArray,
    first: ComplexArray,
    second: ComplexArray,
) -> ComplexArray:
    """<d|a>, <d|b>, <a|a>, <b|b> and <a|b> at each point, for the strains of two sets of factors.

    Only the loudest harmonic of the series counts.
    """
    components, loudest, most = d_h.shape[2], 0, 0.0
    for s in range(d_h.shape[1]):
        power = 0.0
        for k in range(len(h_h)):
            for p in range(s * components, (s + 1) * components):
                power += h_h[k, p, p].real
        if power > most:
            loudest, most = s, power
    start, pairs = loudest * components, np.empty((len(positions), 5), dtype=np.complex128)
    for i in range(len(positions)):
        a = b = a_a = b_b = a_b = 0j
        for k in range(len(h_h)):
            for p in range(components):
                z = interpolate(d_h, positions[i, k], loudest, p)
                a, b = a + first[i, k, p] * z, b + second[i, k, p] * z
                with_a = with_b = 0j
                for q in range(components):
                    norm = h_h[k, start + p, start + q]
                    with_a += norm * first[i, k, q]
                    with_b += norm * second[i, k, q]
                a_a += first[i, k, p].conjugate() * with_a
                a_b += first[i, k, p].conjugate() * with_b
                b_b += second[i, k, p].conjugate() * with_b
        pairs[i, 0], pairs[i, 1], pairs[i, 2], pairs[i, 3], pairs[i, 4] = a, b, a_a, b_b, a_b
    return pairs


@compiled
def propose_polarization(pairs: ComplexArray, levels: FloatArray, angles: FloatArray) -> FloatArray:
    """Fill the NaNs of ``angles`` with draws. Returns the density of each, over a uniform one.

    ``pairs`` are the `pair_overlaps` at 0 and at pi / 4.
    """
    density = np.empty(len(angles))
    for i in range(len(angles)):
        norms = pairs[i, 2].real, pairs[i, 3].real, pairs[i, 4].real
        angles[i], density[i] = draw_polarization(
            pairs[i, 0], pairs[i, 1], *norms, levels[i], angles[i]
        )
    return density


@compiled
def draw_polarization(
    a: complex, b: complex, a_a: float, b_b: float, a_b: float, level: float, angle: float
) -> tuple[float, float]:
    """From 0 to pi / 2, by a wrapped Cauchy distribution, if ``angle`` is NaN; and the density."""
    peak, width = _peak_and_width(a, b, a_a, b_b, a_b)
    if math.isnan(angle):
        tangent = width * math.tan(np.pi * (level - 0.5))
        angle = (peak + 2 * math.atan(tangent)) / 4 % (np.pi / 2)
    else:
        tangent = math.tan((4 * angle - peak) / 2)
    return angle, width * (1 + tangent**2) / (width**2 + tangent**2)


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
