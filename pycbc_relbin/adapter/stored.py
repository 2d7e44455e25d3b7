"""The plan in a result file: group ``relbin``, whose layout docs/files.md gives."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from pycbc_relbin.adapter.preparation import Preparation
from pycbc_relbin.arrays import IntArray
from pycbc_relbin.binning.aliasing import PenalizedBasis
from pycbc_relbin.binning.basis import Basis, SplineBasis, SvdBasis
from pycbc_relbin.binning.network_weights import TimeGrid
from pycbc_relbin.errors import refuse_newer_format
from pycbc_relbin.importance.mixture import Mixture
from pycbc_relbin.likelihood.calibration_draws import CalibrationDraws
from pycbc_relbin.likelihood.points import Points
from pycbc_relbin.likelihood.shortcuts import Shortcuts
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.timed import AnyBasis, TimeBasis
from pycbc_relbin.tuning.plan import Plan, Tuning

FORMAT_VERSION = 3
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
        most_roughness=plan.most_roughness,
        finite_arms=plan.finite_arms,
        time_start=times.start,
        time_step=times.step,
        time_count=times.count,
    )
    group["nodes"], group["edges"] = plan.basis.nodes, plan.edges
    basis = plan.basis
    if isinstance(basis, PenalizedBasis):
        group["probes"], basis = basis.probes, basis.core
    if isinstance(basis, TimeBasis):
        group["node_times"] = basis.times
    if isinstance(basis, SvdBasis):
        group["svd/frequencies"], group["svd/functions"] = basis.frequencies, basis.functions
    _write_shortcuts(group, plan.shortcuts)
    if calibration := plan.calibration:
        group["calibration/names"] = json.dumps(calibration.names)
        group["calibration/mean"], group["calibration/root"] = calibration.mean, calibration.root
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
    found.pop("marginalization_error", None)  # of format 1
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
        shortcuts=_read_shortcuts(group),
        most_roughness=float(attrs.get("most_roughness", np.inf)),
        finite_arms=bool(attrs.get("finite_arms", False)),
        calibration=_read_calibration(group["calibration"]) if "calibration" in group else None,
    )


def _read_calibration(group: Any) -> CalibrationDraws:
    return CalibrationDraws(json.loads(group["names"][()]), group["mean"][()], group["root"][()])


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
    return PenalizedBasis(core, probes)


def _write_shortcuts(group: Any, shortcuts: Shortcuts) -> None:
    group.attrs.update(
        peak=shortcuts.peak, first_points=shortcuts.first, sky_dictionary=shortcuts.dictionary
    )
    if points := shortcuts.points:
        for column, values in ({"log_weight": points.log_weights} | points.columns).items():
            group[f"points/{column}"] = values
    if shortcuts.mixture:
        for name, values in dataclasses.asdict(shortcuts.mixture).items():
            group[f"proposal/{name}"] = values


def _read_shortcuts(group: Any) -> Shortcuts:
    columns, mixture = (
        {name: values[()] for name, values in group.get(part, {}).items()}
        for part in ("points", "proposal")
    )
    points = Points(columns, columns.pop("log_weight")) if "arrival" in columns else None
    if group.attrs["format_version"] == 1:
        # Its points were summed at every call, as ours are far below the peak.
        if points is None:
            return Shortcuts()
        mean = Points(points.columns, points.log_weights + np.log(len(points)))
        return Shortcuts(None, np.inf, mean, len(points))
    peak, first = float(group.attrs["peak"]), int(group.attrs["first_points"])
    proposal = Mixture(**mixture) if mixture else None
    return Shortcuts(proposal, peak, points, first, bool(group.attrs["sky_dictionary"]))


def saved_arguments(file: Any, parent: str, path: Path) -> dict[str, Any]:
    """The keywords with which ``from_config`` rebuilds the model in ``parent`` without tuning."""
    if f"{parent}/{GROUP}" not in file:
        return {}
    group = file[f"{parent}/{GROUP}"]
    plan = read_plan(group, path)
    state = group["random_state"][()] if "random_state" in group else None
    arguments: dict[str, Any] = {"preparation": Preparation(plan, state)}
    if f"{parent}/{file.data_group}" in file:
        data, psds, attrs = file.read_data(parent), file.read_psds(parent), file[parent].attrs
        for det, psd in psds.items():
            if (segment := attrs.get(f"{det}_psd_segment")) is not None:
                psd.psd_segment = tuple(segment)
        # The plan numbers the detectors in the model's order, and the file sorts them.
        arguments |= {"data": {det: data[det] for det in plan.tuning.snr}, "psds": psds}
    return arguments
