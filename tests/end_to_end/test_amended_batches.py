"""A batch's jobs refine the model, widen the prior and add samples, as `run` and `event` do."""

import re
import shutil

import numpy as np
import pytest
from batch.small_batch import small_config, write_small_config, write_small_event
from batch.small_pool import run_dag
from tiny_runs import columns, command

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.injections import draw_injections, write_injections
from pycbc_relbin.batch.records import read_record
from pycbc_relbin.binning.basis import spline_basis
from pycbc_relbin.check.verdict import read_check
from pycbc_relbin.pipeline import stages
from pycbc_relbin.pipeline.distance_prior import write_distance_prior
from pycbc_relbin.store.event_record import EventRecord, write_event_record
from pycbc_relbin.store.evidence import stated_effective_samples
from pycbc_relbin.tuning import tune
from pycbc_relbin.tuning.nodes import Nodes

pytest.importorskip("htcondor2", reason="needs the condor extra")
pytestmark = pytest.mark.slow

DISTANCE = 1200


def spoil_nodes(monkeypatch, always=False):
    """Too few for the check, and enough for the sampler; until a refinement, or ``always``."""
    choose_nodes = tune.choose_nodes

    def too_few(layout, fiducial, samples, snr, also):
        if len(also) and not always:
            return choose_nodes(layout, fiducial, samples, snr, also)
        nodes = np.geomspace(*fiducial.reference.quadrature.edges[[0, -1]], 12)
        return Nodes(spline_basis(nodes, 1), 1, 0.0, fiducial.reference, fiducial.carrier_params)

    monkeypatch.setattr(tune, "choose_nodes", too_few)


def write_signal(folder):
    folder.mkdir()
    table = draw_injections(small_config(folder), 1, seed=0)
    table["mchirp"], table["distance"], table["tc"] = 30, DISTANCE, 1126259462
    table["mass1"], table["mass2"] = 42.38, 28.25
    write_injections(folder / "signal.hdf", table)
    config = write_small_event(folder)
    config.write_text(config.read_text().replace("[data]", "[data]\ninjection-file = signal.hdf"))
    return config


def test_a_job_refines_after_a_failed_check(tmp_path, monkeypatch):
    spoil_nodes(monkeypatch)
    out = tmp_path / "out"
    assert command("workflow", write_signal(tmp_path / "event"), "--output-dir", out) == 0

    assert run_dag(out / layout.DAG) == {"analysis:0": [85, 85, 0], "FINAL": [0]}

    report = out / layout.report_folder("event")
    assert not read_check(report / "try-1/check.json").passed
    assert read_check(report / "check.json").passed
    assert read_record(out, "event").warnings == []
    assert not (out / layout.work_folder("event")).exists()


def test_a_check_that_goes_on_failing_is_a_warning_for_good(tmp_path, monkeypatch):
    spoil_nodes(monkeypatch, always=True)
    out = tmp_path / "out"
    words = "--output-dir", out, "--shared-filesystem"
    assert command("workflow", write_signal(tmp_path / "event"), *words) == 0
    assert run_dag(out / layout.DAG) == {"analysis:0": [0], "FINAL": [0]}
    report, result = out / layout.report_folder("event"), out / layout.inference_file("event")
    assert sorted(path.name for path in report.glob("try-*")) == ["try-1", "try-2"]
    assert read_check(report / "check.json").verdict in read_record(out, "event").warnings

    before = result.read_bytes()
    shutil.rmtree(report)
    assert run_dag(out / layout.DAG) == {"analysis:0": [0], "FINAL": [0]}
    assert result.read_bytes() == before
    assert read_check(report / "check.json").verdict in read_record(out, "event").warnings


def test_a_campaign_refines(tmp_path, monkeypatch, capfd):
    spoil_nodes(monkeypatch)
    out, words = tmp_path / "out", ("--injections", 1, "--nprocesses", 1)
    assert command("campaign", write_small_config(tmp_path), *words, "--output-dir", out) == 0
    assert capfd.readouterr().err.count("Refining the model") == 1
    record = read_record(out, "00000")
    assert record.likelihood_error < record.tolerance


def test_a_job_widens_a_prior_that_event_chose(tmp_path, monkeypatch):
    def fail_once(*args):
        if not (failed := tmp_path / "failed").exists():
            failed.touch()
            raise OSError("The machine's disk went away")
        make_posterior(*args)

    config, out = write_signal(tmp_path / "event"), tmp_path / "out"
    write_distance_prior(config.with_name("distances.txt"), 1000)
    table = "name = external_func_fromfile\nfile_path = distances.txt\ncolumn_index = 1"
    config.write_text(re.sub("name = uniform\nmin-distance.*\n.*", table, config.read_text()))
    write_event_record(config.parent, EventRecord({}, {"max-distance": 1000.0}, "", ["A glitch."]))
    assert command("workflow", config, "--output-dir", out) == 0
    # So the narrower result is among the next try's inputs, and comes again after its checkpoint.
    make_posterior = stages.make_posterior
    monkeypatch.setattr(stages, "make_posterior", fail_once)

    assert run_dag(out / layout.DAG) == {"analysis:0": [85, 1, 85, 0], "FINAL": [0]}

    posterior, report = layout.posterior_file("event"), layout.report_folder("event")
    assert columns(out / report / "narrower-1/posterior.hdf")["distance"].max() <= 1000
    assert 0.05 < np.mean(columns(out / posterior)["distance"] < DISTANCE) < 0.95
    glitch, widened = read_record(out, "event").warnings
    assert (glitch, widened.endswith("widened to 2000.")) == ("A glitch.", True)

    # With the record of the widening lost too, it does not sample again.
    samples = (out / layout.inference_file("event")).read_bytes()
    shutil.rmtree(out / report)
    (out / posterior).unlink()
    assert run_dag(out / layout.DAG) == {"analysis:0": [0], "FINAL": [0]}
    assert (out / layout.inference_file("event")).read_bytes() == samples

    copy = shutil.copytree(out, tmp_path / "copy")
    for folder in (out, config.parent):
        shutil.rmtree(folder)
    monkeypatch.chdir(tmp_path)
    for result in (posterior, layout.inference_file("event")):
        assert command("check", copy / result, "--samples", 5) == 0


def test_a_finished_event_adds_samples(tmp_path):
    out, config = tmp_path / "out", write_signal(tmp_path / "event")
    assert command("workflow", config, "--output-dir", out) == 0
    assert run_dag(out / layout.DAG)["analysis:0"] == [85, 0]
    wanted = round(2 * stated_effective_samples(out / layout.inference_file("event")))
    more = f"sampler:effective-samples:{wanted}", "sampler:checkpoint_time_interval:0"
    assert command("workflow", config, "--output-dir", out, "--config-overrides", *more) == 0

    # The smaller result is among the inputs, and so comes again after each checkpoint.
    codes = run_dag(out / layout.DAG, evictions=1)

    assert codes == {"analysis:0": [85, 85, 0], "FINAL": [0]}
    for path in (layout.inference_file("event"), layout.posterior_file("event")):
        assert stated_effective_samples(out / path) >= wanted
