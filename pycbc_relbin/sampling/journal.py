"""The sampler's checkpoint: its seed, and every point it has evaluated.

The sampler is deterministic, so it resumes by running again with the journal's answers.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import h5py
import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import refuse_newer_format
from pycbc_relbin.importance.adaptive import Goal
from pycbc_relbin.likelihood.posterior import Posterior

FORMAT_VERSION = 3
_NEAR, _LEADS = 10.0, 100  # in lnL below the best; points
GROUP = "sampler_info/relbin_journal"


@dataclass
class Journal:
    """Each row is a point in the cube, its lnL and its log prior.

    ``leads`` are points at which to start, beside the pilot sample. ``goals`` are the effective
    samples wanted and the most calls, as they stood at the start and after each round.
    """

    seed: int
    saved: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    version: int = FORMAT_VERSION
    leads: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    goals: list[Goal] = field(default_factory=list)
    _goals: list[Goal] = field(default_factory=list)
    _entries: list[FloatArray] = field(default_factory=list)
    _length: int = 0

    @classmethod
    def read(cls, paths: list[str], seed: int) -> "Journal":
        """From the first of ``paths`` that is whole; a new one if none is."""
        for path in paths:
            try:
                with h5py.File(path, "r") as file:
                    rows = file[GROUP]
                    refuse_newer_format(rows.attrs["format_version"], FORMAT_VERSION, path)
                    leads = rows.attrs.get("leads", np.empty((0, 0)))
                    version = int(rows.attrs["format_version"])
                    goals = [Goal(int(a), int(b)) for a, b in rows.attrs.get("goals", ())]
                    return cls(int(rows.attrs["seed"]), rows[()], version, leads, goals)
            except (OSError, KeyError, RuntimeError):
                continue
        return cls(seed)

    def upgraded(self, posterior: Posterior) -> "Journal":
        """Earlier formats are of samplers that drew other points: their best become ``leads``."""
        if self.version == FORMAT_VERSION:
            return self
        near = self.saved[self.saved[:, -2] > self.saved[:, -2].max(initial=-np.inf) - _NEAR]
        leads = self.points(near[:: len(near) // _LEADS + 1], posterior)
        return Journal(self.seed) if leads is None else Journal(self.seed, leads=leads)

    def points(self, rows: FloatArray, posterior: Posterior) -> FloatArray | None:
        """Those of some saved ``rows``; None if they have other dimensions."""
        if rows.shape[1] != len(posterior.columns) + 2:
            return None
        if self.version == FORMAT_VERSION:
            return rows[:, :-2]
        # Those had the prior's own quantiles, and no combinations of the two bodies.
        levels = replace(posterior.coordinates, combinations=()).to_cubes(rows[:, :-2])[0]
        return posterior.points_of(posterior.space.from_prior(levels))

    def recall(self, points: FloatArray) -> FloatArray | None:
        """The rows that come next, if they are of these points."""
        rows = self.saved[self._length : self._length + len(points)]
        if rows.shape == (len(points), points.shape[1] + 2) and np.array_equal(
            rows[:, :-2], points
        ):
            return rows
        self.saved = np.empty((0, 0))
        return None

    def goal(self, present: Goal) -> Goal:
        """Before a round. A goal sizes the next round, so saved rounds must keep their own."""
        number = len(self._goals)
        is_saved = self._length < len(self.saved) and number < len(self.goals)
        self._goals.append(self.goals[number] if is_saved else present)
        return self._goals[-1]

    def note(self, rows: FloatArray) -> None:
        self._entries.append(rows)
        self._length += len(rows)

    def write(self, file: Any) -> None:
        rows, goals = self.saved, self.goals
        if self._length > len(self.saved):
            rows, goals = np.concatenate(self._entries), self._goals
        file.pop(GROUP, None)
        dataset = file.create_dataset(GROUP, data=rows, fletcher32=rows.size > 0)
        dataset.attrs.update(format_version=FORMAT_VERSION, seed=self.seed, leads=self.leads)
        dataset.attrs["goals"] = np.array(goals, dtype=np.int64).reshape(-1, 2)
