"""One set of extrinsic points, chosen at set-up, that serves every waveform in the posterior.

A proposal is adapted to the extrinsic posterior of a few trial waveforms, by raising the
likelihood's power step by step. A large pool is drawn from it, and thinned to as few points as
still give the pool's value for trial waveforms that had no say in the thinning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.importance.mixture import Mixture
from pycbc_relbin.importance.newton import climb_all
from pycbc_relbin.importance.weights import effective_size, flattened, tempered, thinned
from pycbc_relbin.marginal.coordinates import Chart
from pycbc_relbin.marginal.likelihood import Likelihood
from pycbc_relbin.marginal.marginalization import Marginalization
from pycbc_relbin.marginal.phase import log_sum
from pycbc_relbin.marginal.points import Points

WANTED_ERROR = 0.03  # root mean square, in lnL
_ROUND, _BLOCK = 8_000, 20_000
_MOST_POOL, _LEAST_POINTS, _MOST_POINTS = 600_000, 512, 131_072
_MOST_GRID, _LEAST_TRIALS, _REPAIRS = 250_000, 8, 5
_LEADERS = 4  # diverse trials whose peaks are climbed
_Proposal = list[tuple[float, Mixture]]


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
            edges = np.linspace(0, period, cells + 1)
            masses = prior.folded_cells(cells, period)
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

    def drop_untimely(self, points: Points) -> None:
        """Scouts know nothing of the prior on ``tc``: forget those that fit only outside it."""
        placer, kept = self._likelihood.placer(points, compact=False), []
        for params, series in zip(self._trials, self._series, strict=True):
            summand = self._likelihood.terms(placer(params), series)
            inside = log_sum(
                summand.loglr,
                np.where(np.isfinite(summand.log_weights), points.log_weights, -np.inf),
            )
            if inside > log_sum(summand.loglr, points.log_weights) - 8:
                kept.append((params, series))
        if len(kept) >= _LEAST_TRIALS:
            self._trials = [params for params, _ in kept]
            self._series = [series for _, series in kept]

    def __len__(self) -> int:
        return len(self._trials)

    def loglr(self, points: Points, which: slice = slice(None)) -> FloatArray:
        """lnL plus the log prior of ``tc``, as (trial, point)."""
        unweighted = Points(points.columns, np.zeros(len(points)))
        placer = self._likelihood.placer(unweighted, compact=False)
        rows = []
        for params, series in zip(self._trials[which], self._series[which], strict=True):
            summand = self._likelihood.terms(placer(params), series)
            rows.append(np.maximum(summand.loglr + summand.log_weights, -1e30))
        return np.array(rows)


def fit_points(
    likelihood: Likelihood,
    chart: Chart,
    trials: Sequence[Params],
    diverse: bool,
    rng: np.random.Generator,
) -> FittedPoints:
    """``trials`` are posterior samples of the other parameters, in random order.

    ``diverse`` ones may each want another part of the sky or the orientation.
    """
    evaluator = _Trials(likelihood, trials)
    mixture = _adapt(evaluator, chart, diverse, rng)
    probe = _draw(chart, mixture, _ROUND, rng)[1]
    evaluator.drop_untimely(probe)
    for repairs in range(_REPAIRS + 1):
        pool, shares, pool_error, heavy = _fill_pool(
            evaluator, chart, mixture, repairs == _REPAIRS, rng
        )
        if heavy is None:
            break
        mixture = [(0.7 * share, each) for share, each in mixture] + [(0.28, heavy)]
    # If a quadrupole's trials are diverse, an extrinsic parameter is sampled, and each of its
    # values draws on only a part of the points.
    instrument = likelihood.binned.reference.instrument
    partial = diverse and instrument.waveform.separable
    return _thin(pool, shares, pool_error, _LEAST_POINTS * (3 if partial else 1), rng)


def rough_points(
    likelihood: Likelihood, chart: Chart, trials: Sequence[Params], rng: np.random.Generator
) -> Points:
    """Enough to tell which of these diverse ``trials`` fit, and their like."""
    points = _draw(chart, _adapt(_Trials(likelihood, trials), chart, True, rng), _ROUND, rng)[1]
    return Points(points.columns, points.log_weights - np.log(_ROUND))


def _fill_pool(
    evaluator: _Trials, chart: Chart, mixture: _Proposal, last: bool, rng: np.random.Generator
) -> tuple[Points, FloatArray, float, Mixture | None]:
    """The pool, each point's share of each trial's integral, and the pool's own error.

    If a few heavy points hold it back it stops early, and gives a mixture that covers them.
    """
    drawn: list[FloatArray] = []
    blocks: list[Points] = []
    values: list[FloatArray] = []
    totals, squares = np.zeros(len(evaluator)), np.zeros(len(evaluator))
    while True:
        coordinates, block = _draw(chart, mixture, _BLOCK, rng)
        drawn.append(coordinates)
        blocks.append(block)
        log_terms = evaluator.loglr(blocks[-1]) + blocks[-1].log_weights
        if not values:
            offset = log_terms.max(axis=1, keepdims=True)
        values.append(np.exp(np.minimum(log_terms - offset, 40)).astype(np.float32))
        totals += values[-1].sum(axis=1, dtype=float)
        squares += (values[-1].astype(float) ** 2).sum(axis=1)
        pool_error = _typical(np.sqrt(squares) / totals)
        held_back = not last and pool_error * np.sqrt(len(blocks)) > 2 * WANTED_ERROR
        if held_back or pool_error < 0.6 * WANTED_ERROR or len(blocks) * _BLOCK >= _MOST_POOL:
            break
    pool = Points(
        {name: np.concatenate([b.columns[name] for b in blocks]) for name in blocks[0].columns},
        np.concatenate([b.log_weights for b in blocks]) - np.log(len(blocks) * _BLOCK),
    )
    shares = np.hstack(values)
    shares /= totals[:, None]
    if not held_back:
        return pool, shares, pool_error, None
    weights = flattened(np.log(np.mean(shares**2, axis=0, dtype=float) + 1e-300), 500)
    return pool, shares, pool_error, Mixture.fit(np.concatenate(drawn), weights, 32, rng)


def _typical(errors: FloatArray) -> float:
    """The root mean square, less the worst twentieth: the trials reach past the posterior."""
    return float(np.sqrt(np.mean(np.sort(errors**2)[: int(0.95 * len(errors)) + 1])))


def _draw(
    chart: Chart, mixtures: _Proposal, count: int, rng: np.random.Generator
) -> tuple[FloatArray, Points]:
    """Coordinates and points, weighted by prior over proposal. Those of no weight are left out.

    ``mixtures`` come with their shares of the draws; the rest are from the prior.
    """
    parts = [mixture.draw(round(share * count), rng) for share, mixture in mixtures]
    coordinates = np.concatenate([*parts, chart.from_prior(count - sum(map(len, parts)), rng)])
    points = chart.points(coordinates)
    kept = np.flatnonzero(np.isfinite(points.log_weights))
    coordinates, points = coordinates[kept], points.take(kept)
    log_density = np.log(1 - sum(share for share, _ in mixtures)) + chart.prior_log_density(points)
    for share, mixture in mixtures:
        log_density = np.logaddexp(log_density, np.log(share) + mixture.log_density(coordinates))
    return coordinates, Points(points.columns, points.log_weights - log_density)


def _around_peaks(trials: _Trials, number: int, chart: Chart, rng: np.random.Generator) -> Mixture:
    """One trial's local peaks, at two widths: annealing alone can miss a narrow one."""

    def height(coordinates: FloatArray) -> FloatArray:
        points = chart.points(np.clip(coordinates, 1e-9, 1 - 1e-9))
        return np.where(
            np.isfinite(points.log_weights),
            trials.loglr(points, slice(number, number + 1))[0],
            -1e30,
        )

    starts = chart.from_prior(3 * _ROUND, rng)
    starts[: 2 * _ROUND, 0] = chart.arrivals.level(0.0)
    tops, curvatures = climb_all(height, starts[np.argsort(-height(starts))[:48]])
    heights = height(tops)
    high = heights >= heights.max() - 20
    values, axes = np.linalg.eigh(curvatures[high])
    covariances = axes / np.clip(values + 50, 50, 1e10)[:, None] @ axes.swapaxes(1, 2)
    roots = np.concatenate([width * np.linalg.cholesky(covariances) for width in (1, 3)])
    unit = np.ones(tops.shape[1])
    return Mixture(
        0 * unit, unit, np.full(len(roots), 1 / len(roots)), np.tile(tops[high], (2, 1)), roots
    )


