import numpy as np
import pytest

from pycbc_relbin.binning import bin_edges

GAMMAS = np.array([-5, -2, 3, 5, 7]) / 3


def worst_phase(f, f_min, f_max, chi, gammas):
    pivots = np.where(gammas < 0, f_min, f_max)
    return 2 * np.pi * chi * (np.sign(gammas) * (f[:, None] / pivots) ** gammas).sum(axis=1)


def test_the_papers_setting_has_62_bins():
    assert len(bin_edges(23, 1000)) - 1 == 62


@pytest.mark.parametrize("seed", range(5))
def test_the_phase_bound_is_met_with_the_fewest_bins(seed):
    rng = np.random.default_rng(seed)
    f_min, epsilon, chi = 10 ** rng.uniform([-4, -2, -1], [2, 0, 1])
    f_max, gammas = f_min * rng.uniform(2, 500), rng.choice(GAMMAS, 3, replace=False)
    edges = bin_edges(f_min, f_max, epsilon, chi, gammas)
    steps = np.diff(worst_phase(edges, f_min, f_max, chi, gammas))
    assert edges[[0, -1]] == pytest.approx([f_min, f_max])
    assert 0 < steps.min() <= steps.max() <= epsilon * 1.001
    assert (len(steps) - 1) * epsilon < steps.sum()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 100), "band"),
        ((100, 20), "band"),
        ((20, 100, -0.5), "epsilon"),
        ((20, 100, np.nan), "epsilon"),
        ((20, 100, 1e-12), "epsilon"),
        ((20, 100, 0.5, 0), "chi"),
        ((20, 100, 0.5, 1, [0]), "gammas"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        bin_edges(*arguments)
