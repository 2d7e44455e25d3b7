"""The report's pictures of the signal: in each detector's data, against its noise, on the sky."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.types import FrequencySeries
from pycbc.waveform import fd_det
from scipy import fft

from pycbc_relbin.arrays import ComplexArray, FloatArray, Samples
from pycbc_relbin.report.plots import label_frequencies
from pycbc_relbin.store.samples import point
from pycbc_relbin.waveforms.generator import Grid, early_end, has_generator
from pycbc_relbin.waveforms.network import LOCATION
from pycbc_relbin.waveforms.projected import template
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

_SHOWN = 0.995  # of the squared SNR lies below the highest frequency that is shown
_LEAST_SECONDS, _MOST_SECONDS = 0.15, 1.0
_MOST_POINTS = 3000
_CUT_OUT = 64  # seconds, of data that are much longer


@dataclass(frozen=True)
class BestFit:
    """One detector's data and best waveform, both whitened; zero outside the band.

    Below the index ``lowest``, the waveform is longer than these data.
    """

    detector: str
    delta_f: float
    start: float  # seconds from the merger
    asd: FloatArray
    data: ComplexArray
    signal: ComplexArray
    lowest: int = 0


def best_fits(model: Any, samples: Samples) -> list[BestFit]:
    """At the sample of highest lnL; none if PyCBC's generator cannot give that waveform."""
    params = model.static_params | point(samples, int(np.argmax(samples["loglikelihood"])))
    name = params["approximant"]
    if name in fd_det or not has_generator(name) or not set(LOCATION) <= params.keys():
        return []
    fits = []
    for det, series in model.data.items():
        band, asd = slice(model.kmin[det], model.kmax[det]), np.full(len(series), np.inf)
        asd[band] = np.sqrt(model.psds[det].numpy()[band])
        lowest = 0
        if series.duration > 8 * _CUT_OUT and params.get("mass1") and params.get("mass2"):
            series, asd = _cut_out(series, asd, params["tc"])
            inside = np.flatnonzero(np.isfinite(asd))
            band = slice(inside[0], inside[-1] + 1)
            chirp_times = tau0_from_mass1_mass2(
                params["mass1"], params["mass2"], inside * series.delta_f
            )
            lowest = inside[np.argmax(chirp_times < _CUT_OUT / 4)]
            whitened = series.numpy()
        else:
            whitened = series.numpy() / asd
        try:
            grid = Grid(series.delta_f, series.delta_t, band.start, band.stop)
            signal = template(params | early_end(params, grid), det, series)
        except WAVEFORM_FAILURES:
            return []
        start = float(series.start_time) - params["tc"]
        fits.append(BestFit(det, series.delta_f, start, asd, whitened, signal / asd, lowest))
    return fits


def _cut_out(
    series: FrequencySeries, asd: FloatArray, tc: float
) -> tuple[FrequencySeries, FloatArray]:
    """The whitened data round ``tc``, and the ASD on their grid."""
    stop = int(np.flatnonzero(np.isfinite(asd))[-1]) + 1
    size = fft.next_fast_len(2 * stop, real=True)
    step = series.duration / size
    count = 2 * int(_CUT_OUT / step / 2)
    first = round((tc - float(series.start_time)) / step) - count // 2
    whitened = fft.irfft(series.numpy()[:stop] / asd[:stop], size)
    part = fft.rfft(whitened.take(range(first, first + count), mode="wrap"))
    cut = FrequencySeries(part, 1 / (count * step), series.start_time + first * step)
    rows = np.rint(np.arange(len(cut)) * cut.delta_f / series.delta_f).astype(int)
    return cut, asd[np.minimum(rows, len(asd) - 1)]


