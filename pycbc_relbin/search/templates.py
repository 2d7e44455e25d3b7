"""The strain over the carriers, on a quadrature, as a function of the parameters."""

from collections.abc import Callable

import numpy as np
from pycbc.waveform import FailedWaveformError

from pycbc_relbin.arrays import ComplexArray, Params
from pycbc_relbin.binning.basis import SplineBasis
from pycbc_relbin.overlaps.components import Components, single_point, waveform_params
from pycbc_relbin.overlaps.direct import QuadratureOverlaps
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.prior.space import OVERALL_PHASE

_SKIPPED = 8  # the points of a bin of the quadrature


class Strain:
    """Gives (detector, carrier, point). A ``splined`` one is splined from fewer points."""

    def __init__(self, reference: Reference, splined: bool = False) -> None:
        self._waveform = reference.experiment.waveform.at_given_phase()
        self.reference = reference.with_waveform(self._waveform)
        self.overlaps = QuadratureOverlaps(self.reference)
        self._ratios = splined_ratios(self.reference) if splined else self.overlaps.ratios
        self._key: list[float | None] = []

    def __call__(self, params: Params) -> ComplexArray:
        strain = self.from_ratios(self._ratios(params), params)
        if not np.isfinite(strain.sum()):
            raise FailedWaveformError("the waveform is not finite")
        if self._waveform.ends_abruptly:
            strain *= self.reference.quadrature.points < self._waveform.end(params)
        return strain

    def from_ratios(self, ratios: ComplexArray, params: Params) -> ComplexArray:
        key = [
            params.get(n) for n in ("tc", "ra", "dec", "polarization", "inclination", OVERALL_PHASE)
        ]
        if key != self._key:
            factors, arrivals = single_point(self.reference.experiment, params)
            self._key = key
            self._factors = factors[:, None, :, None] * np.exp(2j * params.get(OVERALL_PHASE, 0.0))
            phases = np.outer(arrivals, self.reference.quadrature.points)
            self._factors = self._factors * np.exp(-2j * np.pi * phases)[:, None, None]
        return (ratios * self._factors).sum(axis=2)


def splined_ratios(reference: Reference) -> Callable[[Params], ComplexArray]:
    """As `QuadratureOverlaps.ratios`, for waveforms near the carrier that are slow to compute."""
    experiment, points = reference.experiment, reference.quadrature.points
    waveform, nodes = experiment.waveform, np.append(points[:-_SKIPPED:_SKIPPED], points[-1])
    call, components = waveform.at(nodes), Components(experiment, nodes, reference.carrier)
    inverse = 1 / reference.carrier(nodes)[waveform.mode_carrier, None]
    matrix = SplineBasis(nodes, 3).matrix(points)

    def ratios(params: Params) -> ComplexArray:
        modes = waveform.unpad(call(waveform_params(experiment, params)))
        parts = components(modes, params) * inverse
        columns = np.ascontiguousarray(parts.reshape(-1, len(nodes)).T).view(float)
        return (matrix @ columns).view(complex).T.reshape(*parts.shape[:-1], -1)

    return ratios


class Template:
    """The quadrupole's h+, or each detector's own strain, as (1, carrier, point)."""

    def __init__(self, reference: Reference) -> None:
        self._waveform, self._points = reference.experiment.waveform, reference.quadrature.points
        self._call = self._waveform.at(self._points)
        self._inverse = 1 / reference.carrier(self._points)

    def __call__(self, params: Params) -> ComplexArray:
        ratio = self._call(params)[0].reshape(len(self._inverse), -1)[:, 1:-1] * self._inverse
        if not np.isfinite(ratio.sum()):
            raise FailedWaveformError("the waveform is not finite")
        if self._waveform.ends_abruptly:
            ratio *= self._points < self._waveform.end(params)
        return ratio[None]
