"""Finding the series in an HDF5 file of unknown layout."""

from typing import Any

import h5py


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every one-dimensional dataset of real numbers, by its path."""
    found = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim == 1 and item.dtype.kind == "f":
            found[name] = item

    file.visititems(note)
    return found
