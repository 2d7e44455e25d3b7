"""Directions and orientations that are drawn and projected once, for a faint signal.

A faint signal says little of its source beyond the delay between two detectors. So draws from
the prior, filed by that delay, are nearly as good as ones made for each waveform, and much
cheaper. Only the times are then drawn at a call. See Roulet et al., arXiv:2404.02435.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.likelihood.integral import Integral, Integrand, Terms
from pycbc_relbin.likelihood.points import ANGLES, Points, Projection
from pycbc_relbin.likelihood.sky import SkyFrame
from pycbc_relbin.likelihood.timing import Timing, draw_row, mass_between, row_density
from pycbc_relbin.overlaps.binned import Series

_SIZE, _CANDIDATES, _BLOCK = 2**17, 2**18, 2**14
_FIRST_POINTS, _MOST_FIRST = 8, 2048  # for each effective point; in all
_LEAST_EFFICIENCY = 1 / 40  # below which points made for the waveform are the cheaper ones
_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_REUSE = 2  # of an entry, at different times


@dataclass(frozen=True)
class SkyDictionary:
    """The ``entries`` are sorted into rings on the sky, each from one of ``starts`` to the next.

    A ring is about one step of the table wide in delay. An entry's weight is its ring's prior
    over its own density. Its ``positions`` and ``tc`` are counted from the lead's arrival.
    """

    integrand: Integrand
    entries: Projection
    starts: IntArray

    @classmethod
    def of(cls, integrand: Integrand, frame: SkyFrame) -> "SkyDictionary":
        """A draw from the prior is kept about as often as a source there could be seen."""
        times, reference = integrand.times, integrand.reference
        # Evenly spread, since every call shares the error of the entries themselves.
        *levels, lots = qmc.Sobol(5, seed=0).random(_CANDIDATES).T
        priors, row = integrand.marginalization.at_points, times.count // 2
        arrival = times.start[reference.lead] + times.step * row
        columns = {
            n: priors[n].value(x) for n, x in zip(ANGLES, levels, strict=True) if n in priors
        }
        points = Points(columns | {"arrival": np.full(_CANDIDATES, arrival)}, np.zeros(_CANDIDATES))
        power = reference.quadrature.main_power.sum(axis=1)
        blocks = (points.take(slice(n, n + _BLOCK)) for n in range(0, _CANDIDATES, _BLOCK))
        gains = (np.mean(np.abs(integrand.project(b, {}).factors) ** 2, (0, 3)) for b in blocks)
        volumes = np.concatenate([gain @ power for gain in gains]) ** 1.25

        count = math.ceil(2 * frame.baselines[0] / times.step) if frame.network[1] >= 0 else 1
        cosines = frame.from_sky(columns["ra"], columns["dec"])[0]
        rings = np.minimum((1 - cosines) / 2 * count, count - 1).astype(int)
        chances = np.minimum(volumes / np.bincount(rings, volumes)[rings] * _SIZE / count, 1)
        kept = np.flatnonzero(lots < chances)
        kept = kept[np.argsort(rings[kept], kind="stable")]
        sizes = np.bincount(rings[kept], minlength=count)
        log_weights = np.log(sizes[rings[kept]] / chances[kept] / _CANDIDATES)
        seen = integrand.project(Points(points.take(kept).columns, log_weights), {})
        entries = Projection(
            seen.points, seen.positions - row, seen.factors, seen.tc - arrival, seen.rows
        )
        return cls(integrand, entries, np.append(0, np.cumsum(sizes)))

    def integrate(
        self, series: Series, timing: Timing, rng: np.random.Generator, error: float
    ) -> Integral | None:
        """To within ``error`` in lnL; None if that takes too many points."""
        integral, count = Integral(series.shift), self.first_count(error)
        used, first = self._unused(rng)
        while True:
            terms, exhausted = self._terms(series, timing, count, rng, used, first)
            integral.add(terms, count)
            if exhausted:
                return None
            if not (excess := integral.error / error) > 1:
                return integral
            if not self.is_worth(needed := 1.05 * integral.draws * excess**2, error):
                return None
            count = int(min(needed - integral.draws + 32, 3 * integral.draws, _BLOCK))

    @staticmethod
    def first_count(error: float) -> int:
        return min(int(_FIRST_POINTS / error**2), _MOST_FIRST)

    @staticmethod
    def is_worth(count: float, error: float) -> bool:
        return count * error**2 * _LEAST_EFFICIENCY <= 1

    def terms(self, series: Series, timing: Timing, count: int, rng: np.random.Generator) -> Terms:
        return self._terms(series, timing, count, rng, *self._unused(rng))[0]

    def _unused(self, rng: np.random.Generator) -> tuple[IntArray, int]:
        return np.zeros(len(self.starts) - 1, dtype=int), int(rng.random() * _CANDIDATES)

    def _terms(
        self,
        series: Series,
        timing: Timing,
        count: int,
        rng: np.random.Generator,
        used: IntArray,
        first: int,
    ) -> tuple[Terms, bool]:
        """And whether a ring has run out of entries."""
        times, lead, entries = self.integrand.times, self.integrand.reference.lead, self.entries
        chosen, rows, positions, log_weights, exhausted = _draw(
            *timing.tables, times.step, self.starts, entries.positions,
            entries.points.log_weights, first, used, count, *rng.random(2),
        )  # fmt: skip
        arrivals = times.start[lead] + times.step * rows
        columns = {name: x.take(chosen) for name, x in entries.points.columns.items()}
        points = Points(columns | {"arrival": arrivals}, log_weights)
        factors = tuple(x.take(chosen, axis=0) for x in entries.factors)
        tc = entries.tc.take(chosen) + arrivals
        projection = Projection(points, positions, factors, tc, entries.rows)
        return self.integrand(projection, series), exhausted


@compiled
def _draw(
    total: FloatArray, network: tuple[int, int, int], sizes: tuple[float, ...], step: float,
    starts: IntArray, offsets: FloatArray, own_weights: FloatArray, first: int, used: IntArray,
    count: int, level: float, ring_level: float,
) -> tuple[IntArray, FloatArray, FloatArray, FloatArray, bool]:  # fmt: skip
    """Entries, the lead's rows, positions and log weights; and whether a ring has run out.

    Each ring's entries are taken in turn from its ``first``, and ``used`` counts them. The times
    come from a lattice that the two uniform levels shift, which is quicker than random ones.
    """
    rings, exhausted = len(used), False
    chosen, positions = np.zeros(count, dtype=np.int64), np.empty((count, offsets.shape[1]))
    rows, log_weights = np.empty(count), np.empty(count)
    lead, second, width = network[0], network[1], 2 * sizes[3] / rings
    for i in range(count):
        rows[i] = row = draw_row(total, lead, sizes[0], sizes[1], (i + level) / count)
        ring, density = 0, row_density(total, lead, sizes[0], sizes[1], row) / step
        if second >= 0:
            ring_level = (ring_level + _GOLDEN) % 1
            low, high = row + sizes[2] - sizes[3], row + sizes[2] + sizes[3]
            ring = min(
                int((draw_row(total, second, low, high, ring_level) - low) / width), rings - 1
            )
            density *= mass_between(total, second, low + ring * width, low + (ring + 1) * width)
            density /= mass_between(total, second, low, high)
        size, log_weights[i] = starts[ring + 1] - starts[ring], -np.inf
        if size:
            chosen[i] = starts[ring] + (first + used[ring]) % size
            log_weights[i] = own_weights[chosen[i]] - math.log(density)
            used[ring] += 1
            exhausted |= used[ring] > _MOST_REUSE * size
        for k in range(offsets.shape[1]):
            positions[i, k] = row + offsets[chosen[i], k]
    return chosen, rows, positions, log_weights, exhausted
