"""PyCBC's parameter transforms, made cheap for one point at a time.

PyCBC copies every parameter at each transform, and evaluates a ``custom`` one through a record
array, which costs more than our likelihood. Here the common transforms work on plain floats. Any
other transform, and any point that is not plain floats in the formula's domain, goes to PyCBC.
The first points go to both, and a shortcut that ever differs is given up.
"""

import ast
import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pycbc import conversions, transforms
from pycbc.io.record import FieldArray

from pycbc_relbin.arrays import Params

# Adds a transform's outputs to the parameters, or returns False to leave the point to PyCBC.
_Shortcut = Callable[[Params], bool]

# Syntax that means the same for a numpy scalar as for each element of an array.
_ELEMENTWISE = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword),
    *(ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop),
)
TESTED_POINTS = 16
_EQUATIONS_OF_STATE = (transforms.LambdaFromTOVFile, transforms.LambdaFromMultipleTOVFiles)


@dataclass(frozen=True)
class Formula:
    """An expression in PyCBC's language as a function of the parameters ``names``."""

    names: tuple[str, ...]
    function: Callable[..., Any]

    def __call__(self, params: Params) -> float | None:
        """The value, or None if only PyCBC's arrays can tell it."""
        values = [params.get(name) for name in self.names]
        for value in values:
            if not isinstance(value, float):
                return None
        try:
            # Numpy's scalars give NaN and infinity where arrays do; Python's floats would raise.
            result = self.function(*map(np.float64, values))
        except (TypeError, ValueError, IndexError, AttributeError):
            return None
        return float(result) if isinstance(result, float | np.bool_) else None


def scalar_formula(expression: str, fields: Collection[str]) -> Formula | None:
    """``FieldArray[expression]`` for one point with ``fields``; None if the two might differ."""
    try:
        nodes = list(ast.walk(ast.parse(expression, mode="eval")))
    except SyntaxError:
        return None
    if not all(isinstance(node, _ELEMENTWISE) for node in nodes):
        return None
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    library = FieldArray(1, dtype=[("any", float)]).functionlib
    namespace: dict[str, Any] = {"__builtins__": {}}
    for name in used.difference(fields):
        if name in library:
            namespace[name] = _returning_numpy(library[name])
        elif isinstance(vars(np).get(name), np.ufunc | float):
            namespace[name] = vars(np)[name]
        else:
            return None
    names = tuple(sorted(used.intersection(fields)))
    return Formula(names, eval(f"lambda {', '.join(names)}: ({expression})", namespace))


def quick_transforms(originals: Sequence[Any] | None) -> Callable[[Params], Params]:
    """``apply_transforms(params, originals)`` as a picklable function that may alter ``params``."""
    return _Chain(tuple(originals or ()))


def scalars(params: Mapping[str, Any]) -> Params:
    """With doubles for other floats, and numbers for arrays of one, as LAL and numba need."""
    return {name: _scalar(value) for name, value in params.items()}


def _scalar(value: Any) -> Any:
    is_numpy = isinstance(value, np.ndarray | np.generic)
    if not (is_numpy and value.size == 1 and value.dtype.kind in "fiu"):
        return value
    # Python's floats would raise where numpy's give infinity.
    return np.float64(value.item()) if value.dtype.kind == "f" else value.item()


def with_true_names(original: Any) -> Any:
    """The transform; or a copy, if PyCBC lists the wrong ``inputs`` and ``outputs`` for it."""
    mended = copy.copy(original)
    if isinstance(original, transforms.Exponent | transforms.Logistic):  # listed as its inverse's
        mended.inputs, mended.outputs = {original.outputvar}, {original.inputvar}
    elif isinstance(original, _EQUATIONS_OF_STATE) and (
        original.distance is not None or not original.redshift_mass
    ):
        mended.inputs = original.inputs - {"distance"}
    else:
        return original
    return mended


