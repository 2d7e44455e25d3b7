"""A finished analysis, taken to another prior, waveform or calibration."""

import numpy as np
import pytest
from envelopes import write_envelope
from tiny_runs import command, contents, tiny_config

import pycbc_relbin
from pycbc_relbin import InputError
from pycbc_relbin.store.kept_inputs import config_of

MORE = {"sampler": {"effective-samples": 400}}


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    config = tiny_config(folder)
    return pycbc_relbin.run(config, folder / "out", overrides=MORE, stop_after="posterior")


def test_a_narrower_prior(old, tmp_path):
    before, median = contents(old.folder), float(np.median(old.samples["luminosity_distance"]))
    changes = {"prior-distance": {"max-distance": median}}
    new = old.reweight(tmp_path / "new", overrides=changes, stop_after="posterior")
    assert new.samples["luminosity_distance"].max() < median
    change = np.log(0.5 * 800 / (median - 1200))
    assert new.log_bayes_factor - old.log_bayes_factor == pytest.approx(change, abs=0.2)
    assert contents(old.folder) == before


def test_another_waveform_is_as_a_new_run(old, tmp_path):
    words = ("--output-dir", tmp_path / "new", "--stop-after", "posterior")
    assert command("reweight", old.folder, "--approximant", "IMRPhenomD", *words) == 0
    changes = MORE | {"static_params": {"approximant": "IMRPhenomD"}}
    config = old.folder / "config.ini"
    fresh = pycbc_relbin.run(config, tmp_path / "fresh", overrides=changes, stop_after="posterior")
    new = pycbc_relbin.load(tmp_path / "new")
    assert new.log_bayes_factor == pytest.approx(fresh.log_bayes_factor, abs=0.2)
    assert abs(new.log_bayes_factor - old.log_bayes_factor) > 0.3


def test_a_correction_to_the_data_moves_the_source_nearer(old, tmp_path):
    """If the data must be made 10% louder, the source is 10% nearer than it seemed."""
    path = write_envelope(tmp_path / "envelope.txt", 1.1, widths=(1e-3, 1e-3))
    files = dict.fromkeys(("H1", "L1"), path)
    new = old.reweight(tmp_path / "new", calibration=files, stop_after="posterior")
    distances = (np.median(each.samples["luminosity_distance"]) for each in (old, new))
    assert np.divide(*distances) == pytest.approx(1.1, abs=0.02)
    assert len(config_of(new.folder / "posterior.hdf").options("variable_params")) == 43


def test_what_is_refused(old, tmp_path, capsys):
    with pytest.raises(InputError, match="Nothing would change"):
        old.reweight(tmp_path / "new")
    with pytest.raises(InputError, match="holds the old analysis"):
        old.reweight(old.folder, approximant="IMRPhenomD")
    with pytest.raises(InputError, match="Did you mean IMRPhenomX"):
        old.reweight(tmp_path / "new", approximant="IMRPhenomXHPM")
    assert command("reweight", tmp_path, "--output-dir", tmp_path / "new") == 2
    assert "has no posterior.hdf" in capsys.readouterr().err
