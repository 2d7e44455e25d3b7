"""Which models are slow at any number of nodes, and the quick model that stands in for each.

The stand-in does the search and the pilot sample. It only says where the slow model is called.
"""

from collections.abc import Sequence
from dataclasses import replace

from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.waveforms.generator import has_generator
from pycbc_relbin.waveforms.lal_settings import given_settings, integrates_precession, lal_code
from pycbc_relbin.waveforms.probe import examine, spins_turn_with_phase
from pycbc_relbin.waveforms.series import highest_order
from pycbc_relbin.waveforms.time_modes import PYSEOBNR
from pycbc_relbin.waveforms.waveform import Waveform

_SLOW_ON_A_SEQUENCE = ("IMRPhenomXO4a", "IMRPhenomXPNR")
_SLOW_FAMILIES = ("EOB", "Sur", "Eccentric")
_TURNING_PRECISION = 1e-4  # LAL integrates their precession angles to about a hundredth of that


def is_slow(waveform: Waveform) -> bool:
    """By its kind and not by a clock, so that the same config always takes the same path."""
    name = waveform.approximant
    if name in PYSEOBNR:
        return True
    if lal_code(name) is None or waveform.domain == "detector":  # a plugin may be anything
        return False
    if waveform.domain == "time":
        return not waveform.separable or any(part in name for part in _SLOW_FAMILIES)
    if waveform.grid_step:
        return waveform.higher_modes or waveform.precessing
    return waveform.precessing and (
        name in _SLOW_ON_A_SEQUENCE or integrates_precession(waveform.static)
    )


def usual_stand_in(waveform: Waveform, examples: Sequence[Params]) -> str:
    """The quickest with the same physics, but for eccentricity."""
    if any(params.get(name) for params in examples for name in ("lambda1", "lambda2")):
        return f"IMRPhenomX{'P' if waveform.precessing else 'AS'}_NRTidalv2"
    return "IMRPhenomX" + ("P" * waveform.precessing + "HM" * waveform.higher_modes or "AS")


def with_stand_in(
    waveform: Waveform,
    name: str,
    examples: Sequence[Params],
    band: tuple[float, float],
    steps: tuple[float, float],
) -> Waveform:
    """With one carrier, since each mode apart would cost a call. ``steps`` are in Hz and s."""
    if waveform.domain == "detector" or not has_generator(waveform.approximant):
        raise InputError(
            f"stand_in = {name}: PyCBC cannot compute {waveform.approximant} on the full grid, "
            "which a stand-in needs. Remove the option."
        )
    overrides: Params = {"approximant": name, "eccentricity": 0.0, "mean_per_ano": 0.0}
    overrides |= dict.fromkeys(["mode_array", "preferred_domain", *given_settings(examples[0])])
    plain = [{n: x for n, x in (p | overrides).items() if x is not None} for p in examples]
    static = {n: plain[0][n] for n in (*waveform.static, "approximant") if n in plain[0]}
    quick = examine(static, plain, band, (), steps[0])
    if quick.domain != "frequency" or quick.grid_step:
        raise InputError(
            f"stand_in = {name} cannot be computed at chosen frequencies. Choose one that can, "
            "such as IMRPhenomXPHM."
        )
    quick = replace(quick, overrides=overrides)
    slow = replace(waveform.unsplit(), stand_in=quick, delta_t=steps[1], full_grid=True)
    if slow.higher_modes and slow.domain == "time":  # the weakest may have escaped the probe
        highest = max(highest_order(slow.static), *slow.harmonics)
        slow = replace(slow, harmonics=tuple(range(-highest, highest + 1)))
    if slow.precessing and slow.domain == "frequency":
        turns = spins_turn_with_phase(slow, examples, band, _TURNING_PRECISION)
        slow = replace(slow, modes_turn_with_spins=turns)
    return slow
