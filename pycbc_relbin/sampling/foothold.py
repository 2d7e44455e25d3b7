"""What the sampler needs of the pilot. A checkpoint holds it, so that set-up is not repeated."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import h5py

from pycbc_relbin.adapter.core import Core
from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.likelihood.posterior import Posterior

GROUP = "sampler_info/relbin_pilot"


@dataclass(frozen=True)
class Foothold:
    """``points`` are the pilot sample, in the posterior's coordinates.

    ``known`` has every point that the pilot tried and its lnL, if those can teach a surrogate.
    """

    points: FloatArray
    known: tuple[FloatArray, FloatArray] | None
    share_from_prior: float

    @classmethod
    def of(cls, core: Core, posterior: Posterior) -> "Foothold":
        space, columns, pilot = posterior.space, posterior.columns, core.exploration.pilot
        values = core.pilot_values([space.names[n] for n in columns])
        same = space is core.problem.space and pilot.columns == columns
        return cls(
            posterior.points_of(space.levels(values)),
            pilot.known if same and len(pilot.known[1]) and posterior.shape.is_slow else None,
            core.exploration.grids.extent.share_from_prior,
        )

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
