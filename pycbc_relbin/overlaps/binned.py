"""Overlaps from the waveform at the nodes: the fast path.

The time shift is split in two. The part that all detectors share goes into the ratio, which it
flattens; what is left comes from the table of weights over arrival time, and costs no nodes.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.binning.kernels import add_norms, count_below, dot, flattening_shift, phasor, taps
from pycbc_relbin.binning.network_weights import TAPS, Weights, lumped
from pycbc_relbin.binning.roughness import Roughness
from pycbc_relbin.compiled import compiled
from pycbc_relbin.overlaps.components import Components, single_point, waveform_params
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.waveforms.network import EARTH_RATE, delay, response
from pycbc_relbin.waveforms.response import response_at
from pycbc_relbin.waveforms.sequence import Polarizations
from pycbc_relbin.waveforms.waveform import Waveform

_FAINT = 1e3  # a squared SNR, at which single precision errs by 3e-4 in lnL
_UNRESOLVED = 0.3  # a roughness, which is relative to the waveform
_NOTHING = np.empty((0, 0), dtype=complex)
# <d|h> as (detector, harmonic), and <h|h> as (detector, harmonic, harmonic).
Overlaps = tuple[ComplexArray, ComplexArray]


class Series(NamedTuple):
    """Overlaps of the components, which were first delayed by ``shift``.

    ``d_h`` is (row, harmonic, component). ``h_h`` is (detector, n, n), where n runs over each
    harmonic and component. ``polarizations`` are those at the nodes, if it comes from there.
    """

    d_h: ComplexArray
    h_h: ComplexArray
    shift: float
    polarizations: Polarizations | None = None


class BinnedOverlaps:
    """`overlaps` are at one extrinsic point, and a `series` is over arrival times."""

    def __init__(
        self,
        reference: Reference,
        weights: Weights,
        most_shift: float = np.inf,
        inverse: ComplexArray | None = None,
    ) -> None:
        self.reference, self.weights, self._most_shift = reference, weights, most_shift
        experiment, network, nodes = reference.experiment, reference.network, weights.nodes
        self._waveform = waveform = experiment.waveform
        self._components = Components(experiment, nodes, reference.carrier)
        # Of the carriers at the nodes. A subclass brings its own, and its own waveform.
        if inverse is None:
            self.waveform_at_nodes = waveform.at(nodes)
            inverse = 1 / reference.carrier(nodes)
        self._inverse, self._direction = inverse, network.direction
        self._modes = np.array([waveform.mode_carrier, waveform.mode_harmonic])
        self._origin, self._calibration = network.origin, self._components.calibration
        self._turn = _NOTHING if self._components.turns is None else self._components.turns
        # Packed, because each argument of a compiled function costs time.
        times = weights.times
        self._constants = np.concatenate(
            [[network.sidereal_angle, reference.lead, times.step], times.start, nodes]
        )
        self._geometry = experiment.sites.geometry
        detectors, harmonics = len(times.start), len(waveform.phase_harmonics)
        self._shapes = (detectors, harmonics), (detectors, harmonics, harmonics)

    def with_waveform(self, waveform: Waveform) -> "BinnedOverlaps":
        """The same weights, for another treatment of the phase."""
        return self.on(self.reference.with_waveform(waveform))

    def on(self, reference: Reference) -> "BinnedOverlaps":
        """The same weights, for a reference that differs only in its components."""
        return BinnedOverlaps(reference, self.weights, self._most_shift)

    def overlaps(
        self, params: Params, polarizations: Polarizations, shift: float = math.nan
    ) -> Overlaps:
        """``shift`` is the delay put into the ratio; the default is the lead detector's."""
        weights, shapes = self.weights, self._shapes
        # Made here, which is quicker than returning arrays from compiled code.
        d_h, h_h = np.empty(shapes[0], complex), np.empty(shapes[1], complex)
        _overlaps(
            *polarizations, params["tc"] - self._origin, *self._direction(params), shift,
            self._calibration(params) if self._calibration else _NOTHING,
            self._turn, self._inverse, self._modes, self._constants, self._geometry,
            weights.overlap, weights.gram, weights.cross, d_h, h_h,
        )  # fmt: skip
        return d_h, h_h

    def flattening_shift(self, polarizations: Polarizations) -> float:
        """The delay that lines the waveform up best with the carrier."""
        nodes, waveform = self.weights.nodes, self._waveform
        plus = polarizations[0]
        if waveform.phase == "transform":
            plus = plus.reshape(len(waveform.harmonics), -1).sum(axis=0)
        shift = flattening_shift(
            plus[1 : len(nodes) + 1] * self._inverse[0], nodes, self.weights.fit
        )
        return min(max(shift, -self._most_shift), self._most_shift)

    def roughness(self, polarizations: Polarizations, shift: float | None = None) -> float:
        """``shift`` is the `flattening_shift`, if that is known."""
        shift = self.flattening_shift(polarizations) if shift is None else shift
        flatten = self._inverse * np.exp(-2j * np.pi * shift * self.weights.nodes)
        waveform = self._waveform
        return self._roughness(waveform.unpad(polarizations) * flatten[waveform.mode_carrier, None])

    @property
    def unresolved_roughness(self) -> float:
        """That at which the overlaps may show a false peak, in spite of the aliasing penalty.

        The terms between two carriers are only approximate, and can then cancel the norm.
        """
        weights = self.weights
        is_chosen_spline = weights.misses is not None and np.isrealobj(weights.gram)
        return _UNRESOLVED if is_chosen_spline and len(set(self._waveform.orders)) > 1 else np.inf

    @cached_property
    def _roughness(self) -> Roughness:
        nodes, quadrature = self.weights.nodes, self.reference.quadrature
        power = [lumped(nodes, quadrature.points, row) for row in quadrature.power.sum(axis=0)]
        return Roughness(nodes, np.abs(power), self._waveform.mode_carrier, self.weights.misses)

    def flat_strain(self, params: Params) -> tuple[ComplexArray, FloatArray]:
        """Ratios, (detector, mode, node), delayed as in the lead detector; and the rest."""
        experiment = self.reference.experiment
        factors, arrivals = single_point(experiment, params)
        modes = self._waveform.unpad(self.waveform_at_nodes(waveform_params(experiment, params)))
        shift = arrivals[self.reference.lead]
        flatten = self._inverse[self._waveform.mode_carrier] * np.exp(
            -2j * np.pi * self.weights.nodes * shift
        )
        return (self._components(modes, params) * factors[:, None, :, None]).sum(
            axis=2
        ) * flatten, arrivals - shift

    def series(self, params: Params, rows: IntArray, shift: float | None = None) -> Series:
        """At ``rows`` of all detectors' times, end to end. By default the shift flattens."""
        weights, waveform = self.weights, self._waveform
        polarizations = self.waveform_at_nodes(waveform_params(self.reference.experiment, params))
        if shift is None:
            shift = self.flattening_shift(polarizations)
        modes = waveform.unpad(polarizations)
        if waveform.ends_abruptly:
            modes = modes * (weights.nodes <= waveform.end(params))
        parts = np.ascontiguousarray(self._components(modes, params))
        return self._series_of(parts, rows, shift)._replace(polarizations=polarizations)

    def _series_of(self, parts: ComplexArray, rows: IntArray, shift: float) -> Series:
        weights = self.weights
        d_h, h_h = _series(
            parts, shift, rows, self._inverse, self._modes, weights.nodes,
            self._table, weights.gram, weights.cross,
        )  # fmt: skip
        components = parts.shape[2]
        return Series(d_h.reshape(len(rows), h_h.shape[1] // components, components), h_h, shift)

    @cached_property
    def _table(self) -> FloatArray:
        """As (detector, carrier, time, real and imaginary parts in turn).

        A faint signal's spans many times, and is read twice as fast in single precision.
        """
        table = self.weights.overlap
        is_faint = np.abs(table.sum(axis=3)).max() ** 2 < _FAINT * self.weights.fit[1].sum()
        return table.astype(np.complex64).view(np.float32) if is_faint else table.view(float)


@compiled
def _overlaps(
    plus: ComplexArray, cross: ComplexArray, time: float, ra: float, dec: float,
    polarization: float, shift: float, gain: ComplexArray, turn: ComplexArray,
    inverse: ComplexArray, modes: IntArray, constants: FloatArray, geometry: FloatArray,
    table: ComplexArray, gram: FloatArray, cross_weights: ComplexArray,
    d_h: ComplexArray, h_h: ComplexArray,
) -> None:  # fmt: skip
    detectors, carriers, rows, count = table.shape
    lead, step = int(constants[1]), constants[2]
    start, nodes = constants[3 : 3 + detectors], constants[3 + detectors :]
    carrier, harmonic = modes[0], modes[1]
    hour = phasor(constants[0] + EARTH_RATE * time - ra)
    cos_d, sin_d, rotation = math.cos(dec), math.sin(dec), phasor(-2 * polarization)
    frame = delay(geometry[-1], hour.real, hour.imag, cos_d, sin_d)
    time -= frame
    if math.isnan(shift):
        shift = time + delay(geometry[lead], hour.real, hour.imag, cos_d, sin_d)
    work = np.empty((carriers + len(carrier), count), dtype=np.complex128)
    flatten, ratios = work[:carriers], work[carriers:]
    for j in range(count):
        shifted = phasor(-2 * np.pi * nodes[j] * shift)
        for m in range(carriers):
            flatten[m, j] = shifted * inverse[m, j]
    d_h[:], h_h[:] = 0, 0
    for k in range(detectors):
        place = geometry[k]
        lag = delay(place, hour.real, hour.imag, cos_d, sin_d)
        on_arrival = complex(1, EARTH_RATE * (lag - frame))  # as PyCBC takes the pattern
        arrived = hour * on_arrival
        pattern = response(place, arrived.real, arrived.imag, cos_d, sin_d) * rotation
        position = (time + lag - shift - start[k]) / step
        within = min(max(position, 2.0), rows - 3.000001) if math.isfinite(position) else 2.0
        beyond = (position - within) * step  # what the table lacks goes into the ratio
        row = int(within)
        tap = taps(within - row)
        for q in range(len(carrier)):
            m, ratio = carrier[q], ratios[q]
            h_plus, h_cross = plus[q * (count + 2) + 1 :], cross[q * (count + 2) + 1 :]
            if len(turn):
                for j in range(count):
                    f_plus, f_cross = response_at(
                        place, hour * turn[m, j], on_arrival, cos_d, sin_d, lag, nodes[j]
                    )
                    strain = f_plus * (rotation.real * h_plus[j] + rotation.imag * h_cross[j])
                    strain += f_cross * (rotation.real * h_cross[j] - rotation.imag * h_plus[j])
                    ratio[j] = strain * flatten[m, j]
            else:
                for j in range(count):
                    strain = pattern.real * h_plus[j] + pattern.imag * h_cross[j]
                    ratio[j] = strain * flatten[m, j]
            if len(gain):
                for j in range(count):
                    ratio[j] *= gain[k, j]
            if beyond != 0:
                for j in range(count):
                    ratio[j] *= phasor(-2 * np.pi * nodes[j] * beyond)
            for n in range(TAPS):
                d_h[k, harmonic[q]] += tap[n] * dot(table[k, m, row - 2 + n], ratio)
        add_norms(ratios, carrier, harmonic, gram[k], cross_weights[k], h_h[k])


@compiled
def _series(
    parts: ComplexArray, shift: float, rows: IntArray, inverse: ComplexArray, modes: IntArray,
    nodes: FloatArray, table: FloatArray, gram: FloatArray, cross_weights: ComplexArray,
) -> tuple[ComplexArray, ComplexArray]:  # fmt: skip
    detectors, times, count = table.shape[0], table.shape[2], len(nodes)
    copies, mode_count, components = parts.shape[:3]
    carrier, size = np.empty(mode_count * components, dtype=np.int64), 0
    harmonic = np.empty(len(carrier), dtype=np.int64)
    for c in range(len(carrier)):
        carrier[c] = modes[0, c // components]
        harmonic[c] = modes[1, c // components] * components + c % components
        size = max(size, harmonic[c] + 1)
    ratios = np.empty((copies, mode_count * components, count), dtype=np.complex128)
    for j in range(count):
        shifted = phasor(-2 * np.pi * nodes[j] * shift)
        for k in range(copies):
            for c in range(len(carrier)):
                part = parts[k, c // components, c % components, j]
                ratios[k, c, j] = part * shifted * inverse[carrier[c], j]
    d_h = np.zeros((len(rows), size), dtype=np.complex128)
    # Real products of the interleaved parts vectorise, where complex ones do not.
    for_real, for_imag = np.empty(2 * count, table.dtype), np.empty(2 * count, table.dtype)
    for k in range(detectors):
        for c in range(len(carrier)):
            for j, ratio in enumerate(ratios[min(k, copies - 1), c]):
                for_real[2 * j], for_real[2 * j + 1] = ratio.real, -ratio.imag
                for_imag[2 * j], for_imag[2 * j + 1] = ratio.imag, ratio.real
            weights = table[k, carrier[c]]
            for r in range(count_below(rows, k * times), count_below(rows, (k + 1) * times)):
                row, real, imag = (
                    np.uint64(rows[r] - k * times),
                    table.dtype.type(0),
                    table.dtype.type(0),
                )
                for n in range(np.uint64(2 * count)):
                    real += weights[row, n] * for_real[n]
                    imag += weights[row, n] * for_imag[n]
                d_h[r, harmonic[c]] += complex(real, imag)
    h_h = np.zeros((detectors, size, size), dtype=np.complex128)
    for k in range(detectors):
        add_norms(ratios[min(k, copies - 1)], carrier, harmonic, gram[k], cross_weights[k], h_h[k])
    return d_h, h_h
