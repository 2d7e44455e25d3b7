"""The files that `workflow` writes, read back. tests/end_to_end/test_workflow.py runs them."""

import os
import sys

import pytest
from batch.small_batch import write_small_config
from batch.small_pool import read_dag

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.graph import MODULE, jobs_of
from pycbc_relbin.batch.injections import read_injections
from pycbc_relbin.batch.plan import read_plan
from pycbc_relbin.batch.records import Record, write_record
from pycbc_relbin.cli import main

pytest.importorskip("htcondor2", reason="needs the condor extra")


@pytest.fixture
def workflow(tmp_path):
    """Run the command on the small config, into tmp_path/out."""
    config = write_small_config(tmp_path)
    config.write_text(config.read_text().replace("[data]", "[data]\nfake-strain = zeroNoise"))

    def write(*options, folder="out"):
        return main(["workflow", str(config), "--output-dir", str(tmp_path / folder), *options])

    return write


def all_commands(folder):
    nodes, final = read_dag(folder / "workflow.dag")
    return [node.commands() for node in (*nodes.values(), final)]


def test_ten_thousand_injections_take_two_submit_files(workflow, tmp_path):
    assert workflow("--injections", "10000") == 0
    folder = tmp_path / "out"
    nodes, _ = read_dag(folder / "workflow.dag")
    assert len({node.macros["analysis"] for node in nodes.values()}) == 10_000
    assert read_injections(folder / layout.INJECTIONS).size == 10_000
    assert sorted(path.name for path in folder.glob("*.sub")) == ["injection.sub", "summary.sub"]
    assert len(list(folder.rglob("*"))) < 15
    # It is the command that a local campaign runs.
    (job,) = jobs_of(read_plan(folder), "09999")
    arguments = nodes["injection:9999"].commands()["arguments"]
    assert arguments.startswith(f'"-m {MODULE} {" ".join(job.arguments)} --')


def test_each_event_is_a_chain_of_its_own(workflow, tmp_path):
    assert workflow("--event", "a b", "--event", "a'b", "--event", "GW150914") == 0
    nodes, _ = read_dag(tmp_path / "out" / "workflow.dag")
    assert len({node.macros["analysis"] for node in nodes.values()}) == 3
    for index in range(3):
        assert nodes[f"inference:{index}"].parents == []
        assert nodes[f"reconstruct:{index}"].parents == [f"inference:{index}"]
        assert nodes[f"check:{index}"].parents == [f"reconstruct:{index}"]
    logs = [each[name] for each in all_commands(tmp_path / "out") for name in ("output", "error")]
    assert len(set(logs)) == len(logs)


def test_the_pools_settings_reach_every_job(workflow, tmp_path):
    options = ["--accounting-group", "ligo.dev.o4", "--container-image", "docker://site/image:1"]
    options += ["--submit-line", "+Project = \"a 'b'\"", "--submit-line", "Requirements = A == 1"]
    options += ["--request-cpus", "4", "--request-memory", "3000", "--retries", "5"]
    assert workflow(*options) == 0
    inference, reconstruct, _, _ = jobs = all_commands(tmp_path / "out")
    for job in jobs:
        assert (job["universe"], job["container_image"]) == ("container", "docker://site/image:1")
        assert job["executable"] == "/usr/bin/env"
        assert job["arguments"].startswith('"python3 -m ')
        assert job["accounting_group"] == "ligo.dev.o4"
        assert (job["MY.Project"], job["requirements"]) == ("\"a 'b'\"", "A == 1")
    assert (inference["request_cpus"], reconstruct["request_cpus"]) == ("4", "1")
    assert "--nprocesses 4" in inference["arguments"]
    assert inference["request_memory"] == "3000MB"
    assert inference["checkpoint_exit_code"] == "85"
    nodes, _ = read_dag(tmp_path / "out" / "workflow.dag")
    assert {(node.retries, node.unless_exit) for node in nodes.values()} == {(5, 2)}


