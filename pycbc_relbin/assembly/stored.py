"""The plan in a result file: group ``relbin``, whose layout docs/files.md gives."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from pycbc_relbin.arrays import IntArray
from pycbc_relbin.binning.basis import Basis, SplineBasis, SvdBasis
from pycbc_relbin.binning.guard import GuardedBasis
from pycbc_relbin.binning.weights import TimeGrid
from pycbc_relbin.errors import refuse_newer_format
from pycbc_relbin.marginal.points import Points
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.timed import AnyBasis, TimeBasis
from pycbc_relbin.tuning.plan import Plan, Tuning

FORMAT_VERSION = 1
GROUP = "relbin"


def write_plan(file: Any, parent: str | None, plan: Plan, options: Options) -> None:
    group = file.require_group(parent or "/").create_group(GROUP)
    group.attrs["format_version"] = FORMAT_VERSION
    for name, value in {
        "fiducial": plan.fiducial,
        "carrier": plan.carrier_params,
        "settings": options,
        "tuning": plan.tuning,
    }.items():
        group[name] = json.dumps(value, default=_plain)
    times = plan.times
    group.attrs.update(
        origin=plan.origin,
        lead=plan.lead,
        most_shift=plan.most_shift,
        snr=plan.snr,
        time_start=times.start,
        time_step=times.step,
        time_count=times.count,
    )
    group["nodes"], group["edges"] = plan.basis.nodes, plan.edges
    basis = plan.basis
    if isinstance(basis, GuardedBasis):
        group["probes"], basis = basis.probes, basis.core
    if isinstance(basis, TimeBasis):
        group["node_times"] = basis.times
    if isinstance(basis, SvdBasis):
        group["svd/frequencies"], group["svd/functions"] = basis.frequencies, basis.functions
    for name, points in {"points": plan.points, "pool": plan.pool}.items():
        if points is not None:
            for column, values in ({"log_weight": points.log_weights} | points.columns).items():
                group[f"{name}/{column}"] = values
    # Where PyCBC's `relative` puts them, for scripts that look there.
    attributes = file.getattrs(group=parent)
    for name, value in plan.fiducial.items():
        if isinstance(value, float | int) and f"{name}_ref" not in attributes and name != "f":
            attributes[f"{name}_ref"] = value


def write_random_state(file: Any, parent: str | None, state: IntArray) -> None:
    """That from which the tables of a ``fixed_samples`` prior were drawn."""
    file[parent or "/"][f"{GROUP}/random_state"] = state


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return np.asarray(value).tolist()


def read_plan(group: Any, path: Path) -> Plan:
    refuse_newer_format(group.attrs["format_version"], FORMAT_VERSION, path)
    fiducial, carrier, found = (
        json.loads(group[name][()]) for name in ("fiducial", "carrier", "tuning")
    )
    tuning = Tuning(**found | {"warnings": tuple(found["warnings"])})
    attrs = group.attrs
    return Plan(
        fiducial=fiducial,
        carrier_params=carrier,
        origin=float(attrs["origin"]),
        lead=int(attrs["lead"]),
        edges=group["edges"][()],
        basis=_basis(group, tuning.degree),
        times=TimeGrid(attrs["time_start"], float(attrs["time_step"]), int(attrs["time_count"])),
        most_shift=float(attrs["most_shift"]),
        tuning=tuning,
        snr=float(attrs["snr"]),
        points=_points(group, "points"),
        pool=_points(group, "pool"),
    )


def _basis(group: Any, degree: int) -> AnyBasis:
    nodes = group["nodes"][()]
    if "node_times" in group:
        return TimeBasis(nodes, group["node_times"][()], degree)
    if "probes" not in group:
        return SplineBasis(nodes, degree)
    probes = group["probes"][()]
    core: Basis = SplineBasis(np.setdiff1d(nodes, probes), degree)
    if "svd" in group:
        core = SvdBasis(core.nodes, group["svd/frequencies"][()], group["svd/functions"][()])
    return GuardedBasis(core, probes)


def _points(group: Any, name: str) -> Points | None:
    if name not in group:
        return None
    columns = {column: values[()] for column, values in group[name].items()}
    return Points(columns, columns.pop("log_weight"))


def saved_arguments(file: Any, parent: str, path: Path) -> dict[str, Any]:
    """The keywords with which ``from_config`` rebuilds the model in ``parent`` without tuning."""
    if f"{parent}/{GROUP}" not in file:
        return {}
    arguments: dict[str, Any] = {"_plan": read_plan(file[f"{parent}/{GROUP}"], path)}
    if (state := f"{parent}/{GROUP}/random_state") in file:
        arguments["_random_state"] = file[state][()]
    if f"{parent}/{file.data_group}" in file:
        arguments |= {
            "data": file.read_data(parent),
            "psds": file.read_psds(parent),
            "injection_file": None,
        }
    return arguments
