"""``posterior_samples.h5``, the table that PESummary and ligo.skymap read."""

from pathlib import Path

import h5py
import numpy as np

from pycbc_relbin.arrays import Samples
from pycbc_relbin.errors import refuse_newer_format
from pycbc_relbin.store import files

DATASET = "posterior_samples"
_FORMAT_VERSION = 1


def write_table(columns: Samples, path: Path) -> None:
    table = np.rec.fromarrays(list(columns.values()), [(name, float) for name in columns])
    with files.new_hdf(path) as file:
        file[DATASET] = table
        file.attrs["format_version"] = _FORMAT_VERSION  # on the dataset, it would become a column


def read_table(path: Path) -> Samples:
    try:
        with h5py.File(path, "r") as file:
            refuse_newer_format(file.attrs["format_version"], _FORMAT_VERSION, path)
            table = file[DATASET][()]
    except (OSError, KeyError) as error:
        raise files.damaged(path) from error
    return {name: table[name] for name in table.dtype.names}
