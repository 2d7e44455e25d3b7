"""What the sampler needs of the pilot. A checkpoint holds it, so that set-up is not repeated."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from pycbc_relbin.adapter.core import Core
from pycbc_relbin.adapter.preparation import EarlierResult
from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.prior.azimuths import spin_azimuths
from pycbc_relbin.prior.coordinates import Coordinates
from pycbc_relbin.tuning.tune import Exploration

GROUP = "sampler_info/relbin_pilot"
_EARLIER_ROWS = 1500
Known = tuple[FloatArray, FloatArray]


@dataclass(frozen=True)
class Foothold:
    """``points`` are the pilot sample, in the posterior's coordinates.

    ``known`` has every point that the pilot tried and its lnL, if those can teach a surrogate.
    """

    points: FloatArray
    known: Known | None
    share_from_prior: float

    @classmethod
    def of(cls, core: Core, found: Exploration, posterior: Posterior) -> "Foothold":
        space, columns, pilot = posterior.space, posterior.columns, found.pilot
        values = core.pilot_values(found, [space.names[n] for n in columns])
        cubes, known = space.levels(values), None
        may_teach = space is core.problem.space and len(pilot.known[1]) and posterior.shape.is_slow
        if stand_in := core.problem.experiment.waveform.stand_in:
            turned = spin_azimuths(space, stand_in)
            cubes = _at_any_phase(posterior, cubes, turned)
            if may_teach and {*pilot.columns} <= {*columns}:
                tried = Coordinates.of(space, pilot.columns, space.centre).to_cubes(pilot.known[0])
                known = (
                    posterior.points_of(_at_any_phase(posterior, tried[0], turned)),
                    pilot.known[1],
                )
        elif may_teach and pilot.columns == columns:
            known = pilot.known
        return cls(posterior.points_of(cubes), known, found.grids.extent.share_from_prior)

    def with_earlier(self, earlier: EarlierResult, posterior: Posterior) -> "Foothold":
        """With the samples of another analysis of these data, and the lnL of its draws."""
        rows = posterior.at_phase_0(_inside(posterior, earlier.rows)[0][:_EARLIER_ROWS])
        points, known = np.vstack([self.points, posterior.points_of(rows)]), self.known
        same_spins = earlier.spins_at_phase_0 == bool(posterior.azimuths)
        if known is not None and same_spins and not posterior.space.is_redshifted:
            cubes, loglr = _inside(posterior, earlier.draws)
            known = np.vstack([known[0], posterior.points_of(cubes)]), np.append(known[1], loglr)
        return Foothold(points, known, self.share_from_prior)

    @classmethod
    def read(cls, paths: Sequence[str]) -> "Foothold | None":
        """From the first of ``paths`` that has a whole one."""
        for path in paths:
            with suppress(OSError, KeyError, RuntimeError), h5py.File(path, "r") as file:
                group, known = file[GROUP], None
                if "known_points" in group:
                    known = group["known_points"][()], group["known_loglr"][()]
                return cls(group["points"][()], known, float(group.attrs["share_from_prior"]))
        return None

    def write(self, file: Any) -> None:
        group, arrays = file.create_group(GROUP), {"points": self.points}
        if self.known is not None:
            arrays |= {"known_points": self.known[0], "known_loglr": self.known[1]}
        for name, values in arrays.items():
            group.create_dataset(name, data=values, fletcher32=values.size > 0)
        group.attrs["share_from_prior"] = self.share_from_prior


def _at_any_phase(posterior: Posterior, cubes: FloatArray, turned: Sequence[str]) -> FloatArray:
    """Another model's ``coa_phase`` says nothing of this one's. The ``turned`` go with it."""
    space, cubes = posterior.space, cubes.copy()
    turns = np.random.default_rng(0).random((len(cubes), 1))
    cubes[:, space.columns(space.parents("coa_phase"))] = turns
    if not posterior.azimuths:
        cubes[:, space.columns(turned)] = (cubes[:, space.columns(turned)] - turns) % 1
    return cubes


def _inside(posterior: Posterior, samples: Samples) -> Known:
    """The cubes of those within the prior's bounds, and their lnL; none if they lack a column."""
    space, columns = posterior.space, posterior.columns
    if not {space.names[n] for n in columns} <= samples.keys():
        return np.empty((0, len(space.names))), np.empty(0)
    cubes = space.levels(space.from_users_terms(samples))
    kept = np.all((cubes[:, columns] > 0) & (cubes[:, columns] < 1), axis=1)
    return cubes[kept], samples["loglr"][kept]
