"""One ``f_lower`` for the waveform, where the user gave several.

PyCBC's ``relative`` never reads it, so it accepts a value for each detector, and a prior.
"""

import re
import warnings
from collections.abc import Mapping
from typing import Any

from pycbc.transforms import BaseTransform

from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import RelbinWarning

_BY_DETECTOR = re.compile(r"(\w+)\s*:\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)")


def with_one_f_lower(static: Params, cutoffs: Mapping[str, float]) -> Params:
    """The lowest of the detectors' values serves them all."""
    given = static.get("f_lower")
    if isinstance(given, str) and not _BY_DETECTOR.sub("", given).strip(" ,"):
        given = {det: float(value) for det, value in _BY_DETECTOR.findall(given)}
    if not (isinstance(given, Mapping) and given):
        return static
    lowest = float(min(given.values()))
    for det, cutoff in cutoffs.items():
        if given.get(det, lowest) > max(cutoff, lowest):
            warnings.warn(
                f"f_lower = {det}:{given[det]:g} has no effect: one waveform serves all detectors, "
                f"from {lowest:g} Hz. To start later in {det}, raise its low-frequency-cutoff.",
                RelbinWarning,
                stacklevel=2,
            )
    return static | {"f_lower": lowest}


class HeldFLower(BaseTransform):
    """Puts one value in place of a sampled ``f_lower``."""

    name = "held_f_lower"
    _inputs = _outputs = ("f_lower",)

    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = value

    def transform(self, maps: Params) -> Params:
        return self.format_output(maps, {"f_lower": self.value})  # type: ignore[no-any-return]


def hold_f_lower(prior: Any) -> HeldFLower | None:
    """At the bottom of its prior, if it has a bounded one."""
    bounds = prior.bounds.get("f_lower")
    if bounds is None or not bounds.min > 0:
        return None
    warnings.warn(
        f"f_lower is sampled, but as in PyCBC's relative it has no effect: every waveform starts "
        f"at {bounds.min:g} Hz. Make it static, or use gaussian_noise to infer it.",
        RelbinWarning,
        stacklevel=2,
    )
    return HeldFLower(float(bounds.min))
