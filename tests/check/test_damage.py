"""A good result passes the check, and fails it when a tail is cut off or a column is spoilt."""

import numpy as np
import pytest
from harness.random_problems import Problem
from pycbc.inference.models import read_from_config
from simulate import BBH, bounded

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.check import accuracy
from pycbc_relbin.check.verdict import read_check, write_check
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.stages import run_stages
from pycbc_relbin.store import samples

slow = pytest.mark.slow
# The polarisation is known to within its two copies, of which one lies across 0.
EVENT = BBH.setting(polarization=0.0).but(snr=25, detectors=("H1", "L1", "V1"))


def analysed(cp, event, folder):
    cp.read_dict({"sampler": {"name": "relbin", "effective-samples": "1000"}})
    analysis = Analysis(cp, folder, "", given=event.given())
    list(run_stages(analysis, ["inference", "posterior"]))
    return analysis


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return analysed(EVENT.config(), EVENT, tmp_path_factory.mktemp("good"))


@pytest.fixture(scope="module")
def precessing(tmp_path_factory):
    problem, folder = Problem.drawn(1002), tmp_path_factory.mktemp("precessing")
    return analysed(problem.config("components", folder, 1000), problem.event, folder)


def checked(analysis, change=lambda rows: rows):
    source, path = analysis.folder / "posterior.hdf", analysis.folder / "damaged.hdf"
    samples.write_posterior(
        source, path, change(samples.read_samples(source)), samples.RunNotes(), {}
    )
    return accuracy.check_samples(
        path, accuracy.choose(path, 20, 0), 1, model=analysis.model, seed=0
    )


def without_tail(name, sign):
    return lambda rows: samples.take(rows, sign * rows[name] < np.quantile(sign * rows[name], 0.95))


def test_a_good_result_passes_and_says_what_was_tested(good, tmp_path):
    check = checked(good)
    assert check.passed
    assert [line.partition(":")[0] for line in check.verdict.splitlines()] == [
        *("Tolerance met", "Samples sound", "No lost peak", "No lost tail", "Marginalisation sound")
    ]
    assert check.row_faults.by_gaussian_noise == check.row_faults.tested == 200
    write_check(tmp_path / "check.json", check)
    assert read_check(tmp_path / "check.json") == check


@pytest.mark.parametrize(
    ("name", "sign"),
    [("q", 1), ("distance", -1)]
    + [
        pytest.param(name, sign, marks=slow)
        for name in ("mchirp", "spin1z", "mass2", "tc", "dec", "inclination")
        for sign in (1, -1)
    ],
)
def test_the_outer_twentieth_is_missed(good, name, sign):
    check = checked(good, without_tail(name, sign))
    assert check.loses_weight
    assert not check.passed
    assert check.failed_points


@slow
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["mass1", "spin1_a", "spin2_polar", "inclination", "distance"])
def test_the_outer_twentieth_is_missed_under_precession(precessing, name, sign):
    assert checked(precessing, without_tail(name, sign)).loses_weight


def test_one_side_of_an_angle_is_missed(good):
    check = checked(good, lambda rows: samples.take(rows, rows["polarization"] < 5.8))
    assert "at high polarization" in check.verdict
    assert not check.passed


@pytest.mark.parametrize(
    ("name", "wrong"),
    [("spin1z", "loglr"), ("ra", "loglr"), ("mass1", "mass1"), ("loglr",) * 2, ("logprior",) * 2],
)
def test_a_column_that_is_spoilt_in_a_tenth_of_the_rows(good, name, wrong):
    def spoil(rows):
        rows[name][::10] = np.roll(rows[name][::10], 1)
        return rows

    check = checked(good, spoil)
    assert not check.passed
    assert 8 < check.row_faults.wrong[wrong] < 35
    assert f"{wrong} is not that of the sample's own parameters" in check.verdict


def test_one_row_outside_the_prior(good):
    def spoil(rows):
        rows["q"][123] = 4.01
        return rows

    check = checked(good, spoil)
    assert not check.passed
    assert check.row_faults.outside_prior == 1


def test_the_samplers_integral_is_tested_though_the_model_marginalises_nothing(good, monkeypatch):
    estimate = Likelihood.estimate

    def too_high(self, params, rng):
        loglr, terms = estimate(self, params, rng)
        return loglr + 0.4, terms

    monkeypatch.setattr(Likelihood, "estimate", too_high)
    monkeypatch.setattr(accuracy, "find_lost_weight", lambda *_: (None, None))
    assert checked(good).integral_fails


def test_a_distance_that_is_marginalised_through_a_volume_is_no_fault(tmp_path):
    event = BBH.sampling("q")
    cp = event.config(marginalize_distance=True, marginalize_distance_param="volume")
    cp.remove_option("static_params", "distance")
    formula = {"name": "custom", "inputs": "volume", "distance": "volume ** (1 / 3)"}
    prior = bounded("uniform", "volume", 1, (3 * event.truth["distance"]) ** 3)
    cp.read_dict({"variable_params": {"volume": ""}, "prior-volume": prior})
    cp.read_dict({"waveform_transforms-distance": formula})
    assert checked(analysed(cp, event, tmp_path)).passed


def test_the_fresh_integral_reaches_all_the_priors_times():
    event = BBH.sampling("distance", "polarization", "mchirp", tc=lambda tc: (tc - 1.2, tc + 0.1))
    options = {"marginalize_vector_params": "tc, polarization", "marginalize_distance": True}
    rng, values = np.random.default_rng(0), []
    for lead in (0, 1):  # seconds before the fiducial
        given = event.given()
        for det, series in event.but(seed=None).data.items():
            delay = np.exp(2j * np.pi * lead * event.frequencies(det))
            given["data"][det].data[:] = series.numpy() * delay
        cp = event.config(**options, **event.references(), optimize_fiducial=False, epsilon=0.25)
        core = core_of(read_from_config(cp, **given))
        values.append(core.likelihood.fresh(core.transform(dict(event.truth)), rng))
    assert values[1] == pytest.approx(values[0], abs=0.15)
