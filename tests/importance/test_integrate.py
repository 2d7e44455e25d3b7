"""The importance sampler on densities in the unit cube whose evidence and shape are known."""

import numpy as np
import pytest
from scipy import stats

from pycbc_relbin.importance.adaptive import Goal, ImportanceSampler, Shape
from pycbc_relbin.importance.weights import effective_size, pareto_k, systematic, thinned


def integrate(log_density, first, wanted=1000, most_calls=200_000, seed=0, **shape):
    def target(points):
        assert np.all((points >= 0) & (points <= 1))
        return np.c_[log_density(points), np.zeros(len(points))]

    with np.errstate(all="ignore"):
        sampler = ImportanceSampler(target, Shape(**shape), 0.01, np.random.default_rng(seed))
        size = sampler.shape.round_size(first.shape[1])
        return [*sampler.rounds(first, size, lambda: Goal(wanted, most_calls))][-1]


def assert_right(result, log_evidence, uniforms):
    """``uniforms`` maps samples to columns that should each be uniform."""
    assert not result.trouble
    assert result.effective_samples >= 1000
    assert result.error < 0.05
    assert result.pareto_k < 0.7
    assert result.log_evidence == pytest.approx(log_evidence, abs=4 * result.error)
    for column in uniforms(result.samples[result.picks]).T:
        assert stats.kstest(column, "uniform").statistic < 2 / np.sqrt(result.effective_samples)


def near(centre, width, count=300):
    return np.random.default_rng(1).normal(centre, width, (count, len(centre))).clip(1e-6, 1 - 1e-6)


@pytest.mark.parametrize("dimensions", [1, 6])
def test_a_narrow_correlated_gaussian_from_a_poor_start(dimensions):
    rng = np.random.default_rng(0)
    root = 1e-3 * (np.eye(dimensions) + 3 * np.tril(rng.uniform(-1, 1, (dimensions,) * 2), -1) / 2)
    density = stats.multivariate_normal(np.full(dimensions, 0.3), root @ root.T)
    result = integrate(density.logpdf, near(density.mean + 0.004, 0.01))
    assert_right(result, 0, lambda x: stats.norm.cdf(np.linalg.solve(root, (x - 0.3).T).T))


def test_a_peak_on_the_edge_and_a_flat_direction():
    def log_density(x):
        return 500 + stats.norm.logpdf(x[:, 0], 0, 0.02)

    result = integrate(log_density, near([0.02, 0.5], 0.02))
    assert_right(
        result, 500 - np.log(2), lambda x: np.c_[stats.halfnorm.cdf(x[:, 0] / 0.02), x[:, 1]]
    )


def test_a_curved_ridge():
    def straightened(x):
        along = (x[:, 0] - 0.5) / 0.08
        return np.c_[along, (x[:, 1] - 0.1 - 0.03 * along**2) / 0.004]

    def log_density(x):
        return stats.norm.logpdf(straightened(x)).sum(axis=1) - np.log(0.08 * 0.004)

    result = integrate(log_density, near([0.5, 0.11], 0.02))
    assert_right(result, 0, lambda x: stats.norm.cdf(straightened(x)))


def test_a_lesser_mode_is_drawn_more_often_than_its_weight_and_weighed_right():
    centres = np.array([[0.2] + [0.3] * 7, [0.7] + [0.6] * 7])

    def log_density(x):
        small, large = (stats.norm.logpdf(x, centre, 0.01).sum(axis=1) for centre in centres)
        return np.logaddexp(small + np.log(0.02), large + np.log(0.98))

    first = np.vstack([near(centres[0], 0.02, 30), near(centres[1], 0.02, 270)])
    result = integrate(
        log_density, first, features=lambda x: (np.c_[0 * x[:, 0], x[:, 0] - 0.5], 0)
    )
    assert np.mean(result.samples[:, 0] < 0.5) > 0.1
    assert np.mean(result.samples[result.picks, 0] < 0.5) == pytest.approx(0.02, abs=0.005)
    assert result.log_evidence == pytest.approx(0, abs=4 * result.error)


