"""A sum over extrinsic points that knows its own error."""

import math
from dataclasses import dataclass, field

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.binning.kernels import count_below
from pycbc_relbin.binning.network_weights import TimeGrid
from pycbc_relbin.compiled import compiled
from pycbc_relbin.likelihood.marginalization import Marginalization
from pycbc_relbin.likelihood.phase_and_distance import PhaseAndDistance, pick
from pycbc_relbin.likelihood.points import Points, Projection
from pycbc_relbin.overlaps.binned import Series
from pycbc_relbin.overlaps.reference import Reference


@dataclass(frozen=True)
class Terms:
    """The overlaps at each point, and ``log_terms``: lnL plus the log of its whole weight."""

    projection: Projection
    d_h: ComplexArray
    h_h: ComplexArray
    log_terms: FloatArray
    series: Series


@dataclass
class Integral:
    """The mean of the ``parts`` over ``draws`` points; or their sum, for a quadrature rule.

    ``shift`` is the delay, in seconds, that was put into the waveform.
    """

    shift: float
    draws: int = 0
    parts: list[Terms] = field(default_factory=list)
    _log_sum: float = -math.inf
    _log_squares: float = -math.inf

    def add(self, terms: Terms, draws: int = 0) -> "Integral":
        log_sum, log_squares = log_moments(terms.log_terms)
        self._log_sum = _log_add(self._log_sum, log_sum)
        self._log_squares = _log_add(self._log_squares, log_squares)
        self.parts.append(terms)
        self.draws += draws
        return self

    @property
    def loglr(self) -> float:
        return self._log_sum - math.log(self.draws or 1)

    @property
    def n_effective(self) -> float:
        """The number of equal terms that would be as precise."""
        if not self._log_sum > -math.inf:
            return 0.0
        return math.exp(2 * self._log_sum - self._log_squares)

    @property
    def error(self) -> float:
        """The standard error of ``loglr``, for independent points."""
        count = sum(len(part.log_terms) for part in self.parts)
        return math.sqrt(max(1 / max(self.n_effective, 1) - 1 / count, 0))

    @property
    def points(self) -> Points:
        return Points.joined([part.projection.points for part in self.parts])

    @property
    def log_terms(self) -> FloatArray:
        return np.concatenate([part.log_terms for part in self.parts])

    def pick(self, rng: np.random.Generator) -> tuple[Terms, int]:
        """A point, with the chance that its term gives it."""
        index = pick(self.log_terms, rng)
        for part in self.parts:
            if index < len(part.log_terms):
                break
            index -= len(part.log_terms)
        return part, index


class Integrand:
    """The likelihood times the prior of ``tc``, with phase and distance integrated as asked."""

    def __init__(
        self,
        reference: Reference,
        times: TimeGrid,
        marginalization: Marginalization,
        phase_and_distance: PhaseAndDistance,
    ) -> None:
        self.reference, self.times, self.marginalization = reference, times, marginalization
        self.phase_and_distance = phase_and_distance
        self.rows = np.arange(len(times.start) * times.count)
        self.tc_knots: FloatArray = np.array([-1e30, 1e30])
        self._log_densities: FloatArray = np.zeros(1)
        if prior := marginalization.priors.get("tc"):
            self.tc_knots = prior.values - reference.network.origin
            self._log_densities = prior.log_densities

    def project(self, points: Points, params: Params) -> Projection:
        summed = self.marginalization.sums_polarization
        return Projection.of(points, self.reference, self.times, params, summed)

    def __call__(self, projection: Projection, series: Series) -> Terms:
        d_h, h_h = projection.overlaps(series)
        log_terms = self.phase_and_distance.many(d_h, h_h)
        _add_weights(
            log_terms, projection.points.log_weights, projection.tc, series.shift,
            self.tc_knots, self._log_densities,
        )  # fmt: skip
        return Terms(projection, d_h, h_h, log_terms, series)


def _log_add(first: float, second: float) -> float:
    return second if first == -math.inf else float(np.logaddexp(first, second))


@compiled
def _add_weights(
    loglr: FloatArray,
    log_weights: FloatArray,
    tc: FloatArray,
    shift: float,
    knots: FloatArray,
    log_densities: FloatArray,
) -> None:
    for i in range(len(tc)):
        time = tc[i] + shift
        if knots[0] <= time < knots[-1]:
            cell = 0 if len(knots) == 2 else max(count_below(knots, time) - 1, 0)
            loglr[i] += log_weights[i] + log_densities[cell]
        else:
            loglr[i] -= math.inf  # which keeps a NaN


@compiled
def log_moments(log_terms: FloatArray) -> tuple[float, float]:
    top, total, squares = -np.inf, 0.0, 0.0
    for value in log_terms:
        if math.isnan(value):
            return np.nan, np.nan
        top = max(top, value)
    for value in log_terms:
        if value > top - 30:
            term = math.exp(value - top)
            total, squares = total + term, squares + term * term
    return top + math.log(total), 2 * top + math.log(squares)
