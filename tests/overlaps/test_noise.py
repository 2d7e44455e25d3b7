"""``noise-seed`` against explicit noise, whose overlaps with two signals have covariance <a|b>."""

import numpy as np
import pytest
from scipy import stats
from simulate import BBH, at

pytestmark = pytest.mark.lengthy

QUADRUPOLE = BBH.sampling("mchirp", "tc", "coa_phase", "ra").but(seed=None)
MODES = QUADRUPOLE.setting(approximant="IMRPhenomXHM", q=4.0, inclination=1.1)
STEPS = [{}, {"coa_phase": 0.8}, {"mchirp": 1.0}, {"tc": 0.004}, {"ra": 0.5}]


@pytest.mark.parametrize("event", [QUADRUPOLE, MODES], ids=["quadrupole", "higher modes"])
def test_noise_in_the_likelihood_has_the_right_covariance(event):
    points = [event.truth | {n: event.truth[n] + x for n, x in step.items()} for step in STEPS]
    strains = np.array(
        [
            np.concatenate([event.strain(p, d) * event.weight(d) ** 0.5 for d in event.detectors])
            for p in points
        ]
    )
    quiet, noise = np.array([event.loglr(point) for point in points]), []
    for seed in range(12):
        model = event.quick(noise_seed=seed, epsilon=0.1)
        noise.append([at(model, point) for point in points] - quiet)
        assert at(model, points[1]) == pytest.approx(model.exact_loglr, abs=0.02)
    white = np.linalg.solve(
        np.linalg.cholesky((strains @ strains.conj().T).real), np.transpose(noise)
    )
    # The paper's missing factor of 2 would halve the sum of squares.
    assert 0.005 < stats.chi2.cdf(np.sum(white**2), white.size) < 0.995
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3


def test_a_seed_means_the_same_noise_in_every_basis():
    choices = [{"degree": 1, "tolerance": 0.02}, {"degree": 5}, {"basis": "svd"}]
    values = [at(QUADRUPOLE.at_truth(noise_seed=3, **c), QUADRUPOLE.truth) for c in choices]
    assert np.ptp(values) < 0.02
    assert abs(values[0] - QUADRUPOLE.loglr(QUADRUPOLE.truth)) > 0.1