def _adapt(trials: _Trials, chart: Chart, diverse: bool, rng: np.random.Generator) -> _Proposal:
    leaders = [_around_peaks(trials, n, chart, rng) for n in range(_LEADERS if diverse else 1)]
    count = len(trials) // (3 if diverse else 6)
    settled, best = 0, 0.0

    def peaks(share: float) -> _Proposal:
        return [(share / len(leaders), each) for each in leaders]

    mixtures = peaks(0.4)
    for number in range(40):
        coordinates, points = _draw(chart, mixtures, _ROUND * (1 if number else 3), rng)
        loglr = trials.loglr(points, slice(count))
        power, weights = tempered(points.log_weights, loglr, 300)
        mixtures = [(0.8, Mixture.fit(coordinates, weights, 32, rng)), *peaks(0.15)]
        if power == 1:
            size = effective_size(weights)
            settled, best = settled + (size < 1.25 * best), max(best, size)
            if settled == 2 or size > 0.3 * _ROUND:
                break
    return [(0.9, mixtures[0][1]), *peaks(0.05)]


def _thin(
    pool: Points, shares: FloatArray, pool_error: float, count: int, rng: np.random.Generator
) -> FittedPoints:
    """``shares`` is each point's part in each trial's integral. At least ``count`` are kept."""
    training, testing = shares[::2], shares[1::2]
    need = np.sqrt(np.mean(training**2, axis=0), dtype=float)
    need = need / need.sum() + 0.1 / len(need)
    # Neighbours in this order respond alike to the waveform, so systematic picks are stratified.
    sketch = training[:, rng.choice(len(need), 2000, p=need / need.sum())]
    sketch = sketch / (np.linalg.norm(sketch, axis=0) + 1e-30)
    directions = np.linalg.svd(sketch - sketch.mean(axis=1, keepdims=True), full_matrices=False)[0]
    first, second = directions[:, :2].T @ training / need
    strata = np.quantile(first[need > np.mean(need)], np.arange(1, 12) / 12)
    order = np.lexsort([second, np.searchsorted(strata, first)])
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
