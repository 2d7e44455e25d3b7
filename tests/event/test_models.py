"""Several waveform models of one event, and calibration envelopes."""

import numpy as np
import pytest
from envelopes import write_envelope
from event.strain_files import GPS, MCHIRP, write_strain
from scipy import stats
from scipy.spatial.distance import jensenshannon
from tiny_runs import command

import pycbc_relbin
from pycbc_relbin.event import finding, planning
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.report.comparison import divergence


@pytest.fixture
def event(tmp_path, monkeypatch):
    signal, searches = finding.Signal(MCHIRP, GPS + 0.02, 20.0, 190.0, (22.0, 40.0), 2000.0), []
    monkeypatch.setattr(planning, "find_signal", lambda *_: searches.append(1) or signal)
    files = [write_strain(tmp_path / f"{det}.hdf5", det) for det in ("H1", "L1")]

    def run(*words):
        status = command("event", GPS, "--strain", *files, "--output-dir", tmp_path / "out", *words)
        assert len(searches) <= 1
        return status

    return run


def test_each_model_gets_a_config_of_its_own(event, tmp_path, capsys):
    envelopes = [f"{det}:{write_envelope(tmp_path / 'a.txt')}" for det in ("H1", "L1")]
    words = ("--config-only", "--calibration", *envelopes)
    assert event("--approximant", "IMRPhenomXPHM-SpinTaylor,IMRPhenomTPHM", *words) == 0
    first, second = (read_config([path]) for path in sorted(tmp_path.glob("out/*/config.ini")))
    assert 7 < first.getfloat("static_params", "f_lower") < 8
    assert second.getfloat("static_params", "f_lower") == 18
    assert [cp.has_option("model", "ignore-failed-waveforms") for cp in (first, second)] == [1, 0]
    assert first.options("variable_params") == second.options("variable_params")
    assert len(first.options("variable_params")) == 15 + 40
    assert event("--approximant", "IMRPhenomD,IMRPhenomD") == 2
    assert "twice" in capsys.readouterr().err


@pytest.mark.lengthy
def test_the_mixture(event, tmp_path, capsys):
    words = ("--no-skymap", "--config-overrides", "sampler:effective-samples:100")
    assert event("--approximant", "IMRPhenomXAS,IMRPhenomD", *words) == 0
    assert "IMRPhenomD: ln B" in capsys.readouterr().out
    mixed = pycbc_relbin.load(tmp_path / "out")
    assert mixed.check.passed
    assert np.mean(mixed.samples["waveform_model"]) == 0.5
    page = (mixed.folder / "report.html").read_text()
    for number, (name, own) in enumerate(mixed.models.items()):
        masses = mixed.samples["chirp_mass"][mixed.samples["waveform_model"] == number]
        assert set(masses) <= set(own.samples["chirp_mass"])
        assert f"{own.log_bayes_factor:.2f} ±" in page
        assert pycbc_relbin.load(mixed.folder, name).log_bayes_factor == own.log_bayes_factor
    assert "Jensen-Shannon" in page
    assert event("--approximant", "IMRPhenomXAS", *words) == 2


@pytest.mark.parametrize("shift", [0, 0.2, 1])
def test_the_divergence_of_two_normal_distributions(shift):
    x, rng = np.linspace(-8, 8, 2000), np.random.default_rng(0)
    expected = jensenshannon(stats.norm.pdf(x), stats.norm.pdf(x, shift)) ** 2
    first, second = rng.normal(0, 1, 20_000), rng.normal(shift, 1, 20_000)
    assert divergence(np.exp(first), np.exp(second)) == pytest.approx(expected, rel=0.2, abs=3e-4)
