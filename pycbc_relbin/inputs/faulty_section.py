"""Which section of a config PyCBC failed on, since its own errors seldom say.

Each section is read again alone. That can be slow, so it is done only after a failure.
"""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pycbc import distributions, transforms
from pycbc.distributions.constraints import constraints
from pycbc.strain.calibration import Recalibrate

from pycbc_relbin.errors import InputError, did_you_mean
from pycbc_relbin.seeding import seeded

_KINDS: dict[str, Mapping[str, Any]] = {
    "prior": distributions.distribs,
    "waveform_transforms": transforms.transforms,
    "sampling_transforms": transforms.transforms,
    "constraint": constraints,
}
_BOUNDS = ("min", "max", "btype-min", "btype-max", "cyclic")


@contextmanager
def diagnosing(cp: Any) -> Iterator[None]:
    """Turn an error in the block into an InputError, if a section of ``cp`` is the cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        with seeded(0):
            fault = next(_faults(cp), None)
        if fault is None:
            raise
        raise InputError(fault) from error


def _faults(cp: Any) -> Iterator[str]:
    if not cp.has_section("variable_params"):
        yield "The config has no [variable_params]. Add it, with the parameters to infer."
    sampled = cp.options("variable_params")
    with_prior = {name: tag for tag in cp.get_subsections("prior") for name in tag.split("+")}
    spare = with_prior.keys() - sampled
    for name in sampled:
        if cp.has_option("static_params", name):
            yield f"{name} is in both [variable_params] and [static_params]. Keep one."
        if name not in with_prior:
            cure = did_you_mean(name, spare) or f"Add [prior-{name}], or make it static."
            yield f"[variable_params] {name} has no prior. {cure}"
    for name in sorted(spare):
        yield f"[prior-{with_prior[name]}]: add {name} to [variable_params], or remove its prior."
    for kind, known in _KINDS.items():
        for tag in cp.get_subsections(kind):
            if fault := _fault_of(cp, kind, tag, known):
                yield f"[{kind}-{tag}] {fault}"
    if cp.has_section("calibration"):
        for det in cp.get("data", "instruments", fallback="").split():
            try:
                Recalibrate.from_config(cp, det, section="calibration")
            except (KeyError, TypeError, ValueError, AssertionError) as error:
                prefix = det.lower()
                yield (
                    f"[calibration] cannot be read for {det} ({error}). A spline needs "
                    f"{prefix}_model = cubic_spline, {prefix}_minimum_frequency, "
                    f"{prefix}_maximum_frequency and {prefix}_n_points."
                )


def _fault_of(cp: Any, kind: str, tag: str, known: Mapping[str, Any]) -> str:
    options = dict(cp.items(f"{kind}-{tag}"))
    name = options.pop("name", None)
    if name not in known:
        cure = did_you_mean(name or "", known) or f"Choose from {', '.join(known)}."
        return f"name = {name} is unknown. {cure}" if name else f"has no name. {cure}"
    if kind == "constraint":
        return _fault_of_constraint(options.get("constraint_arg"), cp.options("variable_params"))
    try:
        known[name].from_config(cp, kind, tag)
    except Exception as error:
        fault = _fault_of_prior(name, tag.split("+"), options) if kind == "prior" else ""
        cause = " ".join(str(error).split()).rstrip(".")
        return fault or f"cannot be read: {cause}. Compare it with PyCBC's manual on {name}."
    return ""


def _fault_of_constraint(expression: str | None, sampled: list[str]) -> str:
    if expression is None:
        return "has no constraint_arg. Add it."
    try:
        nodes = list(ast.walk(ast.parse(expression, mode="eval")))
    except SyntaxError:
        return f"constraint_arg = {expression}: write it as in Python, such as q <= 4."
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}
    if unknown := sorted(names - {*sampled, "pi", "e"}):
        cure = did_you_mean(unknown[0], sampled) or "Write it in terms of those."
        return f"uses {unknown[0]}, which is not among [variable_params]. {cure}"
    return ""


def _fault_of_prior(name: str, params: list[str], options: dict[str, str]) -> str:
    is_angle = name.endswith(("angle", "sky"))
    for param in params:
        ends = []
        for option in (f"min-{param}", f"max-{param}"):
            try:
                ends.append(float(options.get(option, "nan")))
            except ValueError:
                return f"{option} = {options[option]}: give a plain number."
        if ends[0] >= ends[1]:
            return f"min-{param} is not below max-{param}. Swap or mend them."
        if is_angle and (ends[0] < -7 or ends[1] > 7):
            return f"has bounds beyond those of {name}. Give them in radians."
    usual = [f"{bound}-{param}" for param in params for bound in _BOUNDS]
    if name == "gaussian":
        usual += [f"{param}_{moment}" for param in params for moment in ("mean", "var")]
    for option in sorted(options.keys() - usual):
        cure = did_you_mean(option, usual, 0.7)
        if cure or name in ("uniform", "gaussian", "uniform_log10", "sin_angle", "cos_angle"):
            return f"has no option {option}. {cure or 'Remove it.'}"
    return ""
