"""The check and the run's second try, on a posterior of two peaks: two signals in one stretch."""

import json

import numpy as np
import pytest
from simulate import BBH, EVERYTHING
from tiny_runs import command

from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.store import samples

pytestmark = pytest.mark.lengthy

LIGHT = BBH.sampling("tc", "distance", "ra", "dec", "polarization", "inclination", mchirp=(8, 40))
LIGHT = LIGHT.setting(mchirp=10.0).but(snr=11.5, seed=None)
HEAVY = LIGHT.setting(mchirp=30.0).but(snr=11)
BETWEEN = 18


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    given, cp = LIGHT.given(), LIGHT.config(**EVERYTHING)
    for det, series in HEAVY.data.items():
        given["data"][det].data += series.numpy() * np.exp(-0.06j * np.pi * LIGHT.frequencies(det))
    cp.set("prior-distance", "max-distance", "8000")
    cp.read_dict({"sampler": {"name": "relbin", "effective-samples": "600"}})
    path = tmp_path_factory.mktemp("peaks") / "result.hdf"
    infer(cp, path, nprocesses=1, seed=0, given=given)
    return path


def check(path):
    words = ("--json", path.with_suffix(".json"), "--plot", path.with_suffix(".png"))
    status = command("check", path, "--samples", 20, "--nprocesses", 1, *words)
    return status, json.loads(path.with_suffix(".json").read_text())


def test_a_result_with_both_peaks_passes(result):
    assert 0.1 < np.mean(samples.read_samples(result)["mchirp"] < BETWEEN) < 0.9
    status, found = check(result)
    assert status == 0
    assert found["lost_weight"] < 0.08
    assert found["integral_error"] < 0.15


@pytest.mark.parametrize("lost", ["light", pytest.param("heavy", marks=pytest.mark.slow)])
def test_a_result_that_lacks_a_peak_fails(result, lost, capsys):
    whole, cut = samples.read_samples(result), result.with_name(f"{lost}.hdf")
    kept = (whole["mchirp"] < BETWEEN) != (lost == "light")
    samples.write_posterior(result, cut, samples.take(whole, kept), samples.RunNotes(), {})
    status, found = check(cut)
    assert status == 3
    assert found["error_99"] < found["tolerance"]
    assert found["lost_weight"] == pytest.approx(1 - kept.mean(), abs=0.1)
    assert "the result lacks" in capsys.readouterr().out
    assert all((p["mchirp"] < BETWEEN) == (lost == "light") for p in found["failed_points"])


def test_a_peak_that_the_check_itself_misses_is_no_fault_of_the_result(result, monkeypatch):
    evaluate = Posterior.evaluate

    def blind(self, points):
        rows = evaluate(self, points)
        rows[points[:, 0] < self.space.quantiles["mchirp"].level(BETWEEN), 0] = -np.inf
        return rows

    monkeypatch.setattr(Posterior, "evaluate", blind)
    assert check(result)[0] == 0
