"""pycbc_inference on two MPI ranks. Install the `mpi` extra to run these."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from batch.small_batch import small_config
from pycbc.inference import models

from pycbc_relbin.batch.injections import draw_injections, write_injections
from pycbc_relbin.batch.simulate import noise_free_config
from pycbc_relbin.inputs.config import write_config
from pycbc_relbin.store.samples import read_samples

SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
# MPICH's launcher for one machine, and transports that use no network.
MPIEXEC = shutil.which("mpiexec.gforker", path=SEARCH_PATH)
LOCAL_ONLY = {"MPIR_CVAR_CH4_NETMOD": "ucx", "UCX_TLS": "self,sm", "OMP_NUM_THREADS": "1"}

pytestmark = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py") and importlib.util.find_spec("schwimmbad")),
    reason="needs the mpi extra: mpi4py, schwimmbad and mpich",
)

SAMPLERS = {
    "relbin": "effective-samples = 500",
    "dynesty": "nlive = 100\ndlogz = 0.5",
    "emcee_pt": "nwalkers = 20\nntemps = 2\nniterations = 300\n"
    "[sampler-burn_in]\nburn-in-test = halfchain",
}


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    """A config with no sampler, and its posterior of chirp mass by quadrature."""
    folder = tmp_path_factory.mktemp("mpi")
    cp = noise_free_config(small_config(folder))
    table = draw_injections(cp, 1, seed=3)
    write_injections(folder / "injection.hdf", table)
    cp.set("data", "injection-file", str(folder / "injection.hdf"))
    cp.remove_option("variable_params", "tc")
    cp.set("static_params", "tc", repr(float(table["tc"][0])))
    for section in ("prior-tc", "sampler"):
        cp.remove_section(section)
    write_config(cp, folder / "model.ini")
    model = models.read_from_config(cp)
    grid = np.linspace(25, 35, 2001)
    loglr = np.array([(model.update(mchirp=mchirp), model.loglr)[1] for mchirp in grid])
    weights = np.exp(loglr - loglr.max())
    mean = np.average(grid, weights=weights)
    return folder, mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_two_ranks_give_the_posterior(problem, sampler):
    folder, mean, width = problem
    (folder / f"{sampler}.ini").write_text(f"[sampler]\nname = {sampler}\n{SAMPLERS[sampler]}\n")
    command = [
        MPIEXEC,
        "-n",
        "2",
        sys.executable,
        shutil.which("pycbc_inference", path=SEARCH_PATH),
    ]
    command += ["--use-mpi", "--verbose", "--output-file", f"{sampler}.hdf"]
    command += ["--config-files", "model.ini", f"{sampler}.ini"]
    run = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | LOCAL_ONLY,
        capture_output=True,
        errors="replace",  # the launcher may split a progress bar's characters
        timeout=600,
    )
    assert run.returncode == 0, run.stderr
    assert "Running under mpi with size: 2" in run.stderr
    mchirp = read_samples(folder / f"{sampler}.hdf")["mchirp"]
    assert np.median(mchirp) == pytest.approx(mean, abs=0.3 * width)
    assert np.ptp(np.quantile(mchirp, [0.16, 0.84])) / 2 == pytest.approx(width, rel=0.3)
