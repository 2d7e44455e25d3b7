"""What the pilot sample teaches the extrinsic integral, to make it cheap where it is usual.

No shortcut is trusted. The proposal is only one of several, and the fixed points serve a
waveform only while their error is small and its SNR series peak where they lie.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import logsumexp

from pycbc_relbin.arrays import BoolArray, Params
from pycbc_relbin.importance.mixture import Mixture
from pycbc_relbin.importance.weights import normalized, systematic
from pycbc_relbin.likelihood.integral import Integral, Integrand
from pycbc_relbin.likelihood.points import Points, Projection
from pycbc_relbin.overlaps.binned import Series

ERROR = 0.028  # the standard error in lnL of the integral at a point that matters
FIXED_POINTS = 8192
FIRST_COUNTS = (512, 768, 1024, 1536, 2048, 3072, 4096)
_SERVED = 0.7  # of the pilot sample, which is broader than the posterior
_COVERED = 30  # points within the SNR series' correlation time


@dataclass(frozen=True)
class Shortcuts:
    """The ``first`` of the ``points`` are tried, then all of them, then the sky ``dictionary``.

    ``peak`` is the highest lnL.
    """

    mixture: Mixture | None = None
    peak: float = -np.inf
    points: Points | None = None
    first: int = 0
    dictionary: bool = False


def fixed_points(
    integrand: Integrand,
    waveforms: list[tuple[Params, Series, Integral]],
    rng: np.random.Generator,
) -> tuple[Points, int]:
    """Draws from the mean of these waveforms' extrinsic posteriors, and how many most calls need.

    That mean is the prior times ``mean(L / Z)``, so a draw's weight is one over the latter.
    """
    each = FIXED_POINTS // len(waveforms) + 1
    drawn = [
        integral.points.take(systematic(normalized(integral.log_terms), each, rng))
        for _, _, integral in waveforms
    ]
    columns = Points.joined(drawn).take(rng.permutation(each * len(drawn))[:FIXED_POINTS]).columns
    unweighted = Points(columns, np.zeros(FIXED_POINTS))
    projector = Projector(integrand, unweighted, compact=False)
    shares = np.array(
        [
            integrand(projector(params), series).log_terms - integral.loglr
            for params, series, integral in waveforms
        ]
    )
    log_weights = -logsumexp(shares, axis=0, b=1 / len(shares))
    terms = np.exp(shares + log_weights)
    for first in FIRST_COUNTS:
        errors = terms[:, :first].std(axis=1) / terms[:, :first].mean(axis=1) / np.sqrt(first)
        if np.mean(errors < ERROR) >= _SERVED:
            break
    return Points(columns, log_weights), first


def holds_many_peaks(integrand: Integrand) -> bool:
    """Whether the table over arrival time is longer than one peak of the SNR series."""
    times = integrand.times
    return bool(np.ptp(times.start) * 2 + 2 / _bandwidth(integrand) < times.count * times.step)


def _bandwidth(integrand: Integrand) -> float:
    quadrature, lead = integrand.reference.quadrature, integrand.reference.lead
    return float(
        np.sqrt(np.cov(quadrature.points, aweights=quadrature.main_power[lead], bias=True))
    )


def uncovered_times(integrand: Integrand, points: Points) -> BoolArray | None:
    """The lead detector's cells that have too few points; None if the table holds only one peak."""
    if not holds_many_peaks(integrand):
        return None
    times, lead, bandwidth = integrand.times, integrand.reference.lead, _bandwidth(integrand)
    edges = times.start[lead] + times.step * np.arange(times.count)
    width = int(1 / (np.pi * bandwidth * times.step)) | 1
    counts = np.histogram(points.columns["arrival"], edges)[0].astype(float)
    return width * uniform_filter1d(counts, width, mode="constant") < _COVERED


class Projector:
    """Projects one set of points, again only when a parameter that they need has changed."""

    def __init__(self, integrand: Integrand, points: Points, compact: bool) -> None:
        self._integrand, self.points, self._compact = integrand, points, compact
        needed = ["ra", "dec", *["tc"] * ("arrival" not in points.columns)]
        needed += ["polarization"] * (not integrand.marginalization.sums_polarization)
        needed += ["inclination"] * integrand.reference.experiment.waveform.separable
        self._inputs = [name for name in needed if name not in points.columns]
        self._key: list[float | None] | None = None

    def __call__(self, params: Params) -> Projection:
        key = [params.get(name) for name in self._inputs]
        if key != self._key:
            projection = self._integrand.project(self.points, params)
            self._key, self._projection = key, projection.compact() if self._compact else projection
        return self._projection
