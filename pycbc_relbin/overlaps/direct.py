"""Overlaps with no nodes: exact on the full grid, and nearly so on the quadrature."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.binning.network_weights import TimeGrid
from pycbc_relbin.binning.quadrature import fold, gauss_points
from pycbc_relbin.compiled import compiled
from pycbc_relbin.overlaps.binned import Series
from pycbc_relbin.overlaps.components import Components, single_point, waveform_params
from pycbc_relbin.overlaps.observation import Channel
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.waveforms.carrier import Carrier
from pycbc_relbin.waveforms.sequence import Polarizations

_LONGEST_SPAN = 0.6  # seconds
# For each detector: frequencies, terms as (harmonic * component, frequency), and the norm.
DetectorTerms = list[tuple[FloatArray, ComplexArray, ComplexArray]]


class DirectOverlaps(ABC):
    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        waveform = reference.experiment.waveform
        self._into_harmonics = (
            np.arange(len(waveform.phase_harmonics))[:, None] == waveform.mode_harmonic
        )

    @abstractmethod
    def _terms(
        self, params: Params, centres: FloatArray, reach: float, gated_at: FloatArray
    ) -> DetectorTerms:
        """Terms delayed to each detector's centre, to be shifted by at most ``reach`` more.

        A gate makes the norm depend on the delay: it is that at ``gated_at``.
        """

    def series(self, params: Params, times: TimeGrid, rows: IntArray, shift: float) -> Series:
        """As ``BinnedOverlaps.series``."""
        detector, row = np.divmod(rows, times.count)
        # The cost grows as the square of the span, so a long table is taken in pieces.
        pieces = row * math.ceil(times.count * times.step / _LONGEST_SPAN) // times.count
        if len(rows) == len(times.start) * times.count and pieces.any():
            parts = [
                self.series(params, times, rows[pieces == n], shift) for n in np.unique(pieces)
            ]
            order = np.argsort(np.argsort(pieces, kind="stable"))
            return Series(np.concatenate([part.d_h for part in parts])[order], parts[0].h_h, shift)
        wanted = [row[detector == k] for k in range(len(times.start))]
        first, last = np.array([(r[0], r[-1]) for r in wanted]).T
        centres = shift + times.start + (first + last) / 2 * times.step
        terms = self._terms(
            params, centres, (last - first).max() / 2 * times.step, shift + self.reference.lags
        )
        d_h = [
            _shifted_sums(
                points, values, (r[0] - r[-1]) / 2 * times.step, times.step, r[-1] - r[0] + 1
            )[r - r[0]]
            for r, (points, values, _) in zip(wanted, terms, strict=True)
        ]
        shape = (len(rows), len(self._into_harmonics), -1)
        return Series(np.concatenate(d_h).reshape(shape), np.array([t[2] for t in terms]), shift)

    def overlaps(self, params: Params) -> tuple[ComplexArray, ComplexArray]:
        """<d|h> as (detector, harmonic) and <h|h> as (detector, harmonic, harmonic)."""
        factors, arrivals = single_point(self.reference.experiment, params)
        terms = self._terms(params, arrivals, 0.0, arrivals)
        shape = (len(self._into_harmonics), factors.shape[1])
        d_h = np.array([values.sum(axis=1).reshape(shape) for _, values, _ in terms])
        norm = np.array([t[2].reshape(shape * 2) for t in terms])
        return (
            np.einsum("ksp,kp->ks", d_h, factors),
            np.einsum("kp,ksptq,kq->kst", factors.conj(), norm, factors),
        )

    def _by_harmonic(self, parts: ComplexArray) -> ComplexArray:
        """From (mode, component, frequency) to (harmonic * component, frequency)."""
        if len(parts) > 1:
            parts = np.tensordot(self._into_harmonics, parts, 1)
        return parts.reshape(-1, parts.shape[-1])


class QuadratureOverlaps(DirectOverlaps):
    """A waveform call at a few thousand points. It can follow a waveform that ends abruptly."""

    def __init__(self, reference: Reference) -> None:
        super().__init__(reference)
        experiment, points = reference.experiment, reference.quadrature.points
        self.waveform_at_points = experiment.waveform.at(points)
        self._components = Components(experiment, points, reference.carrier)
        self._inverse = 1 / reference.carrier(points)[experiment.waveform.mode_carrier, None]

    def ratios(self, params: Params) -> ComplexArray:
        """The components over their carriers, as (detector or 1, mode, component, point)."""
        polarizations = self.waveform_at_points(waveform_params(self.reference.experiment, params))
        return self.ratios_of(polarizations, params)

    def ratios_of(self, polarizations: Polarizations, params: Params) -> ComplexArray:
        modes = self.reference.experiment.waveform.unpad(polarizations)
        return self._components(modes, params) * self._inverse

    def _terms(
        self, params: Params, centres: FloatArray, reach: float, gated_at: FloatArray
    ) -> DetectorTerms:
        waveform = self.reference.experiment.waveform
        quadrature = self.reference.ending_at(waveform.end(params))
        ratios = self.ratios(params)
        carrier = waveform.mode_carrier
        points = quadrature.points
        terms = []
        for k, centre in enumerate(centres):
            parts = ratios[min(k, len(ratios) - 1)]
            weights = quadrature.overlap[k] * np.exp(-2j * np.pi * centre * points)
            norm = sum(
                self._by_harmonic(parts * (carrier == m)[:, None, None]).conj()
                @ self._by_harmonic(parts * quadrature.norm[k, m, carrier, None]).T
                for m in range(len(waveform.orders))
            )
            terms.append(
                (points, self._by_harmonic(parts * weights[carrier, None]), np.asarray(norm))
            )
        return terms


class ExactOverlaps(DirectOverlaps):
    """Sums over every frequency of the data, of the waveform that ``gaussian_noise`` would use.

    They assume as little as they can of it: no carrier, no split into modes unless the Earth's
    rotation or simulated noise needs one, and at a single point no formula for the inclination.
    """

    def __init__(self, reference: Reference, multibanding: bool = True) -> None:
        experiment = reference.experiment
        if not experiment.earth_rotation and reference.noise is None:
            reference = reference.with_waveform(experiment.waveform.unsplit())
        super().__init__(reference)
        self._multibanding = multibanding

    def _both_polarizations(self) -> "ExactOverlaps":
        apart = replace(self.reference.experiment.waveform, separable=False)
        return ExactOverlaps(self.reference.with_waveform(apart), self._multibanding)

    def overlaps(self, params: Params) -> tuple[ComplexArray, ComplexArray]:
        if self.reference.experiment.waveform.separable:
            return self._both_polarizations().overlaps(params)
        return super().overlaps(params)

    def series(self, params: Params, times: TimeGrid, rows: IntArray, shift: float) -> Series:
        waveform = self.reference.experiment.waveform
        # An abrupt start in time rings differently in the two polarisations.
        if waveform.separable and waveform.domain == "time":
            face_on = params | {"inclination": 0.0}
            return self._both_polarizations().series(face_on, times, rows, shift)
        return super().series(params, times, rows, shift)

    def _terms(
        self, params: Params, centres: FloatArray, reach: float, gated_at: FloatArray
    ) -> DetectorTerms:
        experiment = self.reference.experiment
        waveform = experiment.waveform
        observation = experiment.observation.gated_for(waveform, params)
        low, high = observation.band
        # Sums at many times are folded first, to 1e-9, which makes their cost independent.
        bins, order = (int(np.pi * reach * (high - low) / 1.2) + 1, 12) if reach else (1, 1)
        edges = np.linspace(low, high, bins + 1)
        track = self.reference.carrier
        if experiment.earth_rotation:
            track = Carrier.of(waveform, params, observation.band, observation.longest)
        grid, terms = None, []
        for k, channel in enumerate(observation.channels):
            if grid != channel.grid:
                grid = channel.grid
                modes = self._modes(waveform_params(experiment, params), channel)
            origin = self.reference.network.origin - channel.epoch
            sees = observation.sees(len(waveform.orders))[k, waveform.mode_carrier, None, None]
            values, norm, whole = np.array(0j), np.array(0j), []
            for part, frequencies in channel.chunks():
                chunk = modes[..., part.start - channel.first : part.stop - channel.first] * sees
                strain = self._by_harmonic(
                    Components(experiment, frequencies, track, [k])(chunk, params)[0]
                )
                signal = strain * channel.weight[part]
                d_h = channel.whitened[part].conj() * _delay(
                    origin + centres[k], channel.delta_f, part
                )
                values = values + fold(frequencies, signal * d_h, edges, order)
                norm = norm + signal.conj() @ signal.T
                if channel.gate:
                    whole.append(strain)
            if channel.gate:
                delayed = np.hstack(whole) * np.exp(
                    -2j * np.pi * (origin + gated_at[k]) * channel.frequencies()
                )
                signal = (
                    channel.gate(delayed, channel.first)
                    * channel.weight[channel.first : channel.stop]
                )
                norm = signal.conj() @ signal.T
            terms.append((gauss_points(edges, order), values, norm))
        return terms if self.reference.noise is None else self._with_noise(terms, params, centres)

    def _modes(self, params: Params, channel: Channel) -> ComplexArray:
        experiment, waveform = self.reference.experiment, self.reference.experiment.waveform
        in_pieces = experiment.observation.is_long and waveform.domain == "frequency"
        if self._multibanding or waveform.full_grid or waveform.ends_abruptly or not in_pieces:
            return waveform.on_grid(params, channel.grid, self._multibanding)
        # The generator would hold several times the band. Set-up has compared the two calls.
        shape = len(waveform.mode_carrier), 2, channel.stop - channel.first
        modes = np.empty(shape, dtype=complex)
        for part, frequencies in channel.chunks():
            own = slice(part.start - channel.first, part.stop - channel.first)
            modes[..., own] = waveform.unpad(waveform.at(frequencies)(params))
        return modes

    def _with_noise(
        self, terms: DetectorTerms, params: Params, centres: FloatArray
    ) -> DetectorTerms:
        """Simulated noise exists only on the quadrature."""
        reference, waveform = self.reference, self.reference.experiment.waveform
        assert reference.noise is not None
        points = reference.quadrature.points
        ratios = QuadratureOverlaps(reference).ratios(params) * (points < waveform.end(params))
        noise = reference.noise * np.exp(-2j * np.pi * centres[:, None, None] * points)
        noisy = ratios * noise[:, waveform.mode_carrier, None]
        return [
            (np.append(own, points), np.hstack([values, self._by_harmonic(extra)]), norm)
            for (own, values, norm), extra in zip(terms, noisy, strict=True)
        ]


def _delay(time: float, step: float, rows: slice) -> ComplexArray:
    """``exp(-2 pi i f t)`` on a uniform grid, as an outer product of two short series."""
    count = rows.stop - rows.start
    width = math.isqrt(count) + 1
    coarse, fine = rows.start + width * np.arange(width), np.arange(width)
    return np.outer(*np.exp(-2j * np.pi * time * step * np.array([coarse, fine]))).ravel()[:count]


@compiled
def _shifted_sums(
    points: FloatArray, terms: ComplexArray, start: float, step: float, count: int
) -> ComplexArray:
    sums = np.empty((count, len(terms)), dtype=np.complex128)
    cosine = np.cos(2 * np.pi * step * points)
    sine = np.sin(-2 * np.pi * step * points)
    first = np.exp(-2j * np.pi * start * points)
    for c in range(len(terms)):
        real, imag = (terms[c] * first).real.copy(), (terms[c] * first).imag.copy()
        for row in range(count):
            real_sum = imag_sum = 0.0
            for i in range(len(points)):
                x, y = real[i], imag[i]
                real_sum += x
                imag_sum += y
                real[i], imag[i] = x * cosine[i] - y * sine[i], x * sine[i] + y * cosine[i]
            sums[row, c] = complex(real_sum, imag_sum)
    return sums
