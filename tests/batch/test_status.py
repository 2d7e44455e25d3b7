import shutil
import subprocess
from pathlib import Path

import pytest
from batch.small_batch import mark_done, write_empty_result
from batch.small_pool import EventLog, read_dag

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.records import Record, read_record, write_record
from pycbc_relbin.cli import main
from pycbc_relbin.store.lock import locked


@pytest.fixture
def status(tmp_path, capsys):
    def show():
        capsys.readouterr()
        assert main(["status", str(tmp_path / "out")]) == 0
        return capsys.readouterr().out

    return show


def test_each_state_and_its_reason(workflow, status, tmp_path):
    names = ["done", "runs", "held", "typo", "killed", "bare", "later"]
    assert workflow(*(word for name in names for word in ("--event", name))) == 0
    folder = tmp_path / "out"
    logs = {}
    for number, name in enumerate(names[1:-1], start=1):
        logs[name] = EventLog(folder / layout.event_log(name), f"analysis:{number}", number)
        logs[name].started("node.test")
    mark_done(folder, "done")
    write_empty_result(folder / layout.inference_file("later"))
    logs["held"].held("Job has gone over its memory limit", 34)
    write_record(folder, "typo", Record("failed", "In inference: raise max-calls."))
    (folder / "logs" / "bare.analysis.5.err").write_text("Traceback\nNo module named 'lal'\n")
    for name, code in {"typo": 2, "killed": -9, "bare": 1}.items():
        logs[name].ended(code)
    (folder / layout.DAG_LOCK).touch()

    shown = status()

    assert shown.startswith("7 events: 1 done, 1 running, 1 waiting, 1 held, 3 failed.")
    for line in (
        "runs: analysis, on node.test",
        "later: for its analysis job",
        "held: analysis, job 2: Job has gone over its memory limit",
        "typo: In inference: raise max-calls.",
        "killed: In analysis: it was ended by signal 9 on node.test, perhaps for want of memory.",
        "bare: In analysis: it exited with code 1 on node.test: No module named 'lal'.",
        "logs/bare.analysis.5.err",
        "DAGMan is at work",
    ):
        assert line in shown
    logs["held"].removed()
    (folder / layout.DAG_LOCK).unlink()
    assert f"cd {folder} && condor_submit_dag -force workflow.dag" in status()
    # The summary is told too.
    assert not read_dag(folder / layout.DAG)[1].is_skipped()
    assert "having been held: Job has gone over" in read_record(folder, "held").error


def test_a_lost_posterior_needs_the_dag_written_again(workflow, status, tmp_path):
    assert workflow("--injections", "1") == 0
    mark_done(tmp_path / "out", "00000")
    assert workflow("--injections", "1") == 0
    (tmp_path / "out" / layout.posterior_file("00000")).unlink()
    assert "it had finished, but posteriors/00000.hdf is missing" in status()
    assert "write the DAG again" in status()


def test_a_large_campaign_fits_a_screen(workflow, status, tmp_path):
    assert workflow("--injections", "100") == 0
    for number in range(50):
        write_record(tmp_path / "out", f"{number:05d}", Record("failed", f"cause {number}"))
    assert len(status().splitlines()) < 30
    with locked(tmp_path / "out"):
        assert "pycbc_relbin is at work" in status()


def test_the_command_for_an_earlier_releases_folder_resumes_it(status, tmp_path, monkeypatch):
    data = Path(__file__).parents[1] / "data"
    folder = shutil.copytree(data / "format_1_campaign", tmp_path / "out")
    write_empty_result(folder / layout.posterior_file("00000"))
    command = status().splitlines()[-1].replace("pycbc_relbin", r"printf '%s\n'")
    monkeypatch.chdir(folder)
    assert main(subprocess.check_output(command, shell=True, text=True).splitlines()) == 0
    assert "Summary:" in status()


def test_a_folder_that_is_no_batchs_is_refused(tmp_path, capsys):
    assert main(["status", str(tmp_path)]) == 2
    assert "Name the --output-dir" in capsys.readouterr().err
