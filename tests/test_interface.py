"""`run`, `run_event`, `load` and `Result`."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pytest
from event.strain_files import GPS, MCHIRP, write_strain
from tiny_runs import columns, command, tiny_config

import pycbc_relbin
from pycbc_relbin import InputError, RelbinWarning, load, run, run_event

DATA = Path(__file__).parent / "data"
MORE = {"sampler": {"effective-samples": 150}, "model": {"marginalize_distance": True}}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("python")
    return run(tiny_config(folder), output_dir=folder / "out", overrides=MORE, no_report=True)


def test_it_gives_what_the_command_gives(result, tmp_path, capsys):
    words = ("sampler:effective-samples:150", "model:marginalize_distance:true")
    flags = ("--output-dir", tmp_path / "out", "--no-report", "--config-overrides", *words)
    assert command("run", tiny_config(tmp_path), *flags) == 0
    with h5py.File(tmp_path / "out" / "posterior_samples.h5") as file:
        np.testing.assert_equal(result.samples.as_array(), file["posterior_samples"][()])
    printed = capsys.readouterr().out
    assert f"against noise: {result.log_bayes_factor:.2f}" in printed
    assert result.check.passed
    assert result.check.verdict in printed
    assert result.effective_samples >= 150


def test_it_leaves_the_process_as_it_was(tmp_path, capfd, caplog, monkeypatch):
    def state():
        numbers = np.random.get_state()  # noqa: NPY002
        return os.getcwd(), matplotlib.get_backend(), numbers[1].tolist(), numbers[2:]

    monkeypatch.chdir(tmp_path)
    before = state()
    with caplog.at_level(logging.INFO, "pycbc_relbin"):
        result = run([tiny_config(tmp_path)], "out", seed=np.int64(3), nprocesses=2)
    assert result.corner()
    assert state() == before
    assert capfd.readouterr().out == ""
    assert "Sampling with relbin" in caplog.text
    assert (tmp_path / "out" / "report.html").exists()


def test_a_failed_check_is_a_warning_and_is_not_tried_again_on_fixed_bins(tmp_path):
    config = tiny_config(tmp_path, {"chi": 0.12, "degree": 1}, tuned=True)
    with pytest.warns(RelbinWarning, match="Tolerance missed"):
        result = run(config, tmp_path / "out", no_report=True)
    assert not result.check.passed
    assert not list(result.folder.glob("try-*"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"overrides": {"model": {"tolerence": 1}}}, "Did you mean tolerance"),
        ({"overrides": ["sampler:name:dinesty"]}, "Did you mean dynesty"),
        ({"overrides": {"effective-samples": 500}}, "a dict of options for each section"),
        ({"nprocesses": 0}, "nprocesses is 0"),
        ({"seed": 1.5}, "seed is 1.5"),
        ({"stop_after": "sampling"}, "one of inference, posterior, check"),
    ],
)
def test_a_mistake_is_an_input_error(tmp_path, keywords, message):
    with pytest.raises(InputError, match=message):
        run("bbh", tmp_path, **keywords)


def test_raising_the_effective_samples_adds_to_them(result, tmp_path):
    def calls(folder):
        with h5py.File(folder / "inference.hdf") as file:
            return file["sampler_info"].attrs["ncalls"]

    out = shutil.copytree(result.folder, tmp_path / "out")
    config = out / "config.ini"
    config.write_text(config.read_text().replace("samples = 150", "samples = 2500"))
    more = run(config, out, no_report=True)
    assert more.effective_samples >= 2500 > result.effective_samples
    assert more.check.passed
    assert calls(out) > calls(result.folder)
    old, new = (set(columns(f / "posterior.hdf")["mchirp"]) for f in (result.folder, out))
    assert len(old & new) > 0.5 * len(old)
    fewer = run(config, out, overrides=MORE, no_report=True)
    assert fewer.effective_samples == more.effective_samples


def test_an_event_can_be_planned_and_then_run(tmp_path):
    strain = {det: write_strain(tmp_path / f"{det}.hdf5", det) for det in ("H1", "L1")}
    keywords = {"strain": strain, "approximant": "IMRPhenomXAS", "mchirp": 30}
    planned = run_event(GPS, tmp_path / "run #1", config_only=True, **keywords)
    assert "no posterior yet" in str(planned)
    with pytest.raises(InputError, match="no posterior yet"):
        _ = planned.samples
    moved = planned.folder.rename(tmp_path / "run #2")
    fewer = {"sampler": {"effective-samples": 100}}
    result = run_event(GPS, moved, overrides=fewer, stop_after="posterior", **keywords)
    assert 0 < np.mean(result.samples["chirp_mass"] < MCHIRP) < 1
    assert result.check is None
    assert "It has not been checked" in result._repr_html_()


def test_loading_needs_neither_pycbc_nor_the_model():
    code = f"""
import sys, pycbc_relbin
result = pycbc_relbin.load({str(DATA / "format_2_event")!r})
assert len(result.samples["chirp_mass"]) > result.effective_samples > 100
assert result.check.passed and abs(result.log_bayes_factor - 245.03) < 0.01
assert not {{"pycbc", "lal", "numba"}} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_what_a_notebook_shows(result):
    result = load(result.folder)
    result.name = "<b>mine"
    page = result._repr_html_()
    for text in ("Primary mass", "Tolerance met", "Log Bayes factor", "&lt;b&gt;mine"):
        assert text in page


def test_a_corner_plot_of_any_columns_over_another_result(result):
    first, other = load(result.folder), load(DATA / "format_2_event")
    for each in (first, other):
        each.samples["m1 - m2"] = each.samples["mass_1"] - each.samples["mass_2"]
    figure = first.corner(["m1 - m2", "luminosity_distance"], other)
    assert [text.get_text() for text in figure.legends[0].texts] == ["out", "format_2_event"]
    assert {"m1 - m2", "distance (Mpc)"} <= {text.get_text() for text in figure.axes[0].texts}
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"no column chirpmass\. Did you mean chirp_mass"):
        first.corner(["chirpmass"])


def test_what_cannot_be_loaded_is_explained(result, tmp_path):
    with pytest.raises(InputError, match="no folder"):
        load(tmp_path / "missing")
    with pytest.raises(InputError, match="These folders in it have one: out"):
        load(result.folder.parent)
    out = shutil.copytree(result.folder, tmp_path / "out")
    os.truncate(out / "posterior.hdf", 1000)
    with pytest.raises(InputError, match="truncated or damaged"):
        load(out)
    assert "load" in dir(pycbc_relbin)
