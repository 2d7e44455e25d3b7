"""Sets of extrinsic points, and the overlaps at them.

A point gives the arrival time in the lead detector, less the shift that flattens the trial
waveform. So the points follow each waveform's best time, and always read the same table rows.
"""

from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.binning.kernels import taps
from pycbc_relbin.binning.network_weights import TAPS, TimeGrid
from pycbc_relbin.compiled import compiled
from pycbc_relbin.overlaps.binned import Series
from pycbc_relbin.overlaps.components import coefficients, look
from pycbc_relbin.overlaps.reference import Reference

ANGLES = ("ra", "dec", "polarization", "inclination")
POLARIZATIONS = (0.0, np.pi / 4, np.pi / 8)  # which fix the overlaps at every other


@dataclass(frozen=True)
class Points:
    """``columns`` may hold ``arrival``, in seconds, and the angles.

    The weights are the prior over the density of the points, but lack the prior of ``tc``.
    """

    columns: dict[str, FloatArray]
    log_weights: FloatArray

    def __len__(self) -> int:
        return len(self.log_weights)

    def take(self, rows: IntArray | slice) -> "Points":
        return Points({n: x[rows] for n, x in self.columns.items()}, self.log_weights[rows])

    @classmethod
    def joined(cls, parts: "list[Points]") -> "Points":
        columns = {n: np.concatenate([p.columns[n] for p in parts]) for n in parts[0].columns}
        return cls(columns, np.concatenate([p.log_weights for p in parts]))


