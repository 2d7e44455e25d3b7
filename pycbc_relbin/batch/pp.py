"""The P-P test: are the true values spread through their posteriors as they should be?

If injections follow the prior and the posteriors are right, then the rank of the truth among a
parameter's samples is uniform on (0, 1). A Kolmogorov-Smirnov test gives each parameter a p-value,
and Fisher's method combines them.

An analysis that failed has no rank, and failures need not be random: the faint or the badly fitted
may fail first. So each p-value comes with the lowest that any ranks of the missing ones could give.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

from pycbc_relbin.arrays import FloatArray

BAND_PROBABILITIES = (0.683, 0.954, 0.997)


@dataclass(frozen=True)
class PPTest:
    """p-values by parameter; the ``worst`` ones allow for the analyses that gave no rank."""

    p_values: dict[str, float]
    worst_p_values: dict[str, float]
    combined: float
    worst_combined: float


def rank_of(truth: float, samples: FloatArray) -> float:
    """The share of ``samples`` below ``truth``, counting the truth and any ties as half."""
    below = np.count_nonzero(samples < truth) + np.count_nonzero(samples == truth) / 2
    return float((below + 0.5) / (len(samples) + 1))


def pp_test(ranks: Mapping[str, FloatArray], total: int) -> PPTest:
    """Test the ranks of each parameter, from a campaign of ``total`` injections."""
    p_values = {param: _p_value(values) for param, values in ranks.items()}
    worst = {param: _worst_p_value(values, total) for param, values in ranks.items()}
    return PPTest(p_values, worst, _combine(p_values.values()), _combine(worst.values()))


def _p_value(ranks: FloatArray) -> float:
    return float(stats.kstest(ranks, "uniform").pvalue)


def _worst_p_value(ranks: FloatArray, total: int) -> float:
    # The empirical distribution strays furthest when the missing ranks all lie at one end.
    missing = total - len(ranks)
    return min(_p_value(np.append(ranks, np.full(missing, end))) for end in (0.0, 1.0))


def _combine(p_values: Iterable[float]) -> float:
    positive = np.maximum(list(p_values), np.finfo(float).tiny)
    return float(stats.combine_pvalues(positive, method="fisher").pvalue)


def plot_pp(ranks: Mapping[str, FloatArray], test: PPTest, total: int, path: Path) -> None:
    """Write the P-P plot as a PNG, over the 1, 2 and 3 sigma bands of one point of a curve."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots()
    count = min(len(values) for values in ranks.values())
    levels = np.linspace(0, 1, 501)
    for probability in BAND_PROBABILITIES:
        low, high = stats.binom.interval(probability, count, levels[1:-1])
        axes.fill_between(levels[1:-1], low / count, high / count, color="k", alpha=0.08, lw=0)
    for index, (param, values) in enumerate(ranks.items()):
        share = np.searchsorted(np.sort(values), levels, side="right") / len(values)
        label = f"{param} ({test.p_values[param]:.2g})"
        axes.plot(levels, share, label=label, lw=1.2, ls=("-", "--", ":")[index // 10 % 3])
    title = f"{count} injections, combined p = {test.combined:.2g}"
    if count < total:
        title += f"\n{total - count} more gave no result: p could be {test.worst_combined:.2g}"
    axes.set(xlim=(0, 1), ylim=(0, 1), title=title)
    axes.set(xlabel="Credible level", ylabel="Share of injections with a lower rank")
    figure.legend(loc="outside right center", title="Parameter (p-value)", frameon=False)
    figure.savefig(path, format="png", dpi=110)
