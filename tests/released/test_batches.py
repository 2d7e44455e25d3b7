"""Campaigns and workflows that a release wrote must go on. Never remake those in tests/data."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest
from batch.small_pool import EventLog, read_dag, run_dag
from tiny_runs import command

from pycbc_relbin.batch.records import read_record

DATA = Path(__file__).parents[1] / "data"
RESULT = DATA / "format_1.hdf"


def test_a_finished_campaign_is_not_redone(tmp_path, capsys):
    out = shutil.copytree(DATA / "format_1_campaign", tmp_path / "out")
    config = DATA / "format_1_campaign" / "configs" / "campaign.ini"
    (out / "posteriors").mkdir()
    shutil.copy(RESULT, out / "posteriors" / "00000.hdf")  # in place of its own, to save room
    assert command("campaign", config, "--injections", 1, "--output-dir", out) == 0
    assert "0 of 1 injections to analyse" in capsys.readouterr().err
    summary = json.loads((out / "summary" / "summary.json").read_text())
    assert summary["parameters"]["mchirp"]["median_error"] == pytest.approx(0.253, abs=0.001)


@pytest.fixture
def stopped_workflow(tmp_path):
    """Its one event ran out of calls, and its checkpoint came back."""
    pytest.importorskip("htcondor2", reason="needs the condor extra")
    out = shutil.copytree(DATA / "format_1_workflow", tmp_path / "out")
    for folder in ("inference", "logs", "records"):
        (out / folder).mkdir()
    checkpoint = DATA / "format_1_run" / "inference.hdf.checkpoint"
    shutil.copy(checkpoint, out / "inference" / "event.hdf.checkpoint")
    return out


def written_with_more_calls(out):
    more = ("--config-overrides", "sampler:max-calls:100000")
    assert (
        command("workflow", DATA / "format_1_run" / "config.ini", "--output-dir", out, *more) == 0
    )
    return out / "workflow.dag"


def test_a_stopped_workflow_keeps_its_checkpoint(stopped_workflow, capsys):
    assert command("status", stopped_workflow) == 0
    assert "from its checkpoint\n\nTo resume, write the DAG again" in capsys.readouterr().out
    node = read_dag(written_with_more_calls(stopped_workflow))[0]["analysis:0"]
    sent = [stopped_workflow / path for path in node.commands()["transfer_input_files"].split(",")]
    assert [found for path in sent for found in path.glob("*.checkpoint")]


@pytest.mark.slow
@pytest.mark.parametrize("written_again", [True, False])
def test_a_stopped_workflow_finishes(stopped_workflow, written_again):
    if written_again:
        written_with_more_calls(stopped_workflow)
    else:
        config = stopped_workflow / "configs" / "event.ini"
        config.write_text(config.read_text().replace("max-calls = 1000", ""))
    codes = run_dag(stopped_workflow / "workflow.dag")
    assert list(codes.values()) == ([[85, 0], [0]] if written_again else [[0]] * 4)
    assert (stopped_workflow / "reports" / "event" / "report.html").exists()


@pytest.fixture
def three_events(tmp_path):
    """With a node for each stage. They are named by how they stand: done, sampled and new."""
    pytest.importorskip("htcondor2", reason="needs the condor extra")
    out = shutil.copytree(DATA / "format_2_workflow", tmp_path / "out")
    (out / "logs").mkdir()
    python = f"PYTHONPATH={DATA.parents[1]} {sys.executable}"
    script = out / "before_job.sh"
    script.write_text(re.sub(r"(?m)^\S+(?= -m )", python, script.read_text()))
    return out


def written_again(out):
    names = ("done", "sampled", "new")
    words = [word for name in names for word in ("--event", name, out / f"configs/{name}.ini")]
    assert command("workflow", *words, "--output-dir", out) == 0


def results(out):
    paths = [*out.glob("inference/*.hdf"), *out.glob("posteriors/*.hdf"), *out.glob("reports/*/*")]
    return {path: path.read_bytes() for path in paths}


def test_status_reads_the_log_of_a_stages_job(three_events, capsys):
    assert command("status", three_events) == 0
    shown = capsys.readouterr().out
    assert shown.startswith("3 events: 1 done, 2 unfinished.")
    assert "sampled: reconstruct is next" in shown
    assert "finished jobs are skipped" in shown
    EventLog(three_events / "logs/sampled.condor.log", "reconstruct:1", 7).started("node.test")
    (three_events / "workflow.dag.lock").touch()
    assert command("status", three_events) == 0
    shown = capsys.readouterr().out
    assert "sampled: reconstruct, on node.test" in shown
    assert "new: for its inference job" in shown


def test_the_node_of_a_finished_stage_is_skipped(three_events):
    nodes = read_dag(three_events / "workflow.dag")[0]
    names = ("check:0", "inference:1", "reconstruct:1", "inference:2")
    assert [nodes[name].is_skipped() for name in names] == [True, True, False, False]
    assert (three_events / "inference/new.work").is_dir()


def test_written_again_it_loses_no_work(three_events):
    before = results(three_events)
    written_again(three_events)
    nodes = read_dag(three_events / "workflow.dag")[0]
    assert [node.done for node in nodes.values()] == [True, False, False]
    assert results(three_events) == before
    sent = three_events / "inference/sampled.work/inference.hdf"
    assert sent.read_bytes() == before[three_events / "inference/sampled.hdf"]


@pytest.mark.slow
@pytest.mark.parametrize("is_written_again", [False, True])
def test_three_events_finish(three_events, is_written_again):
    before = results(three_events)
    expected = dict.fromkeys(["inference:2", "reconstruct:1", "reconstruct:2"], (0,))
    expected |= dict.fromkeys(["check:1", "check:2"], (0,))
    if is_written_again:
        written_again(three_events)
        expected = {"analysis:1": (0,), "analysis:2": (85, 0)}

    codes = run_dag(three_events / "workflow.dag")

    assert {name: tuple(each) for name, each in codes.items() if each} == expected | {"FINAL": (0,)}
    assert before.items() <= results(three_events).items()
    for name in ("sampled", "new"):
        record = read_record(three_events, name)
        assert record.quoted.keys() == read_record(three_events, "done").quoted.keys()
        assert "no clear signal" in record.warnings[0]
        assert (three_events / "reports" / name / "report.html").exists()
