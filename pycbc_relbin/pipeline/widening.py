"""Widening a prior that the posterior runs into. An edge that physics sets is left alone."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.inputs.config import set_value
from pycbc_relbin.inputs.relocation import kept_place
from pycbc_relbin.pipeline.distance_prior import DISTANCE_PRIOR, write_distance_prior

# The limit of each bound, and whether it is widened in its log.
_BOUNDS = {
    ("mchirp", "min"): (0.3, True),
    ("mchirp", "max"): (400.0, True),
    ("q", "max"): (50.0, True),
    ("distance", "max"): (40_000.0, True),
    ("tc", "min"): (-math.inf, False),
    ("tc", "max"): (math.inf, False),
}
# A normal posterior fails this if it is cut off at 2.6 standard deviations.
_RIM, _SHARE = 0.1, 0.01  # of the posterior's width, and of its samples
_FARTHER = 2.0  # a factor on the distance; the rest gain half their range


@dataclass(frozen=True)
class Edge:
    """A ``bound`` that the posterior runs into, and a ``wider`` one, which may be the same."""

    name: str
    side: str
    bound: float
    wider: float

    @property
    def option(self) -> tuple[str, str]:
        return f"prior-{self.name}", f"{self.side}-{self.name}"

    @property
    def key(self) -> str:
        return self.option[1]

    @property
    def description(self) -> str:
        return f"The posterior runs into the prior's edge in {self.name}, at {self.bound:.12g}."

    @property
    def note(self) -> str:
        return f"{self.description} It was widened to {self.wider:.12g}."

    def widen(self, cp: Any, folder: Path) -> None:
        """A wider table goes into ``folder``. The narrower stays, for the try that used it."""
        if cp.has_option(*self.option):
            cp.set(*self.option, f"{self.wider:.12g}")
            return
        path = folder.resolve() / kept_place(Path(f"{self.wider:.12g}", DISTANCE_PRIOR))
        path.parent.mkdir(parents=True, exist_ok=True)
        write_distance_prior(path, self.wider, Path(cp.get(self.option[0], "file_path")))
        set_value(cp, self.option[0], "file_path", str(path))


def bounds_of(cp: Any) -> dict[str, float]:
    """By the names of their options."""
    bounds: dict[str, float] = {}
    for name in dict.fromkeys(name for name, _ in _BOUNDS):
        section, options = f"prior-{name}", (f"min-{name}", f"max-{name}")
        if all(cp.has_option(section, option) for option in options):
            bounds |= {option: float(cp.get(section, option)) for option in options}
        elif name == "distance" and cp.has_option(section, "file_path"):
            ends = np.loadtxt(cp.get(section, "file_path"))[[0, -1], 0]
            bounds |= dict(zip(options, ends.tolist(), strict=True))
    return bounds


def edges_reached(cp: Any, samples: Samples) -> list[Edge]:
    bounds, edges = bounds_of(cp), []
    for (name, side), (limit, in_log) in _BOUNDS.items():
        if name not in samples or (bound := bounds.get(f"{side}-{name}")) is None:
            continue
        if not _is_reached(samples[name], bound):
            continue
        other = bounds[f"{'max' if side == 'min' else 'min'}-{name}"]
        if name == "distance":
            wider = _FARTHER * bound
        else:
            wider = bound * math.sqrt(bound / other) if in_log else bound + (bound - other) / 2
        wider = float(f"{wider:.5g}") if in_log else round(wider, 2)
        # A bound that is already beyond the limit stays.
        wider = max(bound, min(wider, limit)) if side == "max" else min(bound, max(wider, limit))
        edges.append(Edge(name, side, bound, wider))
    return edges


def _is_reached(values: FloatArray, bound: float) -> bool:
    width = np.ptp(np.quantile(values, [0.01, 0.99]))
    return bool(np.mean(np.abs(values - bound) < _RIM * width) > _SHARE)
