"""Where a waveform's own SNR time series say that its source may be.

Each detector gives a weight ``exp(beta * rho(t) ** 2 / 2)`` to each arrival time. The lead
detector's time is drawn from the weight of its coincidences. The delay to a second detector then
gives a ring on the sky, and the delay to a third a place on that ring. The idea is that of the
coherent score of Roulet et al., arXiv:2404.02435.
"""

import math
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import BoolArray, FloatArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.likelihood.binned import Series

_BETA = 0.75  # below 1, since a lesser peak may be the more coherent one
_RIDGE = 0.02  # of a waveform's power: a weaker component gets no amplitude of its own
_ANYWHERE = 0.3  # the share of the points that ignore the third detector


@dataclass(frozen=True)
class Timing:
    """One waveform's `squared_snrs`, and the `time_weights` of them.

    ``network`` is that of `SkyFrame`. ``sizes`` are, in rows: the lead's first and last time; the
    second detector's offset and baseline; and the third's offset and two baselines. The kernels'
    coordinates are the lead's row, then the two of `SkyFrame`.
    """

    squares: FloatArray
    total: FloatArray
    network: tuple[int, int, int]
    sizes: FloatArray

    @property
    def tables(self) -> tuple[FloatArray, tuple[int, int, int], FloatArray]:
        return self.total, self.network, self.sizes

    @property
    def is_empty(self) -> bool:
        """Whether the prior on ``tc`` allows none of the table's times."""
        return bool(self.sizes[0] >= self.sizes[1])

    def upper_bound(self, components: int) -> float:
        """Of lnL at any extrinsic point. The ridge hides at most its share of each component."""
        return float(self.squares.max(axis=1).sum()) / 2 * (1 + _RIDGE * (components - 1))

    def share(self, cells: BoolArray) -> float:
        """That of the weight of the allowed times which is in these of the lead's cells."""
        allowed = slice(int(self.sizes[0]), int(self.sizes[1]) + 1)
        weights = np.diff(self.total[self.network[0]])[allowed]
        return float(weights @ cells[allowed] / weights.sum())


def squared_snrs(series: Series) -> FloatArray:
    """As (detector, row), at the best mixture of the components."""
    detectors, size = series.h_h.shape[:2]
    d_h = series.d_h.reshape(detectors, -1, size)
    if size == 1:
        return (d_h.real**2 + d_h.imag**2)[..., 0] / np.maximum(series.h_h[:, 0].real, 1e-200)
    ridge = _RIDGE * np.maximum(np.einsum("kaa->k", series.h_h).real, 1e-200)
    inverse = np.linalg.inv(series.h_h + ridge[:, None, None] * np.eye(size))
    return (1 + _RIDGE) * ((d_h @ inverse) * d_h.conj()).real.sum(axis=2)


@compiled
def time_weights(
    squares: FloatArray, lead: int, offsets: FloatArray, reaches: FloatArray
) -> FloatArray:
    """Cumulative weights, as (detector, row); the lead's are those of its coincidences.

    A signal at the lead's row ``x`` is within ``reaches`` of row ``x + offsets`` in the others.
    """
    detectors, rows = squares.shape
    weights, total = np.empty((detectors, rows)), np.zeros((detectors, rows))
    for k in range(detectors):
        top = squares[k].max()
        for j in range(rows):  # the floor keeps differences of the sums above their rounding
            weights[k, j] = math.exp(max(_BETA * (squares[k, j] - top) / 2, -23.0))
        for j in range(1, rows):
            total[k, j] = total[k, j - 1] + weights[k, j - 1] + weights[k, j]
    for j in range(1, rows):
        weight = weights[lead, j - 1] + weights[lead, j]
        for k in range(detectors):
            if k != lead:
                centre, reach = j - 0.5 + offsets[k], max(reaches[k], 0.5)
                weight *= _at(total, k, centre + reach) - _at(total, k, centre - reach) + 1e-10
        weights[lead, j - 1] = weight
    floor = 1e-10 * weights[lead, :-1].max()
    for j in range(1, rows):
        total[lead, j] = total[lead, j - 1] + weights[lead, j - 1] + floor
    return total


