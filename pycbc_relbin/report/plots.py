"""The figures. None uses pyplot's global state, or needs a screen."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.check.verdict import Check
from pycbc_relbin.errors import InputError
from pycbc_relbin.store.files import atomic_path, require_writable

_DPI = 110
_MAX_CURVE_POINTS = 4000


def require_plot_path(path: Path) -> None:
    """Refuse, before any work is done, a path that a figure could not be saved to."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(
            f"Cannot tell the format of the plot {path}. End it in .png, .pdf or .svg."
        )
    require_writable(path)


def save(figure: Figure, path: Path) -> None:
    """Write a figure, whole or not at all."""
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=_DPI)


def embedded(picture: Figure | bytes) -> str:
    """As the source of an image in a page."""
    png = picture if isinstance(picture, bytes) else as_png(picture)
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def as_png(figure: Figure) -> bytes:
    """A figure as the bytes of a PNG file."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    return image.getvalue()


def error_figure(check: Check) -> Figure:
    """The paper's Figure 2: the error in lnL against lnL, over the posterior."""
    exact = np.array(check.exact_loglr)
    figure = Figure(figsize=(5.6, 3.8))
    axes = figure.add_axes((0.15, 0.13, 0.83, 0.76))
    error = np.abs(check.binned_loglr - exact)
    axes.plot(exact, error, ".", markersize=4, label=f"{check.model}, {check.nodes} nodes")
    span = np.linspace(exact.min(), check.peak_loglr, 200)
    slope = f"β = {check.beta:.2g}"
    axes.plot(span, check.beta * (check.peak_loglr - span), color="0.3", label=slope)
    axes.axhline(check.tolerance, color="C3", linestyle="--", label="tolerance")
    axes.set_xlabel("Exact lnL, relative to noise")
    axes.set_ylabel("|binned lnL less exact lnL|")
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(bottom=1e-3 * min(check.tolerance, check.largest_error or check.tolerance))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())
    figure.legend(loc="upper center", ncols=3, frameon=False)
    return figure


def label_frequencies(axes: Axes) -> None:
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("Frequency (Hz)")


def nodes_figure(model: Any) -> Figure:
    """The nodes, against each detector's noise spectrum and fiducial signal."""
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    floor = np.inf
    for index, detector in enumerate(model.detectors):
        ends = max(1, model.kmin[detector]), model.kmax[detector] - 1
        rows = np.unique(np.geomspace(*ends, _MAX_CURVE_POINTS).round().astype(int))
        frequencies = rows * model.psds[detector].delta_f
        noise = np.sqrt(model.psds[detector].numpy()[rows])
        signal = 2 * np.sqrt(frequencies) * core_of(model).fiducial_amplitude(frequencies)[detector]
        axes.loglog(frequencies, noise, f"C{index}", linewidth=1, label=f"{detector} noise")
        axes.loglog(frequencies, signal, f"C{index}--", label=f"{detector} signal")
        floor = min(floor, noise.min() / 10)
    axes.set_ylim(bottom=floor)
    axes.vlines(
        model.nodes,
        0,
        1,
        transform=axes.get_xaxis_transform(),
        color="0.75",
        linewidth=0.6,
        zorder=0,
        label=f"{len(model.nodes)} nodes",
    )
    label_frequencies(axes)
    axes.set_ylabel(r"$\sqrt{S(f)}$ and $2\sqrt{f}\,|h(f)|$ (Hz$^{-1/2}$)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
