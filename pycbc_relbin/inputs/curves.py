"""The noise curves that a file holds: text, LIGO_LW XML, HDF5 or NumPy, told by its content."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.sax import SAXException

import h5py
import lal.series
import numpy as np
from igwn_ligolw import ligolw
from igwn_ligolw.utils import load_fileobj

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.hdf import datasets
from pycbc_relbin.inputs.tables import read_table
from pycbc_relbin.inputs.text import first_bytes, plain

_UNITS = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_FILLER = re.compile(r"(?<!\S)(psd|asd|a?ligo|strain|noise|columns?:|\S*/\S*|hz)(?!\S)", re.I)


@dataclass(frozen=True)
class Curve:
    """A PSD or an ASD as the file has it.

    ``name`` is its heading, instrument or dataset, or empty. ``column`` counts from the
    frequencies, which are 1, and is None in a file that is no table.
    """

    frequencies: FloatArray
    values: FloatArray
    name: str = ""
    column: int | None = None


def read_curves(path: Path) -> list[Curve]:
    """Every curve in a file, at least one, each at increasing frequencies."""
    start = first_bytes(path)
    try:
        if h5py.is_hdf5(path):
            return _hdf_curves(path)
        if start.startswith(np.lib.format.MAGIC_PREFIX):
            return _table_curves(path, np.load(path), [])
        if re.match(rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|LIGO_LW)", start):
            return _xml_curves(path)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, SAXException, ligolw.ElementError) as error:
        raise InputError(f"Cannot read {path}: {error}. If damaged, fetch it again.") from error
    table = read_table(path, "the frequency and the noise, with as many numbers in each row")
    return _table_curves(path, table.values, table.header)


def _table_curves(path: Path, table: FloatArray, header: list[str]) -> list[Curve]:
    if table.ndim != 2 or min(table.shape) < 2 or table.dtype.kind not in "fiu":
        raise InputError(f"{path} needs rows of two numbers: the frequency in Hz, and the noise.")
    if table.shape[0] == 2 and table.shape[1] > 10:
        raise InputError(f"{path} has 2 rows of {table.shape[1]} numbers. Save its transpose.")
    table = np.asarray(table[::-1] if table[0, 0] > table[-1, 0] else table, dtype=float)
    if (falls := ~(np.diff(table[:, 0]) >= 0)).any():
        row = np.argmax(falls)
        raise InputError(
            f"{path}: {table[row + 1, 0]:g} follows {table[row, 0]:g} in the first column. "
            "It must hold the frequencies in order, with no separator of thousands."
        )
    names = _headings(header, table.shape[1])
    return [Curve(table[:, 0], table[:, i], names[i], i + 1) for i in range(1, table.shape[1])]


def _headings(header: list[str], width: int) -> list[str]:
    """From the last line that has a name for each column, the first being the frequency's."""
    for line in reversed(header):
        text = _UNITS.sub(" ", plain(line).lstrip("#%/ \t"))
        text = re.sub("[\"']", " ", text)
        for names in (re.split(r"[\t,;|]", text), text.split(), _FILLER.sub("", text).split()):
            names = [name.strip() for name in names if name.strip()]
            if len(names) == width and re.search(r"^f(?![a-z])|freq|^hz", names[0], re.I):
                return names
    # Columns may have been lost: then the one that is left could be any that the header names.
    names = re.split(r"[\t,;|]", header[-1]) if header and width == 2 else []
    return ["", " ".join(" ".join(names[1:]).split())] if len(names) > 2 else [""] * width


def _xml_curves(path: Path) -> list[Curve]:
    with path.open("rb") as file:
        document = load_fileobj(file, contenthandler=lal.series.PSDContentHandler)
    # Not PyCBC's from_xml: that starts at 0 Hz, and PyCBC Live's uploads start at the cut-off.
    curves = [
        Curve(psd.f0 + psd.deltaF * np.arange(psd.data.length), np.array(psd.data.data), name)
        for name, psd in lal.series.read_psd_xmldoc(document, root_name=None).items()
        if psd is not None
    ]
    if not curves:
        raise InputError(f"{path} holds no PSD. Give the search's psd.xml.gz, or a table.")
    return curves


def _hdf_curves(path: Path) -> list[Curve]:
    curves = []
    with h5py.File(path, "r") as file:
        # PyCBC's searches scale the strain, so that its square fits single precision.
        scale = float(file.attrs.get("dynamic_range_factor", 1)) ** 2
        for name, dataset in datasets(file).items():
            attrs = dataset.attrs
            if "delta_f" in attrs:  # PyCBC's
                start, step = 0.0, attrs["delta_f"]
            elif attrs.get("xunit") == "Hz" and "dx" in attrs:  # gwpy's
                start, step = attrs.get("x0", 0.0), attrs["dx"]
            else:
                continue
            frequencies = start + step * np.arange(len(dataset))
            curves.append(Curve(frequencies, dataset[:].astype(float) / scale, name))
    if not curves:
        raise InputError(
            f"{path} holds no real frequency series. Write one with FrequencySeries.save, or "
            "give a table."
        )
    return curves
