"""Which of a file's noise curves is a detector's."""

import re
import warnings

import numpy as np

from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.curves import Curve

# The least value of any detector's strain ASD, ground or space, lies well inside this range.
# Its square lies well below.
ASD_RANGE = (1e-30, 1e-16)

_SITES = {
    "H1": "hanford|lho",
    "L1": "livingston|llo",
    "V1": "virgo",
    "K1": "kagra",
    "G1": "geo|geo600",
    "I1": "india",
}
_MOST_LISTED = 8


def choose_curve(
    curves: list[Curve], source: str, is_asd: bool, det: str, column: str | None
) -> Curve:
    """The curve that ``psd-column`` picks, or the only one, or the one named after ``det``.

    ``source`` is the option and the file, for messages.
    """
    if column:
        return _picked(curves, source, column)
    if len(curves) == 1:
        named = [site for site in _SITES if _names(curves[0], site)]
        if named and named != [det]:
            owner = " or ".join(f"{site}'s" for site in named)
            _warn(f"{source} is used for {det}, but its one curve is {owner}.", det, curves[0])
        return curves[0]
    own = [curve for curve in curves if _names(curve, det)]
    if len(own) > 1:  # perhaps its ASD and its PSD
        own = [curve for curve in own if _is_kind(curve, is_asd)]
    if len(own) == 1:
        return own[0]
    has_detectors = any(_names(curve, site) for curve in curves for site in _SITES)
    if not has_detectors and [c.column for c in curves if _is_kind(c, is_asd)] == [2]:
        kind = "an ASD" if is_asd else "a PSD"
        message = f"{source} has {len(curves) + 1} columns. The second, alone {kind}, is used."
        _warn(message, det, curves[0])
        return curves[0]
    raise InputError(
        f"{source} holds {len(curves)} curves, and does not say which is {det}'s: "
        f"{_listed(curves)}. Pick one in [data], as in 'psd-column = {det}:{_key(curves[-1])}'."
    )


def _picked(curves: list[Curve], source: str, column: str) -> Curve:
    wanted = column.strip("/").lower()
    found = [c for c in curves if wanted in (str(c.column), c.name.lower())]
    found = found or [c for c in curves if not wanted.isdigit() and _names(c, column.upper())]
    if len(found) != 1:
        raise InputError(
            f"psd-column is {column}, but {source} has {len(found) or 'no'} such curves. "
            f"Choose from {_listed(curves)}."
        )
    return found[0]


def _names(curve: Curve, det: str) -> bool:
    words = "|".join(filter(None, [re.escape(det), _SITES.get(det)]))
    return bool(det and re.search(rf"(?<![a-z\d])({words})(?![a-z\d])", curve.name, re.I))


def _is_kind(curve: Curve, is_asd: bool) -> bool:
    positive = curve.values[curve.values > 0]
    typical = np.quantile(positive, 0.1, method="lower") if len(positive) else np.inf
    return bool(typical < ASD_RANGE[1] and (typical > ASD_RANGE[0]) == is_asd)


def _key(curve: Curve) -> str:
    return str(curve.column or curve.name)


def _listed(curves: list[Curve]) -> str:
    names = [f"{c.column} ({c.name})" if c.column and c.name else _key(c) for c in curves]
    text = ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
    return f"columns {text}, where column 1 is the frequency" if curves[0].column else text


def _warn(message: str, det: str, curve: Curve) -> None:
    cure = f"If that is meant, add 'psd-column = {det}:{_key(curve)}' to [data]."
    warnings.warn(f"{message} {cure}", RelbinWarning, stacklevel=3)
