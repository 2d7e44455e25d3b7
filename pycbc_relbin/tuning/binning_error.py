"""The error of a basis, measured on the samples with the code that the sampler will run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.binning.aliasing import FrequencyBasis, PenalizedBasis
from pycbc_relbin.binning.basis import Basis, SplineBasis
from pycbc_relbin.binning.network_weights import TimeGrid, fold_onto_nodes, time_step
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.components import single_point, waveform_params
from pycbc_relbin.overlaps.direct import ExactOverlaps
from pycbc_relbin.overlaps.gated import with_gates
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.overlaps.timed import AnyBasis
from pycbc_relbin.prior.space import OVERALL_PHASE
from pycbc_relbin.search.matched_filter import MatchedFilter, loglr_of
from pycbc_relbin.search.templates import Strain
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

_STRICT_DEPTH, _WIDTH, _SEARCH_DEPTH = 4.0, 4.0, 10.0  # in lnL
_ENOUGH_TO_RANK = 40  # samples, by their roughness


@dataclass(frozen=True)
class _Sample:
    """``amplitude`` is a factor on its waveform. ``power`` is its squared SNR at each point."""

    params: Params
    amplitude: complex
    loglr: float
    arrivals: FloatArray
    polarizations: ComplexArray
    lead_ratio: ComplexArray
    power: FloatArray


def _sample(strain: Strain, matched_filter: MatchedFilter | None, params: Params) -> _Sample | None:
    """With a filter, at the time, phase and amplitude that fit best."""
    reference = strain.reference
    experiment, points = reference.experiment, reference.quadrature.points
    try:
        polarizations = strain.overlaps.waveform_at_points(waveform_params(experiment, params))
    except WAVEFORM_FAILURES:
        return None
    values = strain.from_ratios(strain.overlaps.ratios_of(polarizations, params), params)
    if not np.isfinite(values.sum()):
        return None
    moved, amplitude = params, 1.0
    if matched_filter:
        alignment = matched_filter(values * (points < experiment.waveform.end(params)))
        moved, amplitude = (
            params | {"tc": params["tc"] + alignment.times[0]},
            alignment.amplitudes[0],
        )
        if experiment.waveform.domain == "detector":  # its response depends on tc
            polarizations = strain.overlaps.waveform_at_points(moved)
        values = amplitude * strain.from_ratios(
            strain.overlaps.ratios_of(polarizations, moved), moved
        )
    return _Sample(
        moved,
        amplitude * np.exp(2j * params.get(OVERALL_PHASE, 0.0)),
        loglr_of(reference.quadrature, values),
        single_point(experiment, moved)[1],
        np.array(polarizations),
        values[reference.lead].astype(np.complex64),
        (np.abs(values) ** 2 * reference.quadrature.power).sum(axis=(0, 1)),
    )


class BinningError:
    """For nodes among the quadrature's points; the truth is lnL on the quadrature.

    The ``unplaced`` samples are first moved, by up to ``reach``, to their best time.
    With ``most_shift``, ratios are flattened by their own phase, as when ``tc`` is marginalised.
    ``step`` is that of the table of times, for the carrier. It is made finer if a sample, which
    may reach much higher frequencies, would err by more than ``step_error`` in lnL.
    """

    def __init__(
        self,
        reference: Reference,
        samples: Sequence[Params],
        unplaced: Sequence[Params],
        reach: float,
        step: float,
        step_error: float,
        most_shift: float | None,
    ) -> None:
        strain = Strain(reference)
        matched_filter = MatchedFilter(reference.quadrature, (-reach, reach)) if unplaced else None
        self._strain, self._reference, self._most_shift = strain, strain.reference, most_shift
        found = [_sample(strain, None, params) for params in samples]
        found += [_sample(strain, matched_filter, params) for params in unplaced]
        self._from_search = not samples
        self._pilot = [sample for sample in found if sample]
        arrivals = np.array([sample.arrivals for sample in self._pilot])
        self._shifts = arrivals[:, reference.lead]
        points = reference.quadrature.points
        steps = [time_step(points, sample.power, step_error) for sample in self._pilot]
        self.step = step = min(step, float(np.quantile(steps, 0.01)))
        self._times = TimeGrid.covering(arrivals[0], arrivals[0], step)
        self._tabulate()
        left, slack = arrivals - self._shifts[:, None], 0.0 if most_shift is None else 20 * step
        self._times = TimeGrid.covering(left.min(axis=0) - slack, left.max(axis=0) + slack, step)

    def _tabulate(self) -> None:
        quadrature, arrivals = self._reference.quadrature, self._shifts
        self.points = quadrature.points
        self.power = np.abs(quadrature.power).sum(axis=0)
        self._modes = np.array([self._as_sampled(s.polarizations, s) for s in self._pilot])
        self._modes = self._modes.reshape(len(self._pilot), 2, -1, len(self.points) + 2)
        if self._most_shift is not None:
            fine = SplineBasis(self.points[::4], 1)
            overlaps = self._overlaps(fine)
            self._shifts = np.array(
                [overlaps.flattening_shift(tuple(pair)) for pair in self._at(fine)]
            )
        unshift = np.exp(2j * np.pi * np.outer(arrivals - self._shifts, self.points))
        unshift = unshift[:, None].astype(np.complex64)
        self.ratios = np.array([sample.lead_ratio for sample in self._pilot]) * unshift

    def _as_sampled(self, polarizations: ComplexArray, sample: _Sample) -> ComplexArray:
        factors = np.ones((2, 1))
        if self._reference.experiment.waveform.separable:  # it was computed face-on
            cosine = np.cos(sample.params.get("inclination", 0.0))
            factors = np.array([[(1 + cosine**2) / 2], [cosine]])
        return polarizations * factors * sample.amplitude

    def basis(self, chosen: Basis) -> AnyBasis:
        """What the plan keeps of a basis on ``points``."""
        return self._penalized(chosen)

    def _penalized(self, basis: Basis) -> FrequencyBasis:
        return PenalizedBasis.of(basis, self.points, self.power.sum(axis=0))

    def _overlaps(self, basis: FrequencyBasis, gated: bool = False) -> BinnedOverlaps:
        weights = fold_onto_nodes(self._reference.quadrature, basis, self._times)
        weights = with_gates(weights, basis, self._reference) if gated else weights
        return BinnedOverlaps(self._reference, weights, self._most_shift or np.inf)

    def _at(self, basis: FrequencyBasis) -> ComplexArray:
        columns = np.concatenate([[0], np.searchsorted(self.points, basis.nodes) + 1, [0]])
        return self._modes[..., columns].reshape(len(self._modes), 2, -1).copy()

    def _binned(self, chosen: Basis, gated: bool = False) -> tuple[FloatArray, FloatArray | None]:
        """Each sample's lnL; and its roughness, if the likelihood is to measure that."""
        basis = self._penalized(chosen)
        overlaps, pairs, values = self._overlaps(basis, gated), self._at(basis), []
        for sample, (plus, cross) in zip(self._pilot, pairs, strict=True):
            shift = np.nan if self._most_shift is None else overlaps.flattening_shift((plus, cross))
            d_h, h_h = overlaps.overlaps(sample.params, (plus, cross), shift)
            values.append(d_h.sum().real - h_h.sum().real / 2)
        if not self._measures_roughness(chosen):
            return np.array(values), None
        return np.array(values), np.array([overlaps.roughness(tuple(pair)) for pair in pairs])

    def errors(self, basis: Basis) -> FloatArray:
        """Those of samples that lie too deep to be in the posterior count for less."""
        loglr = np.array([sample.loglr for sample in self._pilot])
        leniency = 1 + (np.maximum(np.median(loglr) - _STRICT_DEPTH - loglr, 0) / _WIDTH) ** 2
        if self._from_search:  # a search's points, which are not drawn by their likelihood
            leniency = 1 + (loglr.max() - loglr) / _SEARCH_DEPTH
        binned, roughness = self._binned(basis)
        errors = np.nan_to_num(np.abs(binned - loglr) / leniency, nan=np.inf)
        if roughness is not None:
            errors[roughness > self._limit(roughness, basis)] = 0
        return errors

    def most_roughness(self, basis: Basis) -> float:
        """That above which `errors` counts on the likelihood to do without the nodes."""
        roughness = self._binned(basis)[1] if self._measures_roughness(basis) else None
        return np.inf if roughness is None else self._limit(roughness, basis)

    def _limit(self, roughness: FloatArray, basis: Basis) -> float:
        """The whole is cheapest when the roughest calls cost as much as all the others."""
        return float(np.quantile(roughness, 1 - len(basis.nodes) / len(self.points)))

    def _measures_roughness(self, basis: Basis) -> bool:
        experiment = self._reference.experiment
        applies = experiment.waveform.precessing and isinstance(basis, SplineBasis)
        few = self._from_search or len(self._pilot) < _ENOUGH_TO_RANK
        return applies and not (few or experiment.observation.is_gated)

    def error_on_full_grid(self, basis: Basis, count: int) -> float:
        """The largest at ``count`` typical samples. It shows what the quadrature itself misses."""
        waveform, top = self._reference.experiment.waveform, self._reference.quadrature.edges[-1]
        misses = np.abs(self._binned(basis)[0] - [sample.loglr for sample in self._pilot])
        typical = np.argsort(misses)[: (len(self._pilot) + 1) // 2]
        whole = [n for n in np.sort(typical) if waveform.end(self._pilot[n].params) >= top]
        binned = self._binned(basis, gated=True)[0]
        return max(
            (abs(self._exact(self._pilot[n]) - binned[n]) for n in whole[:count]), default=0.0
        )

    def _exact(self, sample: _Sample) -> float:
        data, norm = ExactOverlaps(self._reference, False).overlaps(sample.params)
        return (sample.amplitude * data.sum()).real - abs(
            sample.amplitude
        ) ** 2 * norm.sum().real / 2

    def examples(self) -> tuple[ComplexArray, slice]:
        """Ratios for an SVD, of any mode and polarisation; and the samples that gave none."""
        rng, points, examples = np.random.default_rng(0), self.points, []
        tilt = points / np.average(points, weights=self.power.sum(axis=0))
        seen = max(2 * len(self._pilot) // 3, 1)
        separable = self._reference.experiment.waveform.separable
        for sample, shift in zip(self._pilot[:seen], self._shifts, strict=False):
            ratios = self._strain.overlaps.ratios_of(tuple(sample.polarizations), sample.params)
            ratios = rng.permutation(ratios.reshape(-1, len(points)))[: 1 if separable else 3]
            for _ in range(1 + 30 // len(self._pilot)):
                # Jitter teaches the basis the small time shifts that the alignment took out.
                examples.append(
                    ratios
                    * sample.amplitude
                    * np.exp(-2j * np.pi * shift * points + 1j * rng.normal(0, 0.15) * tilt)
                )
        return np.concatenate(examples), slice(seen if len(self._pilot) > 30 else 0, None)
