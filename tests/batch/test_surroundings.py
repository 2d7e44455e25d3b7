"""What a job finds around it: its environment, its folders, and code that others have compiled."""

import os
import shlex
import subprocess
import sys

import pytest
from batch.small_pool import as_written, read_dag, run_job

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.compiled_code import travelling_cache


def environment_of(folder):
    nodes, final = read_dag(folder / "workflow.dag")
    (text,) = {node.commands().get("environment", '""') for node in (*nodes.values(), final)}
    return dict(word.split("=", 1) for word in shlex.split(text[1:-1]))


@pytest.mark.parametrize("own", ['"A=1 LAL_DATA_PATH=/own"', "A=1; LAL_DATA_PATH=/own"])
def test_the_environment_is_written_out(workflow, tmp_path, monkeypatch, own):
    monkeypatch.chdir(tmp_path)
    for name, text in {"PYTHONPATH": "my plugins", "LAL_DATA_PATH": "/data", "TOKEN": "x"}.items():
        monkeypatch.setenv(name, text)
    assert workflow("--python", "python3") == 0
    given = environment_of(tmp_path / "out")
    assert (given["PYTHONPATH"], given["LAL_DATA_PATH"]) == (str(tmp_path / "my plugins"), "/data")
    assert given["PATH"]
    assert "TOKEN" not in given
    # A container has its own software.
    assert workflow("--container-image", "docker://a/b", "--submit-line", f"environment={own}") == 0
    given = environment_of(tmp_path / "out")
    assert (given["A"], given["LAL_DATA_PATH"]) == ("1", "/own")
    assert not {"PATH", "PYTHONPATH"} & set(given)


def test_a_users_detectors_travel_with_the_jobs(workflow, tmp_path, monkeypatch):
    (tmp_path / "X1.ini").write_text("[detector-X1]")
    monkeypatch.setenv("PYCBC_DETECTOR_CONFIG", str(tmp_path / "X1.ini"))
    assert workflow() == 0
    place = environment_of(tmp_path / "out")["PYCBC_DETECTOR_CONFIG"]
    assert (tmp_path / "out" / place).read_text() == "[detector-X1]"
    nodes, final = read_dag(tmp_path / "out" / "workflow.dag")
    for node in (*nodes.values(), final):
        assert place in node.commands()["transfer_input_files"].split(",")


@pytest.mark.parametrize("options", [[], ["--injections", "1"]])
def test_a_job_that_cannot_even_start_has_its_outputs(workflow, tmp_path, options):
    assert workflow("--python", "/bin/false", *options) == 0
    folder = tmp_path / "out"
    nodes, final = read_dag(folder / "workflow.dag")
    assert {run_job(node, as_written)[0] for node in (*nodes.values(), final)} == {1}


KERNEL = """
from pycbc_relbin.batch.compiled_code import travelling_cache
with travelling_cache():
    from pycbc_relbin.binning.kernels import phasor
    phasor(0.0)
    print(len(phasor.stats.cache_hits))
"""


def test_one_job_with_no_home_compiles_for_the_next(tmp_path):
    def job():
        words, homeless = [sys.executable, "-c", KERNEL], {"HOME": "/nonexistent"}
        hits = subprocess.check_output(words, cwd=tmp_path, env=homeless)
        return int(hits), len(list((tmp_path / layout.COMPILED).iterdir()))

    (tmp_path / layout.COMPILED).mkdir()
    (tmp_path / layout.MANIFEST).touch()
    assert job() == (0, 1)
    assert job() == (1, 0)  # it has nothing new to send back


def test_a_torn_archive_is_ignored(tmp_path, monkeypatch):
    def job():
        monkeypatch.setenv("NUMBA_CACHE_DIR", "")
        with travelling_cache():
            cache = tmp_path / os.environ["NUMBA_CACHE_DIR"]
            found = [path.name for path in cache.iterdir()]
            (cache / "kernel.nbc").write_bytes(os.urandom(1000))
        return found

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", "/nonexistent")
    layout.COMPILED.mkdir()
    assert [job(), job()] == [[], ["kernel.nbc"]]
    (archive,) = layout.COMPILED.iterdir()
    archive.write_bytes(archive.read_bytes()[:500] + b"torn" + archive.read_bytes()[504:])
    assert [job(), job()] == [[], ["kernel.nbc"]]
