import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from pycbc_relbin.binning import spline_basis, svd_basis

FINE = np.geomspace(20, 500, 3000)


@pytest.mark.parametrize("count", [12, 700], ids=["dense", "sparse"])
def test_splines_are_scipys(count):
    nodes, values = np.geomspace(20, 500, count), np.random.default_rng(0).normal(size=count)
    linear, cubic = (spline_basis(nodes, degree).matrix(FINE) @ values for degree in (1, 3))
    assert linear == pytest.approx(np.interp(FINE, nodes, values), abs=1e-9)
    assert cubic == pytest.approx(CubicSpline(np.log(nodes), values)(np.log(FINE)), abs=1e-9)


@pytest.mark.parametrize("count", [12, 700], ids=["dense", "sparse"])
@pytest.mark.parametrize("degree", [2, 3, 4, 5])
def test_polynomials_in_log_frequency_are_exact(degree, count):
    nodes, polynomial = (
        np.geomspace(20, 500, count),
        np.polynomial.Chebyshev.basis(degree, [3, 6.3]),
    )
    values = spline_basis(nodes, degree).matrix(FINE) @ polynomial(np.log(nodes))
    assert values == pytest.approx(polynomial(np.log(FINE)), abs=1e-9)


@pytest.mark.parametrize("degree", range(1, 6))
def test_error_falls_at_the_rate_of_the_degree(degree):
    def ratio(f):
        return np.exp(2j * (f / 20) ** (-5 / 3) + 3j * f / 500)

    def error(count):
        nodes = np.geomspace(20, 500, count + 1)
        return np.abs(spline_basis(nodes, degree).matrix(FINE) @ ratio(nodes) - ratio(FINE)).max()

    assert np.log2(error(100) / error(200)) == pytest.approx(degree + 1, abs=0.4)


def test_an_svd_basis_reproduces_the_span_of_its_examples():
    rng = np.random.default_rng(0)
    span = np.exp(1j * np.outer(np.arange(6), np.log(FINE)))
    basis = svd_basis(FINE, rng.normal(size=(30, 6)) @ span, 6, power=FINE ** (-7 / 3))
    fresh, between = rng.normal(size=6), np.sqrt(FINE[1:] * FINE[:-1])

    def ratio(f):
        return fresh @ np.exp(1j * np.outer(np.arange(6), np.log(f)))

    assert len(basis.nodes) == 6
    for f in (FINE, between):
        assert basis.matrix(f) @ ratio(basis.nodes) == pytest.approx(ratio(f), abs=1e-7)


@pytest.mark.parametrize(
    ("nodes", "degree", "message"),
    [
        (FINE, 0, "degree"),
        (FINE, 6, "degree"),
        (FINE, 2.5, "degree"),
        (FINE[:3], 3, "more than 3 nodes"),
        (FINE[::-1], 3, "rising"),
        ([0, 1, 2], 1, "positive"),
        ([1, np.nan, 2], 1, "nodes"),
    ],
)
def test_bad_splines_are_refused(nodes, degree, message):
    with pytest.raises(ValueError, match=message):
        spline_basis(nodes, degree)


def test_an_svd_basis_needs_enough_examples():
    with pytest.raises(ValueError, match="size = 5"):
        svd_basis(FINE, np.ones((4, len(FINE))), 5)
