"""Compiled steps of one likelihood call. ``weights.Weights`` gives the shapes of their tables."""

import math

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray
from pycbc_relbin.compiled import compiled


@compiled
def taps(x: float) -> tuple[float, float, float, float, float, float]:
    """Lagrange weights for the rows at -2 ... 3, at ``x`` between 0 and 1."""
    a, b, d, e, f = x + 2, x + 1, x - 1, x - 2, x - 3
    ab, xd, ef = a * b, x * d, e * f
    return (
        b * xd * ef * (-1 / 120),
        a * xd * ef * (1 / 24),
        ab * d * ef * (-1 / 12),
        ab * x * ef * (1 / 12),
        ab * xd * f * (-1 / 24),
        ab * xd * e * (1 / 120),
    )


@compiled
def count_below(ordered: FloatArray, value: float) -> int:
    """As `numpy.searchsorted`, which takes numba a second to compile wherever it is used."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low


@compiled
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@compiled
def dot(weights: ComplexArray, ratio: ComplexArray) -> complex:
    real = imag = 0.0
    for j in range(len(ratio)):
        real += weights[j].real * ratio[j].real - weights[j].imag * ratio[j].imag
        imag += weights[j].real * ratio[j].imag + weights[j].imag * ratio[j].real
    return complex(real, imag)


@compiled
def half_norm(gram: FloatArray, left: ComplexArray, right: ComplexArray) -> complex:
    """The upper half of the form. Add the conjugate with ``left`` and ``right`` swapped."""
    count, width = gram.shape
    total = 0j
    for i in range(count):
        real = imag = 0.0
        band, ahead = gram[i], right[i:]
        for j in range(min(width, count - i)):
            real += band[j].real * ahead[j].real
            imag += band[j].real * ahead[j].imag
            if np.iscomplexobj(gram):
                real -= band[j].imag * ahead[j].imag
                imag += band[j].imag * ahead[j].real
        total += left[i].conjugate() * complex(real, imag)
    return total


@compiled
def add_norms(
    ratios: ComplexArray,
    carrier: IntArray,
    harmonic: IntArray,
    gram: FloatArray,
    cross: ComplexArray,
    norms: ComplexArray,
) -> None:
    """Add one detector's <a|b> for all ``ratios``, which is (ratio, node), to their harmonics."""
    for a in range(len(ratios)):
        for b in range(len(ratios)):
            if carrier[a] == carrier[b]:
                half = half_norm(gram[carrier[a]], ratios[a], ratios[b])
            elif carrier[a] < carrier[b]:
                half, weights = 0j, cross[carrier[a], carrier[b]]
                for j in range(len(weights)):
                    half += weights[j] * (ratios[a, j].conjugate() * ratios[b, j])
            else:
                continue
            norms[harmonic[a], harmonic[b]] += half
            norms[harmonic[b], harmonic[a]] += half.conjugate()


@compiled
def flattening_shift(ratio: ComplexArray, nodes: FloatArray, fit: FloatArray) -> float:
    """The delay that lines the waveform up best with the carrier; ``fit`` is ``Weights.fit``.

    A line through the unwrapped phase starts it. A fixed number of Newton steps on the overlap
    then keeps it a smooth function of the waveform, and blind to where that has faded.
    """
    slope, power = fit[0], fit[1]
    shift = rate = 0.0
    for j in range(len(nodes) - 1):
        turn, width = ratio[j + 1] * ratio[j].conjugate(), nodes[j + 1] - nodes[j]
        step = math.atan2(turn.imag, turn.real) if turn != 0 else rate * width
        step += 2 * np.pi * np.rint((rate * width - step) / (2 * np.pi))
        rate = step / width
        shift += slope[j] * step
    for _ in range(3):
        z = first = second = 0j
        for j in range(len(nodes)):
            omega = 2 * np.pi * nodes[j]
            term = power[j] * ratio[j] * phasor(-omega * shift)
            z, first, second = z + term, first + term * omega, second + term * (omega * omega)
        if z != 0:
            shift += (first / z).imag / max((second / z - (first / z) ** 2).real, slope[-1])
    return shift
