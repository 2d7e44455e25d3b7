"""The grids in frequency and in arrival time that the posterior's extent calls for."""

from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.binning.edges import bin_edges, edges_for_delays
from pycbc_relbin.binning.network_weights import TimeGrid, time_step
from pycbc_relbin.errors import InputError
from pycbc_relbin.overlaps.components import single_point
from pycbc_relbin.overlaps.reference import ORDER, RADIANS_IN_A_BIN, Reference
from pycbc_relbin.tuning.extent import Extent
from pycbc_relbin.tuning.problem import Problem
from pycbc_relbin.waveforms.network import EARTH_LIGHT_TIME

MOST_NODES, _MOST_POINTS = 20_000, 400_000


@dataclass(frozen=True)
class Grids:
    """``extent.spread`` is given at ``frequencies``."""

    problem: Problem
    extent: Extent
    frequencies: FloatArray

    @property
    def most_shift(self) -> float:
        """The largest delay that is put into a ratio to flatten it."""
        earliest, latest = self.problem.space.range_of("tc")
        return self.extent.shift + (0 if self.extent.any_time else latest - earliest)

    def arrivals(self, origin: float) -> tuple[float, float]:
        """The arrivals in the lead detector that the table must hold, after the ratio's shift."""
        problem, extent = self.problem, self.extent
        low, high = problem.space.range_of("tc")
        if low == high and not problem.sky_varies:
            return 0.0, 0.0
        geocentric = problem.space.static.get("tc_ref_frame", "geocentric") == "geocentric"
        margin = EARTH_LIGHT_TIME * (1 if geocentric else 2) + extent.shift
        earliest, latest = low - origin - margin, high - origin + margin
        # A rule in time alone runs over the whole prior.
        if extent.any_time or not (problem.sky_varies or len(problem.marginalization.vector) > 1):
            return earliest, latest
        reach = extent.reach + (extent.shift if problem.has_nodes_in_time else 0)
        return -reach, reach

    def edges(self, origin: float, lead: int, delays: FloatArray | float = 0.0) -> FloatArray:
        """Of the quadrature, which must also follow these ``delays`` at the ``frequencies``."""
        extent, experiment = self.extent, self.problem.experiment
        reach = max(*np.abs(self.arrivals(origin)), extent.reach) + extent.shift
        reach += experiment.network.light_times(lead).max()
        # Simulated noise belongs to its bins, so they cannot be refined later.
        fineness = 1 if experiment.noise_seed is None else 2
        spread = extent.spread + reach + delays
        edges = edges_for_delays(
            self.frequencies, spread, RADIANS_IN_A_BIN / fineness, 0.05 / fineness
        )
        if self.problem.options.epsilon is not None:  # a spline of degree 1 has kinks at its nodes
            edges = np.union1d(edges, self.paper_nodes()[1:-1])
            edges = edges[np.append(np.diff(edges) > 1e-9 * edges[1:], True)]
        if len(edges) * ORDER > _MOST_POINTS:
            span = 2 * (reach + extent.spread.max())
            raise InputError(
                f"The priors on tc and the masses span {span:.3g} s of arrival time, which needs "
                f"more than {_MOST_POINTS} frequencies. Narrow them."
            )
        return edges

    def paper_nodes(self) -> FloatArray:
        options, observation = self.problem.options, self.problem.experiment.observation
        assert options.epsilon is not None
        edges = bin_edges(*observation.band, options.epsilon, options.chi, options.gammas)
        nodes = np.unique(np.rint(edges * observation.duration)) / observation.duration
        if not (options.degree or 3) < len(nodes) <= MOST_NODES:
            raise InputError(
                f"epsilon = {options.epsilon} with chi = {options.chi} gives {len(nodes)} nodes: "
                f"choose values that give from {(options.degree or 3) + 1} to {MOST_NODES}."
            )
        return nodes

    def step(self, reference: Reference, snr: float) -> float:
        """Between the table's times."""
        power = reference.quadrature.main_power.sum(axis=0)
        error = min(self.problem.options.tolerance, 0.01) / 10
        return time_step(reference.quadrature.points, power * snr**2 / power.sum(), error)

    def times(self, reference: Reference, fiducial: Params, step: float) -> TimeGrid:
        earliest, latest = self.arrivals(reference.network.origin)
        lags, light = np.zeros(1), reference.network.light_times(reference.lead)
        if not self.problem.sky_varies:
            arrivals = single_point(reference.experiment, fiducial)[1]
            lags, light = arrivals - arrivals[reference.lead], 0 * light + 1e-5
        return TimeGrid.covering(earliest + lags - light, latest + lags + light, step)
