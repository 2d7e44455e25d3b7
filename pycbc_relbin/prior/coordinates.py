"""The coordinates in which a posterior is sampled: those of the cube, but nearer to the physics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.prior.chirp_mass import ChirpMassCoordinate
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.spin_coordinates import SpinCoordinates
from pycbc_relbin.prior.vectorized import Vectorized
from pycbc_relbin.prior.weighted_means import WeightedMean


@dataclass(frozen=True)
class Coordinates:
    """A point gives the ``columns`` of the cube; the rest are ``base``'s.

    The coordinates ``along_ridge`` set the mass ratio, while others set the chirp mass.
    """

    columns: Sequence[int]
    base: FloatArray
    spins: SpinCoordinates
    # Each may use the masses, so the chirp mass comes last.
    combinations: Sequence[WeightedMean | ChirpMassCoordinate] = ()
    along_ridge: Sequence[int] = ()

    @classmethod
    def of(cls, space: Space, columns: list[int], base: FloatArray) -> "Coordinates":
        spins, masses = SpinCoordinates.of(space, columns), ChirpMassCoordinate.of(space, columns)
        means = WeightedMean.all_of(space, columns, spins)
        along = list(masses.ratios) if masses else _setting_the_ratio_alone(space, columns)
        combinations: list[WeightedMean | ChirpMassCoordinate] = [
            *means,
            *([masses] if masses else []),
        ]
        return cls(columns, base, spins, combinations, [columns.index(n) for n in along])

    def from_cubes(self, cubes: FloatArray) -> FloatArray:
        points = self.spins.from_cubes(cubes)
        for combination in self.combinations:
            points = combination.from_cubes(points)
        return points[:, self.columns]

    def to_cubes(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """And the log of the Jacobian, which is -inf for a point that is not in the cube."""
        cubes, log_jacobian = np.tile(self.base, (len(points), 1)), np.zeros(len(points))
        cubes[:, self.columns] = points
        for combination in reversed(self.combinations if len(points) else ()):
            cubes, own = combination.to_cubes(cubes)
            log_jacobian += own
        return self.spins.to_cubes(cubes), log_jacobian


def _setting_the_ratio_alone(space: Space, columns: list[int]) -> list[int]:
    own = sorted({*space.columns([*space.parents("mass1"), *space.parents("mass2")])} & {*columns})
    cubes = space.centre + 0.2 * np.eye(len(space.names) + 1, len(space.names))[[-1, *own]]
    first, second = Vectorized(space, ("mass1", "mass2"))(cubes).values()
    with np.errstate(all="ignore"):
        moved = np.compress(~np.isclose((first / second)[1:], first[0] / second[0]), own).tolist()
    return moved if len(moved) < len(own) else []
