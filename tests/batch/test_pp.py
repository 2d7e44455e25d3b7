import numpy as np
import pytest
from scipy import stats

from pycbc_relbin.batch.pp import plot_pp, pp_test, rank_of


def gaussian_campaign(rng, count, width=1.0, offset=0.0):
    """Ranks from a unit prior and unit noise, whose posterior is known: N(d / 2, 1 / 2)."""
    truths = rng.normal(size=count)
    means = (truths + rng.normal(size=count)) / 2 + offset
    samples = means[:, None] + width * np.sqrt(0.5) * rng.normal(size=(count, 300))
    return np.array([rank_of(truth, row) for truth, row in zip(truths, samples, strict=True)])


def test_right_posteriors_give_uniform_combined_p_values():
    rng = np.random.default_rng(1)
    combined = [
        pp_test({param: gaussian_campaign(rng, 30) for param in "abc"}, 30).combined
        for _ in range(100)
    ]
    assert stats.kstest(combined, "uniform").pvalue > 0.01


@pytest.mark.parametrize("fault", [{"width": 0.4}, {"width": 3.0}, {"offset": 0.5}])
def test_one_wrong_posterior_among_three_is_caught(fault):
    rng = np.random.default_rng(2)
    ranks = {param: gaussian_campaign(rng, 200) for param in "ab"}
    test = pp_test({**ranks, "wrong": gaussian_campaign(rng, 200, **fault)}, 200)
    assert min(test.p_values, key=test.p_values.get) == "wrong"
    assert test.combined < 0.01


def test_no_ranks_of_the_missing_give_less_than_the_worst_case():
    rng = np.random.default_rng(3)
    known = rng.uniform(size=40)
    worst = pp_test({"a": known}, 45).worst_p_values["a"]
    guesses = [np.append(known, rng.beta(0.1, 0.1, size=5)) for _ in range(300)]
    p_values = [stats.kstest(guess, "uniform").pvalue for guess in guesses]
    assert min(p_values) >= worst * (1 - 1e-9)
    assert min(p_values) == pytest.approx(worst, rel=0.05)


def test_failures_that_hide_a_bias_show_in_the_worst_case():
    survivors = (np.arange(80) + 0.5) / 80
    test = pp_test({"a": survivors}, 100)
    assert test.combined > 0.99
    assert test.worst_combined < 0.01


def test_without_failures_the_worst_case_is_the_result():
    test = pp_test({"a": np.random.default_rng(4).uniform(size=20)}, 20)
    assert test.worst_combined == test.combined == pytest.approx(test.p_values["a"])


def test_ranks_split_ties_and_never_reach_the_ends():
    assert rank_of(1.0, np.ones(9)) == 0.5
    assert 0 < rank_of(-1.0, np.zeros(9)) < rank_of(1.0, np.zeros(9)) < 1


def test_plot_is_a_png_even_for_one_injection(tmp_path):
    ranks = {"a": np.array([0.3])}
    plot_pp(ranks, pp_test(ranks, 2), 2, tmp_path / "plot")
    assert (tmp_path / "plot").read_bytes().startswith(b"\x89PNG")
