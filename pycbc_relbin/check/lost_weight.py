"""The looks for weight that a result lacks, which share none of the run's guesses.

The prior is searched again, with another seed, and gets nodes of its own. On those, a second
sample is drawn from the peaks of that search, from the prior, and from around the result; and
Markov chains start from the result.
"""

from dataclasses import replace

import numpy as np

from pycbc_relbin.adapter.core import Core
from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.check.drift import find_drift
from pycbc_relbin.check.second_sample import compare_with_rows
from pycbc_relbin.check.verdict import LostWeight
from pycbc_relbin.importance.adaptive import ImportanceSampler
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.sampling.foothold import Foothold
from pycbc_relbin.store.samples import count, point
from pycbc_relbin.tuning.pilot import SHORTCUT_POINTS, seen_from_anywhere, short_run

_LEAST_SAMPLES = 50  # effective ones


def find_lost_weight(
    core: Core, samples: Samples, seed: int, least_evidence: float = -np.inf
) -> tuple[LostWeight | None, LostWeight | None]:
    """A lost peak, and a lost tail. None if there is no prior, or too few samples.

    ``least_evidence`` is an ln B that the result is known to reach. If the new sample falls short
    of it, that has itself missed a part, and its other parts must not be scaled up to fill it.
    """
    if core.problem.space.prior is None or count(samples) < _LEAST_SAMPLES:
        return None, None
    rng = np.random.default_rng([seed, 1])
    hints = [point(samples, row) for row in rng.choice(count(samples), SHORTCUT_POINTS // 2)]
    found = core.explore(int(rng.integers(1, 2**31)), hints)
    nodes = found.placing_nodes(core.problem) if core.tuning.stand_in else found.pilot_nodes
    plan, reference = found.plan(nodes), nodes.reference
    if core.options.noise_seed is not None:  # the noise belongs to the run's own quadrature
        reference = core.likelihood.binned.reference
        times = found.grids.times(reference, plan.fiducial, core.plan.times.step)
        plan = replace(core.plan, times=times)
    binned, turning = plan.binned(reference), "coa_phase" in samples
    posterior = core.posterior(True, binned, turning)
    if not posterior.columns:
        return None, None
    cubes = _taught(posterior, samples, rng)
    distinct, repeats = np.unique(posterior.points_of(cubes).round(12), axis=0, return_counts=True)
    if effective_size(repeats.astype(float)) < _LEAST_SAMPLES:
        return None, None
    searched = core.problem.space
    cover = dict(zip(searched.names, searched.values(found.cover).T, strict=True))
    first = seen_from_anywhere(posterior, posterior.space.levels(cover), rng)
    first = np.vstack([posterior.points_of(cubes[:400]), first])
    known = None
    if core.tuning.stand_in:  # its new pilot sample says where the slow model is worth a call
        foothold = Foothold.of(core, found, posterior)
        first, known = np.vstack([first, foothold.points]), foothold.known
    from_prior = max(found.grids.extent.share_from_prior, 0.05)
    sampler = ImportanceSampler(posterior.evaluate, posterior.shape, from_prior, rng, known)
    rounds = short_run(sampler, first)
    peak, end = compare_with_rows(posterior, rounds, distinct, repeats, least_evidence, rng)
    if end and end.is_lost:
        return peak, end
    if posterior.space.rows:  # the rows of a table have no moves between them
        return peak, None
    if posterior.space.is_redshifted:
        posterior = core.posterior(True, binned, turning, as_written=True)
        _taught(posterior, samples, rng)
    return peak, find_drift(posterior, samples, rng)


def _taught(posterior: Posterior, samples: Samples, rng: np.random.Generator) -> FloatArray:
    """The samples in the cube, shuffled. The extrinsic integral learns from a few of them."""
    space = posterior.space
    cubes = rng.permutation(posterior.at_phase_0(space.levels(space.from_users_terms(samples))))
    posterior.likelihood.learn(list(space.points(cubes[: SHORTCUT_POINTS // 4])), rng)
    return cubes