@dataclass(frozen=True)
class Projection:
    """Points as the detectors see them.

    ``positions``, (point, detector), count along the ``rows`` of the table over arrival time.
    ``factors`` multiply the components: one array of (point, detector, component), or three, at
    the polarisations 0, pi / 4 and pi / 8. ``tc`` is from the origin, and lacks the shift.
    """

    points: Points
    positions: FloatArray
    factors: tuple[ComplexArray, ...]
    tc: FloatArray
    rows: IntArray

    @classmethod
    def of(
        cls,
        points: Points,
        reference: Reference,
        times: TimeGrid,
        params: Params,
        any_polarization: bool,
    ) -> "Projection":
        """``params`` give what the points do not."""
        values = params | points.columns
        responses, positions, tc = locate(reference, times, values, len(points))
        angles = POLARIZATIONS if any_polarization else (reference.network.direction(values)[2],)
        inclination = values.get("inclination", 0.0)
        factors = tuple(
            coefficients(reference.experiment, responses, angle, inclination, len(points))
            for angle in angles
        )
        return cls(points, positions, factors, tc, np.arange(len(times.start) * times.count))

    def compact(self) -> "Projection":
        """With only the rows that these points read."""
        below = self.positions.astype(int)
        needed = np.zeros(len(self.rows), dtype=bool)
        needed[np.unique(below)[:, None] + np.arange(1 - TAPS // 2, 1 + TAPS // 2)] = True
        positions = self.positions - below + (np.cumsum(needed) - 1)[below]
        return Projection(self.points, positions, self.factors, self.tc, self.rows[needed])

    def by_detector(self, index: int, late: float) -> "Projection":
        """One point, once for each detector, which alone sees that copy. It serves `overlaps`.

        It is ``late`` by a small part of a row, but keeps to the rows that it had.
        """
        alone = np.eye(self.positions.shape[1])[:, :, None]
        own = self.positions[index : index + 1]
        positions = np.clip(own + late, own // 1, own // 1 + 0.999999).repeat(len(alone), axis=0)
        factors = tuple(alone * each[index] for each in self.factors)
        return Projection(self.points, positions, factors, self.tc, self.rows)

    def overlaps(self, series: Series) -> tuple[ComplexArray, ComplexArray]:
        """<d|h> as (point, harmonic) and <h|h> as (point, harmonic, harmonic), for the network."""
        kernel = _one_component if series.h_h.shape[1] == 1 else _any_components
        sums = [
            kernel(series.d_h, series.h_h, self.positions, matching(factors, series))
            for factors in self.factors
        ]
        return sums[0] if len(sums) == 1 else _harmonics_of_polarization(sums)


def locate(
    reference: Reference, times: TimeGrid, values: Params, count: int
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Antenna responses, (point or 1, detector); and a projection's ``positions`` and ``tc``."""
    network, timed = reference.network, "arrival" in values
    ra, dec = (values["ra"], values["dec"]) if network.on_earth else (0.0, 0.0)
    time = 0.0 if timed else values["tc"] - network.origin
    responses, delays = look(reference.experiment, ra, dec, time)
    arrivals = values["arrival"] if timed else np.zeros(count)
    positions, tc = _positions(
        arrivals, delays, reference.lead, times.start, times.step, times.count
    )
    return responses, positions, tc


def matching(factors: ComplexArray, series: Series) -> ComplexArray:
    """For a series that has the face-on h+ and hx in place of h+ alone."""
    if series.d_h.shape[2] == factors.shape[2]:
        return factors
    return np.concatenate([factors.real, -factors.imag], axis=2) + 0j


def _harmonics_of_polarization(
    sums: list[tuple[ComplexArray, ComplexArray]],
) -> tuple[ComplexArray, ComplexArray]:
    """As two harmonics, which turn by -2 and 2 times the angle."""
    (plus, first), (cross, second), (_, between) = sums
    h_h = np.empty((len(plus), 2, 2), dtype=complex)
    h_h[:, :1, :1] = h_h[:, 1:, 1:] = mean = (first + second).real / 4
    h_h[:, :1, 1:] = (first - second).real / 4 - 1j * (between.real / 2 - mean)
    h_h[:, 1, 0] = h_h[:, 0, 1].conj()
    return np.hstack([plus + 1j * cross, plus - 1j * cross]) / 2, h_h


@compiled
def _positions(
    arrivals: FloatArray, delays: FloatArray, lead: int, start: FloatArray, step: float, rows: int
) -> tuple[FloatArray, FloatArray]:
    positions, tc = np.empty((len(arrivals), len(start))), np.empty(len(arrivals))
    for i in range(len(arrivals)):
        n = min(i, len(delays) - 1)
        tc[i] = arrivals[i] - delays[n, lead]
        for k in range(len(start)):
            position = (tc[i] + delays[n, k] - start[k]) / step
            positions[i, k] = min(max(position, 2.0), rows - 3.000001) + k * rows
    return positions, tc


@compiled
def interpolate(d_h: ComplexArray, position: float, harmonic: int, component: int) -> complex:
    """A series, (row, harmonic, component), between its rows."""
    row = int(position)
    tap, real, imag = taps(position - row), 0.0, 0.0
    for n in range(TAPS):
        value = d_h[np.uint64(row - 2 + n), np.uint64(harmonic), np.uint64(component)]
        real += tap[n] * value.real
        imag += tap[n] * value.imag
    return complex(real, imag)


@compiled
def _one_component(
    series: ComplexArray, norms: ComplexArray, positions: FloatArray, factors: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    count, detectors = positions.shape
    d_h = np.empty((count, 1), dtype=np.complex128)
    h_h = np.empty((count, 1, 1), dtype=np.complex128)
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
        d_h[i, 0], h_h[i, 0, 0] = overlap, total
    return d_h, h_h


@compiled
def _any_components(
    series: ComplexArray, norms: ComplexArray, positions: FloatArray, factors: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    count, detectors = positions.shape
    harmonics, components = series.shape[1:]
    d_h = np.zeros((count, harmonics), dtype=np.complex128)
    h_h = np.zeros((count, harmonics, harmonics), dtype=np.complex128)
    for i in range(count):
        for k in range(detectors):
            for p in range(components):
                for s in range(harmonics):
                    d_h[i, s] += factors[i, k, p] * interpolate(series, positions[i, k], s, p)
                for s in range(harmonics):
                    for t in range(harmonics):
                        total = 0j
                        for q in range(components):
                            total += (
                                norms[k, s * components + p, t * components + q] * factors[i, k, q]
                            )
                        h_h[i, s, t] += factors[i, k, p].conjugate() * total
    return d_h, h_h
