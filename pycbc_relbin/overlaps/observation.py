"""The whitened data of every detector, and the one pass over them that makes a quadrature."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from pycbc_relbin.arrays import BoolArray, ComplexArray, FloatArray, Params
from pycbc_relbin.binning.quadrature import Quadrature, fold, gauss_points
from pycbc_relbin.errors import InputError
from pycbc_relbin.overlaps.gate import Gate, Spans
from pycbc_relbin.waveforms.generator import Grid
from pycbc_relbin.waveforms.waveform import Waveform

_CHUNK = 1 << 15  # frequencies at a time, so that temporaries stay in the cache
_MANY_FREQUENCIES = 1_000_000


class Carriers(Protocol):
    @property
    def ratios(self) -> tuple[float, ...]: ...

    def __call__(self, frequencies: FloatArray, delay: float) -> ComplexArray: ...


@dataclass(frozen=True)
class Channel:
    """One detector. ``weight`` is ``sqrt(4 df / psd)``, and the band is ``[first, stop)``."""

    name: str
    delta_f: float
    epoch: float
    first: int
    stop: int
    whitened: ComplexArray
    weight: FloatArray
    gate: Gate | None = None
    overwhitened: ComplexArray | None = None  # before the gate, if there is one

    def frequencies(self) -> FloatArray:
        return np.arange(self.first, self.stop) * self.delta_f

    @property
    def grid(self) -> Grid:
        delta_t = 0.5 / (self.delta_f * (len(self.weight) - 1))
        return Grid(self.delta_f, delta_t, self.first, self.stop)

    def gating_templates(self, spans: Spans) -> "Channel":
        """The band grows, because the gate carries signal into it from beyond its ends."""
        margin = int(4 / max(min(taper for _, _, taper in spans), 0.01) / self.delta_f)
        widened = replace(
            self,
            first=max(self.first - margin, self.first // 2, 1),
            stop=min(self.stop + margin, len(self.weight) - 1),
            weight=np.maximum(self.weight, 1e-12 * self.weight.max()),  # it leaks into a notch
            overwhitened=self.whitened * self.weight,
        )
        return widened.gated(spans, 0.0)

    def gated(self, spans: Spans, rate: float) -> "Channel":
        """For templates of this sample ``rate``; 0 stands for that of the data."""
        assert self.overwhitened is not None
        rate = rate or 1 / self.grid.delta_t
        if self.gate and self.gate.rate == rate:
            return self
        gate = Gate.of(spans, rate, self.epoch, self.delta_f, len(self.weight))
        return replace(self, whitened=gate(self.overwhitened, 0) / self.weight, gate=gate)

    def gated_signal(self, carrier: Carriers, delay: float) -> ComplexArray:
        """The carriers over the band: delayed, gated and whitened."""
        assert self.gate is not None
        gated = self.gate.at_any_phase(carrier(self.frequencies(), delay), self.first)
        return gated * self.weight[self.first : self.stop]

    def chunks(self, low: float = 0.0, high: float = np.inf) -> Iterator[tuple[slice, FloatArray]]:
        """The part of the band from ``low`` to below ``high``, as indices and frequencies."""
        first = max(self.first, int(np.ceil(low / self.delta_f - 1e-9)))
        stop = int(min(self.stop, np.ceil(high / self.delta_f - 1e-9)))
        for start in range(first, stop, _CHUNK):
            part = slice(start, min(start + _CHUNK, stop))
            yield part, np.arange(part.start, part.stop) * self.delta_f


@dataclass(frozen=True)
class Observation:
    channels: tuple[Channel, ...]
    own_carriers: bool = False  # whether each detector sees only the carrier of its own number
    chirp_time: float = 0.0  # about the longest that the prior allows, in seconds

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def band(self) -> tuple[float, float]:
        return (
            min(c.first * c.delta_f for c in self.channels),
            max(c.stop * c.delta_f for c in self.channels),
        )

    @property
    def duration(self) -> float:
        return 1 / min(channel.delta_f for channel in self.channels)

    @property
    def longest(self) -> float:
        """A time that no signal's track exceeds."""
        return max(8 * self.duration, 2 * self.chirp_time)

    @property
    def is_long(self) -> bool:
        """Whether a sum over the full grid takes seconds."""
        return max(c.stop - c.first for c in self.channels) > _MANY_FREQUENCIES

    @property
    def is_gated(self) -> bool:
        return any(channel.gate for channel in self.channels)

    def gated_for(self, waveform: Waveform, params: Params) -> "Observation":
        """With the gates rounded as ``gaussian_noise`` rounds them for this template."""
        if not self.is_gated:
            return self
        rate = waveform.sample_rate(params)
        channels = (c.gated(c.gate.spans, rate) if c.gate else c for c in self.channels)
        return replace(self, channels=tuple(channels))

    def within(self, limits: dict[str, tuple[int, int]]) -> "Observation":
        """The same data, less the indices at which no waveform has signal."""
        channels = []
        for channel in self.channels:
            first, stop = limits[channel.name]
            channel = replace(
                channel, first=max(first, channel.first), stop=min(stop, channel.stop)
            )
            if channel.first >= channel.stop:
                raise InputError(
                    f"f_lower and f_final leave no signal between the cut-offs of {channel.name}. "
                    "Widen them, or move the cut-offs."
                )
            channels.append(channel)
        return replace(self, channels=tuple(channels))

    def sensitivity(self, frequencies: FloatArray) -> FloatArray:
        """``4 / psd``, averaged around each frequency, as (detector, frequency)."""
        edges = np.concatenate(
            [frequencies[:1], np.sqrt(frequencies[1:] * frequencies[:-1]), frequencies[-1:]]
        )
        rows = []
        for c in self.channels:
            bounds = np.clip(np.rint(edges / c.delta_f).astype(int), c.first, c.stop)
            rows.append([c.weight[a:b] @ c.weight[a:b] for a, b in pairwise(bounds)])
        return np.array(rows) / np.diff(edges)

    def quadrature(
        self,
        carrier: Carriers,
        origin: float,
        edges: FloatArray,
        order: int,
        high: float | None = None,
        lags: FloatArray | None = None,
    ) -> Quadrature:
        """Weights for ratios to ``carrier`` arriving at ``origin``, for frequencies below ``high``.

        A gated norm is that of the gated carrier, late by the detector's entry in ``lags``.
        """
        points, count = gauss_points(edges, order), len(carrier.ratios)
        pairs = np.triu_indices(count)
        sums = np.zeros((len(self.channels), count + len(pairs[0]), len(points)), dtype=complex)
        for k, channel in enumerate(self.channels):
            delay = origin - channel.epoch
            if channel.gate:
                gated = channel.gated_signal(carrier, delay + (0 if lags is None else lags[k]))
            for part, frequencies in channel.chunks(edges[0], edges[-1] if high is None else high):
                signal = carrier(frequencies, delay) * channel.weight[part]
                seen = (
                    gated[:, part.start - channel.first : part.stop - channel.first]
                    if channel.gate
                    else signal
                )
                terms = np.concatenate(
                    [signal * channel.whitened[part].conj(), seen[pairs[0]].conj() * seen[pairs[1]]]
                )
                low, top = np.clip(
                    np.searchsorted(edges, frequencies[[0, -1]], "right"), 1, len(edges) - 1
                )
                sums[k, :, (low - 1) * order : top * order] += fold(
                    frequencies, terms, edges[low - 1 : top + 1], order
                )
        norm = np.empty((len(self.channels), count, count, len(points)), dtype=complex)
        norm[:, pairs[1], pairs[0]] = sums[:, count:].conj()
        norm[:, pairs[0], pairs[1]] = sums[:, count:]
        sees = self.sees(count)[..., None]
        return Quadrature(
            edges, points, sums[:, :count] * sees, norm * sees[:, None] * sees[:, :, None]
        )

    def sees(self, carriers: int) -> BoolArray:
        """As (detector, carrier)."""
        count = len(self.channels)
        return (
            np.arange(carriers) % count == np.arange(count)[:, None]
            if self.own_carriers
            else np.ones((count, carriers), bool)
        )
