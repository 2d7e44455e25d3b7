"""Where a waveform's own SNR time series say that its source may be.

Each detector gives a weight ``exp(beta * rho(t) ** 2 / 2)`` to each arrival time. The lead
detector's time is drawn from the weight of its coincidences. The delay to a second detector then
gives a ring on the sky, and the delay to a third a place on that ring. The idea is that of the
coherent score of Roulet et al., arXiv:2404.02435.
"""

import math
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import BoolArray, ComplexArray, FloatArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.overlaps.binned import Series

_BETA = 0.75  # below 1, since a lesser peak may be the more coherent one
RIDGE = 0.02  # of a waveform's power: a weaker component gets no amplitude of its own
_ANYWHERE = 0.3  # the share of the points that ignore the third detector


@dataclass(frozen=True)
class Timing:
    """One waveform's `squared_snrs`, and the `time_weights` of them.

    ``network`` is that of `SkyFrame`. ``sizes`` are, in rows: the lead's first and last time; the
    second detector's offset and baseline; and the third's offset and two baselines.
    """

    squares: FloatArray
    total: FloatArray
    network: tuple[int, int, int]
    sizes: tuple[float, ...]
    ridge: float

    @property
    def tables(self) -> tuple[FloatArray, tuple[int, int, int], tuple[float, ...]]:
        return self.total, self.network, self.sizes

    @property
    def is_empty(self) -> bool:
        """Whether the prior on ``tc`` allows none of the table's times."""
        return bool(self.sizes[0] >= self.sizes[1])

    def upper_bound(self, components: int) -> float:
        """Of lnL at any extrinsic point. The ridge hides at most its share of each component."""
        return float(self.squares.max(axis=1).sum()) / 2 * (1 + self.ridge * (components - 1))

    def share(self, cells: BoolArray) -> float:
        """That of the weight of the allowed times which is in these of the lead's cells."""
        allowed = slice(int(self.sizes[0]), int(self.sizes[1]) + 1)
        weights = np.diff(self.total[self.network[0]])[allowed]
        return float(weights @ cells[allowed] / weights.sum())


