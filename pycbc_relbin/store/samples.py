"""Reading the posterior of any PyCBC sampler, and writing one as a PyCBC posterior file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import h5py
from pycbc.inference.io import PosteriorFile, filetypes
from pycbc.inference.io.base_hdf import format_attr

from pycbc_relbin.arrays import Params, Samples
from pycbc_relbin.errors import InputError
from pycbc_relbin.sampling import foothold, journal
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store.files import damaged, dump_json, load_json, new_hdf
from pycbc_relbin.store.quantile_errors import write_quantiles

MAX_SAMPLES = 10_000_000
_FOR_RESUMING = {"sampler_info/saved_state", journal.GROUP, foothold.GROUP}
NOTES = "relbin_record"
# These describe a sampler's chains, and would be wrong of samples taken from them.
_CHAIN_ATTRS = frozenset(
    {"filetype", "thin_start", "thin_interval", "thin_end", "thinned_by", "effective_nsamples"}
)


@dataclass(frozen=True)
class RunNotes:
    """What our commands note in a result file, beyond what the model and sampler write."""

    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    reweighted: bool = False


@contextmanager
def open_result(path: Path) -> Iterator[Any]:
    """Open a result of any PyCBC sampler. Raises InputError if it is missing or damaged."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the result in it, such as posterior.hdf.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Name a result of pycbc_inference.")
    with path.open("rb") as file:
        start = file.read(8)
    if not b"\x89HDF\r\n\x1a\n".startswith(start):
        raise InputError(f"{path} is not an HDF file. Name a result of pycbc_inference.")
    try:
        with h5py.File(path, "r") as file:
            filetype = format_attr(file.attrs.get("filetype"))
        if filetype not in filetypes:
            raise InputError(f"{path} is an HDF file, but not a result of pycbc_inference.")
        with filetypes[filetype](str(path), "r") as result:
            yield result
    except BlockingIOError as error:
        raise InputError(f"{path} is being written. Wait for the run to end.") from error
    except (OSError, KeyError, RuntimeError) as error:
        raise damaged(path) from error


def read_samples(path: Path, seed: int = 0) -> Samples:
    """Equally weighted posterior samples: after burn-in, thinned, of the coldest chains."""
    with open_result(path) as result:
        stored = result[result.samples_group]
        # A nested sampler's weights mean nothing once the samples are drawn by them.
        names = [name for name in stored if name != "logwt"]
        if names and stored[names[0]].size > MAX_SAMPLES and stored[names[0]].ndim == 1:
            raise _too_many(path)
        choices = {"temps": 0} if hasattr(type(result), "ntemps") else {}
        if "logwt" in stored:
            choices["seed"] = seed
        with seeded(seed):
            if names and len(result.read_raw_samples(names[:1], **choices)[names[0]]) > MAX_SAMPLES:
                raise _too_many(path)
            samples = dict(result.read_raw_samples(names, **choices)) if names else {}
    if count(samples) < 2:
        raise InputError(
            f"{path} holds no posterior samples: the sampler has not finished, or its chains have "
            "not burned in. Run it for longer."
        )
    return samples


def _too_many(path: Path) -> InputError:
    return InputError(
        f"{path} holds more than the limit of {MAX_SAMPLES:,} samples. Thin it with "
        "pycbc_inference_extract_samples."
    )


def count(samples: Samples) -> int:
    """How many samples there are."""
    return len(next(iter(samples.values()), ()))


def take(samples: Samples, rows: Any) -> Samples:
    """The samples at the indices ``rows``."""
    return {name: values[rows] for name, values in samples.items()}


def point(samples: Samples, row: int) -> Params:
    """One sample, as plain numbers."""
    return {name: values[row].item() for name, values in samples.items()}


def read_parameters(path: Path) -> list[str]:
    """Names of the columns that are parameters, not statistics of the likelihood."""
    with open_result(path) as result:
        names = map(format_attr, result.attrs["variable_params"])
        return [name for name in names if name in result[result.samples_group]]


def read_notes(path: Path) -> RunNotes:
    """The file's record; an empty one if ``pycbc_inference`` wrote it."""
    with open_result(path) as result:
        return RunNotes(**load_json(result[NOTES][()], path)) if NOTES in result else RunNotes()


def write_notes(file: h5py.File, record: RunNotes) -> None:
    """Put ``record`` in an open file, in place of any that is there."""
    file.pop(NOTES, None)
    file[NOTES] = dump_json(asdict(record))


def write_posterior(
    source: Path, target: Path, samples: Samples, record: RunNotes, attrs: Mapping[str, Any]
) -> None:
    """Write ``samples`` with the data, config and metadata of ``source``, and further ``attrs``."""
    size = source.stat().st_size
    with new_hdf(target, PosteriorFile, size) as posterior, open_result(source) as result:
        posterior.write_samples(samples)
        for name in result:
            if name == result.sampler_group:
                _copy_sampler_info(result[name], posterior.create_group(name))
            elif name != result.samples_group:
                h5py.Group.copy(result, name, posterior)
        posterior[posterior.samples_group].attrs.update(result[result.samples_group].attrs)
        posterior.attrs.update({k: v for k, v in result.attrs.items() if k not in _CHAIN_ATTRS})
        posterior.attrs.update(attrs)
        write_notes(posterior, record)
        if posterior.attrs.get("sampler") == "relbin":
            names = map(format_attr, posterior.attrs["variable_params"])
            write_quantiles(posterior, {name: samples[name] for name in names if name in samples})


def _copy_sampler_info(source: h5py.Group, target: h5py.Group) -> None:
    """Without the checkpoint's own parts, whose room a later deletion would not give back."""
    target.attrs.update(source.attrs)
    for name, item in source.items():
        if item.name.lstrip("/") not in _FOR_RESUMING:
            source.copy(name, target)
