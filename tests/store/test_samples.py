from pathlib import Path

import h5py
import numpy as np
import pytest
from pycbc.inference.io import PosteriorFile
from tiny_runs import truncate

from pycbc_relbin.errors import InputError
from pycbc_relbin.store import files, samples


@pytest.fixture
def posterior(tmp_path):
    path = tmp_path / "posterior.hdf"
    with PosteriorFile(path, "w") as file:
        file.write_samples({"x": np.arange(1000.0)})
    return path


def empty_hdf(path):
    h5py.File(path, "w").close()


def without_samples(path):
    with h5py.File(path, "a") as file:
        del file["samples/x"]


def enormous(path):
    with h5py.File(path, "a") as file:
        file["samples/x"].resize((10**12,))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "truncated or damaged"),
        (lambda path: path.write_bytes(b""), "truncated or damaged"),
        (lambda path: path.write_text("[model]"), "not an HDF file"),
        (lambda path: path.unlink(), "no file"),
        (empty_hdf, "not a result of pycbc_inference"),
        (without_samples, "no posterior samples"),
        (enormous, "limit of 10,000,000 samples"),
    ],
)
def test_what_is_not_a_posterior_is_refused_with_the_cause(posterior, spoil, message):
    spoil(posterior)
    with pytest.raises(InputError, match=message) as raised:
        samples.read_samples(posterior)
    assert str(posterior) in str(raised.value)


def test_a_newer_record_is_refused(posterior):
    with h5py.File(posterior, "a") as file:
        file["relbin_record"] = '{"format_version": 2}'
    with pytest.raises(InputError, match="format 2"):
        samples.read_notes(posterior)


def test_a_large_posterior_is_written_straight_to_the_disk(tmp_path, monkeypatch):
    source = Path(__file__).parents[1] / "data" / "format_2.hdf"
    given = samples.read_samples(source)
    monkeypatch.setattr(files, "_LARGE", 0)
    samples.write_posterior(source, tmp_path / "large.hdf", given, samples.RunNotes(), {})
    assert [path.name for path in tmp_path.iterdir()] == ["large.hdf"]
    assert np.array_equal(samples.read_samples(tmp_path / "large.hdf")["mchirp"], given["mchirp"])
