"""Everything that tuning decides. The same plan and data give the same likelihood."""

from dataclasses import dataclass, field, replace

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.binning.network_weights import TimeGrid, fold_onto_nodes
from pycbc_relbin.likelihood.calibration_draws import CalibrationDraws
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.likelihood.marginalization import Marginalization
from pycbc_relbin.likelihood.shortcuts import Shortcuts
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.gated import with_gates
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.overlaps.timed import AnyBasis, TimeBasis, TimeCarrier, TimeOverlaps
from pycbc_relbin.waveforms.series import Source
from pycbc_relbin.waveforms.timedomain import TimeModel


@dataclass(frozen=True)
class Tuning:
    """What was found. ``expected_error`` is at 99% of the pilot sample, or NaN if not measured."""

    loglr: float
    snr: dict[str, float]
    expected_error: float
    degree: int
    warnings: tuple[str, ...]
    seconds: dict[str, float]
    search_is_complete: bool = True
    full_grid: bool = False
    stand_in: str = ""
    source: Source = "polarizations"

    @property
    def snrs(self) -> FloatArray:
        return np.array(list(self.snr.values()))

    @property
    def network_snr(self) -> float:
        return float(np.linalg.norm(self.snrs))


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
    shortcuts: Shortcuts = field(default_factory=Shortcuts)
    most_roughness: float = np.inf
    finite_arms: bool = False
    calibration: CalibrationDraws | None = None

    def binned(self, reference: Reference) -> BinnedOverlaps:
        if isinstance(self.basis, TimeBasis):
            model = TimeModel(reference.experiment.waveform.approximant)
            return TimeOverlaps(
                reference, TimeCarrier.of(model, self.carrier_params), self.basis, self.times
            )
        weights = fold_onto_nodes(reference.quadrature, self.basis, self.times)
        return BinnedOverlaps(
            reference, with_gates(weights, self.basis, reference), self.most_shift
        )

    def likelihood(self, binned: BinnedOverlaps, marginalization: Marginalization) -> Likelihood:
        snrs = self.snr, self.tuning.snrs
        return Likelihood(
            binned, marginalization, self.fiducial, *snrs, self.shortcuts, self.most_roughness
        )

    def with_warnings(self, more: list[str]) -> "Plan":
        return replace(self, tuning=replace(self.tuning, warnings=(*self.tuning.warnings, *more)))
