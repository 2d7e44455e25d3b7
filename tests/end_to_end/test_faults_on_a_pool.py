"""Jobs that are evicted, fail or meet a faulty machine: no finished work is done again."""

import os
import shutil
import signal

import pytest
from batch.small_batch import write_small_config
from batch.small_pool import in_a_fork, run_dag
from pycbc.waveform import waveform as registry
from tiny_runs import command

from pycbc_relbin.batch import layout, publishing
from pycbc_relbin.batch.records import read_record
from pycbc_relbin.pipeline import stages
from pycbc_relbin.sampling.journal import Journal

pytestmark = pytest.mark.lengthy

pytest.importorskip("htcondor2", reason="needs the condor extra")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """A workflow of one injection."""
    monkeypatch.setattr("pycbc_relbin.batch.submission.rehearse", lambda *_: None)

    def write(*options):
        words = "--injections", 1, "--output-dir", tmp_path / "out", *options
        assert command("workflow", write_small_config(tmp_path), *words) == 0
        return tmp_path / "out" / layout.DAG

    return write


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Patch a function, in the forked jobs too. It gives what each of its calls was noted as."""

    def patch(owner, name, first_time=lambda: None, note=lambda result: "call"):
        real, notes = getattr(owner, name), tmp_path / f"{name}.calls"

        def spy(*args, **kwargs):
            is_first = not notes.exists()
            notes.touch()
            if is_first:
                first_time()
            result = real(*args, **kwargs)
            notes.write_text(f"{notes.read_text()}{note(result)}\n")
            return result

        monkeypatch.setattr(owner, name, spy)
        return lambda: notes.read_text().split()

    return patch


def evict():
    os.kill(os.getpid(), signal.SIGKILL)


def fail():
    raise OSError("The machine's disk went away")


def test_an_injection_samples_once_whatever_befalls_its_later_stages(write, calls):
    samplings = calls(stages, "infer")
    calls(stages, "make_posterior", first_time=evict)
    calls(publishing, "publish", first_time=fail)
    dag = write("--request-cpus", 2)

    assert run_dag(dag) == {"injection:0": [85, -9, 1, 0], "FINAL": [0]}

    assert len(samplings()) == 1
    assert not (dag.parent / layout.work_folder("00000")).exists()
    logs = sorted(dag.parent.glob("logs/00000.*.err"), key=os.path.getmtime)
    assert ["disk went away" in log.read_text() for log in logs] == [True, False]
    # Each of the three processes has at least PyCBC in it.
    assert read_record(dag.parent, "00000").memory_mb > 3 * 150
    # Neither the script before a job, nor the job itself, would undo that.
    assert run_dag(dag) == {"injection:0": [], "FINAL": [0]}


@pytest.mark.parametrize(
    "left_by", ["this release", pytest.param("9f75b00", marks=pytest.mark.slow)]
)
def test_with_more_calls_allowed_it_goes_on_from_its_checkpoint(write, calls, left_by):
    resumed = calls(Journal, "upgraded", note=lambda journal: len(journal.saved))
    harder = "--config-overrides", "sampler:effective-samples:1100"
    dag = write(*harder, "sampler:max-calls:1000")
    assert run_dag(dag)["injection:0"] == [2]
    assert "raise max-calls" in read_record(dag.parent, "00000").error
    if left_by == "9f75b00":
        for path in (work := dag.parent / layout.work_folder("00000")).glob("inference.*"):
            path.rename(work.with_name(path.name.replace("inference", "00000")))
        shutil.rmtree(work)

    assert run_dag(write(*harder, "sampler:max-calls:100000"))["injection:0"] == [85, 0]

    assert [int(count) > 0 for count in resumed()] == [False, True]


@pytest.mark.parametrize("lacking", ["waveform", "package", "input", "nothing"])
def test_only_a_machines_fault_is_tried_again(write, monkeypatch, lacking):
    def on_a_faulty_machine(commands, where, out, err):
        if lacking == "input":
            (where / "configs" / "campaign.ini").unlink(missing_ok=True)
        return in_a_fork(commands, where, out, err)

    def no_package(*_, **__):
        raise ImportError("No module named 'dynesty'")

    dag = write("--retries", 1)
    if lacking == "waveform":
        for table in ("cpu_fd", "cpu_td", "fd_sequence"):
            monkeypatch.delitem(getattr(registry, table), "IMRPhenomD")
    elif lacking == "package":
        monkeypatch.setattr("pycbc.inference.models.read_from_config", no_package)
    elif lacking == "nothing":
        config = dag.parent / "configs" / "campaign.ini"
        config.write_text(config.read_text().replace("[model]", "[model]\ntolerence = 1"))

    codes = run_dag(dag, on_a_faulty_machine)["injection:0"]

    assert codes == ([2] if lacking == "nothing" else [1, 1])
    assert ("another machine" in read_record(dag.parent, "00000").error) == (codes == [1, 1])
