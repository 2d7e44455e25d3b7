"""PyCBC's joint prior, made cheap for one point at a time.

PyCBC builds several dicts and arrays for each parameter of each point, which costs more than our
likelihood. `QuickPrior` answers from tables of plain floats for the usual point: floats, inside
the bounds. Arrays, values to be wrapped or reflected, and unknown distributions go to PyCBC.
So does a distribution or a constraint whose cheap form differs from PyCBC's on draws.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from pycbc.distributions import JointDistribution
from pycbc.distributions.bounded import BoundedDist
from pycbc.distributions.constraints import Constraint
from pycbc.io.record import FieldArray, get_vars_from_arg

from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.prior.densities import Density, density, factors
from pycbc_relbin.prior.transforms import TESTED_POINTS, quick_transforms, scalar_formula


class QuickPrior(JointDistribution):
    """A `JointDistribution` with the same answers, to rounding. Make one with `wrap`.

    Attributes
    ----------
    needs_conditions : bool
        False if `apply_boundary_conditions` changes no scalar.
    """

    def __init__(
        self,
        variable_args: Sequence[str],
        distributions: Sequence[Any],
        constraints: Sequence[Any],
        allowed_fraction: float,
    ) -> None:
        # Given the constraints, PyCBC would draw a million points to find that fraction again.
        super().__init__(variable_args, *distributions)
        self._constraints = list(constraints)
        self.kwargs = {"constraints": self._constraints}
        self._pdf_scale = allowed_fraction
        self._logpdf_scale = math.log(allowed_fraction)

        known: list[Density] = []
        self._others = []
        for dist in distributions:
            parts = [density(factor) for factor in factors(dist) or ()]
            if parts and all(parts) and _agrees(dist, list(filter(None, parts))):
                known += filter(None, parts)
            else:
                self._others.append(dist)
        self._tests = [_scalar_test(constraint, variable_args) for constraint in constraints]
        self._untested = TESTED_POINTS * bool(constraints)
        self._log_norm = sum(part.log_norm for part in known) - self._logpdf_scale
        # Tuples, because unpacking one is faster than looking up attributes.
        self._ranges = [(part.name, part.low, part.high) for part in known]
        self._wrapping = [(part.name, part.low, part.high) for part in known if part.wraps]
        self._shapes = [(part.name, part.log_shape) for part in known if part.log_shape]
        self._curved = [(part.name, part.quantile) for part in known if part.quantile]
        flat = [(part.name, self.bounds[part.name]) for part in known if not part.quantile]
        self._flat = [(name, float(ends.min), ends.max - ends.min) for name, ends in flat]
        self._wrapping_others = [dist for dist in self._others if _may_wrap(dist)]
        self.needs_conditions = bool(self._wrapping or self._wrapping_others)

    @classmethod
    def wrap(cls, prior: JointDistribution, without: Collection[str] = ()) -> "QuickPrior":
        """The prior of all the parameters of ``prior`` but those in ``without``.

        Raises
        ------
        InputError
            If a constraint or a joint distribution ties one of those to the rest.
        """
        dropped = set(without).intersection(prior.variable_args)
        for constraint in prior._constraints:
            if tied := dropped & constrained_params(constraint):
                raise InputError(
                    f"Cannot marginalise over {', '.join(sorted(tied))}: the constraint "
                    f"'{constraint.constraint_arg}' depends on it. Sample it instead, or "
                    "replace the constraint by bounds on the prior."
                )
        kept = [part for dist in prior.distributions for part in _remainder(dist, dropped)]
        names = [name for name in prior.variable_args if name not in dropped]
        return cls(names, kept, prior._constraints, float(prior._pdf_scale))

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.variable_args, self.distributions, self._constraints, self._pdf_scale)
        return type(self), arguments

    def __call__(self, **params: Any) -> Any:
        return self.log_density(params)

    def log_density(self, params: Params) -> float:
        """``self(**params)`` without the copy."""
        try:
            for name, low, high in self._ranges:
                value = params[name]
                if not isinstance(value, float):
                    return self._pycbc_log_density(params)
                if not low <= value <= high:
                    wraps = (name, low, high) in self._wrapping
                    return self._pycbc_log_density(params) if wraps else -math.inf
            total = self._log_norm
            for name, log_shape in self._shapes:
                total += log_shape(params[name])
        except (KeyError, ValueError, OverflowError):
            return self._pycbc_log_density(params)
        if self._untested:
            self._test_constraints(params)
        for test in self._tests:
            allowed = test(params)
            if allowed is None:
                return self._pycbc_log_density(params)
            if not allowed:
                return -math.inf
        for dist in self._others:
            total += dist(**params)
        return total

    def _test_constraints(self, params: Params) -> None:
        self._untested -= 1
        point = FieldArray.from_kwargs(**{name: params[name] for name in self.variable_args})
        for n, (test, constraint) in enumerate(zip(self._tests, self._constraints, strict=True)):
            if (allowed := test(params)) is not None and bool(allowed) != bool(constraint(point)):
                self._tests[n] = lambda params: None

    def _pycbc_log_density(self, params: Params) -> Any:
        return super().__call__(**params)

    def cdfinv(self, **unit: Any) -> Params:
        """The point at which each parameter's cumulative distribution has the given value."""
        point = {}
        try:
            for name, start, span in self._flat:
                point[name] = span * unit[name] + start
            for name, quantile in self._curved:
                value = unit[name]
                if not isinstance(value, float):
                    return super().cdfinv(**unit)
                point[name] = quantile(value)
        except (ValueError, OverflowError):
            return super().cdfinv(**unit)
        for dist in self._others:
            point.update(dist.cdfinv(**unit))
        return point

    def apply_boundary_conditions(self, **params: Any) -> Params:
        """The parameters, with those beyond a cyclic or a reflected bound moved inside."""
        if np.ndarray in map(type, params.values()):
            return super().apply_boundary_conditions(**params)
        for name, low, high in self._wrapping:
            value = params.get(name)
            if not (isinstance(value, float) and low <= value <= high):
                return super().apply_boundary_conditions(**params)
        for dist in self._wrapping_others:
            params.update(dist.apply_boundary_conditions(**params))
        return params


