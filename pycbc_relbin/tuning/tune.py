"""The steps of tuning, in order: search, peak, scouts, nodes, extrinsic points."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import FloatArray, Params
from ..binning.basis import Basis, SplineBasis, spline_basis
from ..binning.edges import bin_edges, edges_for_delays
from ..binning.weights import TimeGrid, time_step
from ..errors import InputError, ToleranceError
from ..marginal.likelihood import Likelihood
from ..marginal.marginalization import Marginalization
from ..options import Options
from ..overlaps.components import single_point
from ..overlaps.reference import ORDER, RADIANS_IN_A_BIN, Instrument, Reference
from ..signals.calibration import PREFIX
from ..signals.network import EARTH_LIGHT_TIME
from . import advice
from .align import Aligner, loglr_of, norms
from .extrinsic import with_points
from .fiducial import find_peak, shape_hill, whole_hill
from .nodes import MOST_NODES, Bench, rank
from .plan import Plan, Tuning
from .ridge import Phases
from .scout import Extent, scout
from .search import Peak, Survey, climb_from, search
from .space import OVERALL_PHASE, Space
from .strain import Strain

logger = logging.getLogger("pycbc_relbin")
_MOST_POINTS = 400_000


@dataclass(frozen=True)
class Start:
    """``cube`` holds the ``given`` values, or is None if they do not fix the masses.

    ``trusted`` says that the peak is there, as it is for an injection in noise-free data.
    """

    given: Params
    cube: FloatArray | None
    trusted: bool = False


@dataclass
class Tuner:
    instrument: Instrument
    space: Space
    options: Options
    marginalization: Marginalization
    tolerates_failures: bool
    _notes: list[str] = field(default_factory=list)
    _seconds: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._phases = Phases(self.instrument, self.space)

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        logger.info("relbin: %s", name)
        start = time.process_time()
        yield
        self._seconds[name] = self._seconds.get(name, 0.0) + time.process_time() - start

    def tune(self, start: Start, needs_scouts: bool = False) -> tuple[Plan, Likelihood]:
        options, space = self.options, self.space
        needs_scouts |= options.epsilon is None or self.marginalization.needs_fitted_points
        with self._stage("fiducial search"):
            survey = self._survey(start)
            self._extent = Extent.of(self._phases, survey, 100 if needs_scouts else 0, self._rng)
            carrier_params, cube, reference = self._fiducial(start, survey)
        fiducial = space.params(cube) if options.optimize_fiducial else carrier_params
        strain = Strain(reference)(fiducial)
        snrs = np.sqrt(np.maximum(norms(reference.quadrature, strain), 0))
        aligned = Aligner(reference.quadrature, (-self._extent.reach, self._extent.reach))(strain)
        self._snr = max(float(np.sqrt(2 * aligned.loglr)), 5.0)
        self._notes += advice.on_length(reference, fiducial, self._snr)
        with self._stage("scouting"):
            scouts = (
                scout(reference, self._phases, cube, self._extent, self._rng)
                if needs_scouts
                else np.empty((0, len(cube)))
            )
            scouts = self._with_calibration(scouts)
        with self._stage("choice of nodes"):
            reference, basis, error = self._basis(reference, carrier_params, scouts)
        tuning = Tuning(
            loglr_of(reference.quadrature, strain),
            dict(zip(self.instrument.observation.names, snrs.tolist(), strict=True)),
            error, getattr(basis, "degree", 0), (), self._seconds, search_is_complete=survey.coverage == 1,
        )  # fmt: skip
        plan = Plan(
            _public(fiducial), _public(carrier_params), reference.network.origin, reference.lead,
            reference.quadrature.edges, basis, self._times(reference, fiducial), self._extent.shift, tuning,
            scouts={n: v for n, v in zip(space.names, space.values(scouts).T, strict=True) if n != OVERALL_PHASE and len(v)},
        )  # fmt: skip
        with self._stage("weights and marginalisation"):
            plan, likelihood, notes = with_points(
                plan,
                reference,
                self.marginalization,
                space,
                scouts,
                self._arrivals(plan.origin),
                self._snr,
                self._rng,
            )
        return plan.with_warnings(self._notes + notes), likelihood

    def _survey(self, start: Start) -> Survey:
        quiet = replace(self.instrument, noise_seed=None)
        found = None if start.cube is None else climb_from(quiet, self._phases, start.cube)
        if start.cube is not None and found is None and not self.options.optimize_fiducial:
            raise InputError(
                "The waveform fails at the _ref values, or they break a constraint of the prior: change them."
            )
        if found and (
            start.trusted or self.space.prior is None or not self.options.optimize_fiducial
        ):
            return Survey([found], np.empty((0, len(found.cube))))
        survey = search(quiet, self._phases, found, self._rng)
        if not survey.peaks:
            raise InputError(
                "The waveform fails wherever the prior allows it: check the prior's range."
            )
        if not self.tolerates_failures:
            self._notes += advice.on_failures(survey.failures, self.instrument.waveform.approximant)
        return survey

    def _fiducial(self, start: Start, survey: Survey) -> tuple[Params, FloatArray, Reference]:
        """The carrier's parameters, the peak, and the reference built on that carrier."""
        space, peak, extent = self.space, survey.peaks[0], self._extent
        snr, reach = float(np.sqrt(max(2 * peak.loglr, 25))), extent.reach + extent.shift
        if not self.options.optimize_fiducial:
            return self._as_given(start, peak, snr)
        cube = start.cube if start.trusted and start.cube is not None else None
        if cube is None:
            quiet = replace(self.instrument, noise_seed=None)
            reference = Reference.of(
                quiet, space.params(peak.cube), peak.arrival, peak.lead, self._edges(peak)
            )
            summit = find_peak(reference, space, peak.cube, reach, snr, self._rng)
            cube = summit.cube
        carrier_params = space.params(cube)
        reference = self._centred_on(carrier_params, peak)
        hill = whole_hill(reference, space)
        summit = (
            hill.at(cube)
            if self.instrument.noise_seed is None
            else find_peak(reference, space, cube, reach, snr, self._rng)
        )
        assert summit is not None
        self._notes += advice.on_search(survey, space, summit.loglr, self._phases.columns)
        if summit.loglr > advice.CLEAR_LOGLR and space.prior is not None:
            self._notes += advice.on_edges(hill, summit)
        return carrier_params, summit.cube, reference

    def _as_given(
        self, start: Start, peak: Peak, snr: float
    ) -> tuple[Params, FloatArray, Reference]:
        assert start.cube is not None
        space, reach = self.space, self._extent.reach + self._extent.shift
        params = space.params(start.cube) | start.given
        unplaced = not {"tc", "ra", "dec"} <= set(start.given) | set(space.static)
        reference = self._centred_on(params, peak, peak.arrival if unplaced else None)
        hill = shape_hill(reference, space, reach)
        cube = start.cube
        extrinsic = [n for n in space.extrinsic(self.instrument.waveform) if space.parents(n)]
        if set(extrinsic) - {"distance", "coa_phase", OVERALL_PHASE} - set(start.given):
            # What was not given cannot be taken as given: fit it, with the shape held.
            cube = find_peak(reference, space, peak.cube, reach, snr, self._rng).cube
            fitted = space.params(cube)
            params |= {name: fitted[name] for name in set(extrinsic) - set(start.given)}
            params |= {
                n: fitted[n]
                for e in set(extrinsic) - set(start.given)
                for n in space.parents(e)
                if n not in start.given
            }
            own = (
                hill.aligner(
                    hill.strain(fitted | {n: v for n, v in params.items() if n not in extrinsic})
                )
                if hill.aligner
                else None
            )
        else:
            own = hill.aligner(hill.strain(params)) if hill.aligner else None
        assert own is not None
        self._notes += advice.on_given_fiducial(own.loglr, peak.loglr)
        return params, cube, reference

    def _centred_on(self, params: Params, peak: Peak, origin: float | None = None) -> Reference:
        if origin is None:
            network = self.instrument.network
            origin = network.origin + single_point(self.instrument, params)[1][peak.lead]
        return Reference.of(self.instrument, params, origin, peak.lead, self._edges(peak))

    def _arrivals(self, origin: float) -> tuple[float, float]:
        """The range of arrivals in the lead detector that the table must hold, after the shift."""
        vector = self.marginalization.vector
        if "tc" not in vector:
            return 0.0, 0.0
        margin = EARTH_LIGHT_TIME * (
            1 if self.space.static.get("tc_ref_frame", "geocentric") == "geocentric" else 2
        )
        margin += self._extent.shift
        earliest, latest = vector["tc"].low - origin - margin, vector["tc"].high - origin + margin
        if len(vector) == 1:
            return earliest, latest
        reach = self._extent.reach + self._extent.shift * self._extent.weak
        return max(earliest, -reach), min(latest, reach)

    def _edges(self, peak: Peak) -> FloatArray:
        extent, observation = self._extent, self.instrument.observation
        reach = max(*np.abs(self._arrivals(peak.arrival)), extent.reach) + extent.shift
        reach += self.instrument.network.light_times(peak.lead).max()
        edges = edges_for_delays(self._phases.frequencies, extent.spread + reach, RADIANS_IN_A_BIN)
        if self.options.epsilon is not None:
            edges = np.union1d(edges[1:-1], self._paper_nodes())
            edges[[0, -1]] = observation.band
            edges = edges[np.append(np.diff(edges) > 1e-9 * edges[1:], True)]
        if len(edges) * ORDER > _MOST_POINTS:
            raise InputError(
                f"The priors on tc and the masses span {2 * (reach + extent.spread.max()):.3g} s of arrival time, which "
                f"needs more than {_MOST_POINTS} frequencies. Narrow them."
            )
        return edges

    def _paper_nodes(self) -> FloatArray:
        options, observation = self.options, self.instrument.observation
        assert options.epsilon is not None
        low, high = observation.band
        step = 1 / observation.duration
        nodes = (
            np.unique(
                np.rint(bin_edges(low, high, options.epsilon, options.chi, options.gammas) / step)
            )
            * step
        )
        if len(nodes) > MOST_NODES:
            raise InputError(
                f"epsilon = {options.epsilon} asks for {len(nodes)} nodes, and the limit is {MOST_NODES}. Raise it."
            )
        if len(nodes) <= (options.degree or 3):
            raise InputError(
                f"epsilon = {options.epsilon} gives only {len(nodes)} nodes, too few for the degree. Lower it."
            )
        return nodes

    def _step(self, reference: Reference) -> float:
        power = np.abs(reference.quadrature.power[:, 0]).sum(axis=0)
        error = min(self.options.tolerance, 0.01) / 10
        return time_step(reference.quadrature.points, power * self._snr**2 / power.sum(), error)

    def _times(self, reference: Reference, fiducial: Params) -> TimeGrid:
        earliest, latest = self._arrivals(reference.network.origin)
        lags, light = np.zeros(1), reference.network.light_times(reference.lead)
        if not (self.space.parents("ra") or self.space.parents("dec")):
            arrivals = single_point(reference.instrument, fiducial)[1]
            lags, light = arrivals - arrivals[reference.lead], 0 * light + 1e-5
        return TimeGrid.covering(
            earliest + lags - light, latest + lags + light, self._step(reference)
        )

    def _with_calibration(self, scouts: FloatArray) -> FloatArray:
        columns = self.space.columns([name for name in self.space.names if name.startswith(PREFIX)])
        scouts[:, columns] = 0.5 + self._rng.uniform(-0.5, 0.5, (len(scouts), len(columns))) * min(
            1, 50 / self._snr
        )
        return scouts

    def _basis(
        self, reference: Reference, carrier_params: Params, scouts: FloatArray
    ) -> tuple[Reference, Basis, float]:
        options, extent = self.options, self._extent
        if options.epsilon is not None:
            return reference, spline_basis(self._paper_nodes(), options.degree or 3), np.nan
        timed = "tc" in self.marginalization.vector
        if len(scouts) == 1:
            scouts = scouts.repeat(2, axis=0)
        reached = np.inf
        for attempt in range(3):
            if attempt:
                edges = reference.quadrature.edges
                edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
                reference = Reference.of(
                    self.instrument, carrier_params, reference.network.origin, reference.lead, edges
                )
            points = list(self.space.points(scouts))
            bench = Bench(
                reference,
                points,
                extent.reach + extent.shift,
                self._step(reference),
                extent.shift if timed else None,
            )
            if options.basis == "svd":
                choice = bench.svd(options.tolerance)
            else:
                choice = min(
                    (
                        bench.spline(d, options.tolerance)
                        for d in ([options.degree] if options.degree else [3, 5])
                    ),
                    key=rank,
                )
            floor = bench.quadrature_error()
            if choice.good and floor < 0.4 * options.tolerance:
                return reference, choice.basis, max(choice.error, floor)
            if max(choice.error, floor) > 0.7 * reached or self.instrument.noise_seed is not None:
                break
            reached = max(choice.error, floor)
        reached = min(reached, max(choice.error, floor))
        cure = f"Set tolerance = {5 * reached:.1g} or more"
        if not isinstance(choice.basis, SplineBasis) or choice.basis.degree < 3:
            cure += ", or leave out basis and degree"
        raise ToleranceError(
            f"tolerance = {options.tolerance} cannot be met with a margin: the least error reached was "
            f"{reached:.2g}, with {len(choice.basis.nodes)} nodes. {cure}."
        )


def _public(params: Params) -> Params:
    return {str(name): value for name, value in params.items() if name != OVERALL_PHASE}
