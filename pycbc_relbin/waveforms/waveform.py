"""A waveform model as a set of modes, each with one fast phase.

A mode belongs to a *carrier*, by the azimuthal number ``m`` that sets its fast phase, and to the
*harmonic* of ``coa_phase`` by which it turns. Harmonics are kept apart only when the phase is
marginalised numerically. An aligned quadrupole is one mode.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pycbc.waveform import FailedWaveformError, NoWaveformError
from pycbc.waveform.utils import ceilpow2

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.waveforms.generator import (
    Grid,
    GridCall,
    InterpolatedCall,
    generate,
    has_generator,
)
from pycbc_relbin.waveforms.lal_errors import lal_reason
from pycbc_relbin.waveforms.plugins import DetectorCall, PluginCall
from pycbc_relbin.waveforms.sequence import (
    AVERAGED_OVER_NEIGHBOURS,
    FilledCall,
    Modes,
    Polarizations,
    SequenceCall,
    is_lal,
    lal_call,
    taylor_f2_end,
)
from pycbc_relbin.waveforms.series import SeriesCall, SeriesOnGrid, Source
from pycbc_relbin.waveforms.time_modes import TURNING_WITH_SPINS
from pycbc_relbin.waveforms.timedomain import TransformCall

WAVEFORM_FAILURES = (RuntimeError, FailedWaveformError, NoWaveformError)
IN_PLANE_SPINS = ("spin1x", "spin1y", "spin2x", "spin2y")
OF_EACH_BODY = tuple(
    (pattern.format(1), pattern.format(2))
    for pattern in ("mass{}", "spin{}x", "spin{}y", "spin{}z", "lambda{}")
)
_COMPARED = 128  # frequencies at which two calls are compared


class PriorTooWideError(FailedWaveformError, InputError):
    """A failure at a sampler's point: PyCBC's kind of error, and one that the user can mend."""


def or_failure(evaluate: Callable[[Params], float], params: Params, tolerant: bool) -> float:
    """lnL; where the waveform fails, no likelihood if ``tolerant``, and otherwise an error."""
    try:
        if math.isnan(loglr := evaluate(params)):
            raise FailedWaveformError("the waveform is not finite")
    except NoWaveformError:
        return -math.inf
    except (RuntimeError, FailedWaveformError) as error:
        if tolerant:
            return -math.inf
        raise PriorTooWideError(
            f"The waveform failed ({error}) at {params}. Narrow the prior, or set "
            "ignore-failed-waveforms in [model]."
        ) from error
    return loglr


def turned_spins(params: Params, angle: float) -> Params:
    """The in-plane spins that keep their place in the orbit as ``coa_phase`` gains ``angle``."""
    turned, turn = {}, complex(math.cos(angle), -math.sin(angle))
    for x, y in (IN_PLANE_SPINS[:2], IN_PLANE_SPINS[2:]):
        spin = complex(params.get(x, 0.0), params.get(y, 0.0)) * turn
        turned[x], turned[y] = spin.real, spin.imag
    return turned


@dataclass(frozen=True)
class Waveform:
    """What is known of a model; ``probe.examine`` finds it out.

    ``orders`` are the carriers' ``m``, with 2 first, and ``mode_groups`` their modes.
    ``harmonics`` are those of ``coa_phase`` in the whole waveform. ``phase`` says how the phase
    is treated: as ``given``; as an ``overall`` factor; split by ``modes``; or split by a Fourier
    ``transform`` over several calls, which precession and unsplit higher modes need. With
    ``spins_turn``, the phase is that of `turned_spins`, and precession needs no transform.

    With a ``grid_step``, ``at`` interpolates PyCBC's generator from that spacing or a finer.
    With ``full_grid``, ``at`` serves only to find the posterior, and lnL comes from ``on_grid``.

    A slow model has a ``stand_in``, whose ``overrides`` replace the parameters that are not for it.
    In time it is sampled at ``delta_t``, from the ``source`` that set-up chose.
    """

    approximant: str
    static: Params
    domain: Literal["frequency", "time", "detector"] = "frequency"
    detectors: tuple[str, ...] = ()  # of a model with its own response: a carrier for each
    orders: tuple[int, ...] = (2,)
    mode_groups: tuple[Modes | None, ...] = (None,)
    harmonics: tuple[int, ...] = (2,)
    higher_modes: bool = False
    precessing: bool = False
    separable: bool = True  # inclination and phase are mere factors
    phase: Literal["given", "overall", "modes", "transform"] = "given"
    modes_turn_with_spins: bool = False
    spins_turn: bool = False
    grid_step: float = 0.0
    full_grid: bool = False
    stand_in: "Waveform | None" = None
    overrides: Params = field(default_factory=dict)
    delta_t: float = 0.0
    source: Source = "polarizations"

    def plain(self) -> "Waveform":
        """From PyCBC's own generator alone."""
        return replace(self, source="polarizations")

    def with_source(self, source: Source) -> "Waveform":
        """One that gives the model's waveform from turned spins has shown that its modes turn."""
        turn = source == "co-precessing modes" and self.approximant in TURNING_WITH_SPINS
        turn = self.modes_turn_with_spins or (turn and self.precessing)
        return replace(self, source=source, modes_turn_with_spins=turn)

    def marginalizing_phase(self) -> "Waveform":
        if not self.higher_modes:
            return replace(self, phase="overall")
        by_mode = not self.precessing and tuple(sorted(self.orders)) == self.harmonics
        return replace(self, phase="modes" if by_mode else "transform")

    def turning_spins(self) -> "Waveform":
        """For marginalising the phase, if ``modes_turn_with_spins``."""
        if self.higher_modes and self.stand_in:  # four calls, where the modes cannot be had apart
            harmonics = tuple(range(1, max(self.harmonics) + 1))
            return replace(self, phase="transform", harmonics=harmonics, spins_turn=True)
        return replace(self, phase="modes" if self.higher_modes else "overall", spins_turn=True)

    def at_given_phase(self) -> "Waveform":
        return replace(self, phase="given", spins_turn=False)

    def unsplit(self) -> "Waveform":
        """With the same harmonics, from calls that ask for all the modes at once."""
        whole = replace(self, orders=self.orders[:1], mode_groups=(None,))
        if self.phase == "modes":
            return replace(whole, phase="transform", harmonics=self.orders)
        return self if self.domain == "detector" else whole

    def quadrupole(self) -> "Waveform":
        """The dominant carrier alone, where the model can be split."""
        if self.domain == "detector":
            return self.at_given_phase()
        return replace(
            self, orders=self.orders[:1], mode_groups=self.mode_groups[:1], phase="given"
        )

    def for_searching(self) -> "Waveform":
        """The `quadrupole`, less any mode such as (3, 2) that shares its carrier."""
        quadrupole = self.quadrupole()
        if modes := [mode for mode in quadrupole.mode_groups[0] or () if mode[0] == 2]:
            return replace(quadrupole, mode_groups=(modes,))
        return quadrupole

    @cached_property
    def phase_harmonics(self) -> IntArray:
        if self.phase in ("modes", "transform"):
            return np.array(self.orders if self.phase == "modes" else self.harmonics)
        return np.array([-2 if self.harmonics == (-2,) else 2])

    @cached_property
    def mode_carrier(self) -> IntArray:
        repeats = len(self.harmonics) if self.phase == "transform" else 1
        return np.tile(np.arange(len(self.orders)), repeats)

    @cached_property
    def mode_harmonic(self) -> IntArray:
        if self.phase == "modes":
            return np.arange(len(self.orders))
        return np.repeat(np.arange(len(self.phase_harmonics)), len(self.orders))

    @cached_property
    def ends_abruptly(self) -> bool:
        uncut = not (self.grid_step or self.static.get("f_final"))
        return self.approximant == "TaylorF2" and uncut

    def end(self, params: Params) -> float:
        """The frequency above which the waveform is cut, although a sequence does not show it."""
        return taylor_f2_end(params) if self.ends_abruptly else np.inf

    def at(self, frequencies: FloatArray) -> SequenceCall:
        """A function from parameters to h+ and hx: padded modes, end to end."""
        call = self._joined([self._call(frequencies, modes) for modes in self.mode_groups])
        if self.overrides:
            call = _Overriding(call, self.overrides)
        return _Remembering(call) if self.stand_in else call

    def _joined(self, calls: list[SequenceCall]) -> SequenceCall:
        if len(calls) == 1 and self.phase in ("given", "overall"):
            return calls[0]
        return _Modes(calls, self)

    def _fixed(self, modes: Modes | None = None) -> Params:
        fixed = self.overrides | {"approximant": self.approximant}
        fixed |= {"mode_array": modes} if modes else {}
        fixed |= {"delta_t": self.delta_t} if self.delta_t else {}
        return fixed | {name: self.static[name] for name in ("f_lower",) if name in self.static}

    def _call(self, frequencies: FloatArray, modes: Modes | None) -> SequenceCall:
        if self.domain == "detector":
            return DetectorCall(frequencies, self.detectors)
        if self.domain == "time" and self.stand_in:
            return SeriesCall(frequencies, self._fixed(), self.source)
        if self.domain == "time":
            return TransformCall(self.approximant, frequencies, self._fixed(modes))
        if self.grid_step:
            return InterpolatedCall(self.grid_step, frequencies, self._fixed(modes))
        if self.stand_in and self.approximant in AVERAGED_OVER_NEIGHBOURS:
            return FilledCall(self.approximant, frequencies, self.static, modes)
        if is_lal(self.approximant):
            return lal_call(self.approximant, frequencies, self.static, modes)
        return PluginCall(frequencies, self._fixed(modes))

    def unpad(self, polarizations: Polarizations) -> ComplexArray:
        """What ``at`` returns, as (mode, polarisation, frequency)."""
        modes = np.array(polarizations).reshape(2, len(self.mode_carrier), -1)
        return modes[:, :, 1:-1].swapaxes(0, 1)

    def whole(self, params: Params, frequencies: FloatArray) -> ComplexArray:
        """h+ and hx with the modes added up, as (polarisation, frequency)."""
        given = self.at_given_phase()
        return given.unpad(given.at(frequencies)(params)).sum(axis=0)

    def generated(self, params: Params, grid: Grid, multibanding: bool = True) -> Polarizations:
        """The whole waveform from PyCBC's generator, from 0 Hz to its own end."""
        return generate(params | self._fixed(), grid, multibanding)

    def sample_rate(self, params: Params) -> float:
        """That at which ``gaussian_noise`` gates this template; 0 if it is the data's own."""
        if self.domain != "frequency" or not has_generator(self.approximant):
            return 0.0
        step = self.grid_step or 1.0
        return 2 * step * ceilpow2(len(self.generated(params, Grid(step, step, 0, 0))[0]) - 1)

    def on_grid(self, params: Params, grid: Grid, multibanding: bool = True) -> ComplexArray:
        """The modes as ``gaussian_noise`` would have them; by our own call if it has no way."""
        if self.domain == "time" and self.stand_in:
            return self.unpad(
                self._joined([SeriesOnGrid(grid, self._fixed(), self.source)])(params)
            )
        if self.domain != "detector" and has_generator(self.approximant):
            calls: list[SequenceCall] = [
                GridCall(grid, self._fixed(modes), multibanding) for modes in self.mode_groups
            ]
            if self.domain == "frequency":
                return self.unpad(self._joined(calls)(params))
            # PyCBC fails on a waveform that is longer than the data, or rings above their Nyquist.
            with lal_reason(), suppress(RuntimeError, FailedWaveformError):
                return self.unpad(self._joined(calls)(params))
        return self.unpad(self.at(grid.frequencies)(params))

    def difference(
        self, params: Params, grid: Grid, sensitivity: Callable[[FloatArray], FloatArray]
    ) -> float:
        """The norm of ``at`` less the generator, over that of the generator; inf if ``at`` fails.

        It is taken on a sparse sequence, as the nodes are, with the weights ``sensitivity(f)``.
        """
        rows = np.unique(np.geomspace(grid.first, grid.stop - 1, _COMPARED).round().astype(int))
        frequencies = rows * grid.delta_f
        padded = np.array(GridCall(grid, self._fixed(), multibanding=False)(params))
        weight = np.sqrt(sensitivity(frequencies) * np.gradient(frequencies))
        theirs = padded[:, rows - grid.first + 1] * weight
        if not 0 < (size := np.abs(theirs).max()) < np.inf:
            raise FailedWaveformError("the waveform is zero or NaN throughout the band")
        try:
            ours = self.whole(params, frequencies) * (frequencies <= self.end(params)) * weight
        except WAVEFORM_FAILURES:
            return np.inf
        # The worst sample is left out: each call rounds an abrupt end in its own way.
        misses = np.sort((np.abs((ours - theirs) / size) ** 2).sum(axis=0))[:-1].sum()
        return float(np.nan_to_num(np.sqrt(misses) / np.linalg.norm(theirs / size), nan=np.inf))


