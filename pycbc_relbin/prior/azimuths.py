"""The azimuths of the spins, which make the phase cheap to marginalise under precession.

``coa_phase`` turns the orbit but not the spins, and so changes the whole waveform. If the spins
turn with it, only the observer has moved, and each mode is multiplied by ``exp(i m phase)``.
Where the prior does not mind that turn, the sampler's azimuths are those at phase 0.
"""

import math

import numpy as np

from pycbc_relbin.arrays import Params
from pycbc_relbin.prior.joint import constrained_params
from pycbc_relbin.prior.space import Space
from pycbc_relbin.waveforms.sequence import DEFAULTS
from pycbc_relbin.waveforms.waveform import IN_PLANE_SPINS, Waveform, turned_spins

_TRIALS = 8


def spin_azimuths(space: Space, waveform: Waveform) -> tuple[str, ...]:
    """The parameters with uniform priors that together turn the spins; none if that cannot help.

    They are found by trial, so that it does not matter how the transforms are written.
    """
    if not waveform.modes_turn_with_spins or "coa_phase" not in space.quantiles or space.rows:
        return ()
    tied = {name for each in space.constraints for name in constrained_params(each)}
    candidates = tuple(
        name
        for name, is_periodic in zip(space.names, space.periodic, strict=True)
        if is_periodic and len(space.quantiles[name].values) == 2 and name not in space.approximate
        if space.effects[name] & set(IN_PLANE_SPINS) and not space.effects[name] & tied
    )
    rng = np.random.default_rng(0)
    bases = list(space.points(space.from_prior(rng.random((_TRIALS, len(space.names))))))
    checked = [n for n, value in bases[0].items() if n in DEFAULTS and isinstance(value, float)]

    def turns_spins(names: tuple[str, ...], base: Params, angle: float) -> bool:
        found, expected = turned(space, names, base, angle), base | turned_spins(base, angle)
        return all(math.isclose(found[n], expected[n], abs_tol=1e-12) for n in checked)

    for names in (candidates, *((name,) for name in candidates)):
        if names and all(turns_spins(names, base, rng.uniform(0, 2 * np.pi)) for base in bases):
            return names
    return ()


def turned(space: Space, azimuths: tuple[str, ...], params: Params, angle: float) -> Params:
    """``params`` with the spins as they must be when ``coa_phase`` has grown by ``angle``."""
    moved = {}
    for name in azimuths:
        table = space.quantiles[name]
        turn = 2 * np.pi if table.spans_a_turn else table.high - table.low
        step = angle if table.spans_a_turn else angle * turn / (2 * np.pi)
        moved[name] = table.low + (params[name] - step - table.low) % turn
    return space.transform(params | moved)
