"""The overlap of two signals in the same data, each known only at its own nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.reference import ORDER
from pycbc_relbin.waveforms.carrier import Carrier


@dataclass(frozen=True)
class _BothCarriers:
    first: Carrier
    second: Carrier
    lag: float

    @property
    def ratios(self) -> tuple[float, ...]:
        return self.first.ratios + self.second.ratios

    def __call__(self, frequencies: FloatArray, delay: float) -> ComplexArray:
        return np.concatenate(
            [self.first(frequencies, delay), self.second(frequencies, delay + self.lag)]
        )


class PairOverlap:
    """Both ratios are interpolated to a quadrature for the product of their carriers."""

    def __init__(
        self, signals: tuple[BinnedOverlaps, BinnedOverlaps], bases: tuple[Any, Any]
    ) -> None:
        self._signals = signals
        first, second = (signal.reference for signal in signals)
        other = second.experiment.observation
        observation = first.experiment.observation.within(
            {c.name: (c.first, c.stop) for c in other.channels}
        )
        self._order = [other.names.index(name) for name in observation.names]
        edges = np.unique(
            np.clip(np.union1d(first.quadrature.edges, second.quadrature.edges), *observation.band)
        )
        edges = edges[np.append(np.diff(edges) > 1e-9 * edges[1:], True)]
        both = _BothCarriers(
            first.carrier, second.carrier, second.network.origin - first.network.origin
        )
        quadrature = observation.quadrature(both, first.network.origin, edges, ORDER)
        count = len(first.carrier.ratios)
        self._points, self._weights = quadrature.points, quadrature.norm[:, :count, count:]
        self._matrices = [basis.matrix(self._points).astype(complex) for basis in bases]

    def __call__(self, first_params: Params, second_params: Params) -> float:
        strains, delays = [], []
        for signal, matrix, params in zip(
            self._signals, self._matrices, (first_params, second_params), strict=True
        ):
            ratios, left = signal.flat_strain(params)
            strain = (matrix @ ratios.reshape(-1, ratios.shape[-1]).T).T.reshape(
                *ratios.shape[:2], -1
            )
            strains.append(
                strain * (self._points < signal.reference.experiment.waveform.end(params))
            )
            delays.append(left)
        shift = np.exp(-2j * np.pi * np.outer(delays[1][self._order] - delays[0], self._points))
        products = (
            strains[0].conj()[:, :, None] * (strains[1][self._order] * shift[:, None])[:, None]
        )
        return float((self._weights * products).real.sum())