def strain_figure(fits: list[BestFit]) -> Figure:
    """Each detector's whitened data under the waveform, in the band where the signal is."""
    figure = Figure(figsize=(5.2, 0.9 + 1.3 * len(fits)))
    height = figure.get_figheight()
    margins = {"left": 0.14, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.35 / height}
    panels = figure.subplots(len(fits), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
    loudest = max(fits, key=lambda fit: np.linalg.norm(fit.signal))
    power = np.cumsum(np.abs(loudest.signal) ** 2)
    top = loudest.delta_f * np.searchsorted(power, _SHOWN * power[-1])
    times, _, signal = _in_time(loudest, top)
    energy = np.cumsum(signal[times < 0] ** 2)
    before = np.clip(
        -times[np.searchsorted(energy, 0.1 * energy[-1])], _LEAST_SECONDS, _MOST_SECONDS
    )
    for axes, fit in zip(panels, fits, strict=True):
        times, data, signal = _in_time(fit, top)
        shown = (times > -before) & (times < 0.3 * _LEAST_SECONDS + 0.1 * before)
        axes.plot(times[shown], data[shown], color="0.6", linewidth=0.8, label="whitened data")
        axes.plot(times[shown], signal[shown], color="C3", linewidth=1.1, label="best waveform")
        axes.set(ylabel=f"{fit.detector} (sigma)", xlim=times[shown][[0, -1]])
    panels[0].legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2, frameon=False)
    panels[-1].locator_params(axis="x", nbins=5)
    panels[-1].set_xlabel(f"Seconds from the merger (below {top:.0f} Hz)")
    return figure


def _in_time(fit: BestFit, top: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The times, the data and the signal, in standard deviations of the noise."""
    count = min(int(1.2 * top / fit.delta_f), len(fit.data))
    taper = np.clip((1.2 - np.arange(count) * fit.delta_f / top) / 0.2, 0, 1)
    taper *= np.isfinite(fit.asd[:count]) * (np.arange(count) >= fit.lowest)
    size = fft.next_fast_len(6 * count, real=True)
    scale = size * np.sqrt(fit.delta_f / (taper @ taper))
    data, signal = (scale * fft.irfft(x[:count] * taper, size) for x in (fit.data, fit.signal))
    return fit.start + np.arange(size) / (size * fit.delta_f), data, signal


def noise_figure(fits: list[BestFit]) -> Figure:
    """The noise spectra, and the signal on a scale where the area between them shows the SNR."""
    figure = Figure(figsize=(5.2, 3.5))
    axes = figure.add_axes((0.16, 0.14, 0.82, 0.84))
    for number, fit in enumerate(fits):
        rows = np.flatnonzero(np.isfinite(fit.asd))
        rows = rows[np.unique(np.geomspace(1, len(rows), _MOST_POINTS).astype(int)) - 1]
        frequencies, noise = rows * fit.delta_f, fit.asd[rows]
        signal = 2 * np.sqrt(frequencies) * np.abs(fit.signal[rows]) * noise
        axes.loglog(frequencies, noise, f"C{number}", linewidth=0.9, label=fit.detector)
        axes.loglog(frequencies, signal, f"C{number}--", linewidth=1.1)
    floor = min(fit.asd.min() for fit in fits)
    axes.set(ylim=(floor / 5, floor * 500), ylabel="Strain (1/√Hz)")
    axes.yaxis.set_major_formatter("{x:.0e}")
    axes.yaxis.set_minor_locator(NullLocator())
    label_frequencies(axes)
    axes.legend(loc="upper right", ncols=len(fits), frameon=False)
    return figure


def sky_figure(table: Samples, injected: dict[str, float]) -> Figure:
    """The samples in Mollweide's projection, with right ascension rising to the left."""
    figure = Figure(figsize=(5.2, 2.8))
    axes = figure.add_axes((0.07, 0.02, 0.92, 0.96), projection="mollweide")
    rows = slice(_MOST_POINTS)
    axes.plot(np.pi - table["ra"][rows], table["dec"][rows], ".", markersize=3, alpha=0.4, mew=0)
    if "ra" in injected and "dec" in injected:
        axes.plot(np.pi - injected["ra"], injected["dec"], "+", color="C3", markersize=10)
    hours, degrees = np.arange(4, 24, 4), np.arange(-60, 90, 30)
    axes.set_xticks(np.pi - hours * np.pi / 12, [f"{hour}h" for hour in hours], color="0.4")
    axes.set_yticks(np.radians(degrees), [f"{degree}°" for degree in degrees], color="0.4")
    axes.grid(color="0.85")
    return figure
