"""The quantities along which a check looks for lost weight, and how little loss it can tell."""

from collections.abc import Collection

import numpy as np
from pycbc import conversions

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.vectorized import Vectorized

KEPT = 30  # points of a lost part, from which the next try starts
_BODIES = ("mass1", "mass2", "spin1z", "spin2z")


class Quantities:
    """The ``given`` parameters and some that follow from them; and then each of those negated.

    So every tail is an upper one. ``places`` say where it lies.
    """

    def __init__(self, space: Space, given: Collection[str]) -> None:
        self._columns = space.columns(given)
        derived = {name for each in space.effects.values() for name in each} - {*space.names}
        self._derived = sorted(n for n in derived if {*space.parents(n)} <= {*given})
        self._physical = Vectorized(space, [*{*self._derived, *_BODIES}])
        names = [space.names[n] for n in self._columns] + self._derived
        names += ["chirp mass", "mass ratio", "effective spin"]
        self.places = [f"at {side} {name}" for side in ("high", "low") for name in names]

    def __call__(self, cubes: FloatArray) -> FloatArray:
        """As (point, quantity)."""
        params = self._physical(cubes)
        first, second, *spins = (params[name] for name in _BODIES)
        with np.errstate(all="ignore"):
            usual = [
                conversions.mchirp_from_mass1_mass2(first, second),
                np.minimum(first, second) / np.maximum(first, second),
                conversions.chi_eff(first, second, *spins),
            ]
        # Rounding must not move what is constant.
        derived = np.nan_to_num([*(params[name] for name in self._derived), *usual])
        steady = np.ldexp(np.frexp(derived)[0].round(13), np.frexp(derived)[1])
        values = np.hstack([cubes[:, self._columns], steady.T])
        return np.hstack([values, -values])


def least_loss(repeats: IntArray) -> float:
    """That rows with these ``repeats`` can tell: a right result too has none beyond its last."""
    return 0.003 + 4 / effective_size(repeats.astype(float))
