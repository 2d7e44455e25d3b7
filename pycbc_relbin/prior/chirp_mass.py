"""The chirp mass as a coordinate, where the config has none that sets it alone.

The data fix it far better than any other combination of the masses. In ``mass1`` and ``mass2``,
say, the posterior is a hyperbola so thin that no fit follows it beyond the samples at hand.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import expit, logit

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.prior.quantiles import Quantiles
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.vectorized import Vectorized

_TRIALS, _LEVELS = 32, np.linspace(0, 1, 9)
_FINE_LEVELS = np.linspace(0, 1, 129)
_NO_EFFECT = 1e-9  # on the log of a mass
_STEP = 1e-4  # of the way to the nearer edge, for a derivative


@dataclass(frozen=True)
class ChirpMassCoordinate:
    """In place of one ``column`` of the cube: ``expit((ln mchirp - centre) / scale)``.

    The other columns that set the mass ratio are made nearly even in its log, by ``ratios``.
    """

    masses: Vectorized
    column: int
    centre: float = 0.0
    scale: float = 1.0
    ratios: dict[int, Quantiles] = field(default_factory=dict)

    @classmethod
    def of(cls, space: Space, columns: list[int]) -> "ChirpMassCoordinate | None":
        """None if it is not needed, or if on draws of the prior it does not lead back to them."""
        own = space.columns([*space.parents("mass1"), *space.parents("mass2")])
        if len(own) < 2 or not set(own) <= set(columns) or space.rows:
            return None
        masses = Vectorized(space, ("mass1", "mass2"))
        cubes = space.draws(_TRIALS, np.random.default_rng(0))
        # As (column, level, draw): how far each step along a column moves these two.
        logs = np.array([[cls(masses, n)._logs(cubes, level) for level in _LEVELS] for n in own])
        chirps, ratios = np.diff(logs, axis=1).transpose(2, 0, 1, 3)
        effects = np.nanmedian(np.abs(chirps), axis=(1, 2))
        if np.count_nonzero(effects > _NO_EFFECT) < 2:
            return None
        # The other coordinates should keep the mass ratio, which runs along the ridge.
        moves_ratio = np.nanmedian(np.abs(ratios), axis=(1, 2)) > _NO_EFFECT
        for k in np.lexsort((-effects, moves_ratio)):
            if np.all(chirps[k] > 0) or np.all(chirps[k] < 0):
                values = cls(masses, own[k])._logs(cubes, cubes[:, own[k]])[0]
                others = [n for n in np.compress(moves_ratio, own).tolist() if n != own[k]]
                tables = {n: cls(masses, n)._even_in_ratio(cubes[0]) for n in others}
                chosen = cls(masses, own[k], values.mean(), 0.7 * values.std(), tables)
                if np.allclose(chosen.to_cubes(chosen.from_cubes(cubes))[0], cubes, atol=1e-8):
                    return chosen
        return None

    def from_cubes(self, cubes: FloatArray) -> FloatArray:
        points, logs = cubes.copy(), self._logs(cubes, cubes[:, self.column])[0]
        points[:, self.column] = np.nan_to_num(expit((logs - self.centre) / self.scale), nan=0.5)
        for n, table in self.ratios.items():
            points[:, n] = table.level(cubes[:, n])
        return points

    def to_cubes(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """And the log of the Jacobian, which is -inf where the cube has no such chirp mass."""
        own, cubes = points[:, self.column], points.copy()
        log_jacobian = np.zeros(len(points))
        for n, table in self.ratios.items():
            cubes[:, n] = table.value(points[:, n])
            log_jacobian -= table.log_density(cubes[:, n])
        wanted = self.centre + self.scale * logit(own)

        def miss(levels: FloatArray, rows: IntArray) -> FloatArray:
            chosen = rows.astype(int)
            return self._logs(cubes[chosen], levels)[0] - wanted[chosen]

        rows, tolerances = np.arange(len(points)), {"xatol": 1e-14, "fatol": 1e-14}
        root = find_root(miss, (0.0, 1.0), args=(rows,), tolerances=tolerances)
        cubes[:, self.column] = levels = np.where(root.success, root.x, 0.5)
        step = _STEP * np.minimum(levels, 1 - levels)
        with np.errstate(all="ignore"):
            slope = np.abs(miss(levels + step, rows) - miss(levels - step, rows)) / (2 * step)
            log_jacobian += np.log(self.scale / (own * (1 - own) * slope))
        return cubes, np.where(root.success & np.isfinite(log_jacobian), log_jacobian, -np.inf)

    def _even_in_ratio(self, cube: FloatArray) -> Quantiles:
        logs = self._logs(np.tile(cube, (len(_FINE_LEVELS), 1)), _FINE_LEVELS)[1]
        steps = np.nan_to_num(np.abs(np.diff(logs)))
        # A mass may go to 0, or the ratio stand still.
        levels = np.append(0, np.cumsum(steps.clip(0.1 * np.median(steps) + _NO_EFFECT, 1)))
        return Quantiles(levels / levels[-1], _FINE_LEVELS)

    def _logs(self, cubes: FloatArray, levels: FloatArray | float) -> FloatArray:
        """Of the chirp mass and of the mass ratio, with the ``column`` at these ``levels``."""
        cubes = cubes.copy()
        cubes[:, self.column] = levels
        with np.errstate(all="ignore"):
            # In the far tail of a prior a mass may be negative.
            first, second = np.log(np.maximum(list(self.masses(cubes).values()), 1e-30))
            return np.array(
                [0.6 * (first + second) - 0.2 * np.logaddexp(first, second), first - second]
            )
