"""The measure for nodes in time."""

from dataclasses import replace
from typing import Any

import numpy as np

from pycbc_relbin.binning.aliasing import FrequencyBasis
from pycbc_relbin.binning.basis import Basis, SplineBasis
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.overlaps.timed import TimeBasis, TimeCarrier, TimeOverlaps
from pycbc_relbin.tuning.binning_error import BinningError
from pycbc_relbin.waveforms.timedomain import TimeModel


class TimeBinningError(BinningError):
    """For nodes among the samples of a carrier in time."""

    def __init__(self, reference: Reference, carrier: TimeCarrier, *arguments: Any) -> None:
        self._carrier = carrier
        super().__init__(reference, *arguments)

    def _tabulate(self) -> None:
        carrier, experiment = self._carrier, self._reference.experiment
        # The joins of a model in time ripple its transform, which the quadrature smooths over.
        self._pilot = [replace(sample, loglr=self._exact(sample)) for sample in self._pilot]
        steps = np.geomspace(carrier.places[0], carrier.places[-1], 800)
        self._samples = np.unique(
            np.minimum(np.searchsorted(carrier.places, steps), len(carrier.places) - 1)
        )
        self.points, times = carrier.places[self._samples], carrier.times[self._samples]
        if self._most_shift is not None:
            self._shifts = 0 * self._shifts
        model = TimeModel(experiment.waveform.approximant)
        strains = [
            model(s.params | {"inclination": 0.0}, times - shift)
            for s, shift in zip(self._pilot, self._shifts, strict=True)
        ]
        self._modes = np.array(
            [
                self._as_sampled(np.pad(h, 1) * [[1], [-1j]], s)
                for h, s in zip(strains, self._pilot, strict=True)
            ]
        )[:, :, None]
        self.ratios = self._modes[:, 0, :, 1:-1] / carrier.values[self._samples]
        grid = np.geomspace(*experiment.observation.band, 48)
        sensitivity = experiment.observation.sensitivity(grid).sum(axis=0)
        heard = (
            np.interp(carrier.frequencies(self._samples), grid, sensitivity, left=0, right=0)
            + 1e-3 * sensitivity.max()
        )
        self.power = (heard * np.abs(carrier.values[self._samples]) ** 2 * np.gradient(times))[None]

    def _penalized(self, basis: Basis) -> FrequencyBasis:
        return basis

    def basis(self, chosen: FrequencyBasis) -> TimeBasis:
        assert isinstance(chosen, SplineBasis)
        samples = self._samples[np.searchsorted(self.points, chosen.nodes)]
        return TimeBasis(
            self._carrier.frequencies(samples), self._carrier.times[samples], chosen.degree
        )

    def _overlaps(self, basis: FrequencyBasis, gated: bool = False) -> BinnedOverlaps:
        return TimeOverlaps(self._reference, self._carrier, self.basis(basis), self._times)