@dataclass(frozen=True)
class _Overriding:
    call: SequenceCall
    overrides: Params

    def __call__(self, params: Params) -> Polarizations:
        return self.call(params | self.overrides)


class _Remembering:
    """A slow model is often asked for one waveform twice running."""

    def __init__(self, call: SequenceCall) -> None:
        self._call, self._params = call, Params()

    def __call__(self, params: Params) -> Polarizations:
        if params != self._params:
            self._last, self._params = self._call(params), dict(params)
        return self._last


class _Modes:
    def __init__(self, calls: list[SequenceCall], waveform: Waveform) -> None:
        self._calls, self._phase, harmonics = calls, waveform.phase, waveform.harmonics
        self._spins_turn = waveform.spins_turn
        count = max(harmonics) - min(harmonics) + 1
        self._angles = 2 * np.pi * np.arange(count) / count
        self._transform = np.exp(-1j * np.outer(harmonics, self._angles)) / count

    def _all_modes(self, params: Params) -> Polarizations:
        plus, cross = zip(*[call(params) for call in self._calls], strict=True)
        return np.concatenate(plus), np.concatenate(cross)

    def __call__(self, params: Params) -> Polarizations:
        if self._phase != "transform":
            return self._all_modes(
                params | {"coa_phase": 0.0} if self._phase == "modes" else params
            )
        spins = [turned_spins(params, a) if self._spins_turn else {} for a in self._angles]
        each = zip(spins, self._angles, strict=True)
        turned = np.array([self._all_modes(params | own | {"coa_phase": a}) for own, a in each])
        return (self._transform @ turned[:, 0]).ravel(), (self._transform @ turned[:, 1]).ravel()
