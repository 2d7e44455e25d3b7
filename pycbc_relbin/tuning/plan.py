"""Everything that tuning decides. The same plan and data give the same likelihood."""

from dataclasses import dataclass, field, replace

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.binning.weights import TimeGrid, fold_onto_nodes
from pycbc_relbin.marginal.likelihood import Likelihood
from pycbc_relbin.marginal.marginalization import Marginalization
from pycbc_relbin.marginal.points import Points
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.gated import with_gates
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.overlaps.timed import AnyBasis, TimeBasis, TimeCarrier, TimeOverlaps
from pycbc_relbin.signals.timedomain import TimeModel


@dataclass(frozen=True)
class Tuning:
    """What was found. ``expected_error`` is at 99% of the scouts, and NaN if not measured."""

    loglr: float
    snr: dict[str, float]
    expected_error: float
    degree: int
    warnings: tuple[str, ...]
    seconds: dict[str, float]
    marginalization_error: float = np.nan
    search_is_complete: bool = True
    full_grid: bool = False

    @property
    def network_snr(self) -> float:
        return float(np.linalg.norm(list(self.snr.values())))


@dataclass(frozen=True)
class Plan:
    """``carrier_params`` differ from ``fiducial`` where that was fitted after the carrier."""

    fiducial: Params
    carrier_params: Params
    origin: float
    lead: int
    edges: FloatArray
    basis: AnyBasis
    times: TimeGrid
    most_shift: float
    tuning: Tuning
    snr: float = 0.0  # matched, which sets how fine the integrals are
    points: Points | None = None
    pool: Points | None = None
    scouts: dict[str, FloatArray] = field(default_factory=dict)

    def binned(self, reference: Reference) -> BinnedOverlaps:
        if isinstance(self.basis, TimeBasis):
            model = TimeModel(reference.instrument.waveform.approximant)
            return TimeOverlaps(
                reference, TimeCarrier.of(model, self.carrier_params), self.basis, self.times
            )
        weights = fold_onto_nodes(reference.quadrature, self.basis, self.times)
        return BinnedOverlaps(
            reference, with_gates(weights, self.basis, reference), self.most_shift
        )

    def likelihood(self, binned: BinnedOverlaps, marginalization: Marginalization) -> Likelihood:
        return Likelihood(binned, marginalization, self.fiducial, self.snr, self.points, self.pool)

    def with_warnings(self, more: list[str]) -> "Plan":
        return replace(self, tuning=replace(self.tuning, warnings=(*self.tuning.warnings, *more)))
