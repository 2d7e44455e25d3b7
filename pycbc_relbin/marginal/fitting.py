"""One set of extrinsic points, chosen at set-up, that serves every waveform in the posterior.

A proposal is adapted to the extrinsic posterior of a few trial waveforms, by raising the
likelihood's power step by step. A large pool is drawn from it, and thinned to as few points as
still give the pool's value for trial waveforms that had no say in the thinning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import FloatArray, Params
from ..importance.mixture import Mixture
from ..importance.weights import effective_size, normalized, tempered, thinned
from .coordinates import Chart
from .likelihood import Likelihood, Placer
from .marginalization import Marginalization
from .points import Points

WANTED_ERROR = 0.03  # root mean square, in lnL
_ROUND, _BLOCK = 8_000, 20_000
_MOST_POOL, _LEAST_POINTS, _MOST_POINTS = 600_000, 512, 131_072
_MOST_GRID = 250_000
_FROM_PRIOR = 0.05


@dataclass(frozen=True)
class FittedPoints:
    points: Points
    pool: Points
    error: float


def regular_points(
    marginalization: Marginalization, period: float, snr: float
) -> tuple[Points, bool]:
    """A grid over polarisation, inclination or both, and whether it resolves the peak."""
    priors = marginalization.vector
    wanted = int(2.2 * np.pi * (snr + 6))
    count = min(wanted, int(_MOST_GRID ** (1 / len(priors))))
    axes = []
    for name, prior in priors.items():
        if name == "polarization":
            cells = int(count * period / np.pi) * (
                1 if np.ptp(prior.folded_cells(16, period)) < 1e-6 else 4
            )
            edges, masses = np.linspace(0, period, cells + 1), prior.folded_cells(cells, period)
        else:
            edges = np.linspace(prior.low, prior.high, count // 2 + 1)
            masses = np.diff(prior.level(edges))
        axes.append(
            [
                (x, np.log(m))
                for x, m in zip((edges[1:] + edges[:-1]) / 2, masses, strict=True)
                if m > 0
            ]
        )
    grid = np.array(list(product(*axes)))
    columns = {name: grid[:, n, 0].copy() for n, name in enumerate(priors)}
    return Points(columns, grid[:, :, 1].sum(axis=1)), count == wanted


class _Trials:
    def __init__(self, likelihood: Likelihood, trials: Sequence[Params]) -> None:
        self._likelihood, self._trials = likelihood, trials
        times = likelihood.binned.weights.times
        rows = np.arange(len(times.start) * times.count)
        self._series = [likelihood.binned.series(params, rows) for params in trials]

    def loglr(self, points: Points, count: int | None = None) -> FloatArray:
        """lnL plus the log prior of ``tc``, as (trial, point), for the first ``count`` trials."""
        binned = self._likelihood.binned
        unweighted = Points(points.columns, np.zeros(len(points)))
        placer = Placer(unweighted, binned.reference, binned.weights.times, compact=False)
        rows = []
        for params, series in zip(self._trials[:count], self._series, strict=False):
            summand = self._likelihood.terms(placer(params), series)
            rows.append(np.maximum(summand.loglr + summand.log_weights, -1e30))
        return np.array(rows)


def fit_points(
    likelihood: Likelihood, chart: Chart, trials: Sequence[Params], rng: np.random.Generator
) -> FittedPoints:
    """``trials`` are posterior samples of the other parameters, in random order."""
    evaluator = _Trials(likelihood, trials)
    mixture = _adapt(evaluator, chart, len(trials) // 6, rng)
    blocks, values = [], []
    while True:
        blocks.append(_draw(chart, mixture, _BLOCK, rng)[1])
        log_terms = evaluator.loglr(blocks[-1]) + blocks[-1].log_weights
        if not values:
            offset = log_terms.max(axis=1, keepdims=True)
        values.append(np.exp(np.minimum(log_terms - offset, 40)).astype(np.float32))
        totals = sum(v.sum(axis=1, dtype=float) for v in values)
        pool_error = _typical(
            np.sqrt(sum((v.astype(float) ** 2).sum(axis=1) for v in values)) / totals
        )
        if pool_error < 0.6 * WANTED_ERROR or len(blocks) * _BLOCK >= _MOST_POOL:
            break
    pool = Points(
        {name: np.concatenate([b.columns[name] for b in blocks]) for name in blocks[0].columns},
        np.concatenate([b.log_weights for b in blocks]) - np.log(len(blocks) * _BLOCK),
    )
    shares = np.hstack(values) / totals[:, None].astype(np.float32)
    return _thin(pool, shares, pool_error, rng)


def _typical(errors: FloatArray) -> float:
    """The root mean square, less the worst twentieth: the trials reach past the posterior."""
    return float(np.sqrt(np.mean(np.sort(errors**2)[: int(0.95 * len(errors)) + 1])))


def _draw(
    chart: Chart, mixture: Mixture | None, count: int, rng: np.random.Generator
) -> tuple[FloatArray, Points]:
    """Coordinates and points, weighted by prior over proposal. Those of no weight are left out."""
    share = _FROM_PRIOR if mixture else 1.0
    coordinates = chart.from_prior(round(share * count), rng)
    if mixture:
        coordinates = np.concatenate([coordinates, mixture.draw(count - len(coordinates), rng)])
    points = chart.points(coordinates)
    kept = np.flatnonzero(np.isfinite(points.log_weights))
    coordinates, points = coordinates[kept], points.take(kept)
    log_density = np.log(share) + chart.prior_log_density(points)
    if mixture:
        log_density = np.logaddexp(
            log_density, np.log(1 - share) + mixture.log_density(coordinates)
        )
    return coordinates, Points(points.columns, points.log_weights - log_density)


def _adapt(trials: _Trials, chart: Chart, count: int, rng: np.random.Generator) -> Mixture:
    mixture, settled, best = None, 0, 0.0
    for _ in range(40):
        coordinates, points = _draw(chart, mixture, _ROUND * (1 if mixture else 3), rng)
        loglr = trials.loglr(points, count)
        possible = effective_size(normalized(points.log_weights))
        power, weights = tempered(points.log_weights, loglr, min(400, possible / 2))
        mixture = Mixture.fit(coordinates, weights, 32, rng)
        if power == 1:
            size = effective_size(weights)
            settled, best = settled + (size < 1.25 * best), max(best, size)
            if settled == 2 or size > 0.3 * _ROUND:
                break
    assert mixture is not None
    return mixture


def _thin(
    pool: Points, shares: FloatArray, pool_error: float, rng: np.random.Generator
) -> FittedPoints:
    """``shares`` is each point's part in each trial's integral."""
    training, testing = shares[::2], shares[1::2]
    need = np.sqrt(np.mean(training**2, axis=0), dtype=float)
    need = need / need.sum() + 0.1 / len(need)
    # Neighbours in this order respond alike to the waveform, so systematic picks are stratified.
    sketch = training[:, rng.choice(len(need), 2000, p=need / need.sum())]
    sketch = sketch / (np.linalg.norm(sketch, axis=0) + 1e-30)
    direction = np.linalg.svd(sketch - sketch.mean(axis=1, keepdims=True), full_matrices=False)[0][
        :, :2
    ]
    first, second = direction.T @ training / need
    order = np.lexsort(
        [
            second,
            np.searchsorted(np.quantile(first[need > np.mean(need)], np.arange(1, 12) / 12), first),
        ]
    )
    count = _LEAST_POINTS
    while True:
        picks, chance = thinned(need[order], count, rng)
        picks = order[picks]
        estimates = np.log(testing[:, picks] @ (1 / chance) + 1e-30)
        error = float(np.hypot(_typical(estimates), pool_error))
        if error < max(WANTED_ERROR, 1.2 * pool_error) or count >= min(_MOST_POINTS, len(pool)):
            break
        count = int(count * 1.26)
    points = pool.take(picks, chance)
    return FittedPoints(points, pool.take(*thinned(need, max(8 * count, 16_384), rng)), error)
