"""From summed overlaps to lnL, with phase and distance integrated as asked; and back to draws."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray
from pycbc_relbin.binning.kernels import count_below
from pycbc_relbin.compiled import compiled
from pycbc_relbin.likelihood.distance import (
    DistanceTable,
    at_fixed_distance,
    integrate_distance,
    integrate_many,
    log_integrand,
    panel_edges,
)
from pycbc_relbin.likelihood.phase import PhaseGrid, cell_centres, integrate_phase, is_uniform
from pycbc_relbin.prior.quantiles import Quantiles

FULL_TURN = Quantiles.uniform(0, 2 * np.pi)


# A table is filled as it is used, so the likelihoods of one analysis share theirs.
_shared_table = lru_cache(4)(DistanceTable.of)


@dataclass(frozen=True)
class PhaseAndDistance:
    """``distance`` is that at which the overlaps are computed, if it is integrated."""

    distances: DistanceTable
    grid: PhaseGrid
    distance: float

    @classmethod
    def of(
        cls,
        harmonics: IntArray,
        phase: Quantiles | None,
        prior: Quantiles | None,
        distance: float,
        snr: float,
    ) -> "PhaseAndDistance":
        """``phase`` and ``prior`` are the priors of the phase and the distance, or None."""
        analytic = phase is not None and len(harmonics) == 1 and is_uniform(phase)
        grid = PhaseGrid.of(harmonics, None if analytic else phase, snr)
        return cls(_shared_table(analytic, prior, distance, snr), grid, distance)

    @cached_property
    def sums_phase(self) -> bool:
        return len(self.grid.turns) > 0

    @cached_property
    def integrates_distance(self) -> bool:
        return len(self.distances.breaks) > 0

    def many(self, d_h: ComplexArray, h_h: ComplexArray) -> FloatArray:
        """For ``d_h`` as (point, harmonic) and ``h_h`` as (point, harmonic, harmonic)."""
        if self.sums_phase:
            return integrate_phase(d_h, h_h, self.grid, self.distances)
        return _one_harmonic(d_h, h_h, self.distances)

    def one(self, d_h: ComplexArray, h_h: ComplexArray) -> float:
        """For ``d_h`` as (detector, harmonic) and ``h_h`` as (detector, harmonic, harmonic)."""
        if self.sums_phase:
            return float(self.many(d_h.sum(axis=0)[None], h_h.sum(axis=0)[None])[0])
        distances = self.distances
        if self.integrates_distance:
            return integrate_distance(*_summed(d_h, h_h, distances.any_phase), distances)
        return _summed_at_fixed_distance(d_h, h_h, distances.any_phase)

    @cached_property
    def _turns(self) -> ComplexArray:
        return np.exp(1j * np.outer(cell_centres(len(self.grid.turns)), self.grid.harmonics))

    def draw(
        self, d_h: ComplexArray, h_h: ComplexArray, rng: np.random.Generator
    ) -> tuple[float, float]:
        """The phase to add and the distance, for one point's harmonics."""
        distances, harmonics = self.distances, self.grid.harmonics
        phase, scale = 0.0, 1.0
        if self.sums_phase:
            centres = cell_centres(len(self.grid.turns))
            loglr = integrate_many(*_turned(d_h, h_h, self._turns), distances)
            phase = (
                centres[pick(loglr + self.grid.log_prior, rng)]
                + (rng.random() - 0.5) * 2 * centres[0]
            )
            turn = np.exp(1j * phase * harmonics)[None]
            overlap, total = (float(x[0]) for x in _turned(d_h, h_h, turn))
        else:
            overlap, total = float(d_h[0].real), float(h_h[0, 0].real)
        if distances.any_phase:
            overlap = float(abs(d_h[0]))
        if self.integrates_distance:
            s = math.sqrt(max(total, 1e-200))
            scale = math.exp(_draw_log_scale(overlap / s, s, distances, rng.random(), rng.random()))
        if distances.any_phase:
            offset = rng.vonmises(0, scale * overlap)
            phase = (offset - np.angle(d_h[0]) + 2 * np.pi * rng.integers(2)) / harmonics[0]
        return float(phase), self.distance / scale

    def at(
        self, d_h: ComplexArray, h_h: ComplexArray, phase: float, distance: float
    ) -> tuple[FloatArray, FloatArray]:
        """lnL and <h|h> at a draw, for overlaps as `many` takes them."""
        factors = np.exp(1j * phase * self.grid.harmonics) * (self.distance / distance)
        norms = (h_h @ factors @ factors.conj()).real
        return (d_h @ factors).real - norms / 2, norms


def pick(log_weights: FloatArray, rng: np.random.Generator) -> int:
    total = np.exp(log_weights - log_weights.max()).cumsum()
    return int(total.searchsorted(rng.random() * total[-1]))


def _turned(
    d_h: ComplexArray, h_h: ComplexArray, turns: ComplexArray
) -> tuple[FloatArray, FloatArray]:
    return (turns @ d_h).real.copy(), (turns.conj() @ h_h * turns).sum(axis=1).real.copy()


@compiled
def _summed(d_h: ComplexArray, h_h: ComplexArray, any_phase: bool) -> tuple[float, float]:
    return abs(d_h.sum()) if any_phase else d_h.sum().real, h_h.sum().real


@compiled
def _summed_at_fixed_distance(d_h: ComplexArray, h_h: ComplexArray, any_phase: bool) -> float:
    """In one call, since each costs more than its arithmetic."""
    overlap, norm = _summed(d_h, h_h, any_phase)
    return at_fixed_distance(overlap, norm, any_phase)


@compiled
def _one_harmonic(d_h: ComplexArray, h_h: ComplexArray, distances: DistanceTable) -> FloatArray:
    overlaps, norms = np.empty(len(d_h)), np.empty(len(d_h))
    for i in range(len(d_h)):
        z, norms[i] = d_h[i, 0], h_h[i, 0, 0].real
        overlaps[i] = (
            math.sqrt(z.real * z.real + z.imag * z.imag) if distances.any_phase else z.real
        )
    return integrate_many(overlaps, norms, distances)


@compiled
def _draw_log_scale(
    x: float, s: float, distances: DistanceTable, which: float, where: float
) -> float:
    edges, parts = panel_edges(x, s, distances.breaks), 8
    masses, top = np.empty(parts * (len(edges) - 1)), -np.inf
    for n in range(len(masses)):
        start, width = edges[n // parts], (edges[n // parts + 1] - edges[n // parts]) / parts
        masses[n] = log_integrand(start + (n % parts + 0.5) * width, x, s, distances)
        top = max(top, masses[n])
    total = 0.0
    for n in range(len(masses)):
        total += math.exp(masses[n] - top) * (edges[n // parts + 1] - edges[n // parts])
        masses[n] = total
    panel, part = divmod(min(count_below(masses, which * total), len(masses) - 1), parts)
    return edges[panel] + (part + where) / parts * (edges[panel + 1] - edges[panel])