def test_a_shared_file_system_moves_no_files(workflow, tmp_path):
    assert workflow("--shared-filesystem") == 0
    for job in all_commands(tmp_path / "out"):
        assert (job["should_transfer_files"], job["executable"]) == ("NO", sys.executable)
        assert not [name for name in job if name.endswith("_files") and name.startswith("transfer")]
        assert "--exit-at-checkpoint" not in job["arguments"]


def test_requests_grow_with_the_data(workflow, tmp_path):
    long = ["data:analysis-start-time:-2047", "data:sample-rate:4096"]
    assert workflow(folder="short") == workflow("--config-overrides", *long, folder="long") == 0
    short, long = (all_commands(tmp_path / name)[0] for name in ("short", "long"))
    one_copy_mb = 2 * 2048 * 4096 * 8 / 2**20
    for name in ("request_memory", "request_disk"):
        assert int(long[name][:-2]) > int(short[name][:-2]) + 2 * one_copy_mb


def test_written_again_it_skips_what_is_done(workflow, tmp_path):
    assert workflow("--injections", "2") == 0
    write_record(tmp_path / "out", "00001", Record("done"))
    assert workflow("--injections", "3") == 0
    nodes, _ = read_dag(tmp_path / "out" / "workflow.dag")
    assert [node.done for node in nodes.values()] == [False, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--python", "/my env/python"], "--python"),
        (["--container-image", "$(image)"], "--container-image"),
        (["--accounting-group", "a\nqueue 5"], "--accounting-group"),
        (["--submit-line", "queue 5"], "command = value"),
        (["--submit-line", "a = 1\nb = 2"], "one line"),
        (["--submit-line", "a = 1 \\"], "one line"),
        (["--submit-line", "Arguments = x"], "their own arguments"),
        (["--event", "a", "--event", "a"], "name of its own"),
        (["--event", "a", "--injections", "2"], "two workflows"),
        (["--noise", "full"], "for a campaign"),
        (["--config-overrides", "sampler:checkpoint-signal:USR2"], "checkpoint-signal"),
        (["--config-overrides", "model:name:relative"], "It takes relbin"),
        (["--config-overrides", "model:tolerence:0.1"], "tolerance"),
        (["--config-overrides", "data:sample-rat:512"], "sample-rate"),
        (["--config-overrides", "variable_params:spin1z"], "spin1z"),
        (["--config-overrides", "prior-tc:max-tc:1126259472"], "not within the data"),
        (["--config-overrides", "model:high-frequency-cutoff:300"], "Nyquist"),
        (["--config-overrides", "static_params:lambda1:300"], "tides"),
        (["--config-overrides", f"data:frame-cache:H1:{__file__}"], "frame-cache"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(
    workflow, tmp_path, capsys, options, message
):
    assert workflow(*options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["my runs", "it's", 'a"b', "a,b", "a$(b)"])
def test_a_folder_that_dagman_might_misread_is_refused(workflow, tmp_path, capsys, name):
    assert workflow(folder=name) == 2
    assert "--output-dir" in capsys.readouterr().err
    assert not (tmp_path / name).exists()


def test_a_running_dag_is_left_alone(workflow, tmp_path, capsys):
    assert workflow() == 0
    (tmp_path / "out" / "workflow.dag.lock").touch()
    assert workflow("--retries", "9") == 2
    assert "DAGMan is at work" in capsys.readouterr().err


def test_submit_calls_condor_in_the_folder(workflow, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert workflow("--submit") == 2
    assert "not on the PATH" in capsys.readouterr().err
    program = tmp_path / "condor_submit_dag"
    program.write_text('#!/bin/sh\necho "$@" > called\nexit $STATUS\n')
    os.chmod(program, 0o755)
    for status in (0, 1):
        monkeypatch.setenv("STATUS", str(status))
        assert workflow("--submit") == status
    assert (tmp_path / "out" / "called").read_text() == "-force workflow.dag\n"
