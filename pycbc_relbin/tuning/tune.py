"""The steps of tuning, in order: search, peak, scouts, nodes, extrinsic points."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.marginal.likelihood import Likelihood
from pycbc_relbin.marginal.points import ANGLES
from pycbc_relbin.signals.calibration import PREFIX
from pycbc_relbin.tuning import advice
from pycbc_relbin.tuning.agreement import compare_with_generator
from pycbc_relbin.tuning.align import loglr_of, norms
from pycbc_relbin.tuning.anchor import anchor_as_given, anchor_at_peak, survey_peaks
from pycbc_relbin.tuning.extrinsic import with_points
from pycbc_relbin.tuning.layout import Layout
from pycbc_relbin.tuning.nodes import choose_nodes
from pycbc_relbin.tuning.plan import Plan, Tuning
from pycbc_relbin.tuning.problem import Problem, Start
from pycbc_relbin.tuning.ridge import Phases
from pycbc_relbin.tuning.scout import Extent, scout
from pycbc_relbin.tuning.space import OVERALL_PHASE, Space
from pycbc_relbin.tuning.spread import has_other_views, spread, takes_time_to_spread
from pycbc_relbin.tuning.strain import Strain

logger = logging.getLogger("pycbc_relbin")


def tune(
    problem: Problem, start: Start, tolerates_failures: bool, for_sampler: bool
) -> tuple[Plan, Likelihood]:
    """The same problem gives the same plan."""
    options, space, rng = problem.options, problem.space, np.random.default_rng(0)
    seconds: dict[str, float] = {}
    with _stage("fiducial search", seconds):
        phases = Phases(problem.instrument, space)
        survey = survey_peaks(problem, phases, start, rng)
        best = survey.peaks[0]
        full_grid, comparison = compare_with_generator(problem, best.cube, best.snr)
        problem = problem.on_full_grid(full_grid)
        needs_scouts, needs_spread = _needs(problem, for_sampler)
        # Simulated noise follows the extent, which the sampler's second set-up must not change.
        wanders = needs_scouts if options.noise_seed is None else _needs(problem, False)[0]
        layout = Layout(
            problem, Extent.of(phases, survey, 100 if wanders else 0, rng), phases.frequencies
        )
        if options.optimize_fiducial:
            anchor = anchor_at_peak(layout, survey, start, rng)
        else:
            anchor = anchor_as_given(layout, survey.peaks[0], start, rng)
    quadrature = anchor.reference.quadrature
    strain = Strain(anchor.reference)(anchor.fiducial)
    loglr = loglr_of(quadrature, strain)
    snrs = np.sqrt(np.maximum(norms(quadrature, strain), 0))
    snr = max(float(np.sqrt(2 * max(loglr, 0))), survey.peaks[0].snr)
    scouts: FloatArray = np.empty((0, len(space.names)))
    views = None

    def scouting(any_view: bool) -> FloatArray:
        found = scout(anchor.reference, phases, anchor.peak, layout.extent, rng, any_view)
        return _with_calibration(found, space, snr, rng)

    if needs_scouts:
        with _stage("scouting", seconds):
            scouts = scouting(any_view=False)
            if needs_spread and has_other_views(problem):
                views = scouting(any_view=True)
    with _stage("choice of nodes", seconds):
        turned = list(space.points(_turned(scouts, space)))
        nodes = choose_nodes(layout, anchor, list(space.points(scouts)), snr, turned)
    reference, waveform = nodes.reference, problem.instrument.waveform
    notes = (
        anchor.notes
        + comparison
        + advice.on_gates(reference.instrument, nodes.error, options.tolerance)
        + advice.on_length(reference, anchor.fiducial, snr)
        + advice.on_waveform(waveform, len(nodes.basis.nodes))
    )
    notes += advice.on_simulated_noise(problem.instrument, snr)
    notes += advice.on_failures(0 if tolerates_failures else survey.failures, waveform.approximant)
    tuning = Tuning(
        loglr=loglr,
        snr=dict(zip(problem.instrument.observation.names, snrs.tolist(), strict=True)),
        expected_error=nodes.error,
        degree=nodes.degree,
        warnings=tuple(notes),
        seconds=seconds,
        search_is_complete=survey.coverage == 1,
        full_grid=full_grid,
    )
    plan = Plan(
        fiducial=_public(anchor.fiducial),
        carrier_params=_public(anchor.carrier_params),
        origin=reference.network.origin,
        lead=reference.lead,
        edges=reference.quadrature.edges,
        basis=nodes.basis,
        times=layout.times(reference, anchor.fiducial, snr),
        most_shift=layout.extent.shift,
        tuning=tuning,
        snr=snr,
    )
    with _stage("weights and marginalisation", seconds):
        trials = None
        if needs_spread:
            found = spread(plan, reference, layout, scouts, views, rng)
            values = dict(zip(space.names, space.values(found.cubes).T, strict=True))
            plan, trials = replace(plan, scouts=_public(values)), found.trials
        return with_points(plan, reference, layout, trials, rng)


def _needs(problem: Problem, for_sampler: bool) -> tuple[bool, bool]:
    """Whether to scout at all, and whether to `spread` the scouts."""
    if for_sampler or problem.marginalization.needs_fitted_points:
        return True, True
    chooses_nodes = problem.options.epsilon is None and not problem.instrument.waveform.full_grid
    # If it is free, it spares that sampler a second set-up.
    return chooses_nodes, chooses_nodes and not takes_time_to_spread(problem)


@contextmanager
def _stage(name: str, seconds: dict[str, float]) -> Iterator[None]:
    logger.info("relbin: %s", name)
    start = time.process_time()
    yield
    seconds[name] = time.process_time() - start


def _with_calibration(
    scouts: FloatArray, space: Space, snr: float, rng: np.random.Generator
) -> FloatArray:
    """Drawn from the prior; from its middle for a signal loud enough to measure them."""
    columns = space.columns([name for name in space.names if name.startswith(PREFIX)])
    scouts = np.resize(scouts, (max(len(scouts), 100 if columns else 1), scouts.shape[1]))
    scouts[:, columns] = 0.5 + rng.uniform(-0.5, 0.5, (len(scouts), len(columns))) * min(
        1, 50 / snr
    )
    return scouts


def _turned(scouts: FloatArray, space: Space) -> FloatArray:
    """A fixed template has one scout, at which errors can cancel. Here it is from other sides."""
    columns = space.columns([parent for name in ANGLES for parent in space.parents(name)])
    if len(scouts) != 1 or not columns:
        return scouts[:0]
    rng, count = np.random.default_rng(0), 60
    steps = 10 ** rng.uniform(-2, -0.5, (count, 1)) * rng.standard_normal((count, len(columns)))
    turned = np.repeat(scouts, count, axis=0)
    turned[:, columns] = np.clip(turned[:, columns] + steps, 0, 1)
    return turned


def _public(params: Params) -> Params:
    return {str(name): value for name, value in params.items() if name != OVERALL_PHASE}
