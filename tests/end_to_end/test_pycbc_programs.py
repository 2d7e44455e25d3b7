"""PyCBC's own programs and samplers, on the relbin model."""

import multiprocessing
import os
import resource
import signal
import time
from itertools import count

import h5py
import numpy as np
import pytest
from pycbc.inference.io import loadfile
from pycbc.inference.sampler import samplers
from tiny_runs import (
    DYNESTY,
    INJECTED,
    columns,
    command,
    die,
    die_after,
    forked,
    pycbc_program,
    tiny_config,
    truncate,
)

from pycbc_relbin.pipeline import configs
from pycbc_relbin.store.checkpoints import Checkpoints
from pycbc_relbin.store.models import build_model
from pycbc_relbin.store.samples import read_samples

pytestmark = pytest.mark.lengthy

CHAINS = {"nwalkers": 12, "niterations": 120, "checkpoint-interval": 60}
SAMPLERS = {
    "dynesty": {**DYNESTY, "checkpoint_time_interval": 1e-3, "maxcall": 1000},
    "emcee": {"name": "emcee", **CHAINS},
    "emcee_pt": {"name": "emcee_pt", "ntemps": 2, **CHAINS},
}


@pytest.fixture(scope="module", autouse=True)
def compiled_once(tmp_path_factory):
    """Load the compiled code here, so that each forked program need not."""
    model = build_model(configs.load([tiny_config(tmp_path_factory.mktemp("warm"))]))
    model.update(**INJECTED)
    model.reconstruct(seed=1)


def config_for(folder, name):
    path = tiny_config(folder, sampler=SAMPLERS[name])
    if name != "dynesty":
        path.write_text(path.read_text() + "\n[sampler-burn_in]\nburn-in-test = halfchain\n")
    return path


def killed_after_a_checkpoint(name, program, *words):
    def run():
        die_after(samplers[name], "checkpoint")
        return program(*words)

    return forked(run) == -signal.SIGKILL


@pytest.fixture(scope="module", params=SAMPLERS)
def resumed(request, tmp_path_factory):
    """The result of a run on two processes that was killed once, and its samples at the kill."""
    folder = tmp_path_factory.mktemp(request.param)
    result = folder / "result.hdf"
    words = ("pycbc_inference", "--config-files", config_for(folder, request.param))
    words += ("--output-file", result, "--nprocesses", 2)
    assert killed_after_a_checkpoint(request.param, pycbc_program, *words)
    at_the_kill = columns(f"{result}.checkpoint")["mchirp"]
    # With another seed, a run that began again could not repeat those samples.
    assert forked(pycbc_program, *words, "--seed", 1) == 0
    return result, at_the_kill


@pytest.fixture(scope="module")
def extracted(resumed):
    result, _ = resumed
    posterior = result.with_name("extracted.hdf")
    words = ("--input-file", result, "--output-file", posterior)
    assert forked(pycbc_program, "pycbc_inference_extract_samples", *words) == 0
    return posterior


def assert_continues(result, at_the_kill):
    final = columns(result)["mchirp"]
    # dynesty appends its live points to what it saves, and takes them back when it goes on.
    kept = at_the_kill.shape[-1] - (DYNESTY["nlive"] if final.ndim == 1 else 0)
    assert 0 < kept < at_the_kill.shape[-1] + 1 <= final.shape[-1]
    np.testing.assert_array_equal(final[..., :kept], at_the_kill[..., :kept])


def test_a_killed_run_goes_on_from_its_checkpoint_and_finds_the_signal(resumed):
    assert_continues(*resumed)
    samples = read_samples(resumed[0])
    for name, value in INJECTED.items():
        assert abs(np.median(samples[name]) - value) < 3 * samples[name].std()


def test_our_reader_and_pycbcs_take_the_same_posterior(resumed, extracted):
    ours, theirs = read_samples(resumed[0])["mchirp"], columns(extracted)["mchirp"]
    assert len(ours) == len(theirs)
    assert np.median(ours) == pytest.approx(np.median(theirs), abs=0.1 * theirs.std())


