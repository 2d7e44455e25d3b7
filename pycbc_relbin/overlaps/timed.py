"""Nodes in time: the ratio of a time-domain model to a carrier, at a few dozen times."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.binning.aliasing import FrequencyBasis
from pycbc_relbin.binning.basis import SplineBasis, dense
from pycbc_relbin.binning.network_weights import TimeGrid, Weights, tabulate, upper_band
from pycbc_relbin.binning.quadrature import fold, gauss_points
from pycbc_relbin.overlaps.binned import BinnedOverlaps, Series
from pycbc_relbin.overlaps.components import single_point
from pycbc_relbin.overlaps.full_grid import check_size, gram_of
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.waveforms.sequence import Polarizations
from pycbc_relbin.waveforms.timedomain import Span, TimeModel
from pycbc_relbin.waveforms.waveform import Waveform


@dataclass(frozen=True)
class TimeCarrier:
    """The fiducial's face-on ``h+ + i hx`` at evenly spaced ``times``, kept from vanishing.

    ``places`` rise with time, geometrically toward the merger: splines are made in their log.
    """

    times: FloatArray
    values: ComplexArray
    places: FloatArray

    @classmethod
    def of(cls, model: TimeModel, params: Params) -> "TimeCarrier":
        span = Span.of(params)
        span = replace(span, start=1.25 * span.start, f_start=0.9 * span.f_start)
        times = np.arange(int(span.start / span.step), int(span.end / span.step)) * span.step
        strain = model.unfaded(params | {"inclination": 0.0}, span, times)
        size = np.abs(strain)
        alive = np.flatnonzero(size > 3e-3 * size.max())[20:-8]
        rate = np.interp(
            np.arange(len(times)),
            alive[1:],
            np.angle(strain[alive[1:]] * strain[alive[:-1]].conj()),
        )
        amplitude = np.interp(np.arange(len(times)), alive, size[alive], right=0)
        floored = (amplitude**4 + (0.02 * size.max()) ** 4) ** 0.25
        ringing = np.abs(times - times[np.argmax(size)])
        return cls(
            times,
            floored * np.exp(1j * np.cumsum(rate)),
            np.exp(np.cumsum(span.step / (ringing + span.end / 10))),
        )

    def frequencies(self, indices: IntArray) -> FloatArray:
        after = np.maximum(indices, 1)
        return np.abs(np.angle(self.values[after] / self.values[after - 1])) / (
            2 * np.pi * (self.times[1] - self.times[0])
        )


@dataclass(frozen=True)
class TimeBasis:
    """A spline in time through some of a carrier's samples; ``nodes`` are its frequencies there."""

    nodes: FloatArray
    times: FloatArray
    degree: int


class TimeOverlaps(BinnedOverlaps):
    """Nodes in time. The shared delay goes into the times at which the model is asked for."""

    def __init__(
        self, reference: Reference, carrier: TimeCarrier, basis: TimeBasis, times: TimeGrid
    ) -> None:
        indices = np.searchsorted(carrier.times, basis.times - 1e-9)
        weights = _time_weights(
            reference, carrier, SplineBasis(carrier.places[indices], basis.degree), times
        )
        super().__init__(reference, weights, inverse=1 / carrier.values[None, indices])
        self._model = TimeModel(reference.experiment.waveform.approximant)
        self._times = basis.times
        self.waveform_at_nodes = self._delayed_as_in_lead

    def with_waveform(self, waveform: Waveform) -> BinnedOverlaps:
        return self  # a quadrupole has one mode, whatever is done with the phase

    def _delayed_as_in_lead(self, params: Params) -> Polarizations:
        shift = single_point(self.reference.experiment, params)[1][self.reference.lead]
        strain = self._face_on(params, shift)
        cosine = np.cos(params.get("inclination", 0.0))
        return (1 + cosine**2) / 2 * strain, -1j * cosine * strain

    def _face_on(self, params: Params, shift: float) -> ComplexArray:
        return np.pad(self._model(params | {"inclination": 0.0}, self._times - shift), 1)

    def flattening_shift(self, polarizations: Polarizations) -> float:
        return 0.0

    def series(self, params: Params, rows: IntArray, shift: float | None = None) -> Series:
        """No shift is the default: a model in time is lined up at its merger already."""
        return self._series_of(
            self._face_on(params, shift or 0.0)[None, None, None, 1:-1].copy(), rows, shift or 0.0
        )


def _time_weights(
    reference: Reference, carrier: TimeCarrier, spline: SplineBasis, times: TimeGrid
) -> Weights:
    functions, count = dense(spline.matrix(carrier.places)).T, len(spline.nodes)
    step, tables, grams, spectra = carrier.times[1] - carrier.times[0], [], [], {}
    for k, channel in enumerate(reference.experiment.observation.channels):
        check_size(count, channel, "Raise tolerance, or use a frequency-domain model.")
        frequencies = channel.frequencies()
        size = round(1 / (channel.delta_f * step))
        if (grid := (size, channel.first, channel.stop)) not in spectra:
            # Of the real h+, only the half that turns with the carrier is at positive frequencies.
            spectra[grid] = (
                np.array([_spectrum(f * carrier.values, *grid) for f in functions]) * step / 2
            )
        delay = reference.network.origin - channel.epoch + carrier.times[0]
        band = slice(channel.first, channel.stop)
        data = (
            channel.whitened[band].conj()
            * channel.weight[band]
            * np.exp(-2j * np.pi * delay * frequencies)
        )
        reach = np.abs(times.start[k] + np.array([0, times.count * times.step])).max()
        edges = np.linspace(
            frequencies[0], frequencies[-1], int(np.pi * reach * np.ptp(frequencies)) + 2
        )
        tables.append(
            tabulate(
                gauss_points(edges, 10),
                fold(frequencies, spectra[grid] * data, edges, 10).T,
                times,
                k,
            )
        )
        grams.append(gram_of(spectra[grid], channel))
    cross = np.zeros((len(grams), 1, 1, count), dtype=complex)
    return Weights(
        np.zeros(count),
        times,
        np.array(tables)[:, None],
        upper_band(grams, whole=True)[:, None],
        cross,
        np.zeros((2, count)),
    )


def _spectrum(samples: ComplexArray, size: int, first: int, stop: int) -> ComplexArray:
    wrapped = np.pad(samples, (0, -len(samples) % size)).reshape(-1, size).sum(axis=0)
    return fft.fft(wrapped)[first:stop]


AnyBasis = FrequencyBasis | TimeBasis
