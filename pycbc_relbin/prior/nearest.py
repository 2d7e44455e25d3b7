"""From values of parameters, sampled or derived, back to a point of the prior's cube."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import least_squares

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.prior.space import Space


def nearest(
    space: Space, targets: Params, start: FloatArray, held: Collection[int] = ()
) -> FloatArray:
    """The point that comes closest to ``targets``. Other columns, and the ``held``, stay put."""
    cube = start.copy()
    for n in space.columns(targets):
        table, value = space.quantiles[space.names[n]], targets[space.names[n]]
        cube[n] = table.level(
            table.low + (value - table.low) % (2 * np.pi) if table.spans_a_turn else value
        )
    derived = [name for name in targets if name not in space.quantiles and space.parents(name)]
    parents = {parent for name in derived for parent in space.parents(name)}
    free = [n for n in space.columns(parents - set(targets)) if n not in held]
    if not free:
        return cube
    spread = space.from_prior(np.random.default_rng(0).random((16, len(cube))))
    scale = np.std([[p[name] for name in derived] for p in space.points(spread)], axis=0) + 1e-300

    def misses(shifted: FloatArray) -> FloatArray:
        cube[free] = shifted - 1
        params = space.params(cube)
        return np.nan_to_num([params[name] - targets[name] for name in derived] / scale, nan=1e3)

    # Shifted by 1 because the step of the differences is relative.
    fit = least_squares(
        misses,
        np.clip(cube[free], 0.01, 0.99) + 1,
        bounds=(1, 2),
        diff_step=1e-5,
        gtol=1e-14,
        xtol=1e-14,
    )
    cube[free] = fit.x - 1
    return cube
