"""The pilot sample: a quick one of every parameter, a little broader than the posterior.

It comes from the first rounds of the importance sampler, on pilot nodes and a tempered
likelihood. The final nodes are chosen on it, and the sampler goes on from it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pycbc.waveform import FailedWaveformError
from scipy.spatial import KDTree

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.importance.adaptive import Goal, ImportanceSampler
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.weights import clipped, effective_size, normalized, thinned
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.prior.nearest import nearest
from pycbc_relbin.prior.space import EXTRINSIC, OVERALL_PHASE, Space, reflect
from pycbc_relbin.tuning.extent import Extent
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

BETA = 0.65  # the power of the likelihood
_SIZE, _ENOUGH = 300, 250  # points, and the effective samples to stop at
_DEEPEST, _TAIL_DEPTH = 25.0, 18.0  # in lnL below the best
_RELEVANT_DEPTH, _UNDERRATED = 8.0, 1.5  # in lnL
_TAIL_POINTS, _FEW = 120, 50
_NONE_KNOWN: tuple[FloatArray, FloatArray] = np.empty((0, 0)), np.empty(0)
_MOST_ROUNDS = 16  # in calls, of the first one's size
SHORTCUT_POINTS = 64  # points to which the extrinsic shortcuts are fitted; a quarter after a round


@dataclass(frozen=True)
class Pilot:
    """In random order. The rows of ``cubes`` lack what was drawn for the ``points``.

    ``tails`` are as far apart as may be, among the points not far below the best.
    ``more`` is a larger sample of the ``columns`` alone, with such tails. ``known`` has every point
    of those that was tried, and its lnL.
    """

    cubes: FloatArray
    points: list[Params]
    tails: list[Params]
    columns: list[int]
    more: FloatArray
    known: tuple[FloatArray, FloatArray]

    def values(self, space: Space, names: list[str], held: list[int]) -> dict[str, FloatArray]:
        """Of the sampled parameters; ``names`` are those that matter, if they were drawn too."""
        moved = set(names) & set(space.names) - {space.names[n] for n in (*held, *self.columns)}
        if not moved or all(name.startswith(PREFIX) for name in moved):
            cubes = self.cubes if moved else self.more
        else:
            drawn = {*EXTRINSIC} & {each for name in moved for each in space.effects[name]}
            pairs = zip(self.points, self.cubes, strict=True)
            cubes = np.array([nearest(space, {n: p[n] for n in drawn}, c, held) for p, c in pairs])
        return dict(zip(space.names, space.values(cubes).T, strict=True))


def sample_pilot(
    space: Space,
    likelihood: Likelihood,
    fiducial: FloatArray,
    cover: FloatArray,
    extent: Extent,
    snr: float,
    rng: np.random.Generator,
) -> Pilot:
    """``cover`` holds points of the cube that roughly cover the intrinsic posterior."""
    waveform = likelihood.binned.reference.experiment.waveform
    integrated = set(likelihood.marginalization.priors)
    exact = waveform.separable or waveform.spins_turn or waveform.phase != "overall"
    overall = "coa_phase" in integrated and not exact
    intrinsic = set(space.intrinsic_columns(waveform))
    if not overall:
        intrinsic -= set(space.columns(integrated))
    calibration = space.columns([name for name in space.names if name.startswith(PREFIX)])
    free = set(space.extrinsic(waveform)) - integrated - {OVERALL_PHASE}
    columns = sorted(intrinsic.union(*(space.columns(space.parents(name)) for name in free)))
    posterior = Posterior(space, likelihood, columns, fiducial, tolerant=True)
    points: FloatArray = np.empty((1, 0))
    likelihood.learn([space.params(fiducial)], rng)
    tails: FloatArray = np.empty((0, len(columns)))
    more, known = points, _NONE_KNOWN
    if columns:
        first = seen_from_anywhere(posterior, cover, rng)
        points, tails, more, known = _explore(posterior, first, extent, rng)
    varies = bool(integrated or calibration)
    points = points[np.arange(max(len(points), _ENOUGH * varies)) % len(points)]
    cubes, whole, count = (
        posterior.cubes(np.vstack([points, tails])),
        list[Params](),
        len(points),
    )
    # Calibration comes from its prior; from the middle of it for a signal that measures it.
    spread = rng.uniform(-0.5, 0.5, (len(cubes), len(calibration)))
    cubes[:, calibration] = 0.5 + spread * min(1, 50 / snr)
    usable = np.ones(len(cubes), dtype=bool)
    for row, params in enumerate(space.points(cubes)):
        try:
            drawn = likelihood.draw(params, rng, likelihood.estimate(params, rng)[1])
        except FailedWaveformError:
            if row == count - 1 and not whole:
                raise
            usable[row] = False  # its peak is at the edge of the prior on tc
            continue
        if overall:
            turn = drawn.pop("coa_phase") - params.get("coa_phase", 0.0)
            drawn[OVERALL_PHASE] = turn * waveform.phase_harmonics[0] / 2
        whole.append(posterior.joined(params | {OVERALL_PHASE: 0.0}, drawn))
    cubes, count = cubes[usable], int(usable[:count].sum())
    return Pilot(cubes[:count], whole[:count], whole[count:], columns, posterior.cubes(more), known)


def underrated(pilot: Pilot, likelihood: Likelihood) -> list[Params]:
    """The tails that may well be in the posterior, though the nodes give them far too low an lnL.

    The aliasing penalty does that to a waveform unlike any that the nodes were chosen for.
    """
    floor, found = np.median([params["loglr"] for params in pilot.points]) - _RELEVANT_DEPTH, []
    for params in pilot.tails:
        with suppress(*WAVEFORM_FAILURES):
            loglr = likelihood.at_whole_point(params, np.exp(2j * params[OVERALL_PHASE]))
            found += [params] * bool(loglr > max(floor, params["loglr"] + _UNDERRATED))
    return found


def seen_from_anywhere(
    posterior: Posterior, cover: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """The search could not tell from where the source is seen, so half are seen from anywhere."""
    space = posterior.space
    cubes = at_least_a_few(cover)
    angles = ("inclination", "coa_phase", "polarization", "ra", "dec")
    columns = space.columns([parent for name in angles for parent in space.parents(name)])
    cubes[::2, columns] = rng.random(cubes[::2, columns].shape)
    return spread_out(posterior.points_of(posterior.at_phase_0(cubes)), rng)


def at_least_a_few(points: FloatArray) -> FloatArray:
    """Repeated only as often as a first fit needs, since it would take repeats for evidence."""
    return np.resize(points, (max(len(points), _FEW), points.shape[1]))


def spread_out(points: FloatArray, rng: np.random.Generator) -> FloatArray:
    """So that no direction has no width: a coordinate with one value is spread on many scales."""
    repeats = np.array([len(np.unique(column)) for column in points.T]) < 3 * points.shape[1] + 2
    steps = 10 ** rng.uniform(-4, 0, (len(points), 1)) * rng.standard_normal(points.shape)
    return reflect(points + np.where(repeats, steps, 1e-6 * steps))


def short_run(sampler: ImportanceSampler, first: FloatArray) -> Iterator[History]:
    """All the samples so far, after each of a few small rounds. The caller ends it."""
    size = sampler.shape.round_size(first.shape[1]) // (4 if sampler.shape.has_stand_in else 2)
    goal = Goal(_MOST_ROUNDS * size, _MOST_ROUNDS * size)
    for result in sampler.rounds(first, size, lambda: goal):
        if len(result.history.loglr) > 1:
            yield result.history


def _explore(
    posterior: Posterior, first: FloatArray, extent: Extent, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray, FloatArray, tuple[FloatArray, FloatArray]]:
    def tempered(points: FloatArray) -> FloatArray:
        return posterior.evaluate(points) * [BETA, 1]

    wanted = _ENOUGH * (3 if extent.any_time else 1)  # noise makes many small peaks
    sampler = ImportanceSampler(tempered, posterior.shape, extent.share_from_prior, rng)
    points = high = more = posterior.points_of(posterior.base[None])
    known = _NONE_KNOWN
    for history in short_run(sampler, first):
        known = history.samples, history.loglr / BETA
        depths = (history.loglr.max() - history.loglr) / BETA
        near, high = depths < _DEEPEST, history.samples[depths < _TAIL_DEPTH]
        log_weights = (history.log_base + history.loglr)[near]
        weights = clipped(log_weights, min(wanted, near.sum() / 2) / 2)
        more = history.samples[near][thinned(weights, int(effective_size(weights)) + 1, rng)[0]]
        picks = thinned(weights, min(_SIZE, int(1.4 * effective_size(weights)) + 1), rng)[0]
        points = rng.permutation(history.samples[near][picks])
        fitted = posterior.space.points(posterior.cubes(points[: SHORTCUT_POINTS // 4]))
        posterior.likelihood.learn(list(fitted), rng)
        if len(history.rounds) > 1 and effective_size(normalized(log_weights)) >= wanted:
            break
    high = _far_apart(high, points)
    # Out there a precessing waveform has kinks that no nodes follow; its roughness guards it.
    precessing = posterior.likelihood.binned.reference.experiment.waveform.precessing
    is_spared = precessing or (posterior.shape.is_slow and not extent.any_time)
    return points, high[:0] if is_spared else high, np.vstack([more, high]), known


def _far_apart(candidates: FloatArray, known: FloatArray) -> FloatArray:
    """A lesser peak is narrow or light, so a sample by weight has few points on it."""
    scale, chosen = candidates.std(axis=0) + 1e-12, list[int]()
    gaps = KDTree(known / scale).query(candidates / scale)[0]
    while len(chosen) < _TAIL_POINTS and gaps.max() > 0:
        chosen.append(int(np.argmax(gaps)))
        gaps = np.minimum(
            gaps, np.linalg.norm((candidates - candidates[chosen[-1]]) / scale, axis=1)
        )
    return candidates[chosen]
