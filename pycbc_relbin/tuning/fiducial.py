"""The fiducial, and the data folded against its carrier."""

from dataclasses import dataclass, replace

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.overlaps.components import single_point
from pycbc_relbin.overlaps.reference import Experiment, Reference
from pycbc_relbin.prior.nearest import nearest
from pycbc_relbin.prior.space import OVERALL_PHASE
from pycbc_relbin.search.bank import SearchResult, climb_from, search
from pycbc_relbin.search.matched_filter import MatchedFilter
from pycbc_relbin.search.maximum_likelihood import find_peak, whole_surface
from pycbc_relbin.search.metric import Phases
from pycbc_relbin.search.orient import Orienter
from pycbc_relbin.search.sub_bank import Peak
from pycbc_relbin.search.templates import Strain
from pycbc_relbin.tuning import advice
from pycbc_relbin.tuning.grids import Grids
from pycbc_relbin.tuning.problem import Problem, Start
from pycbc_relbin.waveforms.carrier import Tracker
from pycbc_relbin.waveforms.waveform import IN_PLANE_SPINS, WAVEFORM_FAILURES

_CANDIDATES = 64


@dataclass(frozen=True)
class Fiducial:
    """``peak`` is the best point of the cube. It gives the ``params``, unless the user did."""

    params: Params
    carrier_params: Params
    peak: FloatArray
    reference: Reference
    notes: list[str]


def find_peaks(
    problem: Problem, phases: Phases, start: Start, rng: np.random.Generator
) -> SearchResult:
    quiet = replace(problem.experiment, noise_seed=None)
    searches = problem.options.optimize_fiducial
    found = None if start.cube is None else climb_from(quiet, phases, start.cube)
    if found and (start.trusted or problem.space.prior is None or not searches):
        return SearchResult([found], np.empty((0, len(found.cube))))
    if not searches:
        raise InputError(
            "The waveform fails at the _ref values, or they break a constraint: change them."
        )
    result = search(quiet, phases, found, rng)
    if not result.peaks:
        raise InputError(
            "The waveform fails wherever the prior allows it: check the prior's range."
        )
    return result


def _reference(
    grids: Grids, experiment: Experiment, params: Params, peak: Peak, placed: bool = True
) -> Reference:
    """If ``params`` are not ``placed`` in time and on the sky, the search's arrival stands in."""
    origin = (
        experiment.network.origin + single_point(experiment, params)[1][peak.lead]
        if placed
        else peak.arrival
    )
    return Reference.of(experiment, params, origin, peak.lead, grids.edges(origin, peak.lead))


def _oriented(
    grids: Grids, experiment: Experiment, peak: Peak, rng: np.random.Generator
) -> FloatArray:
    space, extent = grids.problem.space, grids.extent
    reference = _reference(grids, experiment, space.params(peak.cube), peak, placed=False)
    return find_peak(reference, space, peak.cube, extent.reach + extent.shift, peak.snr, rng).cube


def _oriented_as_it_is(
    grids: Grids, cube: FloatArray, peak: Peak, rng: np.random.Generator
) -> Params:
    """With the intrinsic parameters held."""
    space = grids.problem.space
    quiet = replace(grids.problem.experiment, noise_seed=None)
    reference = _reference(grids, quiet, space.params(cube), peak, placed=False)
    reach = 2 * grids.extent.reach + grids.extent.shift
    found = Orienter(reference, space, reach, peak.snr)(cube, 8000, rng)
    return space.params(found[0][1] if found else cube)


