"""PyCBC's common distributions, one parameter at a time, as functions of a plain float."""

import bisect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from pycbc import distributions as dists
from scipy.interpolate import CubicSpline

_Function = Callable[[float], float]


@dataclass(frozen=True)
class Density:
    """A distribution of one parameter. The functions may raise at the very edge of its range."""

    name: str
    low: float  # the least and the greatest float inside the bounds
    high: float
    wraps: bool  # a value outside is moved inside, by a cyclic or a reflected bound
    log_norm: float
    log_shape: _Function | None  # None if flat
    quantile: _Function | None  # None if flat


def factors(dist: Any) -> list[Any] | None:
    """Independent one-parameter PyCBC distributions whose product is ``dist``, if it has such."""
    kind = type(dist)
    if len(dist.params) == 1:
        return [dist]
    if kind in (dists.UniformSolidAngle, dists.UniformSky):
        return [dist._polardist, dist._azimuthaldist]
    # PyCBC's uniform_log10 of several parameters is not normalised as a product.
    if kind not in _SHAPES or kind is dists.UniformLog10:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about reflected bounds, which the user has seen once
        return [kind(**{p: dist.bounds[p]}, **_settings(dist, p)) for p in dist.params]


def density(dist: Any) -> Density | None:
    """The cheap form of a one-parameter distribution, if it is of a kind known here."""
    if type(dist) not in _SHAPES:
        return None
    (name,) = dist.params
    bounds = dist.bounds[name]
    low, high = float(bounds.min), float(bounds.max)
    try:
        log_norm, log_shape, quantile = _SHAPES[type(dist)](dist, name, low, high)
    except (ValueError, ArithmeticError):
        return None
    cyclic = bounds.cyclic or (hasattr(dist, "domain") and dist.domain.cyclic)
    return Density(
        name=str(name),
        low=math.nextafter(low, math.inf) if bounds.min.name == "open" else low,
        high=math.nextafter(high, -math.inf) if cyclic or bounds.max.name == "open" else high,
        wraps=bool(cyclic or bounds.reflected),
        log_norm=float(log_norm),
        log_shape=log_shape,
        quantile=quantile,
    )


def _settings(dist: Any, name: str) -> dict[str, Any]:
    if isinstance(dist, dists.Gaussian):
        return {f"{name}_mean": dist.mean[name], f"{name}_var": dist.var[name]}
    if isinstance(dist, dists.UniformPowerLaw):
        return {"dim": dist.dim}
    if isinstance(dist, dists.UniformAngle):
        return {"cyclic_domain": dist.domain.cyclic}
    return {}


_Shape = tuple[float, _Function | None, _Function | None]


def _flat(dist: Any, name: str, low: float, high: float) -> _Shape:
    return dist.lognorm, None, None


def _sine(dist: Any, name: str, low: float, high: float) -> _Shape:
    start, span = math.cos(low), math.cos(high) - math.cos(low)
    return dist.lognorm, lambda x: math.log(math.sin(x)), lambda u: math.acos(start + span * u)


def _cosine(dist: Any, name: str, low: float, high: float) -> _Shape:
    start, span = math.sin(low), math.sin(high) - math.sin(low)
    return dist.lognorm, lambda x: math.log(math.cos(x)), lambda u: math.asin(start + span * u)


def _power_law(dist: Any, name: str, low: float, high: float) -> _Shape:
    dim = float(dist.dim)
    start, span = math.pow(low, dim), math.pow(high, dim) - math.pow(low, dim)
    return (
        dist.lognorm,
        lambda x: (dim - 1) * math.log(x),
        lambda u: math.pow(start + span * u, 1 / dim),
    )


def _logarithmic(dist: Any, name: str, low: float, high: float) -> _Shape:
    span = math.log(high / low)
    return -math.log(span), lambda x: -math.log(x), lambda u: low * math.exp(span * u)


def _gaussian(dist: Any, name: str, low: float, high: float) -> _Shape:
    mean, variance = float(dist.mean[name]), float(dist.var[name])
    normal = NormalDist(mean, math.sqrt(variance))
    start, span = normal.cdf(low), normal.cdf(high) - normal.cdf(low)
    return (
        dist._lognorm[name],
        lambda x: -((x - mean) ** 2) / (2 * variance),
        lambda u: normal.inv_cdf(start + span * u),
    )


def _mass_ratio(dist: Any, name: str, low: float, high: float) -> _Shape:
    # The same cubic spline that PyCBC builds anew for every point.
    q = np.linspace(low, high, 1000)
    cdf = dist._cdf_param(name, q)
    spline = CubicSpline((cdf - cdf[0]) / (cdf[-1] - cdf[0]), q)
    knots, pieces = spline.x[:-1].tolist(), spline.c.T.tolist()

    def quantile(u: float) -> float:
        if not 0 <= u <= 1:
            raise ValueError("a probability lies between 0 and 1")
        piece = bisect.bisect_right(knots, u) - 1
        step = u - knots[piece]
        cubic, square, linear, constant = pieces[piece]
        return float(((cubic * step + square) * step + linear) * step + constant)

    return dist.lognorm, lambda x: 0.4 * math.log1p(x) - 1.2 * math.log(x), quantile


# By exact type: a subclass may have another density.
_SHAPES: dict[type, Callable[[Any, str, float, float], _Shape]] = {
    dists.Uniform: _flat,
    dists.UniformAngle: _flat,
    dists.SinAngle: _sine,
    dists.CosAngle: _cosine,
    dists.UniformPowerLaw: _power_law,
    dists.UniformRadius: _power_law,
    dists.MchirpfromUniformMass1Mass2: _power_law,
    dists.UniformLog10: _logarithmic,
    dists.Gaussian: _gaussian,
    dists.QfromUniformMass1Mass2: _mass_ratio,
}