def along_axes(series: Series, axes: ComplexArray) -> Series:
    """For components that are these mixtures of each run of as many."""
    mixing = np.kron(np.eye(series.h_h.shape[1] // len(axes)), axes)
    d_h = series.d_h.reshape(-1, len(axes)) @ axes
    return Series(
        d_h.reshape(series.d_h.shape), mixing.conj().T @ series.h_h @ mixing, series.shift
    )


def squared_snrs(series: Series, ridge: float) -> FloatArray:
    """As (detector, row), at the best mixture of the components."""
    detectors, size = series.h_h.shape[:2]
    return _squared_snrs(series.d_h.reshape(detectors, -1, size), series.h_h, ridge)


@compiled
def _squared_snrs(d_h: ComplexArray, h_h: ComplexArray, share: float) -> FloatArray:
    """By Gaussian elimination, each step of which leaves one orthogonal component."""
    detectors, rows, size = d_h.shape
    squares, left = np.zeros((detectors, rows)), np.empty((size, rows), dtype=np.complex128)
    for k in range(detectors):
        norms, ridge = h_h[k].copy(), 1e-200
        for a in range(size):
            ridge += share * norms[a, a].real
            for j in range(rows):
                left[a, j] = d_h[k, j, a]
        for a in range(size):
            inverse = 1 / (norms[a, a].real + ridge)
            scale = (1 + share) * inverse
            for j in range(rows):
                squares[k, j] += scale * (left[a, j].real ** 2 + left[a, j].imag ** 2)
            for b in range(a + 1, size):
                factor = norms[a, b] * inverse
                for j in range(rows):
                    left[b, j] -= factor * left[a, j]
                for c in range(a + 1, size):
                    norms[c, b] -= factor * norms[c, a]
    return squares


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
        top = 0.0
        for j in range(rows):
            top = max(top, squares[k, j])
        for j in range(rows):  # the floor keeps differences of the sums above their rounding
            # Any weights would do, and this stands for the exponential at a tenth of its cost.
            weight = max(1 + _BETA * (squares[k, j] - top) / 2 / 256, 0.914)
            for _ in range(8):
                weight *= weight
            weights[k, j] = weight
        for j in range(1, rows):
            total[k, j] = total[k, j - 1] + weights[k, j - 1] + weights[k, j]
    floor = 0.0
    for j in range(1, rows):
        weight = weights[lead, j - 1] + weights[lead, j]
        for k in range(detectors):
            if k != lead:
                centre, reach = j - 0.5 + offsets[k], max(reaches[k], 0.5)
                weight *= _at(total, k, centre + reach) - _at(total, k, centre - reach) + 1e-10
        weights[lead, j - 1], floor = weight, max(floor, 1e-10 * weight)
    for j in range(1, rows):
        total[lead, j] = total[lead, j - 1] + weights[lead, j - 1] + floor
    return total


@compiled
def _at(total: FloatArray, k: int, x: float) -> float:
    x = min(max(x, 0.0), total.shape[1] - 1.000001)
    j = int(x)
    return total[k, j] + (x - j) * (total[k, j + 1] - total[k, j])


@compiled
def mass_between(total: FloatArray, k: int, low: float, high: float) -> float:
    """Detector ``k``'s weight between two rows."""
    return _at(total, k, high) - _at(total, k, low) + 1e-300


@compiled
def draw_row(total: FloatArray, k: int, low: float, high: float, level: float) -> float:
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
def row_density(total: FloatArray, k: int, low: float, high: float, x: float) -> float:
    j = min(max(int(x), 0), total.shape[1] - 2)
    return (total[k, j + 1] - total[k, j]) / mass_between(total, k, low, high)


@compiled
def propose_by_timing(
    total: FloatArray, network: tuple[int, int, int], sizes: tuple[float, ...], start: float,
    step: float, levels: FloatArray, x: FloatArray, first: int, stop: int, tilts: bool,
) -> tuple[FloatArray, FloatArray, FloatArray]:  # fmt: skip
    """Draw the rows of ``x`` from ``first`` to ``stop``, and the arrival alone for later ones.

    ``x`` has the coordinates of `CoherentScore`, and ``levels``, (5, point), are uniform. Returns
    for every row: the density of these draws times their number, that of one arrival time, and 1
    if it was in range. A row out of range is moved into it.
    """
    low, high = sizes[0], sizes[1]
    density, in_time, allowed = np.empty(len(x)), np.empty(len(x)), np.ones(len(x))
    for i in range(len(x)):
        row, cosine, azimuth, tilt = (x[i, 0] - start) / step, x[i, 1], x[i, 2], x[i, 3]
        if i >= first:
            row = draw_row(total, network[0], low, high, levels[0, i])
        if first <= i < stop:
            cosine, azimuth = _draw_sky(total, network, sizes, row, levels[1, i], levels[2, i])
            # Half are uniform, and half favour face-on, from where a source is seen farthest.
            tilt = 2 * levels[3, i] - 1
            tilt = np.cbrt(tilt) if levels[4, i] < 0.5 else tilt
        if not (
            low <= row <= high and abs(cosine) < 1 and 0 <= azimuth <= 2 * np.pi and abs(tilt) <= 1
        ):
            row, cosine, azimuth, tilt, allowed[i] = low, 0.0, 1.0, 0.0, 0.0
        x[i, 0], x[i, 1], x[i, 2], x[i, 3] = start + step * row, cosine, azimuth, tilt
        in_time[i] = row_density(total, network[0], low, high, row) / step
        density[i] = (stop - first) * in_time[i] * (0.5 + 1.5 * tilt**2 if tilts else 1.0)
        density[i] *= _sky_density(total, network, sizes, row, cosine, azimuth)
    return density, in_time, allowed


@compiled
def _draw_sky(
    total: FloatArray, network: tuple[int, int, int], sizes: tuple[float, ...], x: float,
    ring: float, level: float,
) -> tuple[float, float]:  # fmt: skip
    second, third = network[1], network[2]
    offset, baseline, third_offset, along, across = sizes[2:]
    cosine = 2 * ring - 1
    if second >= 0:
        row = draw_row(total, second, x + offset - baseline, x + offset + baseline, ring)
        cosine = min(max((x + offset - row) / baseline, -1 + 1e-12), 1 - 1e-12)
    if third < 0 or level < _ANYWHERE:
        return cosine, 2 * np.pi * level / (1.0 if third < 0 else _ANYWHERE)
    level = 2 * (level - _ANYWHERE) / (1 - _ANYWHERE)
    centre, reach = x + third_offset - along * cosine, across * math.sqrt(1 - cosine**2)
    row = draw_row(total, third, centre - reach, centre + reach, level % 1)
    azimuth = math.acos(min(max((centre - row) / reach, -1.0), 1.0))
    return cosine, azimuth if level < 1 else 2 * np.pi - azimuth


@compiled
def _sky_density(
    total: FloatArray, network: tuple[int, int, int], sizes: tuple[float, ...], x: float,
    cosine: float, azimuth: float,
) -> float:  # fmt: skip
    """Given the lead's row ``x``, and over an isotropic density."""
    second, third = network[1], network[2]
    offset, baseline, third_offset, along, across = sizes[2:]
    if second < 0:
        return 1.0
    centre = x + offset
    row = centre - baseline * cosine
    ring = 2 * baseline * row_density(total, second, centre - baseline, centre + baseline, row)
    if third < 0:
        return ring
    centre, reach = x + third_offset - along * cosine, across * math.sqrt(1 - cosine**2)
    row = centre - reach * math.cos(azimuth)
    density = row_density(total, third, centre - reach, centre + reach, row)
    return ring * (_ANYWHERE + (1 - _ANYWHERE) * np.pi * reach * abs(math.sin(azimuth)) * density)
