"""Output folders that a release wrote open whole, wherever they now are."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from event.strain_files import write_strain
from tiny_runs import columns, command, contents

from pycbc_relbin import InputError, load, run

DATA = Path(__file__).parents[1] / "data"


def test_an_event_is_checked_away_from_where_it_was_made(tmp_path):
    words = ("--samples", 10, "--plot", tmp_path / "errors.png", "--nprocesses", 1)
    assert command("check", DATA / "format_2_event" / "posterior.hdf", *words) == 0


def test_an_event_gets_its_report_and_then_more_samples(tmp_path):
    out = shutil.copytree(DATA / "format_2_event", tmp_path / "out")
    frames = {det: write_strain(tmp_path / f"{det}.hdf5", det) for det in ("H1", "L1")}
    overrides = {"data": {"frame-files": frames}}
    before = load(out)
    same = run(out / "config.ini", out, overrides=overrides, no_skymap=True)
    np.testing.assert_equal(same.samples.as_array(), before.samples.as_array())
    assert "Sky area" in (out / "report.html").read_text()

    wanted = int(before.effective_samples) + 100
    overrides["sampler"] = {"effective-samples": wanted}
    more = run(out / "config.ini", out, overrides=overrides, stop_after="posterior")
    assert more.effective_samples >= wanted
    assert more.log_bayes_factor == pytest.approx(before.log_bayes_factor, abs=0.2)


def test_a_folder_without_a_table_is_loaded_and_left_alone(tmp_path):
    out = shutil.copytree(DATA / "format_1_finished", tmp_path / "out")
    before, result = contents(out), load(out)
    mchirp = columns(out / "posterior.hdf")["mchirp"]
    assert result.samples["chirp_mass"].value == pytest.approx(mchirp)
    assert result.check.verdict in str(result)
    assert result.effective_samples >= 100
    assert contents(out) == before
    assert run(out / "config.ini", out, no_report=True).log_bayes_factor == result.log_bayes_factor


def test_an_event_of_a_workflow_is_loaded_by_its_name():
    folder = DATA / "format_2_workflow"
    result = load(folder, "done")
    mchirp = columns(folder / "posteriors" / "done.hdf")["mchirp"]
    assert result.samples["chirp_mass"].value == pytest.approx(mchirp)
    assert result.check.verdict.startswith("Tolerance")
    with pytest.raises(InputError, match="holds the analyses done, sampled, new"):
        load(folder)
    with pytest.raises(InputError, match="new has no posterior yet"):
        load(folder, "new")
