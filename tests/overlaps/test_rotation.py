"""The Earth's rotation, against a response computed at every frequency's own time."""

import numpy as np
import pytest
from pycbc.detector import Detector
from scipy.interpolate import CubicSpline
from scipy.special import i0e, logsumexp, softmax
from scipy.stats import gaussian_kde
from simulate import ANGLES, BNS, EVERYTHING, Event, at
from tiny_runs import QUICK

from pycbc_relbin import RelbinWarning
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.check.accuracy import check_samples, choose
from pycbc_relbin.importance.weights import systematic
from pycbc_relbin.overlaps import observation
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.store.samples import point


class Rotating(Event):
    def strain(self, params, det):
        f, site, tc = self.frequencies(det), Detector(det), params["tc"]
        plus, cross = self.polarizations(params, det)
        # The stationary phase gives the time, and a band this narrow lets it be unwrapped.
        first = int(params["f_lower"] / f[1]) + 1
        times = np.zeros(len(f))
        turns = np.angle(plus[first + 1 :] * plus[first:-1].conj())
        times[first:-1] = -((turns + 0.3) % (2 * np.pi) - 0.3) / (2 * np.pi * f[1])
        coarse, sky = np.linspace(-1 / f[1], 60, 12), (params["ra"], params["dec"])
        patterns = [site.antenna_pattern(*sky, params["polarization"], tc + t) for t in coarse]
        delays = [site.time_delay_from_earth_center(*sky, tc + t) for t in coarse]
        f_plus, f_cross, delay = CubicSpline(coarse, np.c_[patterns, delays])(times).T
        shift = np.exp(-2j * np.pi * f * (tc - self.epoch(det) + delay))
        return (f_plus * plus + f_cross * cross) * shift


LONG = BNS.setting(f_lower=12.0, dec=-0.4).sampling("ra", "dec", "tc", "coa_phase", "distance")
LONG = LONG.also_sampling(mchirp=(1.1974, 1.1976)).but(snr=300, seed=None)
LONG = Rotating(**vars(LONG.but(duration=1024, rate=128, low=13.0, high=40.0)))


def test_agrees_with_the_full_grid():
    model = LONG.at_truth(earth_rotation=True)
    assert not any("rotation" in warning for warning in core_of(model).tuning.warnings)
    for near in LONG.near_peak(model)[:4]:
        assert at(model, near) == pytest.approx(LONG.loglr(near), abs=0.01)
    assert model.exact_loglr == pytest.approx(model.loglr, abs=0.01)


def test_leaving_it_out_gets_a_warning():
    with pytest.warns(RelbinWarning, match="earth_rotation = true"):
        model = LONG.quick()
    assert at(model, LONG.truth) < LONG.loglr(LONG.truth) - 1


TRIANGLE = LONG.sampling(*ANGLES, "tc", "distance", "mchirp")
TRIANGLE = Rotating(**vars(TRIANGLE.but(detectors=("E1", "E2", "E3"), snr=60)))


@pytest.mark.slow
def test_the_sky_is_marginalised_and_each_mode_gets_its_share():
    options = {"earth_rotation": True, "finite_arms": False}
    model = TRIANGLE.quick(**EVERYTHING, **options)
    loglr = at(model, TRIANGLE.truth)
    assert model.exact_loglr == pytest.approx(loglr, abs=0.01)
    for drawn in (model.reconstruct(seed=seed) for seed in range(2)):
        assert drawn["loglr"] == pytest.approx(TRIANGLE.loglr(TRIANGLE.truth | drawn), abs=0.01)

    # With the sky sampled, the response needs no basis.
    options |= EVERYTHING | {"marginalize_vector_params": "tc, polarization, inclination"}
    on_a_sky, rng = TRIANGLE.quick(**options), np.random.default_rng(0)
    at(on_a_sky, TRIANGLE.truth)
    own = core_of(model).likelihood
    integral = own.integrator(model.current_params | own._stand_ins)
    draws = integral.points.take(systematic(softmax(integral.log_terms), 1000, rng))
    found = np.array([draws.columns["ra"], np.sin(draws.columns["dec"])])
    kernel, even = gaussian_kde(found, 0.015), rng.uniform([0, -1], [2 * np.pi, 1], (2000, 2))
    skies = np.vstack([even, kernel.resample(4000, seed=0).T])
    skies = skies[(np.abs(skies - [np.pi, 0]) < [np.pi, 1]).all(axis=1)]
    ra, dec, likelihood = skies[:, 0], np.arcsin(skies[:, 1]), core_of(on_a_sky).likelihood
    each = (on_a_sky.current_params | {"ra": x, "dec": y} for x, y in zip(ra, dec, strict=True))
    terms = np.array([likelihood.estimate(params, rng)[0] for params in each])
    terms -= np.log(2000 * (1 + 2 * 4 * np.pi * kernel(skies.T)))
    assert np.linalg.norm(softmax(terms)) < 0.05
    assert logsumexp(terms) == pytest.approx(loglr, abs=0.1)
    cells = {"bins": (4, 2), "range": [(0, 2 * np.pi), (-2, 2)]}
    shares = np.histogram2d(ra, dec, weights=softmax(terms), **cells)[0]
    counts = np.histogram2d(*found, **cells)[0]
    assert counts / len(draws) == pytest.approx(shares, abs=0.05)


def test_long_data_are_checked_on_the_quadrature(monkeypatch, tmp_path):
    monkeypatch.setattr(observation, "_MANY_FREQUENCIES", 1000)
    event = Rotating(**vars(LONG.sampling("mchirp", "distance").but(snr=30)))
    cp = event.config(earth_rotation=True, optimize_fiducial=False, **event.references())
    cp.read_dict({"sampler": QUICK})
    model = infer(cp, path := tmp_path / "inference.hdf", 1, 0, event.given())
    check = check_samples(path, chosen := choose(path, 10, 0), 1, model=model)
    assert check.passed
    assert check.quadrature_error < 1e-3
    overlap, norm = event.overlaps(event.truth | point(chosen, 0))
    exact = np.log(i0e(abs(overlap))) + abs(overlap) - norm / 2
    assert check.exact_loglr[0] == pytest.approx(exact, abs=0.005)
