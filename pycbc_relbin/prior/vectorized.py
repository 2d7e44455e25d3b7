"""The waveform's parameters at many points at once."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.prior.space import Space


class Vectorized:
    """Takes points of the cube to the parameters ``names``, which are 0 where they are not set.

    Not every transform takes arrays, so that is tried first.
    """

    def __init__(self, space: Space, names: Sequence[str]) -> None:
        self._space, self._names, self._takes_arrays = space, names, False
        trial = space.from_prior(np.random.default_rng(0).random((8, len(space.names))))
        with suppress(Exception):
            together, apart = self._together(trial), self._one_by_one(trial)
            self._takes_arrays = np.allclose(together, apart, rtol=1e-12, equal_nan=True)

    def __call__(self, cubes: FloatArray) -> Samples:
        together = self._takes_arrays and len(cubes) > 0
        with np.errstate(all="ignore"):
            values = self._together(cubes) if together else self._one_by_one(cubes)
        return dict(zip(self._names, values, strict=True))

    def _together(self, cubes: FloatArray) -> FloatArray:
        space = self._space
        params = space.static | dict(zip(space.names, space.values(cubes).T, strict=True))
        params = space.transform(params)
        return np.array([np.broadcast_to(params.get(n, 0.0), len(cubes)) for n in self._names])

    def _one_by_one(self, cubes: FloatArray) -> FloatArray:
        rows = [[params.get(n, 0.0) for n in self._names] for params in self._space.points(cubes)]
        return np.reshape(rows, (len(cubes), len(self._names))).T