@pytest.mark.parametrize("options", [(), ("--reconstruct-parameters",)], ids=["stats", "draws"])
def test_model_stats_rebuilds_the_same_likelihood(extracted, tmp_path, options):
    words = ("--input-file", extracted, "--output-file", tmp_path / "stats.hdf", *options)
    assert forked(pycbc_program, "pycbc_inference_model_stats", *words) == 0
    stats = columns(tmp_path / "stats.hdf")
    if options:
        # The quadrupole fixes the phase only to half a turn; 1 was injected.
        assert np.angle(np.exp(2j * (stats["coa_phase"] - 1)).mean()) == pytest.approx(0, abs=0.5)
    else:
        assert stats["loglikelihood"] == pytest.approx(
            columns(extracted)["loglikelihood"], abs=1e-6
        )


def test_plot_posterior_draws_the_result(resumed, tmp_path):
    words = ("--input-file", resumed[0], "--output-file", tmp_path / "plot.png")
    words += ("--parameters", "mchirp", "distance", "--plot-scatter", "--plot-marginal")
    assert forked(pycbc_program, "pycbc_inference_plot_posterior", *words) == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_check_reads_every_samplers_file(resumed, tmp_path):
    assert command("check", resumed[0], "--plot", tmp_path / "a.png", "--nprocesses", 1) == 0


@pytest.mark.parametrize("name", ["dynesty", "emcee_pt"])
def test_run_resumes_a_sampler_although_its_checkpoints_are_spoilt(tmp_path, name):
    """A kill or a full disk can tear one, and leave zeros for the samples of the other."""
    out = tmp_path / "out"
    words = ("run", config_for(tmp_path, name), "--output-dir", out, "--no-report")

    def run_until_a_checkpoint_is_kept():
        keep, calls = Checkpoints.keep, count()

        def keep_and_die(self):
            keep(self)
            if next(calls):  # the first is before sampling
                die()

        Checkpoints.keep = keep_and_die
        return command(*words)

    assert forked(run_until_a_checkpoint_is_kept) == -signal.SIGKILL
    at_the_kill = columns(out / "inference.hdf.checkpoint")["mchirp"]
    truncate(out / "inference.hdf.checkpoint")
    with h5py.File(out / "inference.hdf.bkup", "a") as file:
        file["samples/mchirp"][...] = 0
    assert command(*words, "--nprocesses", 2) == 0
    assert_continues(out / "inference.hdf", at_the_kill)
    assert columns(out / "inference.hdf")["mchirp"].min() > 28.5
    with h5py.File(out / "inference.hdf") as file:
        assert len(file.attrs["run_start_time"]) == 2
    with loadfile(str(out / "posterior.hdf"), "r") as file:
        assert set(file.variable_params) == {*INJECTED, "coa_phase"}


def test_a_disk_that_fills_within_a_checkpoint_spoils_nothing(tmp_path, capfd):
    words = ("run", config_for(tmp_path, "emcee_pt"), "--no-report", "--output-dir")

    def run_until_the_disk_is_full():
        save, calls = samplers["emcee_pt"].checkpoint, count()

        def fill_and_save(self):
            if next(calls):
                size = os.path.getsize(self.checkpoint_file)
                resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
            save(self)

        samplers["emcee_pt"].checkpoint = fill_and_save
        return command(*words, tmp_path / "out")

    assert forked(run_until_the_disk_is_full) == 1
    message = capfd.readouterr().err
    assert "no room to write" in message
    assert "Traceback" not in message
    assert command(*words, tmp_path / "out") == 0
    chains = columns(tmp_path / "out" / "inference.hdf")["mchirp"]
    assert chains.shape[-1] == CHAINS["niterations"]
    assert chains.min() > 28.5


def test_a_run_ends_if_a_worker_is_killed(tmp_path, capfd):
    words = ("run", config_for(tmp_path, "emcee_pt"), "--output-dir", tmp_path / "out")

    def run_and_kill_a_worker():
        save = samplers["emcee_pt"].checkpoint

        def save_and_kill(self):
            save(self)
            multiprocessing.active_children()[0].kill()
            time.sleep(60)  # as the pool would wait

        samplers["emcee_pt"].checkpoint = save_and_kill
        return command(*words, "--nprocesses", 2)

    assert forked(run_and_kill_a_worker) == 1
    assert "a worker process was killed" in capfd.readouterr().err
