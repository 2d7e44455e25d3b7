import numpy as np
import pytest

from pycbc_relbin.binning.noise import quadrature_noise
from pycbc_relbin.binning.quadrature import fold, gauss_points, time_shifts

F = np.arange(20, 100, 0.02)
EDGES = np.array([20, 20.01, 31.3, 60, 100])  # the first bin holds one frequency


@pytest.mark.parametrize("order", [1, 2, 8])
def test_folding_is_exact_for_a_polynomial_in_each_bin(order):
    rng = np.random.default_rng(0)
    terms, coefficients = rng.normal(size=(2, len(F), 2)) @ [1, 1j], rng.normal(size=(4, order))

    def function(f):
        return (coefficients[np.digitize(f, EDGES) - 1] * np.vander(f / 100, order)).sum(axis=1)

    folded = fold(F, terms, EDGES, order) @ function(gauss_points(EDGES, order))
    assert folded == pytest.approx(terms @ function(F))


def test_time_shifts():
    expected = np.exp(-2j * np.pi * np.outer(-0.1 + 1e-4 * np.arange(2000), F[::100]))
    np.testing.assert_allclose(time_shifts(F[::100], -0.1, 1e-4, 2000), expected, atol=1e-9)


def test_quadrature_noise_is_that_of_explicit_noise():
    rng, order, count, edges = np.random.default_rng(1), 3, 1000, EDGES[[0, 2, 4]]
    f = F[::8]
    # Whitened carriers, as (detector, carrier, frequency).
    carriers = np.array([[1 + 0 * f, np.exp(1j * f / 20)], [50 / f, 0.3j * np.exp(-1j * f / 9)]])
    products = carriers.conj()[:, :, None] * carriers[:, None]
    norm = fold(f, products.reshape(8, -1), edges, 2 * order).reshape(2, 2, 2, -1)
    drawn = np.array([quadrature_noise(norm, order, rng).ravel() for _ in range(count)])
    white = rng.standard_normal((count, 2, 1, len(f), 2)) @ [1, 1j]
    explicit = fold(f, (white.conj() * carriers).reshape(-1, len(f)), edges, order)
    explicit, drawn = explicit.reshape(count, -1).view(float), drawn.view(float)
    scale, error = explicit.std(axis=0), np.sqrt(2 / count)
    assert drawn.mean(axis=0) / scale == pytest.approx(0, abs=3 * error)
    assert np.cov((drawn / scale).T) == pytest.approx(np.cov((explicit / scale).T), abs=6 * error)
