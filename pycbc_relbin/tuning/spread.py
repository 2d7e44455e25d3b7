"""Scouts for every direction from which the source may be seen.

Plain scouts keep the fiducial's sky position and polarisation. But a binary seen from below at one
place on the sky can fit as well as one seen from above at another. Where the inclination changes
the waveform's shape, plain scouts never meet that twin; where the sky is sampled, they say nothing
of it. Extrinsic points fitted to them, and a sampler started from them, would then lose it unseen.
"""

from dataclasses import dataclass, replace

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.marginal.likelihood import Likelihood
from pycbc_relbin.marginal.marginalization import Marginalization
from pycbc_relbin.marginal.scale import FULL_TURN
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.tuning.align import Aligner
from pycbc_relbin.tuning.fitter import Fitter, Trials
from pycbc_relbin.tuning.layout import Layout
from pycbc_relbin.tuning.plan import Plan
from pycbc_relbin.tuning.problem import Problem
from pycbc_relbin.tuning.scout import POWER
from pycbc_relbin.tuning.space import OVERALL_PHASE
from pycbc_relbin.tuning.strain import Strain

_MOST = 300  # scouts of each kind
_FAR_BELOW = 30.0  # in lnL


@dataclass(frozen=True)
class Spread:
    """``cubes`` start the sampler, and the extrinsic points are fitted to ``trials``."""

    cubes: FloatArray
    trials: Trials


def has_other_views(problem: Problem) -> bool:
    """Whether the inclination is part of the shape, and can trade against the response."""
    waveform, space = problem.instrument.waveform, problem.space
    turns = problem.sky_varies or bool(space.parents("polarization"))
    tilts = not waveform.separable and bool(space.parents("inclination"))
    return turns and tilts and problem.instrument.network.on_earth


def takes_time_to_spread(problem: Problem) -> bool:
    whole = _all_extrinsic(problem)
    stay_sampled = set(whole.priors) - set(problem.marginalization.priors)
    return has_other_views(problem) or (whole.needs_fitted_points and bool(stay_sampled))


def spread(
    plan: Plan,
    reference: Reference,
    layout: Layout,
    scouts: FloatArray,
    views: FloatArray | None,
    rng: np.random.Generator,
) -> Spread:
    """``views`` are scouts of any view, if the problem `has_other_views`."""
    problem, space = layout.problem, layout.problem.space
    whole = _all_extrinsic(problem)
    stay_sampled = set(whole.priors) - set(problem.marginalization.priors)
    fitter = None
    if whole.needs_fitted_points and (views is not None or stay_sampled):
        fitter = _fitter_over(whole, plan, reference, layout, rng)
    if views is not None:
        scouts, views = scouts[:_MOST], views[:_MOST]
        if fitter is not None:
            views = _those_that_fit(views, scouts, fitter, layout, plan, rng)
        scouts = rng.permutation(np.concatenate([scouts[: max(len(views), _MOST // 3)], views]))
    trials = Trials.of(space.points(scouts), plan, diverse=views is not None)
    if fitter is None or not stay_sampled:
        return Spread(scouts, trials)
    fitted = fitter.fit(trials)
    scouts = np.resize(scouts, (_MOST, scouts.shape[1]))
    drawn = _draws(
        fitter.likelihood(fitted.points, fitted.pool), scouts, reference, layout, plan, rng
    )
    held = space.shape_columns(problem.instrument.waveform)
    cubes = [space.nearest(each, cube, held) for each, cube in zip(drawn, scouts, strict=True)]
    params = [own | each for own, each in zip(space.points(scouts), drawn, strict=True)]
    return Spread(np.array(cubes), Trials.of(params, plan, diverse=True))


def _all_extrinsic(problem: Problem) -> Marginalization:
    space, waveform = problem.space, problem.instrument.waveform
    names = set(space.extrinsic(waveform)) - {OVERALL_PHASE, "coa_phase"}
    priors = {name: prior for name in sorted(names) if (prior := space.prior_of(name))}
    if waveform.separable and space.parents("coa_phase"):
        priors["coa_phase"] = FULL_TURN
    return Marginalization(priors | problem.marginalization.priors, {})


def _fitter_over(
    whole: Marginalization,
    plan: Plan,
    reference: Reference,
    layout: Layout,
    rng: np.random.Generator,
) -> Fitter:
    """The sky can be integrated only on an Earth that stands still."""
    if "ra" in whole.priors or "dec" in whole.priors:
        still = replace(reference.instrument, earth_rotation=False)
        unturned = replace(reference, instrument=still)
        if _aligned_loglr(unturned, plan, [plan.fiducial])[0] > plan.tuning.loglr - _FAR_BELOW:
            reference = unturned
        elif reference.instrument.earth_rotation:  # the turning then fixes the sky
            priors = {n: prior for n, prior in whole.priors.items() if n not in ("ra", "dec")}
            whole = Marginalization(priors, {})
    layout = replace(layout, problem=replace(layout.problem, marginalization=whole))
    plan = replace(plan, times=layout.times(reference, plan.fiducial, plan.snr))
    return Fitter(plan, plan.binned(reference), layout, rng)


def _those_that_fit(
    views: FloatArray,
    scouts: FloatArray,
    fitter: Fitter,
    layout: Layout,
    plan: Plan,
    rng: np.random.Generator,
) -> FloatArray:
    """The ``views`` for which some sky position does about as well as for the plain ``scouts``."""
    space = layout.problem.space
    likelihood = fitter.rough(Trials.of(space.points(views), plan, diverse=True))
    usual = np.median([likelihood.loglr(params) for params in space.points(scouts[:40])])
    loglr = np.array([likelihood.loglr(params) for params in space.points(views)])
    return views[np.log(rng.random(len(views))) < POWER * (loglr - usual)]


def _draws(
    likelihood: Likelihood,
    scouts: FloatArray,
    reference: Reference,
    layout: Layout,
    plan: Plan,
    rng: np.random.Generator,
) -> list[Params]:
    """Extrinsic parameters for each scout; none if they do not fit once the Earth turns."""
    points = list(layout.problem.space.points(scouts))
    drawn = [likelihood.draw(params, rng) for params in points]
    for each in drawn:
        del each["loglr"]
    if not reference.instrument.earth_rotation:
        return drawn
    moved = [params | each for params, each in zip(points, drawn, strict=True)]
    fits = _aligned_loglr(reference, plan, moved) > plan.tuning.loglr - _FAR_BELOW
    return [each if good else {} for each, good in zip(drawn, fits, strict=True)]


def _aligned_loglr(reference: Reference, plan: Plan, points: list[Params]) -> FloatArray:
    """At the best time, phase and size."""
    strain = Strain(reference)
    aligner = Aligner(reference.quadrature, (-plan.most_shift, plan.most_shift))
    return np.array([aligner(strain(params)).loglr for params in points])
