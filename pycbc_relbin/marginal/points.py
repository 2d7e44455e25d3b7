"""Sets of extrinsic points, and the overlaps at them.

A point gives the arrival time in the lead detector, less the shift that flattens the trial
waveform. So the points follow each waveform's best time, and always read the same table rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.binning.kernels import taps
from pycbc_relbin.binning.weights import TAPS, TimeGrid
from pycbc_relbin.compiled import compiled
from pycbc_relbin.marginal.quantiles import Quantiles
from pycbc_relbin.overlaps.binned import Series
from pycbc_relbin.overlaps.components import coefficients
from pycbc_relbin.overlaps.reference import Reference

ANGLES = ("ra", "dec", "polarization", "inclination")


@dataclass(frozen=True)
class Points:
    """``columns`` may hold ``arrival`` and the angles. The weights lack the prior of ``tc``."""

    columns: dict[str, FloatArray]
    log_weights: FloatArray

    def __len__(self) -> int:
        return len(self.log_weights)

    def take(self, indices: IntArray, chance: FloatArray | float = 1.0) -> "Points":
        columns = {name: values[indices] for name, values in self.columns.items()}
        return Points(columns, self.log_weights[indices] - np.log(chance))

    def place(
        self, reference: Reference, times: TimeGrid, params: Params, turning: bool = False
    ) -> "Placed":
        """With ``params`` giving what the columns do not; if ``turning``, at any polarisation."""
        values = {"inclination": 0.0} | params | self.columns
        timed = "arrival" in self.columns
        network, lead = reference.network, reference.lead
        ra, dec, polarization = network.direction(values)
        response, delays = network.look(ra, dec, 0.0 if timed else params["tc"] - network.origin)
        factors = [
            coefficients(reference.instrument, response, angle, values["inclination"])
            for angle in ((0.0, np.pi / 4, np.pi / 8) if turning else (polarization,))
        ]
        arrival = self.columns["arrival"] if timed else np.zeros(len(self))
        positions = times.position(arrival[:, None] + delays - delays[:, [lead]])
        spread = tuple(
            np.ascontiguousarray(np.broadcast_to(f, (len(self), *f.shape[1:]))) for f in factors
        )
        return Placed(
            self,
            positions,
            spread,
            arrival - delays[:, lead],
            np.arange(len(times.start) * times.count),
        )


@dataclass(frozen=True)
class Placed:
    """Points in the detectors. ``positions`` count along ``rows``; ``tc`` lacks the shift.

    ``factors`` has one array, or three: at the polarisations 0, pi / 4 and pi / 8.
    """

    points: Points
    positions: FloatArray
    factors: tuple[ComplexArray, ...]
    tc: FloatArray
    rows: IntArray

    def take(self, indices: IntArray) -> "Placed":
        points = self.points.take(indices)
        return Placed(
            points,
            self.positions[indices],
            tuple(f[indices] for f in self.factors),
            self.tc[indices],
            self.rows,
        )

    def compact(self) -> "Placed":
        """With only the rows that these points read."""
        below = self.positions.astype(int)
        needed = np.zeros(len(self.rows), dtype=bool)
        needed[below.ravel()[:, None] + np.arange(1 - TAPS // 2, 1 + TAPS // 2)] = True
        positions = self.positions - below + (np.cumsum(needed) - 1)[below]
        return Placed(self.points, positions, self.factors, self.tc, self.rows[needed])

    def overlaps(self, series: Series) -> tuple[ComplexArray, ComplexArray]:
        """<d|h> as (point, slot) and <h|h> as (point, slot, slot), summed over detectors."""
        kernel = _one_component if series.norm.shape[1] == 1 else _any_components
        factors = self.factors
        if series.data.shape[2] > factors[0].shape[2]:  # face-on h+ and hx, in place of h+ alone
            factors = tuple(np.concatenate([f.real, -f.imag], axis=2) + 0j for f in factors)
        sums = [kernel(series.data, series.norm, self.positions, f) for f in factors]
        return sums[0] if len(sums) == 1 else _harmonics_of_polarization(sums)

    def log_weights(self, shift: float, prior: "TimePrior | None") -> FloatArray:
        if prior is None:
            return self.points.log_weights
        return _with_time_prior(
            self.points.log_weights, self.tc, shift, prior.knots, prior.log_densities
        )


def _harmonics_of_polarization(
    sums: list[tuple[ComplexArray, ComplexArray]],
) -> tuple[ComplexArray, ComplexArray]:
    """As slots that turn by -2 and 2 times the angle."""
    (plus, first), (cross, second), (_, between) = sums
    mean = (first + second).real / 4
    swing = (first - second).real / 4 - 1j * (between.real / 2 - mean)
    return np.hstack([plus + 1j * cross, plus - 1j * cross]) / 2, np.block(
        [[mean, swing], [swing.conj(), mean]]
    )


@dataclass(frozen=True)
class TimePrior:
    """The prior of ``tc``, from the origin of time."""

    knots: FloatArray
    log_densities: FloatArray

    @classmethod
    def of(cls, prior: Quantiles, origin: float) -> "TimePrior":
        return cls(prior.values - origin, prior.log_densities)


@compiled
def _with_time_prior(
    log_weights: FloatArray,
    tc: FloatArray,
    shift: float,
    knots: FloatArray,
    log_densities: FloatArray,
) -> FloatArray:
    result = np.empty(len(tc))
    for i in range(len(tc)):
        time = tc[i] + shift
        if not knots[0] <= time < knots[-1]:
            result[i] = -math.inf
        else:
            cell = 0 if len(knots) == 2 else np.searchsorted(knots, time, "right") - 1
            result[i] = log_weights[i] + log_densities[cell]
    return result


@compiled
def _one_component(
    series: ComplexArray, norms: ComplexArray, positions: FloatArray, factors: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    count, detectors = positions.shape
    data = np.empty((count, 1), dtype=np.complex128)
    norm = np.empty((count, 1, 1), dtype=np.complex128)
    z = series.ravel()
    for i in range(count):
        overlap, total = 0j, 0.0
        for k in range(detectors):
            row = int(positions[i, k])
            tap, factor = taps(positions[i, k] - row), factors[i, k, 0]
            real = imag = 0.0
            for n in range(TAPS):
                value = z[np.uint64(row - 2 + n)]
                real += tap[n] * value.real
                imag += tap[n] * value.imag
            overlap += factor * complex(real, imag)
            total += norms[k, 0, 0].real * (factor.real**2 + factor.imag**2)
        data[i, 0], norm[i, 0, 0] = overlap, total
    return data, norm


@compiled
def _any_components(
    series: ComplexArray, norms: ComplexArray, positions: FloatArray, factors: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    count, detectors = positions.shape
    slots, components = series.shape[1:]
    data = np.zeros((count, slots), dtype=np.complex128)
    products = np.empty((count, detectors, components, components), dtype=np.complex128)
    for i in range(count):
        for k in range(detectors):
            row = int(positions[i, k])
            tap = taps(positions[i, k] - row)
            for p in range(components):
                for s in range(slots):
                    real = imag = 0.0
                    for n in range(TAPS):
                        value = series[np.uint64(row - 2 + n), s, p]
                        real += tap[n] * value.real
                        imag += tap[n] * value.imag
                    data[i, s] += factors[i, k, p] * complex(real, imag)
                for q in range(components):
                    products[i, k, p, q] = factors[i, k, p].conjugate() * factors[i, k, q]
    by_pair = norms.reshape(detectors, slots, components, slots, components).transpose(
        0, 2, 4, 1, 3
    )
    norm = products.reshape(count, -1) @ by_pair.copy().reshape(-1, slots * slots)
    return data, norm.reshape(count, slots, slots)
