"""The proposal for the orientation must have the density that it reports, whatever the data."""

import numpy as np
import pytest

from pycbc_relbin.likelihood.inclination import propose_orientation

COUNT = 200_000


@pytest.mark.parametrize("snr", [0, 8, 60])
@pytest.mark.parametrize("cosine", [-0.95, 0.1, 0.6])
def test_draws_follow_their_density_and_find_the_signal(snr, cosine):
    rng = np.random.default_rng(snr)
    a, b = np.eye(2, 3) + 0.1 * rng.normal(size=(2, 3, 2)) @ [1, 1j]
    strain = (1 + cosine**2) / 2 * a - 1j * cosine * b
    data = snr * strain / np.linalg.norm(strain)
    pair = np.vdot(data, a), np.vdot(data, b), np.vdot(a, a), np.vdot(b, b), np.vdot(a, b)
    pairs = np.tile(pair, (COUNT, 1))
    cosines, angles = np.full((2, COUNT), np.nan)
    density = propose_orientation(pairs, rng.random((2, COUNT)), cosines, angles)
    if snr > 10 and abs(cosine) < 0.9:
        assert np.median(cosines) == pytest.approx(cosine, abs=0.03)
    even = rng.uniform(-1, 1, COUNT), rng.uniform(0, np.pi / 2, COUNT)
    known = propose_orientation(pairs, np.zeros((2, COUNT)), *even)
    assert known.mean() == pytest.approx(1, abs=0.05)
    level = np.median(density)
    assert np.mean(known * (known < level)) == pytest.approx(np.mean(density < level), abs=0.02)
