"""What tuning is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.likelihood.marginalization import Marginalization
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.prior.space import Space
from pycbc_relbin.waveforms.waveform import Waveform


@dataclass(frozen=True)
class Problem:
    """``space`` has the phase as well, if that is integrated without being sampled."""

    experiment: Experiment
    space: Space
    marginalization: Marginalization
    options: Options
    falls_with_distance: bool

    def on_full_grid(self, full_grid: bool) -> "Problem":
        """With or without nodes in the likelihood itself."""
        waveform = self.experiment.waveform
        waveform = replace(waveform, full_grid=full_grid, grid_step=waveform.grid_step * full_grid)
        return self.with_waveform(waveform)

    def with_waveform(self, waveform: Waveform) -> "Problem":
        return replace(self, experiment=replace(self.experiment, waveform=waveform))

    def for_stand_in(self) -> "Problem":
        """Itself, if there is none."""
        if (quick := self.experiment.waveform.stand_in) is None:
            return self
        has_phase = "coa_phase" in self.marginalization.priors
        return self.with_waveform(quick.marginalizing_phase() if has_phase else quick)

    @property
    def sky_varies(self) -> bool:
        return bool(self.space.parents("ra") or self.space.parents("dec"))

    @property
    def has_nodes_in_time(self) -> bool:
        """Whatever is defined in frequency moves a time-domain model's nodes there."""
        experiment, options = self.experiment, self.options
        channels = experiment.observation.channels
        in_frequency = (
            experiment.calibration
            or experiment.waveform.full_grid
            or experiment.response_varies
            or experiment.observation.is_gated
            or options.noise_seed is not None
            or options.epsilon
            or options.basis == "svd"
            or any((1 / c.delta_f) % 0.125 for c in channels)
        )
        return (
            experiment.waveform.domain == "time"
            and experiment.waveform.separable
            and not in_frequency
        )


class Failures(NamedTuple):
    """The ``points``, in the user's parameters, at which earlier tries failed.

    With ``any_time``, more than the nodes were at fault, and every arrival time is looked at.
    """

    points: list[Params]
    any_time: bool


@dataclass(frozen=True)
class Start:
    """``cube`` holds the ``given`` values, or is None if they do not fix the masses.

    ``trusted`` says that the peak is there, as it is for an injection in noise-free data.
    With ``as_fiducial``, the prior is searched all the same, but ``cube`` stays the fiducial.
    ``also`` holds points of the cube that the grids must hold too; with ``any_time``, the
    table over arrival time spans the whole prior.
    """

    given: Params
    cube: FloatArray | None
    trusted: bool = False
    also: Sequence[FloatArray] = ()
    any_time: bool = False
    as_fiducial: bool = False
