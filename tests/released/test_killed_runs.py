"""A release's run of each sampler was killed after a checkpoint. It goes on from there."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from tiny_runs import columns

from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.sampling.journal import Journal
from pycbc_relbin.store.samples import read_samples

KILLED = Path(__file__).parents[1] / "data" / "format_2_killed"
CHECKPOINT = "inference.hdf.whole.bkup"


def finished(sampler, tmp_path):
    """With another seed, from which a run that began again could not repeat the samples."""
    out = shutil.copytree(KILLED / sampler, tmp_path / "out")
    infer(read_config([out / "config.ini"]), out / "inference.hdf", nprocesses=1, seed=1)
    assert {path.name for path in out.iterdir()} == {"config.ini", "inference.hdf"}
    return out / "inference.hdf"


def test_relbin_starts_from_its_best_calls(tmp_path):
    """That release drew other points, so they cannot be replayed."""
    result = finished("relbin", tmp_path)
    paths = KILLED / "relbin" / CHECKPOINT, result
    before, after = (Journal.read([str(path)], seed=0) for path in paths)
    assert after.seed == before.seed
    assert len(after.leads) > 50
    assert np.abs(after.leads[:, :1] - before.saved[:, 0]).min(axis=1).max() < 1e-9
    with h5py.File(result) as file:
        assert file["sampler_info"].attrs["effective_samples"] >= 300


def test_dynesty_keeps_its_dead_points(tmp_path):
    result = finished("dynesty", tmp_path)
    before, after = columns(KILLED / "dynesty" / CHECKPOINT)["mchirp"], columns(result)["mchirp"]
    dead = len(before) - 40  # it appends its live points to what it saves
    assert 0 < dead < len(before) < len(after)
    np.testing.assert_array_equal(after[:dead], before[:dead])
    assert len(read_samples(result)["mchirp"]) > 40


@pytest.mark.parametrize("sampler", ["emcee", "emcee_pt"])
def test_chains_grow(sampler, tmp_path):
    after = columns(finished(sampler, tmp_path))["mchirp"]
    before = columns(KILLED / sampler / CHECKPOINT)["mchirp"]
    assert 0 < before.shape[-1] < after.shape[-1] == 40
    np.testing.assert_array_equal(after[..., : before.shape[-1]], before)
