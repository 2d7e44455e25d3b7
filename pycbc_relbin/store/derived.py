"""From PyCBC's parameters to those that a paper quotes, with PESummary's names and conventions."""

from collections.abc import Collection, Sequence
from functools import cache

import lalsimulation
import numpy as np
from astropy.cosmology import Planck15
from pycbc import conversions
from scipy.interpolate import CubicSpline

from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.store.samples import count
from pycbc_relbin.waveforms.network import Network
from pycbc_relbin.waveforms.sequence import SPINS
from pycbc_relbin.waveforms.waveform import IN_PLANE_SPINS, OF_EACH_BODY

_RENAMED = {
    "distance": "luminosity_distance",
    "inclination": "iota",
    "dec": "dec",
    "loglr": "log_likelihood",
    "logprior": "log_prior",
}
_ANGLES = {
    "ra": ("ra", 2 * np.pi),
    "polarization": ("psi", np.pi),
    "coa_phase": ("phase", 2 * np.pi),
}


def derive(params: Samples, detectors: Sequence[str], frame: str = "geocentric") -> Samples:
    """Every column that follows from ``params``, which have the `heavier_first`.

    ``frame`` is where ``tc`` is given. Without a ``redshift``, that of the distance is taken.
    """
    columns: Samples = {}
    if {"mass1", "mass2"} <= params.keys():
        zeros = np.zeros(count(params))
        params = dict.fromkeys([*SPINS, "coa_phase", "inclination"], zeros) | params
        columns |= _masses(params) | _spins(params) | _tides(params)
    columns |= {new: params[old] for old, new in _RENAMED.items() if old in params}
    for old, (new, period) in _ANGLES.items():
        if old in params:  # twice, since a tiny negative angle rounds up to the period
            columns[new] = params[old] % period % period
    return columns | _times(params, detectors, frame) | _snrs(params, detectors)


def configs_redshift(params: Samples, inputs: Collection[str]) -> FloatArray | None:
    """That which a config names, or implies by PyCBC's names for the source-frame masses.

    ``inputs`` are those of its transforms.
    """
    for name in ("redshift", *{"z"}.intersection(inputs)):
        if name in params:
            return params[name]
    if not {"mass1", "mass2"} <= params.keys():
        return None
    first, second = params["mass1"], params["mass2"]
    chirp = conversions.mchirp_from_mass1_mass2(first, second)
    masses = {
        "srcmass1": first,
        "srcmass2": second,
        "srcmchirp": chirp,
        "srcmtotal": first + second,
    }
    return next((mass / params[n] - 1 for n, mass in masses.items() if n in params), None)


def redshift(distance: FloatArray) -> FloatArray:
    """At a luminosity distance in Mpc, in the Planck15 cosmology."""
    return np.exp(_log_redshift()(np.log(distance)))


@cache
def _log_redshift() -> CubicSpline:
    redshifts = np.geomspace(1e-7, 1e3, 300)
    return CubicSpline(np.log(Planck15.luminosity_distance(redshifts).value), np.log(redshifts))


def heavier_first(params: Samples, turning: bool) -> Samples:
    """With the bodies' names swapped where the second is the heavier.

    With ``turning`` the x axis, which runs from body 2 to body 1, turns round with them.
    """
    zeros, swap = np.zeros(count(params)), params["mass1"] < params["mass2"]
    ordered = params | {"coa_phase": params.get("coa_phase", zeros) + np.pi * swap * turning}
    for names in OF_EACH_BODY:
        sign = -1 if turning and names[0] in IN_PLANE_SPINS else 1
        first, second = (params.get(name, zeros) for name in names)
        ordered[names[0]] = np.where(swap, sign * second, first)
        ordered[names[1]] = np.where(swap, sign * first, second)
    return ordered