def test_two_modes_get_their_true_shares():
    centres = np.array([[0.2, 0.3, 0.5], [0.7, 0.8, 0.5]])

    def log_density(x):
        small, large = (stats.norm.logpdf(x, centre, 0.01).sum(axis=1) for centre in centres)
        return np.logaddexp(small + np.log(0.2), large + np.log(0.8))

    def uniforms(x):
        return 0.2 * stats.norm.cdf(x, centres[0], 0.01) + 0.8 * stats.norm.cdf(x, centres[1], 0.01)

    first = np.vstack([near(centres[0], 0.02, 270), near(centres[1], 0.02, 30)])
    assert_right(integrate(log_density, first), 0, uniforms)


def test_a_seed_fixes_the_result():
    density = stats.multivariate_normal([0.5, 0.5], 1e-3)
    runs = [integrate(density.logpdf, near([0.5, 0.5], 0.05), 200, seed=s) for s in (0, 0, 1)]
    assert runs[0].log_evidence == runs[1].log_evidence != runs[2].log_evidence


def test_a_hopeless_density_is_not_called_converged():
    def spikes(x):
        return 30 * np.cos(200 * x).sum(axis=1)

    result = integrate(spikes, near([0.5] * 3, 0.1), most_calls=5000)
    assert "effective samples" in result.trouble
    assert result.history.calls < 5500


def test_the_first_round_keeps_to_the_calls_allowed_in_many_dimensions():
    result = integrate(lambda x: 9 * x.sum(axis=1), near([0.5] * 44, 0.2), most_calls=2000)
    assert result.history.calls == pytest.approx(2000, rel=0.1)


def test_a_peak_across_the_ends_of_an_angle_is_found_from_one_side():
    def offsets(x):
        return np.c_[(x[:, 0] + 0.5) % 1 - 0.5, x[:, 1] - 0.5] / 0.002

    def log_density(x):
        return stats.norm.logpdf(offsets(x)).sum(axis=1) - 2 * np.log(0.002)

    result = integrate(log_density, near([0.002, 0.5], 0.001), periodic=[0])
    assert_right(result, 0, lambda x: stats.norm.cdf(offsets(x)))


def test_the_end_of_a_ridge_where_one_coordinate_stands_still():
    def straightened(x):
        return np.c_[x[:, 0] / 0.2, (x[:, 1] - 0.1 - 2 * x[:, 0] ** 2) / 0.003]

    def log_density(x):
        return stats.norm.logpdf(straightened(x)).sum(axis=1) - np.log(0.2 * 0.003 / 2)

    along = np.linspace(0.15, 0.45, 60)
    first = np.c_[along, 0.1 + 2 * along**2 + near([0.5], 0.003, 60)[:, 0] - 0.5]
    result = integrate(log_density, first, along_ridge=[0])
    assert_right(result, 0, lambda x: stats.halfnorm.cdf(np.abs(straightened(x))))


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_k_is_the_shape_of_the_tail(shape):
    weights = stats.genpareto(shape).rvs(100_000, random_state=0)
    assert pareto_k(np.log(weights)) == pytest.approx(shape, abs=0.15)


def test_a_density_that_is_zero_everywhere():
    assert integrate(lambda x: np.full(len(x), -np.inf), near([0.5, 0.5], 0.1)).trouble


def test_resampling_keeps_each_weight():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(50, 0.3))
    counts = np.bincount(systematic(weights, 1000, rng), minlength=50)
    assert np.abs(counts - 1000 * weights).max() < 1
    assert effective_size(np.array([2.0, 2.0, 0.0])) == 2


def test_thinning_is_unbiased():
    rng = np.random.default_rng(0)
    weights, values = rng.dirichlet(np.full(200, 0.3)), rng.uniform(size=200)
    draws = [thinned(weights, 40, rng) for _ in range(500)]
    sums = [np.sum(weights[picks] * values[picks] / chance) for picks, chance in draws]
    assert np.mean(sums) == pytest.approx(weights @ values, abs=4 * stats.sem(sums))