def _agrees(dist: Any, parts: list[Density]) -> bool:
    """Whether the product of ``parts`` is PyCBC's density, at draws from them."""
    for levels in np.random.default_rng(0).uniform(0.01, 0.99, (4, len(parts))).tolist():
        point, ours = {}, 0.0
        for part, level in zip(parts, levels, strict=True):
            flat = part.low + level * (part.high - part.low)
            point[part.name] = value = part.quantile(level) if part.quantile else flat
            ours += part.log_norm + (part.log_shape(value) if part.log_shape else 0.0)
        if not math.isclose(ours, dist(**point), abs_tol=1e-9):
            return False
    return True


def _may_wrap(dist: Any) -> bool:
    conditions = getattr(type(dist), "apply_boundary_conditions", None)
    if conditions is not BoundedDist.apply_boundary_conditions:
        return True
    return any(bounds.cyclic or bounds.reflected for bounds in dist.bounds.values())


def _remainder(dist: Any, dropped: set[str]) -> list[Any]:
    lost = dropped.intersection(dist.params)
    if not lost:
        return [dist]
    if len(lost) == len(dist.params):
        return []
    parts = factors(dist)
    if parts is None:
        raise InputError(
            f"Cannot marginalise over {', '.join(sorted(lost))} alone: the prior '{dist.name}' "
            f"joins {', '.join(dist.params)}. Give it a prior of its own, or sample it."
        )
    return [part for part in parts if lost.isdisjoint(part.params)]


def constrained_params(constraint: Any) -> set[str]:
    """The parameters that one of PyCBC's constraints depends on."""
    names = get_vars_from_arg(constraint.constraint_arg)
    names.update(getattr(constraint, "required_parameters", ()))
    for transform in reversed(_transforms_of(constraint)):
        if names & transform.outputs:
            names |= transform.inputs
    return names


def _scalar_test(constraint: Any, sampled: Sequence[str]) -> Callable[[Params], float | None]:
    """A function that tells whether a point is allowed, or returns None to leave it to PyCBC."""
    if type(constraint) is not Constraint:
        return lambda params: None
    fields = set(sampled).union(*(transform.outputs for transform in _transforms_of(constraint)))
    formula = scalar_formula(constraint.constraint_arg, fields)
    if formula is None:
        return lambda params: None
    if set(formula.names) <= set(sampled):
        return formula
    transform = quick_transforms(_transforms_of(constraint))
    return lambda params: formula(transform(dict(params)))


def _transforms_of(constraint: Any) -> list[Any]:
    # From a config, PyCBC puts the section's name where the transforms belong.
    return [] if isinstance(constraint.transforms, str) else list(constraint.transforms or ())
