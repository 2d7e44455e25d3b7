"""The modes of LAL's and of pyseobnr's time-domain models, from all of PyCBC's parameters."""

from typing import Any, NamedTuple

import lal
import lalsimulation
import numpy as np
from pycbc.waveform import waveform as pycbc_waveform

from pycbc_relbin.arrays import ComplexArray, Params
from pycbc_relbin.waveforms.coprecessing import Coprecessing, Rotation
from pycbc_relbin.waveforms.lal_settings import lal_code
from pycbc_relbin.waveforms.sequence import SOLAR_MASS, SPINS

PYSEOBNR = ("SEOBNRv5HM", "SEOBNRv5PHM", "SEOBNRv5EHM")
WITH_COPRECESSING_MODES = ("IMRPhenomTPHM", "SEOBNRv5PHM")
# SEOBNRv5PHM's asymmetric modes depend on the spins' azimuths in a way of their own.
TURNING_WITH_SPINS = ("IMRPhenomTPHM",)
HIGHEST_DEGREE = 5
_MEGAPARSEC = 1e6 * lal.PC_SI


class InertialModes(NamedTuple):
    """Each of the ``orders`` is an l and an m. ``values`` are at each ``step`` from ``start``."""

    start: float
    step: float
    orders: tuple[tuple[int, int], ...]
    values: ComplexArray


def inertial_modes(p: Params) -> InertialModes:
    if p["approximant"] in PYSEOBNR:
        times, modes = _generator(p).generate_td_modes()
        start = times[0]
    else:
        entry = lalsimulation.SimInspiralChooseTDModes(
            0.0, p["delta_t"], *_binary(p), p["f_lower"], p["f_ref"], p["distance"] * _MEGAPARSEC,
            pycbc_waveform._check_lal_pars(p), HIGHEST_DEGREE, lal_code(p["approximant"]),
        )  # fmt: skip
        start, modes = entry.mode.epoch, _as_dict(entry)
    return InertialModes(float(start), p["delta_t"], tuple(modes), np.array([*modes.values()]))


def coprecessing_modes(p: Params) -> Coprecessing | None:
    """None if they cannot be had at this point."""
    return _of_pyseobnr(p) if p["approximant"] in PYSEOBNR else _of_phenom_t(p)


def _of_phenom_t(p: Params) -> Coprecessing | None:
    binary, step, f_ref = _binary(p), p["delta_t"], p["f_ref"] or p["f_lower"]
    try:
        aligned = *binary[:2], p["spin1z"], p["spin2z"], 1, 0, step, f_ref, f_ref, 0, None
        at_f_ref = float(lalsimulation.SimIMRPhenomT(*aligned)[0].epoch)
    except RuntimeError:
        return None
    if at_f_ref >= 0:  # LAL moves a reference that is beyond the peak
        return None
    entry, *angles, _ = lalsimulation.SimIMRPhenomTPHM_CoprecModes(
        *binary, p["distance"] * _MEGAPARSEC, 0.0, step, p["f_lower"], f_ref, 0.0,
        pycbc_waveform._check_lal_pars(p), 0,
    )  # fmt: skip
    alpha, cosine, gamma = (each.data.data for each in angles)
    from_j, start = Rotation.euler(alpha, np.arccos(cosine.clip(-1, 1)), gamma), entry.mode.epoch
    sample = int(abs(at_f_ref - float(start)) / step)
    rotation = from_j.seen_from(Rotation(from_j.a[sample], from_j.b[sample]))
    modes = {order: mode.copy() for order, mode in _as_dict(entry).items() if mode.any()}
    return Coprecessing(float(start), step, modes, rotation)


def _of_pyseobnr(p: Params) -> Coprecessing:
    generator = _generator(p | {"polarizations_from_coprec": True, "coprecessing_modes_only": True})
    generator.generate_td_polarizations()
    model = generator.model
    w, x, y, z = np.asarray(model.quatI2J * model.quatP2J).view(float).reshape(-1, 4).T
    half_turns = Rotation.euler(np.pi * generator.swap_masses, 0.0, 0.0)
    rotation = Rotation(w - 1j * z, y - 1j * x).seen_from(half_turns)
    scale = -(p["mass1"] + p["mass2"]) * lal.MRSUN_SI / (p["distance"] * _MEGAPARSEC)
    modes = {order: scale * mode for order, mode in model.imr_full.items()}
    return Coprecessing(float(model.t[0]), p["delta_t"], modes, rotation)


def _generator(p: Params) -> Any:
    from pyseobnr.generate_waveform import GenerateWaveform

    own = {"f22_start": p["f_lower"], "f_ref": p["f_ref"] or p["f_lower"], "deltaT": p["delta_t"]}
    return GenerateWaveform(p | own)


def _binary(p: Params) -> tuple[float, ...]:
    return p["mass1"] * SOLAR_MASS, p["mass2"] * SOLAR_MASS, *(float(p[name]) for name in SPINS)


def _as_dict(link: Any) -> dict[tuple[int, int], ComplexArray]:
    modes = {}
    while link:
        modes[link.l, link.m], link = link.mode.data.data, link.next
    return modes
