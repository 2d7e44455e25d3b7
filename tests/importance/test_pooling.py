"""Which rounds make up a result, and how weights are tamed for a fit."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.pooling import best_pool
from pycbc_relbin.importance.strata import Strata
from pycbc_relbin.importance.weights import clipped


@dataclass
class Normal:
    width: float

    def log_density(self, samples):
        return stats.norm.logpdf(samples[:, 0], 0, self.width)


def history_of(*widths, count=3000):
    """Of a unit normal posterior, whose evidence is 1."""
    history, rng = History.empty(1), np.random.default_rng(0)
    for width in widths:
        x = rng.normal(0, width, (count, 1))
        history.add(Normal(width), count, x, Normal(1).log_density(x), np.zeros(count))
    return history


def pooled(history):
    return best_pool(history, 2000, np.random.default_rng(0))


def test_good_rounds_are_all_kept():
    pool = pooled(history_of(1.5, 1.2))
    assert (pool.start, pool.calls, pool.is_sound) == (0, 6000, True)
    assert pool.log_evidence == pytest.approx(0, abs=4 * pool.error)


def test_a_round_that_a_later_one_shows_to_be_too_narrow_is_left_out():
    history = history_of(0.2, 1.2)
    pool = pooled(history)
    assert (pool.start, pool.is_sound) == (3000, True)
    assert pool.weights @ history.samples[3000:, 0] ** 2 == pytest.approx(1, abs=0.06)


def test_a_narrow_round_alone_is_not_sound():
    assert not pooled(history_of(0.2)).is_sound


@pytest.mark.parametrize("size", [2.5, 30, 200])
def test_clipping_leaves_the_lesser_weights_in_proportion(size):
    log_weights = np.random.default_rng(0).normal(0, 5, 500)
    weights = clipped(log_weights, size)
    assert weights.max() == pytest.approx(1 / size)
    assert np.ptp((np.log(weights) - log_weights)[weights < weights.max()]) < 1e-9


def test_each_tail_of_each_mode_gets_more_draws_than_its_weight():
    samples, weights = np.random.default_rng(0).random((2000, 2)), np.full(2000, 1 / 2000)
    features = np.c_[samples[:, 1], samples[:, 0] - 0.8]
    parts = Strata.with_tails(features, weights).split(features, np.log(weights), 9)
    assert sorted(np.concatenate([rows for rows, _ in parts])) == list(range(2000))
    assert sum(share for _, share in parts) == pytest.approx(1)
    tails = [(rows, share) for rows, share in parts if np.ptp(samples[rows, 1]) < 0.15]
    assert len(tails) == 4
    assert all(share > 1.5 * weights[rows].sum() for rows, share in tails)
