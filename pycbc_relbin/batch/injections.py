"""A campaign's injections: a table with every parameter of each signal, drawn or read."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pycbc import distributions
from pycbc.inference.models.base import BaseModel
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from pycbc.waveform import fd_approximants, fd_det

from pycbc_relbin.adapter.from_config import own_options, read_waveform_transforms
from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.faulty_section import diagnosing
from pycbc_relbin.options import Options
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store.files import atomic_path
from pycbc_relbin.store.models import reading_config
from pycbc_relbin.waveforms.network import LOCATION
from pycbc_relbin.waveforms.probe import domain_of

MAX_INJECTIONS = 100_000
# Each block has its own seed, so a larger campaign starts with the injections of a smaller one.
_BLOCK = 1000


def model_options(cp: Any) -> Options:
    """Those of ``[model]``'s options that are the relbin model's own."""
    return Options.parse(own_options(cp), quietly=True)


def draw_injections(cp: Any, count: int, seed: int) -> FieldArray:
    """``count`` draws from the config's prior, within its constraints."""
    if not 1 <= count <= MAX_INJECTIONS:
        raise InputError(f"A campaign takes 1 to {MAX_INJECTIONS:,} injections, not {count:,}.")
    with seeded(seed):
        prior, static = read_prior(cp)
    # The model averages over a phase that the config leaves out, as if its prior were uniform.
    has_phase = "coa_phase" in {*prior.variable_args, *static, *_transform_outputs(cp)}
    draw_phase = not has_phase and model_options(cp).marginalize_phase is not False
    blocks = []
    for start in range(0, count, _BLOCK):
        rng = np.random.default_rng([seed, start])
        with seeded(int(rng.integers(2**32))):
            draws = prior.rvs(size=_BLOCK)
        block = {name: draws[name] for name in prior.variable_args}
        blocks.append(
            block | ({"coa_phase": rng.uniform(0, 2 * np.pi, _BLOCK)} if draw_phase else {})
        )
    columns = {
        name: np.concatenate([block[name] for block in blocks])[:count] for name in blocks[0]
    }
    return _completed(cp, columns, static)


def load_injections(cp: Any, path: Path) -> FieldArray:
    """The injections of a PyCBC file. What it leaves out comes from the config."""
    table = read_injections(path)
    if not 1 <= table.size <= MAX_INJECTIONS:
        raise InputError(
            f"{path} has {table.size:,} injections, and a campaign takes 1 to {MAX_INJECTIONS:,}."
        )
    with reading_config("prior"), diagnosing(cp):
        variable, static = distributions.read_params_from_config(cp)
    columns = {name: table[name] for name in table.fieldnames}
    for name in set(variable) - set(columns):
        try:
            columns[name] = table[name]  # PyCBC derives mchirp, q and the like
        except (AttributeError, KeyError, NameError, TypeError, ValueError):
            continue
    table = _completed(cp, columns, static)
    for approximant in sorted(set(table["approximant"]) - {*fd_approximants(), *fd_det}):
        try:
            domain_of({"approximant": approximant})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    for name in sorted(set(variable) - set(table.fieldnames)):
        message = f"{path} gives no true value of {name}, so the P-P plot leaves it out."
        warnings.warn(message, RelbinWarning, stacklevel=2)
    if not any("FROM_INJECTION" in value for s in cp.sections() for _, value in cp.items(s)):
        _check_within_prior(cp, table, path)
    return table


def read_prior(cp: Any) -> tuple[Any, Params]:
    """The joint prior of every variable parameter, marginalised or not, and the static ones."""
    with reading_config("prior"), diagnosing(cp):
        variable, static = distributions.read_params_from_config(cp)
        return BaseModel.prior_from_config(cp, variable, static, "prior", "constraint"), static


def read_injections(path: Path) -> FieldArray:
    if path.name.endswith((".xml", ".xml.gz", ".xmlgz")):
        raise InputError(f"{path} is XML. Convert it with pycbc_convertinjfiletohdf.")
    if not path.is_file():
        raise InputError(f"There is no injection file {path}. Correct the path.")
    try:
        return InjectionSet(str(path)).table
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not a PyCBC injection file ({error}). pycbc_create_injections makes them."
        ) from error


def write_injections(path: Path, table: FieldArray) -> None:
    """Write a PyCBC injection file. What is the same in every row is stored once."""
    first = row_of(table, 0)
    static = {
        name: value
        for name, value in first.items()
        if name != "tc" and (table[name].dtype == object or (table[name] == value).all())
    }
    varying = [name for name in first if name not in static]
    with atomic_path(path) as partial:
        InjectionSet.write(str(partial), table, varying, static, injtype="cbc")


def row_of(table: FieldArray, index: int) -> Params:
    """One injection, as plain Python values."""
    values = {name: table[name][index] for name in table.fieldnames}
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}


def waveform_transforms(cp: Any) -> list[Any]:
    with reading_config("waveform transforms"), diagnosing(cp):
        return read_waveform_transforms(cp)


def _transform_outputs(cp: Any) -> set[str]:
    return {name for transform in waveform_transforms(cp) for name in transform.outputs}


def _completed(cp: Any, columns: Params, static: Params) -> FieldArray:
    """``columns``, with the static parameters and the transforms' outputs that they lack."""
    count = len(next(iter(columns.values())))
    for name in static.keys() - columns.keys():
        if isinstance(static[name], str) and static[name].startswith("FROM_INJECTION"):
            continue
        if isinstance(static[name], list):
            columns[name] = np.empty(count, dtype=object)
            columns[name].fill(static[name])
        else:
            columns[name] = np.full(count, static[name])
    table = FieldArray.from_kwargs(**columns)
    for transform in waveform_transforms(cp):
        if set(transform.inputs) <= columns.keys() and not set(transform.outputs) <= columns.keys():
            made = transform.transform(table)
            columns = {name: made[name] for name in transform.outputs} | columns
            table = FieldArray.from_kwargs(**columns)
    if missing := [name for name in ("approximant", "distance", *LOCATION) if name not in columns]:
        raise InputError(
            f"The injections have no {', '.join(missing)}. Give a value in [static_params], a "
            "prior, or a column in the injection file."
        )
    return table


def _check_within_prior(cp: Any, table: FieldArray, path: Path) -> None:
    with seeded(0):
        prior, _ = read_prior(cp)
    for name, bounds in prior.bounds.items():
        if name not in table.fieldnames or bounds.cyclic:
            continue
        outside = np.count_nonzero((table[name] < bounds.min) | (table[name] > bounds.max))
        problem = (
            f"{outside} of the {table.size} injections in {path} have {name} outside its prior"
        )
        if outside and name == "tc":
            raise InputError(
                f"{problem}. Widen [prior-tc], or set it and [data] trigger-time with "
                "FROM_INJECTION:tc."
            )
        if outside:
            warnings.warn(f"{problem}, and cannot be recovered.", RelbinWarning, stacklevel=3)
