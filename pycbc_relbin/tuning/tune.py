"""The steps of set-up, in order: search, fiducial, pilot sample, nodes, extrinsic shortcuts."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import ToleranceError
from pycbc_relbin.likelihood.calibration_draws import free_parameters
from pycbc_relbin.likelihood.choice import pilot_marginalization
from pycbc_relbin.likelihood.integrator import FOR_THE_PILOT
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.prior.space import OVERALL_PHASE
from pycbc_relbin.search.matched_filter import loglr_of, norms
from pycbc_relbin.search.metric import Phases
from pycbc_relbin.search.templates import Strain
from pycbc_relbin.tuning import advice
from pycbc_relbin.tuning.agreement import compare_with_generator
from pycbc_relbin.tuning.calibration_fit import fit_calibration
from pycbc_relbin.tuning.extent import Extent
from pycbc_relbin.tuning.fiducial import (
    Fiducial,
    fiducial_as_given,
    fiducial_at_peak,
    find_peaks,
    with_typical_carrier,
)
from pycbc_relbin.tuning.grids import Grids
from pycbc_relbin.tuning.nodes import Nodes, choose_nodes, pilot_nodes
from pycbc_relbin.tuning.pilot import SHORTCUT_POINTS, Pilot, sample_pilot, underrated
from pycbc_relbin.tuning.plan import Plan, Tuning
from pycbc_relbin.tuning.problem import Problem, Start
from pycbc_relbin.tuning.slow_model import placing_nodes, quickest_source

_MOST_PILOTS = 3

logger = logging.getLogger("pycbc_relbin")


@dataclass(frozen=True)
class Exploration:
    """What the search found, and what follows from it when it is first asked for.

    For a slow model, ``grids`` have the problem with its stand-in.
    """

    grids: Grids
    fiducial: Fiducial
    tuning: Tuning
    snr: float
    seed: int

    @cached_property
    def cover(self) -> FloatArray:
        """The search's points, with the fiducial's extrinsic parameters."""
        problem = self.grids.problem
        cubes = np.tile(self.fiducial.peak, (len(self.grids.extent.cubes), 1))
        columns = problem.space.held_columns(problem.experiment.waveform)
        cubes[:, columns] = self.grids.extent.cubes[:, columns]
        return np.vstack([self.fiducial.peak, cubes])

    @cached_property
    def pilot_nodes(self) -> Nodes:
        return self._nodes_serving([])

    def _nodes_serving(self, more: list[Params]) -> Nodes:
        points = list(self.grids.problem.space.points(self.cover))
        fiducial = with_typical_carrier(self.grids, self.fiducial, points)
        return pilot_nodes(self.grids, fiducial, points + more, self.snr)

    def placing_nodes(self, problem: Problem) -> Nodes:
        """For a slow model's ``problem``."""
        return placing_nodes(problem, self.grids, self.fiducial, self.pilot.points, self.snr)

    def _pilot_likelihood(self, nodes: Nodes) -> Likelihood:
        """On the pilot nodes, with all integrated that can be, under priors taken apart."""
        problem = self.grids.problem
        waveform, marginalization = pilot_marginalization(problem.space, problem.experiment)
        plan = self.plan(nodes)
        binned = plan.binned(nodes.reference.with_waveform(waveform))
        peak = problem.space.params(self.fiducial.peak)
        snrs = plan.tuning.snrs
        return Likelihood(binned, marginalization, peak, self.snr, snrs, effort=FOR_THE_PILOT)

    @cached_property
    def pilot(self) -> Pilot:
        """It is taken again if its own nodes have hidden a part of the posterior."""
        space, rng = self.grids.problem.space, np.random.default_rng([self.seed, 1])
        nodes, cover, hidden = self.pilot_nodes, self.cover, list[Params]()
        for _ in range(_MOST_PILOTS):
            likelihood = self._pilot_likelihood(nodes)
            pilot = sample_pilot(
                space, likelihood, self.fiducial.peak, cover, self.grids.extent, self.snr, rng
            )
            if not (more := underrated(pilot, likelihood)):
                break
            cover, hidden = np.vstack([cover, pilot.more]), hidden + more
            nodes = self._nodes_serving(hidden)
        return pilot

    def plan(self, nodes: Nodes) -> Plan:
        reference, space = nodes.reference, self.grids.problem.space
        step = min(self.grids.step(reference, self.snr), nodes.step)
        return Plan(
            fiducial=_public(space.in_users_terms(self.fiducial.params)),
            carrier_params=_public(nodes.carrier_params),
            origin=reference.network.origin,
            lead=reference.lead,
            edges=reference.quadrature.edges,
            basis=nodes.basis,
            times=self.grids.times(reference, self.fiducial.params, step),
            most_shift=self.grids.most_shift,
            tuning=replace(self.tuning, expected_error=nodes.error, degree=nodes.degree),
            snr=self.snr,
            most_roughness=nodes.most_roughness,
            finite_arms=reference.experiment.finite_arms,
        )


