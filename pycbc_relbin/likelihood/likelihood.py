"""lnL from overlaps, marginalised as asked. The binned and the exact value share all but those."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.likelihood.draws import detector_statistics, draw_from
from pycbc_relbin.likelihood.integral import Integral, Integrand
from pycbc_relbin.likelihood.integrator import (
    ACCURATE,
    FOR_A_COMPARISON,
    FOR_A_DRAW,
    FOR_AN_ESTIMATE,
    Effort,
    Integrator,
)
from pycbc_relbin.likelihood.marginalization import Marginalization
from pycbc_relbin.likelihood.shortcuts import Shortcuts
from pycbc_relbin.overlaps.binned import BinnedOverlaps, Overlaps
from pycbc_relbin.overlaps.direct import DirectOverlaps, ExactOverlaps, QuadratureOverlaps
from pycbc_relbin.overlaps.reference import RADIANS_IN_A_BIN, Reference
from pycbc_relbin.waveforms.network import EARTH_LIGHT_TIME
from pycbc_relbin.waveforms.sequence import Polarizations
from pycbc_relbin.waveforms.waveform import turned_spins

_COST_OF_A_PHASE_SUM = 6  # at a point, over that of all else
_SNR_FOR_ONE_POINT = 8.0
_GATED_DRAWS = 4
_POSTERIOR_DEPTH, _COST_OF_MARGINALIZING = 15.0, 20.0  # in lnL
# The integral over the vector parameters; with none of those, the overlaps; or one draw.
Summands = Integral | Overlaps | Params
Evaluation = tuple[float, Summands]  # lnL and its terms


class Likelihood:
    """`loglr` is a function of the point alone. `estimate`, at ``effort``, is noisy but unbiased.

    ``snrs`` are the fiducial's in each detector, and ``snr`` sets how fine the integrals are.
    Near the peak, a waveform above ``most_roughness`` is summed on the quadrature instead.
    """

    def __init__(
        self,
        binned: BinnedOverlaps,
        marginalization: Marginalization,
        fiducial: Params,
        snr: float,
        snrs: FloatArray,
        shortcuts: Shortcuts | None = None,
        most_roughness: float = math.inf,
        effort: Effort = FOR_AN_ESTIMATE,
    ) -> None:
        self._most_roughness, self._snr = min(most_roughness, binned.unresolved_roughness), snr
        if "ra" in marginalization.priors and binned.reference.experiment.response_varies:
            binned = binned.on(binned.reference.for_any_sky())
        self.binned, self.marginalization = binned, marginalization
        self._reference = reference = binned.reference
        self._waveform, self._vector = reference.experiment.waveform, marginalization.vector
        self._phase_and_distance = inner = marginalization.phase_and_distance(
            reference.experiment, fiducial.get("distance", 1.0), snr
        )
        self.integrand = Integrand(reference, binned.weights.times, marginalization, inner)
        self.integrator = Integrator(binned, self.integrand, snr, snrs, shortcuts or Shortcuts())
        if not self._waveform.separable:
            # The extrinsic posterior then moves with the point. If the first points all missed it,
            # the estimate would stop there, too low. Its volume goes as the SNR to the power -3.
            effort = replace(effort, least_points=int((snr / _SNR_FOR_ONE_POINT) ** 3))
        self._for_an_estimate = effort
        if inner.sums_phase:
            most = effort.most_points // _COST_OF_A_PHASE_SUM
            if self._waveform.stand_in:  # beside a slow model's call, points cost little
                effort = replace(effort, least_points=max(effort.least_points, most // 4))
                most *= 3
            self._for_an_estimate = replace(effort, most_points=most, uses_fixed_points=False)
        # The waveform is computed with these in place of the parameters that are integrated.
        self._stand_ins = {n: fiducial[n] for n in marginalization.priors if n != "coa_phase"}
        if self._waveform.spins_turn or (
            inner.sums_phase and not marginalization.sums_polarization
        ):
            self._stand_ins["coa_phase"] = 0.0
        self.has_one_waveform = not (self._stand_ins or inner.sums_phase)
        self._band_top = reference.quadrature.edges[-1] if self._waveform.ends_abruptly else 0.0
        self._worth_care = min(snr**2 / 4, snr**2 / 2 - 30)

    def loglr(self, params: Params) -> float:
        return self.evaluate(params)[0]

    def evaluate(self, params: Params, effort: Effort = ACCURATE) -> Evaluation:
        """`loglr` and its terms. An integral is that on the nodes, whose points `exact` takes."""
        if self._stand_ins:
            params = params | self._stand_ins
        if not self._vector:
            return self._at_one_point(params)
        integral = self.integrator(params, effort)
        return self._refined(integral, params).loglr, integral

    def for_comparison(self, params: Params) -> Evaluation:
        """With fewer points if they are costly: `exact` shares them, and so their noise cancels."""
        return self.evaluate(params, FOR_A_COMPARISON if self.integrator.is_expensive else ACCURATE)

    def estimate(self, params: Params, rng: np.random.Generator) -> Evaluation:
        """The log of an unbiased estimate of L, and the terms to `draw` from."""
        params = params | self._stand_ins
        if not self.estimates_by_a_draw:
            return self._at_effort(params, self._for_an_estimate, rng)
        terms: Integral | Overlaps
        if self._vector:
            loglr = (terms := self.integrator(params, self._for_an_estimate, rng)).loglr
        else:
            loglr = self._phase_and_distance.one(*(terms := self._on_nodes(params)))
        if not loglr > -math.inf:
            return loglr, terms
        drawn = draw_from(self.integrand, terms, params, self._on_nodes, rng)
        exact = drawn | self._statistics(self._grid_at_whole_points, params, drawn)
        return loglr + exact["loglr"] - drawn["loglr"], exact

    @property
    def estimates_by_a_draw(self) -> bool:
        """Whether an estimate is that on the nodes, times L over its binned value at one draw.

        The full grid is then needed at one phase, and not at several for its harmonics.
        """
        return self._waveform.full_grid and self._waveform.phase in ("modes", "transform")

    @cached_property
    def drawn_names(self) -> list[str]:
        """What a draw holds."""
        marginalization, detectors = self.marginalization, self._reference.experiment.observation
        names = (*marginalization.priors, *marginalization.names, "loglr")
        return [*dict.fromkeys(names), *detector_statistics(detectors.names)]

    def draws(self, params: Params, rng: np.random.Generator, count: int) -> list[Params]:
        """As `draw`, but several from one integral."""
        params = params | self._stand_ins
        effort = replace(FOR_A_DRAW, error=FOR_A_DRAW.error / math.sqrt(max(count / 4, 1)))
        terms = self._at_effort(params, effort, rng)[1]
        return [self._draw_from(terms, params, rng) for _ in range(count)]

    def draw(
        self, params: Params, rng: np.random.Generator, terms: Summands | None = None
    ) -> Params:
        """The integrated parameters from their posterior at ``params``, and ``loglr`` there."""
        if isinstance(terms, dict):
            return terms
        if terms is None or (isinstance(terms, Integral) and terms.loglr == -math.inf):
            return self.draws(params, rng, 1)[0]  # an estimate of 0 has no point to offer
        return self._draw_from(terms, params | self._stand_ins, rng)

    def exact(
        self, params: Params, multibanding: bool = True, terms: Summands | None = None
    ) -> float:
        """From PyCBC's own waveform on the full grid, at the extrinsic points of `loglr`.

        It saves time to give the ``terms`` that `evaluate` gave at these ``params``.
        """
        experiment, params = self._reference.experiment, params | self._stand_ins
        plain = self._reference.with_waveform(self._waveform.plain())
        if not self._vector:
            return self._directly(ExactOverlaps(plain, multibanding), params)[0]
        integral = terms if isinstance(terms, Integral) else self.integrator(params)
        if experiment.observation.is_gated or experiment.response_basis:
            count = _GATED_DRAWS if experiment.observation.is_gated else 1
            exact = ExactOverlaps(self._at_whole_points, multibanding)
            correction = float(np.mean(self._corrections(params, count, exact)))
            return self._refined(integral, params).loglr + correction
        return self._again(ExactOverlaps(plain, multibanding), integral, params).loglr

    def quadrature_correction(self, params: Params, verify: bool) -> tuple[float, float]:
        """lnL on the quadrature, whose cost does not grow with the data, less `loglr`.

        With ``verify``, the second value is the full grid's lnL less the quadrature's, at one
        whole point; else it is 0.
        """
        overlaps: list[DirectOverlaps] = [self._quadrature_at_whole_points]
        overlaps += [ExactOverlaps(self._at_whole_points, multibanding=False)] * verify
        corrections = self._corrections(params, 1, *overlaps)[0]
        return corrections[0], corrections[-1] - corrections[0]

    def at_whole_point(self, params: Params, factor: complex) -> float:
        """lnL with nothing integrated and no nodes, for the waveform times ``factor``."""
        d_h, h_h = self._without_nodes_at_whole_points.overlaps(params)
        return float((factor * d_h.sum() - h_h.sum() / 2).real)

    def binning_error(self, params: Params, rng: np.random.Generator) -> float:
        """lnL on the nodes less that on the quadrature, which is nearly exact and much cheaper."""
        if self._reference.experiment.needs_full_grid:
            return self.loglr(params) - self.exact(params)
        loglr, integral = self.estimate(params, rng)
        params = params | self._stand_ins
        if not isinstance(integral, Integral):
            return loglr - self._directly(self._on_quadrature, params)[0]
        return loglr - self._again(self._on_quadrature, integral, params).loglr

    def fresh(self, params: Params, rng: np.random.Generator) -> float:
        """Without the nodes, over the prior's times, with nothing from the pilot sample."""
        return self.integrator.fresh(params | self._stand_ins, self._at_any_time, rng)

    def learn(self, points: Sequence[Params], rng: np.random.Generator, fix: bool = False) -> None:
        """Make the integral cheap for these waveforms; with ``fix``, also that of `loglr`."""
        self.integrator.learn([params | self._stand_ins for params in points], rng, fix)

    def _instead_of_nodes(
        self, loglr: float, end: float, at_nodes: Polarizations | None, shift: float | None = None
    ) -> DirectOverlaps | None:
        """The one choice of evaluator: None if the nodes, which gave ``loglr``, can serve.

        ``end`` is the frequency at which the waveform stops.
        """
        if self._waveform.full_grid:
            return self._exact
        # No spline follows a step or a kink. Far below the peak, that does no harm.
        if end < self._band_top and loglr > self._worth_care:
            return self._on_quadrature
        if self._most_roughness == math.inf or at_nodes is None:
            return None
        if (peak := self.integrator.shortcuts.peak) == -math.inf:
            peak = self._snr**2 / 2 - _COST_OF_MARGINALIZING
        matters = loglr > peak - _POSTERIOR_DEPTH
        is_rough = matters and self.binned.roughness(at_nodes, shift) > self._most_roughness
        return self._on_quadrature if is_rough else None

    def _at_one_point(self, params: Params) -> tuple[float, Overlaps]:
        """With only phase and distance integrated."""
        loglr, end, at_nodes, binned = math.nan, math.inf, None, self.binned
        if not self._waveform.full_grid:  # which would throw this away
            plus, cross = at_nodes = binned.waveform_at_nodes(params)
            if self._band_top and (end := self._waveform.end(params)) < self._band_top:
                beyond = 1 + binned.weights.nodes.searchsorted(end)
                plus[beyond:] = cross[beyond:] = 0
            d_h, h_h = overlaps = binned.overlaps(params, at_nodes)
            loglr = self._phase_and_distance.one(d_h, h_h)
        direct = self._instead_of_nodes(loglr, end, at_nodes)
        return (loglr, overlaps) if direct is None else self._directly(direct, params)

    def _on_nodes(self, params: Params) -> Overlaps:
        return self.binned.overlaps(params, self.binned.waveform_at_nodes(params))

    def _refined(self, integral: Integral, params: Params) -> Integral:
        """The same points, without the nodes where those cannot serve."""
        at_nodes = integral.parts[0].series.polarizations
        end = self._waveform.end(params) if self._band_top else math.inf
        direct = self._instead_of_nodes(integral.loglr, end, at_nodes, integral.shift)
        return integral if direct is None else self._again(direct, integral, params)

    def _at_effort(
        self, params: Params, effort: Effort, rng: np.random.Generator
    ) -> tuple[float, Integral | Overlaps]:
        if not self._vector:
            return self._at_one_point(params)
        integral = self._refined(self.integrator(params, effort, rng), params)
        return integral.loglr, integral

    def _draw_from(
        self, terms: Integral | Overlaps, params: Params, rng: np.random.Generator
    ) -> Params:
        return draw_from(self.integrand, terms, params, lambda x: self._at_one_point(x)[1], rng)

    def _again(self, overlaps: DirectOverlaps, integral: Integral, params: Params) -> Integral:
        log_terms = integral.log_terms
        kept = integral.points.take(np.flatnonzero(~(log_terms < log_terms.max() - 25)))
        projection = self.integrand.project(kept, params).compact()
        series = overlaps.series(params, self.integrand.times, projection.rows, integral.shift)
        return Integral(integral.shift).add(self.integrand(projection, series), integral.draws)

    def _directly(self, overlaps: DirectOverlaps, params: Params) -> tuple[float, Overlaps]:
        d_h, h_h = (np.ascontiguousarray(x) for x in overlaps.overlaps(params))
        return self._phase_and_distance.one(d_h, h_h), (d_h, h_h)

    def _corrections(self, params: Params, count: int, *overlaps: DirectOverlaps) -> FloatArray:
        """lnL from each of ``overlaps`` less that on the nodes, as (draw, overlaps).

        Whole points need no components, which neither a gate nor a response basis leaves exact.
        """
        rng, corrections = np.random.default_rng(0), []
        for _ in range(count):
            drawn = self.draw(params, rng)
            for each in overlaps:
                corrections.append(self._statistics(each, params, drawn)["loglr"] - drawn["loglr"])
        return np.reshape(corrections, (count, -1))

    def _statistics(self, overlaps: DirectOverlaps, params: Params, drawn: Params) -> Params:
        """``loglr`` and each detector's, at the whole point of a draw."""
        waveform, turn = self._waveform, 1.0
        point = params | {name: drawn[name] for name in self.marginalization.priors}
        if waveform.spins_turn:
            point |= turned_spins(params, drawn["coa_phase"])
        elif waveform.phase == "overall" and "coa_phase" in drawn and not waveform.separable:
            point["coa_phase"] = params.get("coa_phase", 0.0)
            turn = np.exp(2j * (drawn["coa_phase"] - point["coa_phase"]))
        d_h, h_h = overlaps.overlaps(point)
        norms = h_h.sum(axis=(1, 2)).real
        loglrs = (turn * d_h.sum(axis=1)).real - norms / 2
        names = detector_statistics(self._reference.experiment.observation.names)
        values = [float(loglrs.sum()), *loglrs.tolist(), *norms.tolist()]
        return dict(zip(["loglr", *names], values, strict=True))

    @cached_property
    def _at_whole_points(self) -> Reference:
        return self._reference.for_one_sky().with_waveform(self._waveform.at_given_phase().plain())

    @cached_property
    def _grid_at_whole_points(self) -> ExactOverlaps:
        return ExactOverlaps(self._at_whole_points.with_waveform(self._waveform.at_given_phase()))

    @cached_property
    def _quadrature_at_whole_points(self) -> QuadratureOverlaps:
        return QuadratureOverlaps(self._at_whole_points)

    @cached_property
    def _without_nodes_at_whole_points(self) -> DirectOverlaps:
        experiment = self._reference.experiment
        if experiment.needs_full_grid or experiment.observation.is_gated:
            return ExactOverlaps(self._at_whole_points, multibanding=False)
        return self._quadrature_at_whole_points

    @cached_property
    def _at_any_time(self) -> DirectOverlaps:
        """The full grid; or where that is too slow, a quadrature that is fine enough."""
        reference, experiment = self._reference, self._reference.experiment
        is_slow = experiment.observation.is_long or experiment.response_basis
        if experiment.needs_full_grid or reference.noise is not None or not is_slow:
            return self._exact
        edges, reach = reference.quadrature.edges, np.abs(self.integrand.tc_knots[[0, -1]]).max()
        reach += 4 * EARTH_LIGHT_TIME
        even = np.arange(edges[0], edges[-1], RADIANS_IN_A_BIN / (4 * np.pi * reach))
        return QuadratureOverlaps(reference.with_edges(np.union1d(edges, even)))

    @cached_property
    def _exact(self) -> ExactOverlaps:
        return ExactOverlaps(self._reference)

    @cached_property
    def _on_quadrature(self) -> QuadratureOverlaps:
        return QuadratureOverlaps(self._reference)
