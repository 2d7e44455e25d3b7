"""The marginal likelihood away from the peak, against an integral that shares no code with it."""

import numpy as np
import pytest
from extrinsic_integral import ExtrinsicIntegral
from simulate import BBH, EVERYTHING, at

EXTRINSIC = ("tc", "distance", "ra", "dec", "polarization", "inclination")
WIDE = BBH.sampling(*EXTRINSIC, mchirp=(12, 60), q=(1, 8), spin1z=(-0.9, 0.9), spin2z=(-0.9, 0.9))
DETECTORS = ("H1", "L1", "V1")
DEPTH = 15


def spread_in_depth(event, model, count, rng):
    """Points at even steps of lnL, down to ``DEPTH`` below the best, from anywhere in the prior."""
    names = model.variable_params
    low, high = np.transpose([event.priors[name] for name in names])
    peak = np.array([model.fiducial_params[name] for name in names])
    found = [(at(model, model.fiducial_params), peak)]
    for _ in range(40 * count):  # a walk that takes any step which stays within reach
        start, anywhere = found[rng.integers(len(found))][1], rng.uniform(low, high)
        point = start + 10 ** min(rng.uniform(-2.5, 0.8), 0) * (anywhere - start)
        loglr = at(model, dict(zip(names, point, strict=True)))
        found += [(loglr, point)] * (loglr > found[0][0] - DEPTH - 2)
    values = np.array([loglr for loglr, _ in found])
    rows = {np.argmin(abs(values.max() - values - x)) for x in np.linspace(0, DEPTH - 0.5, count)}
    return [event.truth | dict(zip(names, found[row][1].tolist(), strict=True)) for row in rows]


def assert_agrees(detectors, snr, count, names=DETECTORS):
    event = WIDE.but(snr=snr, detectors=names[:detectors], seed=snr + detectors)
    model, reference = event.model(**EVERYTHING), ExtrinsicIntegral.of_event(event)
    errors = []
    for point in spread_in_depth(event, model, count, np.random.default_rng(0)):
        value, error = reference.accurate(point, error=0.012)
        assert error < 0.03
        errors.append(at(model, point) - value)
    print(f"{len(errors)} points: largest {np.abs(errors).max():.3f}, rms {np.std(errors):.3f}")
    assert np.abs(errors).max() < 0.1


@pytest.mark.parametrize(("detectors", "snr"), [(1, 100), (2, 9), (3, 13)])
def test_within_a_tenth(detectors, snr):
    assert_agrees(detectors, snr, 4)


def test_within_a_tenth_in_a_triangle():
    assert_agrees(3, 20, 3, ("E1", "E2", "E3"))


@pytest.mark.slow
@pytest.mark.parametrize("snr", [6, 9, 13, 30, 100])
@pytest.mark.parametrize("detectors", [1, 2, 3])
def test_within_a_tenth_at_many_points(detectors, snr):
    assert_agrees(detectors, snr, 12)
