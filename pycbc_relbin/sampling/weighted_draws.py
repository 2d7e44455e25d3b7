"""The sampler's draws with their weights, which hold the tails better than equal ones do."""

from typing import Any

from pycbc_relbin.arrays import Samples
from pycbc_relbin.importance.pooling import WeightedSamples
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.prior.space import WAVEFORM_PARAMS
from pycbc_relbin.prior.vectorized import Vectorized

GROUP = "sampler_info/weighted_draws"
_NEGLIGIBLE = 20.0  # in the log weight, below the largest


def write_weighted_draws(file: Any, posterior: Posterior, result: WeightedSamples) -> None:
    """Every parameter that a draw sets, but any that depend on a distance that was integrated."""
    space, kept = posterior.space, result.log_weights > result.log_weights.max() - _NEGLIGIBLE
    names = {name for n in posterior.columns for name in space.effects[space.names[n]]}
    if space.is_redshifted:
        names &= WAVEFORM_PARAMS
    names |= {*(posterior.calibration.names if posterior.calibration else ())}
    columns = Vectorized(space, sorted(names))(posterior.cubes(result.samples[kept]))
    columns |= {"loglr": result.loglr[kept], "log_weight": result.log_weights[kept]}
    file.pop(GROUP, None)
    group = file.create_group(GROUP)
    group.update(columns)
    group.attrs["integrated"] = list(posterior.likelihood.marginalization.priors)
    group.attrs["spins_at_phase_0"] = bool(posterior.azimuths)


def read_weighted_draws(file: Any) -> tuple[Samples, bool]:
    """And whether their spins are those at phase 0. Other samplers, and releases, kept none."""
    if GROUP not in file:
        return {}, False
    group = file[GROUP]
    return {name: values[()] for name, values in group.items()}, group.attrs["spins_at_phase_0"]
