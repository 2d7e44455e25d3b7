"""The map that makes a spin's aligned part one side of the cube."""

import numpy as np
import pytest
from scipy import stats

from pycbc_relbin.prior.spin_coordinates import SpinCoordinates

SPINS = SpinCoordinates([(2, 0)])
CUBES = np.random.default_rng(0).random((20_000, 3))


def test_it_is_undone():
    assert SPINS.to_cubes(SPINS.from_cubes(CUBES)) == pytest.approx(CUBES, abs=1e-6)


def test_it_keeps_a_uniform_prior():
    points = SPINS.from_cubes(CUBES)
    counts = np.histogram2d(points[:, 0], points[:, 2], 10, [(0, 1)] * 2)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 0.01
    assert np.array_equal(points[:, 1], CUBES[:, 1])


def test_one_coordinate_is_the_aligned_part():
    aligned = CUBES[:, 2] * (2 * CUBES[:, 0] - 1)
    assert stats.spearmanr(aligned, SPINS.from_cubes(CUBES)[:, 0]).statistic == pytest.approx(1)
