"""The error of a basis, measured on the scouts with the code that the sampler will run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.binning.basis import Basis, SplineBasis
from pycbc_relbin.binning.guard import FrequencyBasis, GuardedBasis
from pycbc_relbin.binning.weights import TimeGrid, fold_onto_nodes
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.components import single_point, waveform_params
from pycbc_relbin.overlaps.direct import ExactOverlaps
from pycbc_relbin.overlaps.gated import with_gates
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.overlaps.timed import AnyBasis
from pycbc_relbin.signals.waveform import WAVEFORM_FAILURES
from pycbc_relbin.tuning.align import Aligner, loglr_of
from pycbc_relbin.tuning.space import OVERALL_PHASE
from pycbc_relbin.tuning.strain import Strain


@dataclass(frozen=True)
class _Scout:
    """At its best time. ``amplitude`` is the factor on its waveform that fits best."""

    params: Params
    amplitude: complex
    loglr: float
    arrivals: FloatArray
    polarizations: ComplexArray
    lead_ratio: ComplexArray


def _aligned(strain: Strain, aligner: Aligner, params: Params) -> _Scout | None:
    reference = strain.reference
    instrument, points = reference.instrument, reference.quadrature.points
    try:
        polarizations = strain.overlaps.waveform_at_points(waveform_params(instrument, params))
    except WAVEFORM_FAILURES:
        return None
    values = strain.from_ratios(strain.overlaps.ratios_of(polarizations, params), params)
    if not np.isfinite(values.sum()):
        return None
    alignment = aligner(values * (points < instrument.waveform.end(params)))
    moved = params | {"tc": params["tc"] + alignment.times[0]}
    if instrument.waveform.domain == "detector":  # its response depends on tc
        polarizations = strain.overlaps.waveform_at_points(moved)
    values = alignment.amplitudes[0] * strain.from_ratios(
        strain.overlaps.ratios_of(polarizations, moved), moved
    )
    return _Scout(
        moved,
        alignment.amplitudes[0] * np.exp(2j * params.get(OVERALL_PHASE, 0.0)),
        loglr_of(reference.quadrature, values),
        single_point(instrument, moved)[1],
        np.array(polarizations),
        values[reference.lead].astype(np.complex64),
    )


class Bench:
    """For nodes among the quadrature's points; the truth is lnL on the quadrature.

    With ``most_shift``, ratios are flattened by their own phase, as when ``tc`` is marginalised.
    """

    def __init__(
        self,
        reference: Reference,
        scouts: Sequence[Params],
        reach: float,
        step: float,
        most_shift: float | None,
    ) -> None:
        strain = Strain(reference)
        aligner = Aligner(reference.quadrature, (-reach, reach))
        self._strain, self._reference, self._most_shift = strain, strain.reference, most_shift
        self._scouts = [scout for params in scouts if (scout := _aligned(strain, aligner, params))]
        arrivals = np.array([scout.arrivals for scout in self._scouts])
        self._shifts = arrivals[:, reference.lead]
        self._times = TimeGrid.covering(arrivals[0], arrivals[0], step)
        self._tabulate()
        left, slack = arrivals - self._shifts[:, None], 0.0 if most_shift is None else 20 * step
        self._times = TimeGrid.covering(left.min(axis=0) - slack, left.max(axis=0) + slack, step)

    def _tabulate(self) -> None:
        quadrature, arrivals = self._reference.quadrature, self._shifts
        self.points = quadrature.points
        self.power = np.abs(quadrature.power).sum(axis=0)
        self._pieces = np.array([self._as_sampled(s.polarizations, s) for s in self._scouts])
        self._pieces = self._pieces.reshape(len(self._scouts), 2, -1, len(self.points) + 2)
        if self._most_shift is not None:
            fine = SplineBasis(self.points[::4], 1)
            overlaps = self._overlaps(fine)
            self._shifts = np.array(
                [overlaps.flattening_shift(tuple(pair)) for pair in self._at(fine)]
            )
        unshift = np.exp(2j * np.pi * np.outer(arrivals - self._shifts, self.points))
        unshift = unshift[:, None].astype(np.complex64)
        self.ratios = np.array([scout.lead_ratio for scout in self._scouts]) * unshift

    def _as_sampled(self, polarizations: ComplexArray, scout: _Scout) -> ComplexArray:
        factors = np.ones((2, 1))
        if self._reference.instrument.waveform.separable:  # it was computed face-on
            cosine = np.cos(scout.params.get("inclination", 0.0))
            factors = np.array([[(1 + cosine**2) / 2], [cosine]])
        return polarizations * factors * scout.amplitude

    def basis(self, chosen: Basis) -> AnyBasis:
        """What the plan keeps of a basis on ``points``."""
        return self._guarded(chosen)

    def _guarded(self, basis: Basis) -> FrequencyBasis:
        return GuardedBasis.of(basis, self.points, self.power.sum(axis=0))

    def _overlaps(self, basis: FrequencyBasis, gated: bool = False) -> BinnedOverlaps:
        weights = fold_onto_nodes(self._reference.quadrature, basis, self._times)
        weights = with_gates(weights, basis, self._reference) if gated else weights
        return BinnedOverlaps(self._reference, weights, self._most_shift or np.inf)

    def _at(self, basis: FrequencyBasis) -> ComplexArray:
        columns = np.concatenate([[0], np.searchsorted(self.points, basis.nodes) + 1, [0]])
        return self._pieces[..., columns].reshape(len(self._pieces), 2, -1).copy()

    def _binned(self, chosen: Basis, gated: bool = False) -> FloatArray:
        basis = self._guarded(chosen)
        overlaps, values = self._overlaps(basis, gated), []
        for scout, (plus, cross) in zip(self._scouts, self._at(basis), strict=True):
            shift = np.nan if self._most_shift is None else overlaps.flattening_shift((plus, cross))
            overlaps.overlaps(scout.params, (plus, cross), shift)
            values.append(overlaps.data.sum().real - overlaps.norm.sum().real / 2)
        return np.array(values)

    def errors(self, basis: Basis) -> FloatArray:
        return np.nan_to_num(
            np.abs(self._binned(basis) - [s.loglr for s in self._scouts]), nan=np.inf
        )

    def error_on_full_grid(self, basis: Basis, count: int) -> float:
        """The largest at ``count`` typical scouts. It shows what the quadrature itself misses."""
        waveform, top = self._reference.instrument.waveform, self._reference.quadrature.edges[-1]
        typical = np.argsort(self.errors(basis))[: (len(self._scouts) + 1) // 2]
        whole = [n for n in np.sort(typical) if waveform.end(self._scouts[n].params) >= top]
        binned = self._binned(basis, gated=True)
        return max(
            (abs(self._exact(self._scouts[n]) - binned[n]) for n in whole[:count]), default=0.0
        )

    def _exact(self, scout: _Scout) -> float:
        data, norm = ExactOverlaps(self._reference, False).overlaps(scout.params)
        return (scout.amplitude * data.sum()).real - abs(scout.amplitude) ** 2 * norm.sum().real / 2

    def examples(self) -> tuple[ComplexArray, slice]:
        """Ratios for an SVD, of any piece and polarisation; and the scouts that gave none."""
        rng, points, examples = np.random.default_rng(0), self.points, []
        tilt = points / np.average(points, weights=self.power.sum(axis=0))
        seen = max(2 * len(self._scouts) // 3, 1)
        separable = self._reference.instrument.waveform.separable
        for scout, shift in zip(self._scouts[:seen], self._shifts, strict=False):
            ratios = self._strain.overlaps.ratios_of(tuple(scout.polarizations), scout.params)
            ratios = rng.permutation(ratios.reshape(-1, len(points)))[: 1 if separable else 3]
            for _ in range(1 + 30 // len(self._scouts)):
                # Jitter teaches the basis the small time shifts that the alignment took out.
                examples.append(
                    ratios
                    * scout.amplitude
                    * np.exp(-2j * np.pi * shift * points + 1j * rng.normal(0, 0.15) * tilt)
                )
        return np.concatenate(examples), slice(seen if len(self._scouts) > 30 else 0, None)