def fiducial_at_peak(
    grids: Grids, result: SearchResult, start: Start, rng: np.random.Generator
) -> Fiducial:
    experiment = grids.problem.experiment
    space = grids.problem.space
    extent = grids.extent
    peak = result.peaks[0]
    cube = (
        start.cube
        if (start.trusted or start.as_fiducial) and start.cube is not None
        else _oriented(grids, replace(experiment, noise_seed=None), peak, rng)
    )
    carrier_params = space.params(cube)
    reference = _reference(grids, experiment, carrier_params, peak)
    surface = whole_surface(reference, space)
    fit = surface.at(cube)
    if experiment.noise_seed is not None or fit is None:
        fit = find_peak(reference, space, cube, extent.reach + extent.shift, peak.snr, rng)
    notes = advice.on_search(result, space, fit.loglr, space.intrinsic_columns(experiment.waveform))
    if experiment.noise_seed is None and space.prior is not None:  # else the two lnL differ anyway
        notes += advice.on_exclusion(result, fit.loglr, len(experiment.observation.channels))
    if fit.loglr > advice.CLEAR_LOGLR and space.prior is not None:
        notes += advice.on_edges(surface, fit)
        notes += advice.on_distance(reference.experiment, space, space.params(fit.cube))
    return Fiducial(
        space.inside(space.params(fit.cube)), carrier_params, fit.cube, reference, notes
    )


def with_typical_carrier(grids: Grids, fiducial: Fiducial, points: list[Params]) -> Fiducial:
    """With precession the peak can be far from most of the posterior, and makes a poor carrier.

    This one has the median chirp time of the pilot sample's ``points``, and does not precess.
    """
    experiment, options = grids.problem.experiment, grids.problem.options
    is_free = options.optimize_fiducial and options.epsilon is None and options.noise_seed is None
    if not (experiment.waveform.precessing and is_free) or experiment.observation.is_gated:
        return fiducial
    aligned = [params | dict.fromkeys(IN_PLANE_SPINS, 0.0) for params in points[:_CANDIDATES]]
    tracker = Tracker(experiment.waveform, grids.frequencies, experiment.observation.longest)
    try:
        times = [tracker(params).time[0] for params in aligned]
    except WAVEFORM_FAILURES:  # some models need a spin in the plane
        return fiducial
    params, lead = aligned[np.argsort(times)[len(times) // 2]], fiducial.reference.lead
    origin = experiment.network.origin + single_point(experiment, params)[1][lead]
    reference = Reference.of(experiment, params, origin, lead, grids.edges(origin, lead))
    return replace(fiducial, carrier_params=params, reference=reference)


def fiducial_as_given(grids: Grids, peak: Peak, start: Start, rng: np.random.Generator) -> Fiducial:
    """Extrinsic parameters that were not given are fitted."""
    assert start.cube is not None
    experiment, space, extent = grids.problem.experiment, grids.problem.space, grids.extent
    params, cube = space.params(start.cube) | start.given, start.cube
    extrinsic = {name for name in space.extrinsic(experiment.waveform) if space.parents(name)}
    missing = {name for name in extrinsic if not {name, *space.parents(name)} & set(start.given)}
    judged = params
    if missing - {"distance", "coa_phase", OVERALL_PHASE}:
        cube = _oriented(grids, replace(experiment, noise_seed=None), peak, rng)
        fitted = _oriented_as_it_is(grids, start.cube, peak, rng)
        judged = params | {name: fitted[name] for name in extrinsic}
        params = params | {n: fitted[n] for name in missing for n in (name, *space.parents(name))}
    reference = _reference(grids, experiment, params, peak, placed=judged is params)
    reach = extent.reach + extent.shift
    strain = Strain(reference)
    given = MatchedFilter(reference.quadrature, (-reach, reach))(strain(judged))
    # Phase and distance only scale the strain.
    factor = MatchedFilter(reference.quadrature, (0.0, 0.0))(strain(params)).amplitudes[0]
    best = {"distance": params.get("distance", 1.0) / max(abs(factor), 1e-30)}
    for name in ("coa_phase", OVERALL_PHASE):
        best[name] = (
            params.get(name, 0.0) + np.angle(factor) / experiment.waveform.phase_harmonics[0]
        ) % np.pi
    best = {name: value for name, value in best.items() if name in missing}
    scaled = space.params(nearest(space, best, cube, space.held_columns(experiment.waveform)))
    fiducial = params | {n: scaled[n] for name in best for n in (name, *space.parents(name))}
    notes = [
        " ".join([note, *advice.on_stray_references(space, start.given)])
        for note in advice.on_given_fiducial(given.loglr, peak.loglr)
    ]
    return Fiducial(fiducial, params, cube, reference, notes)
