"""The corner plot.

All panels share one set of axes, in which each is a unit square. The ``corner`` package makes axes
for every panel, which for a report's plots takes longer than the sampling of many analyses.
"""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from pycbc_relbin.arrays import FloatArray, Samples

_BINS = 20
_ENCLOSED = (0.9, 0.5)
_PITCH, _TICK, _CLEAR = 1.06, 0.04, 0.05  # in sides of a panel
_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws a plain figure only once pyplot has chosen its backend."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def corner_figure(
    posterior: Samples,
    injected: Mapping[str, float],
    labels: Mapping[str, str],
    others: Sequence[Samples] = (),
    legend: Sequence[str] = (),
) -> Figure:
    """Every pair of parameters, with 50% and 90% contours and any injected values.

    The ``others`` are drawn over it in outline. ``legend`` names the posterior, and then them.
    """
    names, posteriors = list(posterior), [posterior, *others]
    side = 1.4 + 1.15 * max(len(names), 2)
    figure = _Figure(figsize=(side, side))
    axes = figure.add_axes((1.25 / side, 1.25 / side, 1 - 1.4 / side, 1 - 1.4 / side))
    axes.set_axis_off()
    axes.set(xlim=(0, _PITCH * len(names)), ylim=(0, _PITCH * len(names)))
    ranges = [_range(np.concatenate([each[name] for each in posteriors])) for name in names]
    scaled = [
        [(each[n] - r[0]) / np.ptp(r) for n, r in zip(names, ranges, strict=True)]
        for each in posteriors
    ]
    truths = [
        (injected.get(n, np.nan) - r[0]) / np.ptp(r) for n, r in zip(names, ranges, strict=True)
    ]
    frames, marks = [], []
    for row, name in enumerate(names):
        for column in range(row + 1):
            origin = _PITCH * np.array([column, len(names) - 1 - row])
            frames.append(origin + _SQUARE)
            if 0 <= truths[column] <= 1:
                marks.append(origin + np.array([(truths[column], 0), (truths[column], 1)]))
            if column < row:
                for number, own in enumerate(scaled):
                    _contours(axes, origin, own[column], own[row], number)
                if 0 <= truths[row] <= 1:
                    marks.append(origin + np.array([(0, truths[row]), (1, truths[row])]))
        densities = [np.histogram(own[row], _BINS, (0, 1), density=True)[0] for own in scaled]
        for number, density in enumerate(densities):
            heights = origin[1] + 0.9 * density / np.max(densities)
            edges = origin[0] + np.linspace(0, 1, _BINS + 1)
            axes.stairs(heights, edges, baseline=origin[1], color=f"C{number}")
        frames += _labelled_ticks(axes, labels.get(name, name), ranges[row], origin, beside=row > 0)
    axes.add_collection(LineCollection(frames, colors="black", linewidths=0.8, clip_on=False))
    axes.add_collection(LineCollection(marks, colors="C3", linewidths=1.2, zorder=3))
    if legend:
        lines = [Line2D([], [], color=f"C{number}") for number in range(len(legend))]
        figure.legend(lines, legend, loc="upper right", frameon=False)
    return figure


def _range(values: FloatArray) -> FloatArray:
    values = values[np.isfinite(values)]
    return np.array([values.min(), values.max()]) + (0 if np.ptp(values) else np.array([-1, 1]))


def _contours(axes: Axes, origin: FloatArray, x: FloatArray, y: FloatArray, number: int) -> None:
    """Those of the first posterior are filled."""
    density = gaussian_filter(np.histogram2d(y, x, _BINS, [(0, 1), (0, 1)])[0], 1.0)
    ranked = np.sort(density.ravel())[::-1]
    levels = ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), _ENCLOSED)]
    places = np.concatenate([[0], (np.arange(_BINS) + 0.5) / _BINS, [1]])
    surface = *(start + places for start in origin), np.pad(density, 1, mode="edge")
    if number:
        axes.contour(*surface, np.unique(levels), colors=f"C{number}", linewidths=1.1)
    else:
        bands = np.unique([*levels, 2 * ranked[0]])
        axes.contourf(*surface, bands, colors=[("C0", 0.3), ("C0", 0.75)])


def _labelled_ticks(
    axes: Axes, name: str, limits: FloatArray, origin: FloatArray, beside: bool
) -> list[FloatArray]:
    """Below the column of the panel at ``origin``, and perhaps ``beside`` its row."""
    # A GPS time is unreadable on an axis until its whole seconds are taken off.
    offset = np.floor(limits.mean()) if abs(limits.mean()) > 1e8 else 0.0
    label, (low, high) = f"{name} - {offset:.0f}" if offset else name, limits - offset
    (x, y), ticks = origin, []
    axes.text(x + 0.5, -0.7, label, ha="center", va="top", size=9)
    if beside:
        axes.text(-0.7, y + 0.5, label, ha="right", va="center", ma="center", rotation=90, size=9)
    for value in MaxNLocator(3).tick_values(low, high):
        if _CLEAR <= (place := (value - low) / (high - low)) <= 1 - _CLEAR:
            text = f"{np.round(value, 12) + 0:.10g}"
            axes.text(x + place, -2 * _TICK, text, ha="center", va="top", rotation=45)
            ticks.append(np.array([(x + place, 0), (x + place, -_TICK)]))
            if beside:
                axes.text(-2 * _TICK, y + place, text, ha="right", va="center", rotation=45)
                ticks.append(np.array([(0, y + place), (-_TICK, y + place)]))
    return ticks
