"""From summed overlaps to lnL, with phase and distance integrated as asked; and back to draws."""

import math
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.marginal.distance import (
    Amplitude,
    at_fixed_distance,
    integrate_distance,
    integrate_many,
    log_integrand,
    panel_edges,
)
from pycbc_relbin.marginal.phase import PhaseGrid, cell_centres, integrate_phase, is_uniform
from pycbc_relbin.marginal.quantiles import Quantiles

FULL_TURN = Quantiles.uniform(0, 2 * np.pi)


@dataclass(frozen=True)
class PhaseAndDistance:
    """``distance`` is that at which the overlaps are computed, if it is integrated."""

    amplitude: Amplitude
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
        return cls(Amplitude.of(analytic, prior, distance, snr), grid, distance)

    @property
    def sums_phase(self) -> bool:
        return len(self.grid.turns) > 0

    @property
    def integrates_distance(self) -> bool:
        return len(self.amplitude.breaks) > 0

    def many(self, data: ComplexArray, norm: ComplexArray) -> FloatArray:
        """For ``data`` as (point, slot) and ``norm`` as (point, slot, slot)."""
        if self.sums_phase:
            return integrate_phase(data, norm, self.grid, self.amplitude)
        return _one_slot(data, norm, self.amplitude)

    def one(self, data: ComplexArray, norm: ComplexArray) -> float:
        """For ``data`` as (detector, slot) and ``norm`` as (detector, slot, slot)."""
        if self.sums_phase:
            return float(self.many(data.sum(axis=0)[None], norm.sum(axis=0)[None])[0])
        overlap, total = _summed(data, norm, self.amplitude.any_phase)
        if self.integrates_distance:
            return integrate_distance(overlap, total, self.amplitude)
        return at_fixed_distance(overlap, total, self.amplitude.any_phase)

    def draw(
        self, data: ComplexArray, norm: ComplexArray, rng: np.random.Generator
    ) -> tuple[float, float, float]:
        """The phase to add, the distance, and lnL with both, for one point's slots."""
        amplitude, harmonics = self.amplitude, self.grid.harmonics
        phase, scale = 0.0, 1.0
        if self.sums_phase:
            centres = cell_centres(len(self.grid.turns))
            loglr = integrate_many(*_turned(data, norm, harmonics, centres), amplitude)
            phase = (
                centres[pick(loglr + self.grid.log_prior, rng)]
                + (rng.random() - 0.5) * 2 * centres[0]
            )
        overlap, total = (float(x[0]) for x in _turned(data, norm, harmonics, np.array([phase])))
        if amplitude.any_phase:
            overlap = float(abs(data[0]))
        if self.integrates_distance:
            s = math.sqrt(max(total, 1e-200))
            scale = math.exp(_draw_log_scale(overlap / s, s, amplitude, rng.random(), rng.random()))
        if amplitude.any_phase:
            offset = rng.vonmises(0, scale * overlap)
            phase = (offset - np.angle(data[0]) + 2 * np.pi * rng.integers(2)) / harmonics[0]
            overlap *= math.cos(offset)
        return float(phase), self.distance / scale, scale * (overlap - scale * total / 2)


def pick(log_weights: FloatArray, rng: np.random.Generator) -> int:
    total = np.cumsum(np.exp(log_weights - log_weights.max()))
    return int(np.searchsorted(total, rng.random() * total[-1]))


def _turned(
    data: ComplexArray, norm: ComplexArray, harmonics: IntArray, phases: FloatArray
) -> tuple[FloatArray, FloatArray]:
    turns = np.exp(1j * np.outer(phases, harmonics))
    return (turns @ data).real.copy(), (turns.conj() @ norm * turns).sum(axis=1).real.copy()


@compiled
def _summed(data: ComplexArray, norm: ComplexArray, any_phase: bool) -> tuple[float, float]:
    return abs(data.sum()) if any_phase else data.sum().real, norm.sum().real


@compiled
def _one_slot(data: ComplexArray, norm: ComplexArray, amplitude: Amplitude) -> FloatArray:
    overlaps, norms = np.empty(len(data)), np.empty(len(data))
    for i in range(len(data)):
        z, norms[i] = data[i, 0], norm[i, 0, 0].real
        overlaps[i] = (
            math.sqrt(z.real * z.real + z.imag * z.imag) if amplitude.any_phase else z.real
        )
    return integrate_many(overlaps, norms, amplitude)


@compiled
def _draw_log_scale(x: float, s: float, amplitude: Amplitude, which: float, where: float) -> float:
    coarse = panel_edges(x, s, amplitude.breaks)
    edges = np.interp(np.arange(16 * len(coarse) - 15) / 16, np.arange(len(coarse)), coarse)
    heights = np.array([log_integrand(v, x, s, amplitude) for v in (edges[1:] + edges[:-1]) / 2])
    total = np.cumsum(np.exp(heights - heights.max()) * np.diff(edges))
    cell = np.searchsorted(total, which * total[-1])
    return edges[cell] + where * (edges[cell + 1] - edges[cell])
