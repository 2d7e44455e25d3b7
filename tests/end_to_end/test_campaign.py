import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import h5py
import pytest
from batch.small_batch import small_config, write_small_config
from pycbc.inference.io import loadfile

from pycbc_relbin.batch import layout, publishing, setting_up, summary_page, work_folder
from pycbc_relbin.batch.injections import draw_injections, read_injections, write_injections
from pycbc_relbin.batch.records import read_record
from pycbc_relbin.cli import main
from pycbc_relbin.pipeline import stages

pytestmark = pytest.mark.lengthy


def arguments(folder, *options):
    config = write_small_config(folder.parent)
    return ["campaign", str(config), "--output-dir", str(folder), "--nprocesses", "1", *options]


def facts(folder):
    return json.loads((folder / summary_page.FACTS).read_text())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign") / "it's a földer"
    assert main(arguments(folder, "--injections", "2", "--nprocesses", "2")) == 0
    return folder


def test_injections_are_recovered_and_ranked(finished):
    assert set(facts(finished)["parameters"]) == {"mchirp", "tc", "distance", "coa_phase"}
    assert (finished / summary_page.PLOT).exists()
    for index, truth in enumerate(read_injections(finished / layout.INJECTIONS)["mchirp"]):
        name = f"{index:05d}"
        estimate = read_record(finished, name).estimates["mchirp"]
        with loadfile(str(finished / layout.posterior_file(name)), "r") as file:
            mchirp = file.read_samples(["mchirp"])["mchirp"]
            assert "data" not in file
        assert estimate.truth == truth
        assert estimate.rank == pytest.approx((mchirp < truth).mean(), abs=0.01)
        assert abs(mchirp.mean() - truth) < 4 * mchirp.std() < 4
    assert not list((finished / layout.INFERENCE).iterdir())


def test_run_again_it_does_only_what_was_added(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "out")
    results = [*(folder / layout.RECORDS).iterdir(), *(folder / layout.POSTERIORS).iterdir()]
    stamps = [path.stat().st_mtime_ns for path in results]
    assert main(arguments(folder, "--injections", "3")) == 0
    assert [path.stat().st_mtime_ns for path in results] == stamps
    assert facts(folder)["done"] == 3


@pytest.mark.parametrize(
    "last_step",
    [
        "infer",
        "publish",
        *(
            pytest.param(step, marks=pytest.mark.slow)
            for step in ("simulate", "make_posterior", "discard_work")
        ),
    ],
)
def test_a_worker_killed_after_any_step_resumes_to_the_same_result(
    finished, tmp_path, monkeypatch, last_step
):
    owners = {"publish": publishing, "simulate": setting_up, "discard_work": work_folder}
    owner = owners.get(last_step, stages)
    step, parent = getattr(owner, last_step), os.getpid()

    def step_and_die(*args, **kwargs):
        result = step(*args, **kwargs)
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    command = arguments(tmp_path / "out", "--injections", "1")
    with monkeypatch.context() as patch:
        patch.setattr(owner, last_step, step_and_die)
        if last_step != "discard_work":
            assert main(command) == 1
            assert "signal 9" in facts(tmp_path / "out")["failures"]["00000"]
        else:
            assert main(command) == 0
    assert main(command) == 0
    resumed, whole = (read_record(folder, "00000") for folder in (tmp_path / "out", finished))
    for param, estimate in whole.estimates.items():
        assert resumed.estimates[param].rank == pytest.approx(estimate.rank, abs=0.01)


@pytest.mark.slow
def test_a_killed_campaign_takes_its_workers_with_it_and_resumes(tmp_path):
    folder = tmp_path / "out"
    command = arguments(folder, "--injections", "1")
    program = "import sys; from pycbc_relbin.cli import main; main(sys.argv[1:])"
    with subprocess.Popen([sys.executable, "-c", program, *command]) as campaign:
        while not list(folder.glob("inference/00000.work/inference.hdf*")):
            assert campaign.poll() is None
            time.sleep(0.01)
        campaign.kill()
    with (folder / ".lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # free once the worker, which shares it, has ended
    assert read_record(folder, "00000").status == "unfinished"
    assert main(command) == 0
    assert facts(folder)["done"] == 1


def test_an_injection_that_fails_is_reported_and_the_rest_go_on(tmp_path, capsys):
    table = draw_injections(small_config(tmp_path, "static_params:spin1z:0"), 2, seed=0)
    table["spin1z"][0] = 2
    table["tc"] += 5000  # far from the config's own data and prior
    write_injections(tmp_path / "given.hdf", table)
    options = ["--injection-file", str(tmp_path / "given.hdf"), "--noise", "full"]
    options += ["--config-overrides", "data:trigger-time:FROM_INJECTION:tc"]
    options += ["data:analysis-start-time:-2", "data:analysis-end-time:2"]
    options += ["prior-tc:min-tc:FROM_INJECTION:tc-0.05", "prior-tc:max-tc:FROM_INJECTION:tc+0.05"]
    assert main(arguments(tmp_path / "out", *options)) == 1
    outcome = facts(tmp_path / "out")
    assert (list(outcome["failures"]), outcome["done"]) == (["00000"], 1)
    assert "leaves out the 1 without a result" in capsys.readouterr().out
    assert "Traceback" in (tmp_path / "out" / layout.log_file("00000")).read_text()
    with h5py.File(tmp_path / "out" / layout.posterior_file("00001")) as file:
        assert file["samples/mchirp"][()].mean() == pytest.approx(table["mchirp"][1], abs=2)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("model:low-frequency-cutoff:400", "cutoff"),
        ("static_params:approximant:IMRPhenomDD", "IMRPhenomD?"),
        ("sampler:efective-samples:100", "no option efective-samples"),
    ],
)
def test_a_fault_of_the_config_stops_the_campaign_at_once(tmp_path, capsys, setting, message):
    assert main(arguments(tmp_path / "out", "--config-overrides", setting)) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("out/records/*"))


def test_too_many_injections_are_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(arguments(tmp_path / "out", "--injections", "100001"))
    assert "100,000" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("example", ["bbh-campaign", "bns-campaign"])
def test_the_bundled_campaigns_run(tmp_path, example):
    assert main(["campaign", example, "--injections", "3", "--output-dir", str(tmp_path)]) == 0
    assert {"mchirp", "q", "ra", "dec", "distance"} < set(facts(tmp_path)["parameters"])
