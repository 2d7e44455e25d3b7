"""The DAG's jobs, run by their real commands in the way that a pool would run them."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from batch.small_batch import small_config, write_small_config
from batch.small_pool import as_written, run_dag
from pycbc.frame import write_frame
from pycbc.noise import noise_from_psd
from pycbc.psd import aLIGOZeroDetHighPower

from pycbc_relbin.batch import layout, summary_page
from pycbc_relbin.batch.injections import draw_injections, write_injections
from pycbc_relbin.batch.manifest import read_manifest
from pycbc_relbin.batch.records import read_record
from pycbc_relbin.cli import main
from pycbc_relbin.store.models import restore_model

pytestmark = pytest.mark.lengthy

pytest.importorskip("htcondor2", reason="needs the condor extra")

LABEL = 'Tom\'s "best" event, $(é) <1>'


def write_event(folder):
    """Frames, a PSD and an injection, under awkward names; gives the config and the true mass."""
    folder.mkdir()
    psd = aLIGOZeroDetHighPower(4097, 1 / 16, 10)
    np.savetxt(folder / "noise curve.txt", np.c_[psd.sample_frequencies, psd.numpy()][160:-1])
    for seed, det in enumerate(["H1", "L1"]):
        strain = noise_from_psd(16 * 512, 1 / 512, psd, seed=seed)
        strain.start_time = 1126259452
        write_frame(str(folder / "frame.gwf"), f"{det}:STRAIN", strain)
        (folder / "frame.gwf").rename(folder / f"{det}, cleaned.gwf")
    table = draw_injections(small_config(folder), 1, seed=0)
    write_injections(folder / "the signal.hdf", table)
    (folder / "event.ini").write_text(
        "[data]\nchannel-name = H1:STRAIN L1:STRAIN\npad-data = 2\nstrain-high-pass = 20\n"
        'frame-files = H1:"H1, cleaned.gwf" L1:"L1, cleaned.gwf"\n'
        "psd-file = noise curve.txt\ninjection-file = the signal.hdf\n"
    )
    np.savetxt(folder.parent / "distances.txt", np.c_[np.linspace(900, 1500, 50), np.ones(50)])
    table_prior = "name = external_func_fromfile\nfile_path = ../distances.txt\ncolumn_index = 1"
    common = write_small_config(folder)
    text = re.sub("name = uniform\nmin-distance.*\n.*", table_prior, common.read_text())
    common.write_text(re.sub("psd-model.*", "", text))
    return common, folder / "event.ini", table["mchirp"][0]


def test_events_run_from_their_declared_inputs_and_one_may_fail(tmp_path):
    common, event, truth = write_event(tmp_path / "Tom's data")
    wrong = event.with_name("wrong.ini")
    folder = tmp_path / "out"
    words = ["workflow", str(common), "--output-dir", str(folder)]
    words += ["--event", LABEL, str(event), "--event", "wrong", str(wrong)]
    wrong.write_text(event.read_text().replace("L1:STRAIN", "L1:MISSING"))
    assert main(words) == 2
    # Found only when the job tunes the model.
    wrong.write_text(event.read_text() + "[model]\nepsilon = 1000\n")
    assert main(words) == 0

    codes = run_dag(folder / "workflow.dag")

    # Bad input is not tried again. The summary runs all the same.
    assert codes == {"analysis:0": [85, 0], "analysis:1": [2], "FINAL": [1]}
    estimate = read_record(folder, read_manifest(folder).names[0]).estimates["mchirp"]
    assert abs(estimate.median - truth) < estimate.high - estimate.low < 3
    page = (folder / summary_page.PAGE).read_text()
    ((link, text),) = re.findall(r'<a href="([^"]*)">([^<]*)</a>', page)
    assert html.unescape(text) == LABEL
    assert (folder / layout.SUMMARY / link).is_file()
    assert "epsilon = 1000" in page
    # The result finds its prior's table from any folder, though the sandbox is gone.
    assert restore_model(folder / layout.posterior_file(read_manifest(folder).names[0]))

    # Submitted again as it is, it does only what failed.
    codes = run_dag(folder / "workflow.dag")
    assert {name: each for name, each in codes.items() if each} == {
        "analysis:1": [2],
        "FINAL": [1],
    }
    assert len(list(folder.glob("logs/wrong.analysis.*.err"))) == 2


SAMPLERS = {
    "relbin": "effective-samples = 200\ncheckpoint_time_interval = 0",
    "dynesty": "nlive = 40\ndlogz = 1\nmaxcall = 1000\ncheckpoint_time_interval = 0.001",
    "emcee_pt": "nwalkers = 12\nntemps = 2\nniterations = 120\ncheckpoint-interval = 60",
}


@pytest.mark.parametrize(
    ("sampler", "resumed"),
    [
        pytest.param("relbin", r"Resuming from [1-9]", marks=pytest.mark.slow),
        pytest.param("dynesty", r"Starting from iteration: \d\d", marks=pytest.mark.slow),
        pytest.param("emcee_pt", r"Running sampler for 60 to 120", marks=pytest.mark.slow),
    ],
)
def test_an_evicted_job_goes_on_from_its_checkpoint(tmp_path, sampler, resumed):
    config = write_small_config(tmp_path)
    settings = f"name = {sampler}\n{SAMPLERS[sampler]}"
    config.write_text(
        config.read_text().replace("name = relbin\neffective-samples = 200", settings)
    )
    folder = tmp_path / "out"
    options = ["--output-dir", str(folder), "--injections", "1", "--request-cpus", "2"]
    assert main(["workflow", str(config), *options]) == 0

    codes = run_dag(folder / "workflow.dag", as_written, evictions=1)

    assert codes == {"injection:0": [85, 85, 0], "FINAL": [0]}
    assert re.search(resumed, next(folder.glob("logs/00000.*.err")).read_text())
    assert (folder / layout.posterior_file("00000")).exists()
    assert (folder / summary_page.PLOT).exists()


@pytest.mark.slow
def test_a_shared_file_system_gives_the_local_campaigns_result(tmp_path):
    options = [str(write_small_config(tmp_path)), "--injections", "1", "--output-dir"]
    assert main(["campaign", *options, str(tmp_path / "local")]) == 0
    assert main(["workflow", *options, str(tmp_path / "pool"), "--shared-filesystem"]) == 0
    assert run_dag(tmp_path / "pool" / "workflow.dag", as_written) == {
        "injection:0": [0],
        "FINAL": [0],
    }
    local, pool = (read_record(tmp_path / name, "00000") for name in ("local", "pool"))
    assert pool.estimates == local.estimates


def test_a_job_needs_no_download_for_times_past_astropys_tables():
    program = (
        "from pycbc_relbin.batch import offline; offline.use_bundled_earth_tables()\n"
        "import socket; socket.socket.connect = socket.getaddrinfo = None\n"
        "import lal; from pycbc.detector.ground import gmst_accurate\n"
        "print((gmst_accurate(2e9) - lal.GreenwichMeanSiderealTime(2e9) + 1) % lal.TWOPI - 1)"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "download" not in run.stderr
    assert abs(float(run.stdout)) < 1e-4


@pytest.mark.skipif(
    not (os.environ.get("PYCBC_RELBIN_SUBMIT_DIR") and shutil.which("condor_submit_dag")),
    reason="needs condor_submit_dag, and a new folder named in PYCBC_RELBIN_SUBMIT_DIR",
)
def test_a_real_pool_runs_a_campaign(tmp_path):
    folder = Path(os.environ["PYCBC_RELBIN_SUBMIT_DIR"])
    options = shlex.split(os.environ.get("PYCBC_RELBIN_SUBMIT_OPTIONS", ""))
    options += ["--output-dir", str(folder), "--injections", "2", "--submit"]
    assert main(["workflow", str(write_small_config(tmp_path)), *options]) == 0
    subprocess.run(["condor_wait", "-wait", "3600", folder / "workflow.dag.dagman.log"], check=True)
    assert json.loads((folder / summary_page.FACTS).read_text())["done"] == 2
