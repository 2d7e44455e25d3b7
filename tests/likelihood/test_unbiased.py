"""An estimate that goes on until it looks precise must still have the right mean."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp

from pycbc_relbin.likelihood.points import Points
from pycbc_relbin.likelihood.unbiased import unbiased_estimate


def lognormal_terms(width, rng, counts):
    """Their mean is 1, and they are their weights times a likelihood of e."""

    def block(count):
        counts.append(count)
        log_terms = rng.normal(-(width**2) / 2, width, count)
        projection = SimpleNamespace(points=Points({}, log_terms - 1))
        series = SimpleNamespace(shift=0.0)
        return SimpleNamespace(log_terms=log_terms, projection=projection, series=series)

    return block


@pytest.mark.parametrize("width", [1.0, 1.5, 2.0])
def test_the_mean_is_right_though_the_terms_have_a_long_tail(width):
    """A sum that stops on its own error is 4 to 10% low at the larger widths."""
    block = lognormal_terms(width, np.random.default_rng(0), [])
    values = np.exp([unbiased_estimate(block, 48, 1280, lambda _: 0.25).loglr for _ in range(3000)])
    assert values.mean() == pytest.approx(1, abs=3.5 * values.std() / np.sqrt(len(values)))
    assert values.std() < np.sqrt(np.expm1(width**2) / 48) * 1.1  # that of the first block


def test_even_terms_take_one_block_and_uneven_ones_stop_at_the_most():
    rng, few, many = np.random.default_rng(1), [], []
    unbiased_estimate(lognormal_terms(0.3, rng, few), 48, 1280, lambda _: 0.25)
    integral = unbiased_estimate(lognormal_terms(6, rng, many), 48, 1280, lambda _: 0.25)
    assert few == [48]
    assert sum(many[:-1]) < 1280 <= sum(many)
    # The same points are summed again on the quadrature, by their weights.
    assert logsumexp(integral.points.log_weights) + 1 == pytest.approx(integral.loglr)
