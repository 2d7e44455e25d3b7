"""A waveform model as a set of pieces, each with one fast phase.

A piece belongs to a *carrier*, the azimuthal number ``m`` that sets its fast phase, and to a
*slot*, the harmonic of ``coa_phase`` by which it turns. Slots are kept apart only when the phase
is marginalised numerically. An aligned quadrupole is one piece.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pycbc.waveform import FailedWaveformError, NoWaveformError, fd_approximants, get_fd_waveform

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.signals.plugins import DetectorCall, PluginCall
from pycbc_relbin.signals.sequence import (
    Modes,
    Polarizations,
    SequenceCall,
    is_lal,
    lal_call,
    taylor_f2_end,
)
from pycbc_relbin.signals.timedomain import TransformCall

WAVEFORM_FAILURES = (RuntimeError, FailedWaveformError, NoWaveformError)
IN_PLANE_SPINS = ("spin1x", "spin1y", "spin2x", "spin2y")


class PriorTooWideError(FailedWaveformError, InputError):
    """A failure at a sampler's point: PyCBC's kind of error, and one that the user can mend."""


@dataclass(frozen=True)
class Waveform:
    """What is known of a model; ``probe.examine`` finds it out.

    ``orders`` are the carriers' ``m``, with 2 first, and ``mode_groups`` their modes.
    ``harmonics`` are those of ``coa_phase`` in the whole waveform. ``phase`` says how the phase
    is treated: as ``given``; as an ``overall`` factor; split by ``modes``; or split by a Fourier
    ``transform`` over several calls, which precession and unsplit higher modes need.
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

    def marginalizing_phase(self) -> "Waveform":
        if not self.higher_modes:
            return replace(self, phase="overall")
        by_mode = not self.precessing and tuple(sorted(self.orders)) == self.harmonics
        return replace(self, phase="modes" if by_mode else "transform")

    def at_given_phase(self) -> "Waveform":
        return replace(self, phase="given")

    def quadrupole(self) -> "Waveform":
        """The dominant carrier alone, where the model can be split."""
        if self.domain == "detector":
            return self.at_given_phase()
        return replace(
            self, orders=self.orders[:1], mode_groups=self.mode_groups[:1], phase="given"
        )

    @cached_property
    def slot_harmonics(self) -> IntArray:
        if self.phase in ("modes", "transform"):
            return np.array(self.orders if self.phase == "modes" else self.harmonics)
        return np.array([-2 if self.harmonics == (-2,) else 2])

    @cached_property
    def piece_carrier(self) -> IntArray:
        repeats = len(self.harmonics) if self.phase == "transform" else 1
        return np.tile(np.arange(len(self.orders)), repeats)

    @cached_property
    def piece_slot(self) -> IntArray:
        if self.phase == "modes":
            return np.arange(len(self.orders))
        return np.repeat(np.arange(len(self.slot_harmonics)), len(self.orders))

    @property
    def ends_abruptly(self) -> bool:
        return self.approximant == "TaylorF2" and not self.static.get("f_final")

    def end(self, params: Params) -> float:
        """The frequency above which the waveform is cut, although a sequence does not show it."""
        return taylor_f2_end(params) if self.ends_abruptly else np.inf

    def at(self, frequencies: FloatArray) -> SequenceCall:
        """A function from parameters to h+ and hx: padded pieces, end to end."""
        calls = [self._call(frequencies, modes) for modes in self.mode_groups]
        if len(calls) == 1 and self.phase in ("given", "overall"):
            return calls[0]
        return _Pieces(calls, self.phase, self.harmonics)

    def _call(self, frequencies: FloatArray, modes: Modes | None) -> SequenceCall:
        fixed = {"approximant": self.approximant} | ({"mode_array": modes} if modes else {})
        if self.domain == "detector":
            return DetectorCall(frequencies, self.detectors)
        if self.domain == "time":
            return TransformCall(self.approximant, frequencies, fixed)
        if is_lal(self.approximant):
            return lal_call(self.approximant, frequencies, self.static, modes)
        return PluginCall(frequencies, fixed)

    @property
    def has_uniform_generator(self) -> bool:
        return self.domain == "frequency" and self.approximant in fd_approximants()

    def unpad(self, polarizations: Polarizations) -> ComplexArray:
        """What ``at`` returns, as (piece, polarisation, frequency)."""
        pieces = np.array(polarizations).reshape(2, len(self.piece_carrier), -1)
        return pieces[:, :, 1:-1].swapaxes(0, 1)

    def uniform(self, params: Params, delta_f: float, first: int) -> tuple[Any, Any]:
        params = {"f_lower": first * delta_f, **params, "delta_f": delta_f}
        if "tidal_order" in params:
            params["tidal_order"] = int(params["tidal_order"])
        return get_fd_waveform(**params)

    def on_grid(self, params: Params, delta_f: float, first: int, stop: int) -> ComplexArray:
        """The pieces from ``first * delta_f`` on; by PyCBC's uniform generator if it is exact."""
        # On a uniform grid the X models interpolate (multibanding), to about 1e-4 radians.
        interpolates = (
            self.approximant.startswith("IMRPhenomX") and self.approximant != "IMRPhenomXAS"
        )
        if len(self.piece_carrier) > 1 or interpolates or not self.has_uniform_generator:
            return self.unpad(self.at(np.arange(first, stop) * delta_f)(params))
        pieces = np.zeros((1, 2, stop - first), dtype=complex)
        for piece, series in zip(pieces[0], self.uniform(params, delta_f, first), strict=True):
            in_band = series.numpy()[first:stop]
            piece[: len(in_band)] = in_band
        return pieces


class _Pieces:
    def __init__(self, calls: list[SequenceCall], phase: str, harmonics: tuple[int, ...]) -> None:
        self._calls, self._phase = calls, phase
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
        turned = np.array([self._all_modes(params | {"coa_phase": a}) for a in self._angles])
        return (self._transform @ turned[:, 0]).ravel(), (self._transform @ turned[:, 1]).ravel()