@compiled
def _at(total: FloatArray, k: int, x: float) -> float:
    x = min(max(x, 0.0), total.shape[1] - 1.000001)
    j = int(x)
    return total[k, j] + (x - j) * (total[k, j + 1] - total[k, j])


@compiled
def _draw_row(total: FloatArray, k: int, low: float, high: float, level: float) -> float:
    start = _at(total, k, low)
    wanted = start + level * (_at(total, k, high) - start)
    first, last = max(int(low), 0), min(int(high) + 1, total.shape[1] - 1)
    while last - first > 1:
        middle = (first + last) // 2
        if total[k, middle] <= wanted:
            first = middle
        else:
            last = middle
    x = first + (wanted - total[k, first]) / (total[k, first + 1] - total[k, first])
    return min(max(x, low), high)


@compiled
def _row_density(total: FloatArray, k: int, low: float, high: float, x: float) -> float:
    j = min(max(int(x), 0), total.shape[1] - 2)
    return (total[k, j + 1] - total[k, j]) / (_at(total, k, high) - _at(total, k, low) + 1e-300)


@compiled
def draw_timing(
    total: FloatArray, network: tuple[int, int, int], sizes: FloatArray, levels: FloatArray
) -> FloatArray:
    """Coordinates, (point, 3), from uniform ``levels`` of that shape."""
    lead, second, third = network
    low, high, offset, baseline, third_offset, along, across = sizes
    coordinates = np.empty((len(levels), 3))
    for i in range(len(levels)):
        x = _draw_row(total, lead, low, high, levels[i, 0])
        cosine, azimuth, level = 2 * levels[i, 1] - 1, 2 * np.pi * levels[i, 2], levels[i, 2]
        if second >= 0:
            centre = x + offset
            row = _draw_row(total, second, centre - baseline, centre + baseline, levels[i, 1])
            cosine = min(max((centre - row) / baseline, -1 + 1e-12), 1 - 1e-12)
        if third >= 0 and level < _ANYWHERE:
            azimuth /= _ANYWHERE
        elif third >= 0:
            level = 2 * (level - _ANYWHERE) / (1 - _ANYWHERE)
            centre, reach = x + third_offset - along * cosine, across * math.sqrt(1 - cosine**2)
            row = _draw_row(total, third, centre - reach, centre + reach, level % 1)
            azimuth = math.acos(min(max((centre - row) / reach, -1.0), 1.0))
            azimuth = azimuth if level < 1 else 2 * np.pi - azimuth
        coordinates[i, 0], coordinates[i, 1], coordinates[i, 2] = x, cosine, azimuth
    return coordinates


@compiled
def timing_density(
    total: FloatArray, network: tuple[int, int, int], sizes: FloatArray, coordinates: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """That of the lead's row, and that of the sky given it, over an isotropic one."""
    lead, second, third = network
    low, high, offset, baseline, third_offset, along, across = sizes
    in_time, on_sky = np.zeros(len(coordinates)), np.ones(len(coordinates))
    for i in range(len(coordinates)):
        x, cosine, azimuth = coordinates[i, 0], coordinates[i, 1], coordinates[i, 2]
        in_time[i] = _row_density(total, lead, low, high, x)
        if second >= 0:
            centre = x + offset
            row = centre - baseline * cosine
            density = _row_density(total, second, centre - baseline, centre + baseline, row)
            on_sky[i] = 2 * baseline * density
        if third >= 0:
            centre, reach = x + third_offset - along * cosine, across * math.sqrt(1 - cosine**2)
            row = centre - reach * math.cos(azimuth)
            density = _row_density(total, third, centre - reach, centre + reach, row)
            on_ring = np.pi * reach * abs(math.sin(azimuth)) * density
            on_sky[i] *= _ANYWHERE + (1 - _ANYWHERE) * on_ring
    return in_time, on_sky
