"""Screening by a surrogate saves calls, and biases nothing even if the surrogate is wrong."""

import numpy as np
import pytest
from scipy import stats

from pycbc_relbin.importance.adaptive import Goal, ImportanceSampler, Shape
from pycbc_relbin.importance.proposal import Blend
from pycbc_relbin.importance.screening import Screened, Strictness

WIDTH = 0.02


def wave(x):
    """The distance, in widths, from a sheet that no polynomial follows."""
    return (x[:, 0] - 0.5 - 0.2 * np.sin(9 * x[:, 1] + 7 * x[:, 2] * x[:, 3])) / WIDTH


def target(points):
    return np.c_[stats.norm.logpdf(wave(points)) - np.log(WIDTH), np.zeros(len(points))]


def test_it_needs_fewer_calls_for_the_same_answer():
    first, results = np.random.default_rng(0).random((300, 4)), []
    slow = Shape(
        lambda x: (np.c_[0 * x[:, 0], 1 + 0 * x[:, 0], x[:, 1:], wave(x)], 0 * x[:, 0]), True
    )
    for shape in (Shape(), slow):
        sampler = ImportanceSampler(target, shape, 0.01, np.random.default_rng(1))
        results.append([*sampler.rounds(first, shape.round_size(4), lambda: Goal(1500, 10**5))][-1])
    plain, screened = results
    assert screened.history.calls < plain.history.calls / 2
    assert screened.log_evidence == pytest.approx(0, abs=4 * screened.error)
    samples = screened.samples[screened.picks]
    for column in (stats.norm.cdf(wave(samples)), *samples.T[1:]):
        assert stats.kstest(column, "uniform").statistic < 2 / np.sqrt(1500)


def test_a_wrong_prediction_leaves_the_weights_unbiased():
    rng = np.random.default_rng(0)
    screened = Screened.of(
        Blend(4, (), ()),
        lambda x: (8 * x[:, 1], 0 * x[:, 1], 1 * (x[:, 2] > 0.9)),
        Strictness.of(1, False),
        rng,
    )
    samples, drawn = screened.draw(100_000, rng)
    assert len(samples) == pytest.approx(100_000, rel=0.1)
    assert np.mean(samples[:, 1] > 0.5) > 0.85
    weights = np.exp(target(samples)[:, 0] - screened.log_density(samples))
    assert weights.sum() / drawn == pytest.approx(1, abs=4 * np.linalg.norm(weights) / drawn)
    assert weights @ (samples[:, 1] < 0.5) / weights.sum() == pytest.approx(0.5, abs=0.03)