def _masses(params: Samples) -> Samples:
    first, second = params["mass1"], params["mass2"]
    masses = {
        "mass_1": first,
        "mass_2": second,
        "chirp_mass": conversions.mchirp_from_mass1_mass2(first, second),
        "total_mass": first + second,
    }
    if "redshift" in params or "distance" in params:
        z = params["redshift"] if "redshift" in params else redshift(params["distance"])
        masses |= {f"{name}_source": mass / (1 + z) for name, mass in masses.items()}
        masses["redshift"] = z
    eta = np.minimum(conversions.eta_from_mass1_mass2(first, second), 0.25)
    return masses | {"mass_ratio": second / first, "symmetric_mass_ratio": eta}


def _spins(params: Samples) -> Samples:
    masses, aligned = (params["mass1"], params["mass2"]), (params["spin1z"], params["spin2z"])
    # With an f_ref of 0, LAL takes the start of the waveform.
    f_ref = params.get("f_ref", 0 * masses[0])
    f_ref = np.where(f_ref > 0, f_ref, params.get("f_lower", 0.0))
    columns = {
        "spin_1z": aligned[0],
        "spin_2z": aligned[1],
        "chi_eff": conversions.chi_eff(*masses, *aligned),
        "theta_jn": params["inclination"],
        "reference_frequency": f_ref,
    }
    if not any(params[name].any() for name in IN_PLANE_SPINS):
        return columns
    spins = [params[name] for name in SPINS]
    rows = np.transpose([params["inclination"], *spins, *masses, f_ref, params["coa_phase"]])
    angles = [lalsimulation.SimInspiralTransformPrecessingWvf2PE(*row) for row in rows.tolist()]
    names = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
    columns |= dict(zip(names, np.transpose(angles), strict=True))
    columns |= {name.replace("spin", "spin_"): params[name] for name in IN_PLANE_SPINS}
    return columns | {"chi_p": conversions.chi_p(*masses, *(params[n] for n in IN_PLANE_SPINS))}


def _tides(params: Samples) -> Samples:
    names = ("mass1", "mass2", "lambda1", "lambda2")
    bodies = [params.get(name, 0 * params["mass1"]) for name in names]
    if not np.any(bodies[2:]):
        return {}
    return {
        "lambda_1": bodies[2],
        "lambda_2": bodies[3],
        "lambda_tilde": conversions.lambda_tilde(*bodies),
        "delta_lambda": conversions.delta_lambda_tilde(*bodies),
    }


def _times(params: Samples, detectors: Sequence[str], frame: str) -> Samples:
    if not ({"tc", "ra", "dec"} <= params.keys() and detectors):
        return {"geocent_time": params["tc"]} if "tc" in params and frame == "geocentric" else {}
    sites = [*detectors, *[frame] * (frame != "geocentric")]
    network = Network.of(sites, {}, float(np.median(params["tc"])))
    delays = dict(zip(sites, network.look(params["ra"], params["dec"])[1].T, strict=True))
    centre = params["tc"] - delays.get(frame, 0.0)
    return {"geocent_time": centre} | {f"{det}_time": centre + delays[det] for det in detectors}


def _snrs(params: Samples, detectors: Sequence[str]) -> Samples:
    """The matched-filter SNR is Re <d|h> over the optimal one, and so may be negative."""
    loglrs = [params.get(f"{det}_loglr", params.get(f"{det}_cplx_loglr")) for det in detectors]
    if not detectors or any(loglr is None for loglr in loglrs):
        return {}
    parts = np.array([loglrs, [params[f"{det}_optimal_snrsq"] for det in detectors]]).real
    totals, norms = np.concatenate([parts, parts.sum(axis=1, keepdims=True)], axis=1)
    columns = {}
    for name, loglr, norm in zip([*detectors, "network"], totals, norms, strict=True):
        columns[f"{name}_optimal_snr"] = optimal = np.sqrt(np.maximum(norm, 1e-300))
        columns[f"{name}_matched_filter_snr"] = (loglr + norm / 2) / optimal
    return columns