class _Chain:
    def __init__(self, originals: tuple[Any, ...]) -> None:
        self._steps = [(_shortcut(original), original) for original in originals]
        self._untested = TESTED_POINTS

    def __reduce__(self) -> tuple[Any, ...]:
        return _Chain, (tuple(original for _, original in self._steps),)

    def __call__(self, params: Params) -> Params:
        if self._untested:
            self._test(dict(params))
        for shortcut, original in self._steps:
            if shortcut is None or not shortcut(params):
                params = by_pycbc(params, original)
        return params

    def _test(self, params: Params) -> None:
        self._untested -= 1
        for n, (shortcut, original) in enumerate(self._steps):
            if not any(later for later, _ in self._steps[n:]):
                return
            ours, params = dict(params), by_pycbc(dict(params), original)
            if shortcut and shortcut(ours):
                values = [[each[name] for name in original.outputs] for each in (ours, params)]
                if not np.allclose(values[0], values[1], rtol=1e-10, atol=1e-14, equal_nan=True):
                    self._steps[n] = None, original


def by_pycbc(params: Params, original: Any) -> Params:
    """One transform as PyCBC applies it, with plain numbers for its outputs."""
    if isinstance(original, transforms.CustomTransform):
        shapes = [params[n].shape for n in original.inputs if isinstance(params.get(n), np.ndarray)]
        if shapes:  # it keeps the size of the last array, and would give that for all that follow
            original = copy.copy(original)
            original._createscratch(shapes[0])
            params = params | {n: np.broadcast_to(params[n], shapes[0]) for n in original.inputs}
    params = transforms.apply_transforms(params, [original])
    if isinstance(params, FieldArray):  # as align_total_spin returns
        params = {name: params[name].item() for name in params.fieldnames}
    for name in original.outputs & params.keys():  # custom_multi returns arrays
        params[name] = _scalar(params[name])
    return params


def _returning_numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    """The last result is kept: cosmology is slow, and is mostly asked for at one distance."""
    return lru_cache(1)(lambda *args, **kwargs: np.asarray(function(*args, **kwargs))[()])


def _shortcut(original: Any) -> _Shortcut | None:
    # By method, so that a subclass that only renames parameters is served, and no other is.
    build = {
        transforms.MchirpQToMass1Mass2.transform: _masses_from_q,
        transforms.MchirpEtaToMass1Mass2.transform: _masses_from_eta,
        transforms.SphericalToCartesian.transform: _cartesian,
        transforms.CustomTransform.transform: _custom,
    }.get(type(original).transform)
    return build(original) if build else None


def _masses_from_q(original: Any) -> _Shortcut:
    mchirp_name, q_name = str(original.mchirp_param), str(original.q_param)
    mass1, mass2 = str(original.mass1_param), str(original.mass2_param)

    def shortcut(params: Params) -> bool:
        mchirp, q = params[mchirp_name], params[q_name]
        if not (isinstance(mchirp, float) and isinstance(q, float) and q > 0):
            return False
        params[mass1] = conversions.mass1_from_mchirp_q(mchirp, q)
        params[mass2] = conversions.mass2_from_mchirp_q(mchirp, q)
        return True

    return shortcut


def _masses_from_eta(original: Any) -> _Shortcut:
    def shortcut(params: Params) -> bool:
        mchirp, eta = params["mchirp"], params["eta"]
        if not (isinstance(mchirp, float) and isinstance(eta, float) and 0 < eta <= 0.25):
            return False
        total = conversions.mtotal_from_mchirp_eta(mchirp, eta)
        params["mass1"] = conversions.mass1_from_mtotal_eta(total, eta)
        params["mass2"] = conversions.mass2_from_mtotal_eta(total, eta)
        return True

    return shortcut


def _cartesian(original: Any) -> _Shortcut:
    radial, azimuthal, polar = original.radial, original.azimuthal, original.polar

    def shortcut(params: Params) -> bool:
        radius, phi, theta = params[radial], params[azimuthal], params[polar]
        scalars = isinstance(radius, float) and isinstance(phi, float) and isinstance(theta, float)
        if not (scalars and math.isfinite(phi + theta)):
            return False
        sin_theta = math.sin(theta)
        params[original.x] = radius * math.cos(phi) * sin_theta
        params[original.y] = radius * math.sin(phi) * sin_theta
        params[original.z] = radius * math.cos(theta)
        return True

    return shortcut


def _custom(original: Any) -> _Shortcut | None:
    formulas = {}
    for output, expression in (original.transform_functions or {}).items():
        formula = scalar_formula(expression, original.inputs)
        if formula is None or not formula.names:
            return None
        formulas[output] = formula

    def shortcut(params: Params) -> bool:
        outputs = {output: formula(params) for output, formula in formulas.items()}
        if None in outputs.values():
            return False
        params.update(outputs)
        return True

    return shortcut
