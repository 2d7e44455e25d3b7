"""Scouts: a quick sample of the shape parameters, a little broader than the posterior.

The nodes and the extrinsic points are measured on them, and the sampler starts from them. The
detectors' responses are held at the fiducial's, and time, phase and size are fitted to each.
"""

from dataclasses import dataclass, replace

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.binning.edges import edges_for_delays
from pycbc_relbin.binning.quadrature import Quadrature, fold, gauss_points
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.proposal import Blend, Proposal
from pycbc_relbin.importance.weights import effective_size, flattened, thinned
from pycbc_relbin.overlaps.components import single_point
from pycbc_relbin.overlaps.reference import ORDER, Reference
from pycbc_relbin.signals.network import EARTH_LIGHT_TIME
from pycbc_relbin.signals.waveform import WAVEFORM_FAILURES
from pycbc_relbin.tuning.align import Aligner
from pycbc_relbin.tuning.climb import Hill
from pycbc_relbin.tuning.ridge import Departure, Phases, Ridge
from pycbc_relbin.tuning.search import Survey
from pycbc_relbin.tuning.strain import Strain

SCOUTS = 600
POWER = 0.65  # of the likelihood
_ROUND = 700
_WEAK = 50.0  # in lnL: below it, noise anywhere in the prior can matter


@dataclass(frozen=True)
class Extent:
    """How far the posterior may reach.

    ``cubes`` cover it roughly. Once lined up, their tracks are within ``spread`` of the peak's at
    each frequency; lining up takes at most ``shift``, and leaves them within ``reach`` in time.
    """

    cubes: FloatArray
    spread: FloatArray
    shift: float
    reach: float
    weak: bool

    @classmethod
    def of(cls, phases: Phases, survey: Survey, count: int, rng: np.random.Generator) -> "Extent":
        best, space = survey.peaks[0], phases.space
        ridge, cubes, departures = Ridge(phases, best.cube), [], []
        for peak in survey.peaks:
            share = count if peak is best else max(count // len(survey.peaks), 4)
            for cube, departure in Ridge(phases, peak.cube).wander(share, peak.snr, rng):
                cubes.append(cube)
                departures.append(departure if peak is best else ridge.departure(cube))
        weak = best.loglr < _WEAK
        for cube in survey.templates if weak else ():
            try:
                departures.append(ridge.departure(cube))
                cubes.append(cube)
            except WAVEFORM_FAILURES:
                continue
        earliest, latest = np.array(space.range_of("tc")) - best.arrival
        reach = max(0.6 / ridge.bandwidth, 0.045 - (latest - earliest))
        if weak or survey.rival:
            reach = max(reach, abs(earliest) + EARTH_LIGHT_TIME, abs(latest) + EARTH_LIGHT_TIME)
        return cls(np.array(cubes), *_spread(departures), float(reach), weak)


def _spread(departures: list[Departure]) -> tuple[FloatArray, float]:
    spread = np.abs([d.delays + d.shift for d in departures]).max(axis=0)
    return 1.5 * spread, 1.5 * max(abs(d.shift) for d in departures) + 0.002


def scout(
    reference: Reference,
    phases: Phases,
    fiducial: FloatArray,
    extent: Extent,
    rng: np.random.Generator,
    any_view: bool = False,
) -> FloatArray:
    """Up to ``SCOUTS`` points of the cube, in random order.

    With ``any_view``, the detectors' responses are not held, and so do not fix the inclination.
    """
    space, columns = phases.space, phases.columns
    if not columns:
        return fiducial[None]
    hill = _small_hill(reference, phases, fiducial, extent, any_view)
    cubes = extent.cubes
    if any_view:
        angles = ("inclination", "coa_phase", "polarization")
        view = space.columns([parent for name in angles for parent in space.parents(name)])
        columns = sorted({*columns, *view})
        cubes = np.resize(cubes, (max(len(cubes), _ROUND // 2), len(fiducial)))
        # Only half, since a transform may make the inclination of the masses and spins too.
        cubes[::2, view] = rng.random(cubes[::2, view].shape)

    def whole(shapes: FloatArray) -> FloatArray:
        cubes = np.tile(fiducial, (len(shapes), 1))
        cubes[:, columns] = shapes
        return cubes

    samples = np.concatenate([cubes[:, columns]] * 2)
    samples += 1e-7 * rng.standard_normal(samples.shape)  # so that no direction has no width
    weights: FloatArray = np.ones(len(samples))
    history = History.empty(len(columns))
    if len(extent.cubes) < 3 * len(columns):
        samples += 1e-3 * rng.standard_normal(samples.shape)
    for round_number in range(12):
        blend = Blend(
            len(columns), (Proposal.fit(samples, weights, rng),), (0.7 if extent.weak else 0.99,)
        )
        shapes, drawn = blend.draw(_ROUND, rng)
        cubes = whole(shapes)
        loglr = np.array([summit.loglr if (summit := hill.at(cube)) else -np.inf for cube in cubes])
        history.add(
            blend,
            drawn,
            shapes,
            loglr,
            np.array([phases.space.log_prior(p) for p in phases.space.points(cubes)]),
        )
        if len(history.loglr) < 2:
            continue
        log_weights = history.log_base + POWER * history.loglr
        samples = history.samples
        weights = flattened(log_weights, min(25 * len(columns), len(log_weights) / 3))
        if round_number >= 2 and effective_size(flattened(log_weights, 1)) > 0.7 * SCOUTS:
            break
    if len(history.loglr) < 2:
        return fiducial[None]
    near = history.loglr >= history.loglr.max() - 25
    weights = flattened(log_weights[near], min(0.7 * SCOUTS, near.sum() / 2))
    picks = thinned(weights, min(SCOUTS, int(1.3 * effective_size(weights)) + 1), rng)[0]
    return rng.permutation(whole(history.samples[near][picks]))


def _small_hill(
    reference: Reference, phases: Phases, fiducial: FloatArray, extent: Extent, any_view: bool
) -> Hill:
    """On a coarser quadrature, which has the fiducial's arrival times folded in."""
    dense, reach = reference.quadrature, extent.shift + extent.reach
    arrivals = single_point(reference.instrument, phases.space.params(fiducial))[1]
    edges = edges_for_delays(phases.frequencies, extent.spread + reach, 5.0)
    overlap = dense.overlap * np.exp(-2j * np.pi * np.outer(arrivals, dense.points))[:, None]
    overlap, norm = (
        fold(dense.points, x.reshape(-1, x.shape[-1]), edges, ORDER).reshape(*x.shape[:-1], -1)
        for x in (overlap, dense.norm)
    )
    small = Quadrature(edges, gauss_points(edges, ORDER), overlap, norm)
    strain = Strain(replace(reference, quadrature=small, noise=None), delayed=False)
    # Elsewhere on the sky, each detector would have another phase and size.
    apart = any_view and (phases.space.parents("ra") or phases.space.parents("dec"))
    light_times = np.full((len(arrivals), len(arrivals)), reach) if apart else None
    aligner = Aligner(small, (-reach, reach), light_times)
    return Hill(phases.space, phases.columns, strain, small, aligner)
