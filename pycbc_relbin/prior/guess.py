"""Ranges to tune over when there is no prior: generous ones, around the values that were given."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.prior.quantiles import Quantiles
from pycbc_relbin.prior.space import Space
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.sequence import DEFAULTS

_WHOLE_RANGE = {
    "ra": (0, 2 * np.pi),
    "dec": (-np.pi / 2, np.pi / 2),
    "polarization": (0, 2 * np.pi),
    "inclination": (0, np.pi),
    "coa_phase": (0, 2 * np.pi),
}


def space_around(
    given: Params,
    names: Sequence[str],
    static: Params,
    transforms: Sequence[Any],
    transform: Callable[[Params], Params],
) -> Space:
    """``names`` vary. One that has no value and no known meaning is taken to have no effect."""
    inputs = {str(name) for each in transforms for name in each.inputs}
    needed = {"mass1", "mass2", "tc", *inputs}
    if missing := sorted(needed & set(names) - set(given)):
        raise InputError(
            "With no prior to search, the fiducial needs values: give "
            f"{', '.join(f'{n}_ref' for n in missing)}, or a prior."
        )
    light = (given.get("mass1") or given.get("mchirp") or 10.0) < 3
    quantiles = {}
    for name in names:
        if name in given or name in DEFAULTS or name in _WHOLE_RANGE or name.startswith(PREFIX):
            quantiles[name] = Quantiles.uniform(*_range(name, given.get(name), light))
    return Space(quantiles, frozenset(), static, transforms, transform)


def _range(name: str, value: float | None, light: bool) -> tuple[float, float]:
    if name in _WHOLE_RANGE:
        return _WHOLE_RANGE[name]
    if name == "distance":
        return (1.0, 1e5) if value is None else (value / 30, value * 30)
    value = value or 0.0
    if name in ("mass1", "mass2", "mchirp"):
        return value / 1.4, value * 1.4
    if name == "q":
        return (1.0, 2 * value) if value >= 1 else (value / 2, 1.0)
    if name.startswith("lambda"):
        return 0.0, max(3000.0, 2 * value)
    if name.startswith("spin") and name in DEFAULTS:
        reach = 0.1 if light else 0.5 if name.endswith("z") else 0.2
        return max(value - reach, min(value, -0.9)), min(value + reach, max(value, 0.9))
    reach = 0.1 if name == "tc" or not value else 0.1 * abs(value)
    return value - reach, value + reach
