"""Everything marginalised, for signals too loud for a grid.

The reference is plain importance sampling of the unmarginalised likelihood, from a Student's t
fitted to its curvature. With three detectors and an inclined orbit it has one peak.
"""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import multivariate_t
from simulate import BBH, at

# Times the SNR, each is a few standard deviations.
WIDTHS = {"tc": 5e-4, "ra": 0.3, "dec": 0.3, "polarization": 0.5, "distance": 30.0}
WIDTHS |= {"inclination": 0.5, "coa_phase": 0.3}


def curvature(height, centre):
    steps = np.eye(len(centre))
    return -np.array(
        [
            [
                sum(a * b * height(centre + a * x + b * y) for a in (1, -1) for b in (1, -1)) / 4
                for y in steps
            ]
            for x in steps
        ]
    )


def log_integral(sampled, point, names, snr):
    """Over the parameters ``names``, across the one peak near ``point``."""
    origin, zero = np.array([point[name] for name in names]), np.zeros(len(names))
    axes = np.diag([WIDTHS[name] for name in names]) / snr

    def height(x):
        values = dict(zip(names, (origin + axes @ x).tolist(), strict=True))
        return at(sampled, point | values, "logplr")

    for _ in range(3):  # each round makes the peak rounder
        values, vectors = np.linalg.eigh(curvature(height, zero))
        axes = axes @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-3))
        top = minimize(lambda x: -height(x), zero, options={"eps": 0.05, "maxiter": 20})
        origin = origin + axes @ top.x
    proposal = multivariate_t(zero, 1.2 * np.eye(len(names)), df=6, seed=0)
    draws = proposal.rvs(5000)
    terms = np.array([height(x) for x in draws]) - proposal.logpdf(draws)
    assert np.linalg.norm(np.exp(terms - logsumexp(terms))) < 0.03
    return logsumexp(terms) - np.log(len(draws)) + np.linalg.slogdet(axes)[1]


@pytest.mark.parametrize(
    ("approximant", "snr", "fixed", "copies"),
    [
        # A peak recurs each half turn in polarisation, more often if a quadrupole's phase is free.
        ("IMRPhenomXAS", 1000, (), 8),
        pytest.param("IMRPhenomXAS", 300, ("coa_phase",), 2, marks=pytest.mark.slow),
        pytest.param("IMRPhenomXHM", 300, ("inclination",), 2, marks=pytest.mark.slow),
    ],
)
def test_agrees_with_sampling_the_extrinsic_parameters(approximant, snr, fixed, copies):
    names = [name for name in WIDTHS if name not in fixed]
    event = BBH.setting(approximant=approximant, inclination=1.1).sampling("mchirp", *names)
    event = event.but(snr=snr, detectors=("H1", "L1", "V1"))
    sampled, errors = event.model(marginalize_phase=False), []
    marginal = event.model(
        marginalize_distance=True,
        marginalize_phase="coa_phase" in names,
        marginalize_vector_params=", ".join(set(names) - {"distance", "coa_phase"}),
    )
    for step in (-8, 0, 8):
        point = sampled.fiducial_params | {"mchirp": sampled.fiducial_params["mchirp"] + step / snr}
        marginal.update(mchirp=point["mchirp"])
        errors.append(marginal.logplr - log_integral(sampled, point, names, snr) - np.log(copies))
    assert np.sqrt(np.mean(np.square(errors))) < 0.05
