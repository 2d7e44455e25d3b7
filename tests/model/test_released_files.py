"""Files that a release wrote must open in every later one. Never remake those in tests/data."""

import shutil
from pathlib import Path

import h5py
import pytest
from tiny_runs import columns, command

from pycbc_relbin import InputError
from pycbc_relbin.results.models import restore_model

RESULT = Path(__file__).parents[1] / "data" / "format_1.hdf"


def test_format_1_gives_the_likelihood_that_it_recorded():
    model, samples = restore_model(RESULT), columns(RESULT)
    for row in range(20):
        model.update(mchirp=samples["mchirp"][row])
        assert model.loglr == pytest.approx(samples["loglr"][row], abs=0.01)
    assert set(model.reconstruct(seed=0)) >= {"tc", "distance", "polarization", "coa_phase"}


def test_format_1_passes_the_check(tmp_path):
    assert command("check", RESULT, "--samples", 20, "--plot", tmp_path / "errors.png") == 0


def test_a_newer_format_is_refused(tmp_path):
    newer = shutil.copy(RESULT, tmp_path / "newer.hdf")
    with h5py.File(newer, "a") as file:
        file["relbin"].attrs["format_version"] = 1000
    with pytest.raises(InputError, match="Upgrade"):
        restore_model(newer)
