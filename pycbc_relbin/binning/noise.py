"""Gaussian noise, drawn directly in the summary data.

Weights are linear in the data, so their noise is Gaussian too, and its covariance is twice the
matrix that gives <h|h>. The paper leaves out the 2: its B0 is the variance of the real part of
A0's noise, and of the imaginary part as well.
"""

import numpy as np

from pycbc_relbin.arrays import ComplexArray
from pycbc_relbin.binning.quadrature import lagrange_matrix


def unit_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Complex noise whose real and imaginary parts each have variance 1."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def matrix_root(gram: ComplexArray) -> ComplexArray:
    """The Hermitian square root, which is unique, so that a seed means the same everywhere."""
    values, vectors = np.linalg.eigh(gram)
    scaled = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return scaled @ vectors.conj().swapaxes(-1, -2)


def quadrature_noise(fine_norm: ComplexArray, order: int, rng: np.random.Generator) -> ComplexArray:
    """Noise for the ``overlap`` of a quadrature with ``order`` points in a bin.

    ``fine_norm`` is its ``norm`` at twice the order, which is exact for a product of two of its
    polynomials. Bins are independent; the carriers in a bin are not.
    """
    detectors, carriers = fine_norm.shape[:2]
    norm = fine_norm.reshape(detectors, carriers, carriers, -1, 2 * order)
    lagrange = lagrange_matrix(order, 2 * order)
    gram = np.einsum("kmnbf,fi,fj->kbminj", norm, lagrange, lagrange, optimize=True)
    gram = gram.reshape(detectors, -1, carriers * order, carriers * order)
    noise = (matrix_root(gram) @ unit_noise(rng, (*gram.shape[:-1], 1))).conj()
    noise = noise.reshape(detectors, -1, carriers, order).swapaxes(1, 2)
    return noise.reshape(detectors, carriers, -1)
