"""The files that `workflow` writes, read back. tests/end_to_end/test_workflow.py runs them."""

import os
import re
import shutil
import subprocess
import sys
import warnings

import pytest
from batch.small_batch import mark_done, write_empty_result
from batch.small_pool import read_dag

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.graph import MODULE, job_of
from pycbc_relbin.batch.injections import read_injections
from pycbc_relbin.batch.manifest import read_manifest
from pycbc_relbin.batch.records import Record, read_record
from pycbc_relbin.cli import main

classad = pytest.importorskip("classad2", reason="needs the condor extra")


def first_request(commands, name):
    return classad.ExprTree(commands[f"request_{name}"]).eval(classad.ClassAd())


def all_commands(folder):
    nodes, final = read_dag(folder / "workflow.dag")
    return [node.commands() for node in (*nodes.values(), final)]


@pytest.mark.lengthy
def test_ten_thousand_injections_take_two_submit_files(workflow, tmp_path):
    assert workflow("--injections", "10000") == 0
    folder = tmp_path / "out"
    nodes, _ = read_dag(folder / "workflow.dag")
    assert len({node.macros["analysis"] for node in nodes.values()}) == 10_000
    assert read_injections(folder / layout.INJECTIONS).size == 10_000
    assert sorted(path.name for path in folder.glob("*.sub")) == ["injection.sub", "summary.sub"]
    # It is the command that a local campaign runs.
    job = job_of(read_manifest(folder), "09999")
    arguments = nodes["injection:9999"].commands()["arguments"]
    assert arguments.startswith(f'"-m {MODULE} {" ".join(job.arguments)} --')


def test_each_event_is_a_job_of_its_own(workflow, tmp_path):
    assert workflow("--event", "a b", "--event", "a'b", "--event", "GW150914") == 0
    nodes, _ = read_dag(tmp_path / "out" / "workflow.dag")
    assert len({node.macros["analysis"] for node in nodes.values()}) == 3
    assert {name: node.parents for name, node in nodes.items()} == {
        f"analysis:{index}": [] for index in range(3)
    }
    logs = [each[name] for each in all_commands(tmp_path / "out") for name in ("output", "error")]
    assert len(set(logs)) == len(logs)


def test_the_pools_settings_reach_every_job(workflow, tmp_path):
    options = ["--accounting-group", "ligo.dev.o4", "--container-image", "docker://site/image:1"]
    options += ["--submit-line", "+Project = \"a 'b'\"", "--submit-line", "Requirements = A == 1"]
    options += ["--request-cpus", "4", "--request-memory", "3000", "--retries", "5"]
    assert workflow(*options) == 0
    analysis, summary = jobs = all_commands(tmp_path / "out")
    for job in jobs:
        assert (job["universe"], job["container_image"]) == ("container", "docker://site/image:1")
        assert job["executable"] == "/usr/bin/env"
        assert job["arguments"].startswith('"python3 -m ')
        assert job["accounting_group"] == "ligo.dev.o4"
        assert (job["MY.Project"], job["requirements"]) == ("\"a 'b'\"", "(A == 1) && True")
    assert (analysis["request_cpus"], summary["request_cpus"]) == ("4", "1")
    assert "--nprocesses 4" in analysis["arguments"]
    assert first_request(analysis, "memory") == 3000
    assert analysis["checkpoint_exit_code"] == "85"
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
    for name, unit in (("memory", 1), ("disk", 1024)):
        assert first_request(long, name) > first_request(short, name) + 2 * one_copy_mb * unit


def test_written_again_it_skips_what_is_done(workflow, tmp_path):
    assert workflow("--injections", "2") == 0
    mark_done(tmp_path / "out", "00001")
    assert workflow("--injections", "3") == 0
    nodes, _ = read_dag(tmp_path / "out" / "workflow.dag")
    assert [node.done for node in nodes.values()] == [False, True, False]


@pytest.mark.parametrize("written_again", [False, True])
def test_a_job_is_skipped_or_sent_the_results_that_are_there(workflow, tmp_path, written_again):
    def sent():
        assert not written_again or workflow() == 0
        (node,) = read_dag(folder / "workflow.dag")[0].values()
        if node.done if written_again else node.is_skipped():
            return None
        return sorted(path.stem for path in (folder / layout.work_folder("event")).glob("*.hdf"))

    folder = tmp_path / "out"
    assert workflow() == 0
    write_empty_result(folder / layout.inference_file("event"))
    assert sent() == ["inference"]
    mark_done(folder, "event")
    assert sent() is None
    (folder / layout.report_file("event")).unlink()
    assert sent() == ["inference", "posterior"]
    mark_done(folder, "event")
    (folder / layout.posterior_file("event")).unlink()
    os.truncate(folder / layout.inference_file("event"), 100)  # as a transfer that was cut short
    assert sent() == []
    assert read_record(folder, "event") == Record()