def explore(problem: Problem, start: Start, tolerant: bool, seed: int) -> Exploration:
    """Search the prior, and find the fiducial. A ``tolerant`` user accepts failed waveforms."""
    rng = np.random.default_rng(seed)
    stand_in, problem = problem.experiment.waveform.stand_in, problem.for_stand_in()
    phases = Phases(problem.experiment, problem.space)
    found = find_peaks(problem, phases, start, rng)
    best = found.peaks[0]
    full_grid, notes = True, list[str]()
    if not stand_in:
        full_grid, notes = compare_with_generator(problem, best.cube, best.snr)
        problem = problem.on_full_grid(full_grid)
    grids = Grids(problem, Extent.of(phases, found, start, rng), phases.frequencies)
    if problem.options.optimize_fiducial:
        fiducial = fiducial_at_peak(grids, found, start, rng)
    else:
        fiducial = fiducial_as_given(grids, best, start, rng)
    quadrature, experiment = fiducial.reference.quadrature, problem.experiment
    strain = Strain(fiducial.reference)(fiducial.params)
    loglr = loglr_of(quadrature, strain)
    snrs = np.sqrt(np.maximum(norms(quadrature, strain), 0))
    snr = max(float(np.sqrt(2 * max(loglr, 0))), best.snr)
    notes += advice.on_length(fiducial.reference, fiducial.params, snr)
    notes += advice.on_simulated_noise(experiment, snr)
    notes += advice.on_failures(0 if tolerant else found.failures, experiment.waveform.approximant)
    notes += advice.on_grid(problem.marginalization, snr)
    tuning = Tuning(
        loglr=loglr,
        snr=dict(zip(experiment.observation.names, snrs.tolist(), strict=True)),
        expected_error=np.nan,
        degree=0,
        warnings=(*fiducial.notes, *notes),
        seconds={},
        search_is_complete=found.coverage == 1,
        full_grid=full_grid,
        stand_in=stand_in.approximant if stand_in else "",
    )
    return Exploration(grids, fiducial, tuning, snr, seed)


def tune(problem: Problem, start: Start, tolerant: bool) -> tuple[Exploration, Plan, Likelihood]:
    """The same problem gives the same plan."""
    seconds: dict[str, float] = {}
    if stand_in := (waveform := problem.experiment.waveform).stand_in:
        logger.warning(
            "relbin: %s is slow, so %s finds the posterior. Every sample is then weighed by %s.",
            *(each.approximant for each in (waveform, stand_in, waveform)),
        )
    with _stage("fiducial search", seconds):
        found = explore(problem, start, tolerant, seed=0)
    problem, points = problem if stand_in else found.grids.problem, list[Params]()
    has_nodes_to_choose = problem.options.epsilon is None and not found.tuning.full_grid
    drawn = free_parameters(problem.space) if problem.space.prior is not None else []
    if has_nodes_to_choose or stand_in or drawn or problem.marginalization.uses_coherent_score:
        with _stage("pilot sample", seconds):
            points = found.pilot.points + found.pilot.tails
    with _stage("choice of nodes", seconds):
        if stand_in:
            doubtful = [*problem.space.points(np.array(start.also))] if start.also else []
            source = quickest_source(problem, doubtful + points, found.snr)
            problem = problem.with_waveform(problem.experiment.waveform.with_source(source))
            nodes = found.placing_nodes(problem)
        elif found.tuning.full_grid and problem.options.epsilon is None:
            nodes = replace(found.pilot_nodes, error=0.0)  # they only place the extrinsic points
        else:
            fiducial = with_typical_carrier(found.grids, found.fiducial, points)
            try:
                nodes = choose_nodes(found.grids, fiducial, points, found.snr, start.also)
            except ToleranceError:
                if not (points and found.pilot.tails):
                    raise
                # The tolerance is promised for the posterior, which the tails are not part of.
                points = found.pilot.points
                nodes = choose_nodes(found.grids, fiducial, points, found.snr, start.also)
    plan, reference = found.plan(nodes), nodes.reference
    notes = advice.on_gates(reference.experiment, nodes.error, problem.options.tolerance)
    notes += advice.on_unused_bins(problem.options) if stand_in else []
    notes += advice.on_waveform(problem.experiment.waveform, len(nodes.basis.nodes))
    with _stage("weights and marginalisation", seconds):
        likelihood = plan.likelihood(plan.binned(reference), problem.marginalization)
        likelihood.learn(points[:SHORTCUT_POINTS], np.random.default_rng(0), fix=True)
        if drawn:
            fitted = fit_calibration(found.fiducial, problem.space, found.pilot.points, drawn)
            plan = replace(plan, calibration=fitted)
    tuning = replace(plan.tuning, seconds=seconds, source=problem.experiment.waveform.source)
    plan = replace(plan, shortcuts=likelihood.integrator.shortcuts, tuning=tuning).with_warnings(
        notes
    )
    return found, plan, likelihood


@contextmanager
def _stage(name: str, seconds: dict[str, float]) -> Iterator[None]:
    logger.info("relbin: %s", name)
    start = time.process_time()
    yield
    seconds[name] = time.process_time() - start


def _public(params: Params) -> Params:
    return {str(name): value for name, value in params.items() if name != OVERALL_PHASE}