def test_a_job_runs_even_if_the_script_before_it_cannot(workflow, tmp_path):
    assert workflow() == 0
    script = tmp_path / "out" / layout.PRE_SCRIPT
    script.write_text(script.read_text().replace(sys.executable, "/no/python"))
    words = ["/bin/sh", script, "analysis:0", "0"]
    assert subprocess.run(words, cwd=script.parent).returncode == 0


def test_a_container_on_a_shared_file_system_gets_copies(workflow, tmp_path):
    (gates := tmp_path / "gates.txt").write_text("1 1 1")
    options = ["--shared-filesystem", "--config-overrides", f"data:gating-file:H1:{gates}"]
    assert workflow(*options) == workflow(*options, "--container-image", "docker://a/b") == 0
    (copy,) = (tmp_path / "out" / layout.INPUTS).glob("*/*")
    assert (copy.is_symlink(), copy.read_text()) == (False, "1 1 1")


def test_the_disk_request_holds_the_image(workflow, tmp_path):
    (image := tmp_path / "image.sif").touch()
    os.truncate(image, 2**31)
    assert workflow("--container-image", str(image)) == 0
    assert all(first_request(job, "disk") > 2**21 for job in all_commands(tmp_path / "out"))


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        (["--python", "/tmp/env/bin/python"], "The interpreter is in this machine's temporary"),
        (["--shared-filesystem"], "--output-dir is in this machine's temporary"),
        (["--python", "python2.1"], "this machine has no python2.1"),
        (["--submit-line", "getenv = True"], "little of yours"),
        (["--container-image", "/cvmfs/none/image"], "this machine has no /cvmfs/none/image"),
    ],
)
def test_what_may_stop_the_jobs_is_said(workflow, options, warning, capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert workflow(*options) == 0
    said = capsys.readouterr()
    assert warning in said.err
    assert "Each job needs" in said.out


@pytest.mark.skipif(not shutil.which("condor_dag_checker"), reason="needs HTCondor's programs")
@pytest.mark.parametrize(
    "options",
    [[], ["--injections", "2", "--shared-filesystem"], ["--container-image", "docker://a/b"]],
)
def test_htcondors_own_programs_take_the_files(workflow, tmp_path, monkeypatch, options):
    def call(*words):
        # Run by root, they want another account to work as.
        settings = {"CONDOR_CONFIG": "ONLY_ENV", "CONDOR_IDS": "65534.65534"}
        run = subprocess.run(words, cwd=folder, env=os.environ | settings, capture_output=True)
        assert (run.returncode, b"WARNING" in run.stderr) == (0, False), run
        return run.stdout.decode()

    monkeypatch.setenv("LAL_DATA_PATH", awkward := '/Tom\'s "data" $(here)')
    folder = tmp_path / "out"
    assert workflow(*options) == 0
    folder.chmod(0o777)
    call("condor_dag_checker", "workflow.dag")
    call("condor_submit_dag", "-force", "-no_submit", "workflow.dag")
    nodes, final = read_dag(folder / "workflow.dag")
    for node in (*nodes.values(), final):
        macros = [f"{name}={value}" for name, value in node.macros.items()]
        ad = call("condor_submit", "-dry-run", "-", node.submit_file.name, *macros)
        assert "PeriodicRelease=" in ad
        (line,) = re.findall(r"(?m)^Environment=(.*)$", ad)
        words = re.findall(r"(?:[^ ']|'(?:[^']|'')*')+", classad.ExprTree(line).eval())
        values = [re.sub(r"'((?:[^']|'')*)'", lambda m: m[1].replace("''", "'"), w) for w in words]
        assert f"LAL_DATA_PATH={awkward}" in values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--python", "/my env/python"], "--python"),
        (["--container-image", "$(image)"], "--container-image"),
        (["--container-image", "image.sfi"], "there is no file"),
        (["--container-image", "docker:/a/b"], "docker://NAME"),
        (["--container-image", "dokcer://a/b"], "did you mean docker://a/b"),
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
    assert (
        main(["campaign", str(tmp_path / "small.ini"), "--output-dir", str(tmp_path / "out")]) == 2
    )
    assert capsys.readouterr().err.count("DAGMan is at work") == 2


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
