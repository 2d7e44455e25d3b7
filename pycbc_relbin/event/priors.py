"""The catalogues' waveform and priors, sized to the signal that the search found."""

import math
from pathlib import Path

import lalsimulation
import numpy as np
from pycbc.conversions import mass1_from_mchirp_q, mass2_from_mchirp_q

from pycbc_relbin.event.draft import Draft
from pycbc_relbin.event.finding import HEAVIEST_NEUTRON_STARS, Signal
from pycbc_relbin.event.psd import SEGMENT
from pycbc_relbin.pipeline.choices import on_failed_waveforms, waveform_start
from pycbc_relbin.pipeline.distance_prior import DISTANCE_PRIOR, write_distance_prior
from pycbc_relbin.waveforms.lal_settings import lal_code
from pycbc_relbin.waveforms.probe import examine
from pycbc_relbin.waveforms.series import with_defaults_of_pyseobnr

_FOR_BLACK_HOLES, _FOR_NEUTRON_STARS = "IMRPhenomXPHM", "IMRPhenomXAS_NRTidalv3"
_FARTHEST, _BEYOND_THE_HORIZON = 15_000.0, 3.0  # Mpc, and a factor
_LARGEST_RATIOS = {"NRSur7dq4": 6}  # as far as a model may be extrapolated
_ECCENTRICITY = 0.5
_TIME = 0.1  # seconds on either side


def add_source(
    draft: Draft, signal: Signal, approximant: str | None, f_lower: float, folder: Path
) -> None:
    """The waveform and the priors. It writes the table of the prior on distance."""
    is_light = signal.mchirp < HEAVIEST_NEUTRON_STARS
    usual = _FOR_NEUTRON_STARS if is_light else _FOR_BLACK_HOLES
    kind = "neutron stars, with tides" if is_light else "black holes, as in the catalogues"
    comment = "From --approximant." if approximant else f"For {kind}."
    approximant = approximant or usual
    draft.add("static_params", {"approximant": approximant}, comment)
    draft.add(*waveform_start(approximant, f_lower, signal.chirp_masses[1]))
    draft.add("static_params", {"f_ref": f"{f_lower:g}"}, "Spins and the phase are given here.")
    for addition in on_failed_waveforms(approximant):
        draft.add(*addition)

    _add_masses(draft, signal, 3 if is_light else _LARGEST_RATIOS.get(approximant, 20))
    precesses = _add_spins(draft, approximant, 0.05 if is_light else 0.99)
    if "Tidal" in approximant or "NSBH" in approximant or (is_light and approximant == "TaylorF2"):
        for name in ("lambda1", "lambda2")["NSBH" in approximant :]:
            _add_prior(draft, name, "uniform", (0, 5000), "The tidal deformability, as in GWTC-1.")
    if approximant == "SEOBNRv5EHM":
        _add_prior(draft, "eccentricity", "uniform", (0, _ECCENTRICITY), "At f_ref.")
        _add_prior(draft, "rel_anomaly", "uniform_angle", ())
    times = (round(signal.arrival + side * _TIME, 2) for side in (-1, 1))
    comment = "The GPS time of the merger at the Earth's centre, around the time that was found."
    _add_prior(draft, "tc", "uniform", tuple(times), comment)
    _add_distance(draft, signal, folder)
    _add_prior(draft, "inclination", "sin_angle", (), "Any orientation, and any place on the sky.")
    for name, prior in (("polarization", "uniform"), ("ra", "uniform"), ("dec", "cos")):
        _add_prior(draft, name, f"{prior}_angle", ())

    marginalized = "tc, ra, dec, polarization"
    if precesses or not _inclination_is_a_factor(approximant, signal, f_lower):
        _add_prior(draft, "coa_phase", "uniform_angle", ())
    else:
        marginalized += ", inclination"
    draft.add(
        "model",
        {"marginalize_distance": "true", "marginalize_vector_params": marginalized},
        "These are integrated in each call, for speed, and drawn back for the posterior.",
    )


def _add_prior(
    draft: Draft, name: str, distribution: str, bounds: tuple[float, ...], comment: str = ""
) -> None:
    limits = dict(zip((f"min-{name}", f"max-{name}"), bounds, strict=False))
    draft.add("variable_params", {name: ""})
    draft.add(f"prior-{name}", {"name": distribution, **limits}, comment)


def _add_masses(draft: Draft, signal: Signal, largest_ratio: float) -> None:
    comment = (
        "With the prior on q, uniform in the two masses, in the detector frame and in solar "
        f"masses. The search found a chirp mass of {signal.mchirp:.5g}, at SNR {signal.snr:.1f}."
    )
    digits = 1 - math.floor(math.log10(np.ptp(signal.chirp_masses) / 2))
    bounds = tuple(round(mass, digits) for mass in signal.chirp_masses)
    _add_prior(draft, "mchirp", "mchirp_from_uniform_mass1_mass2", bounds, comment)
    comment = "The heavier mass over the lighter."
    _add_prior(draft, "q", "q_from_uniform_mass1_mass2", (1, largest_ratio), comment)
    draft.add("waveform_transforms-mass1+mass2", {"name": "mchirp_q_to_mass1_mass2"})


def _add_spins(draft: Draft, approximant: str, largest: float) -> bool:
    """As many as the model takes; whether they precess. A plugin's are taken to be aligned."""
    support = lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN
    if approximant == "SEOBNRv5PHM":
        support = lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN
    elif (code := lal_code(approximant)) is not None:
        support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(code)
    precesses = support == lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN
    bodies = 0 if support == lalsimulation.SIM_INSPIRAL_SPINLESS else 2 - ("NSBH" in approximant)
    size = "slow, as in the Galaxy's double neutron stars" if largest < 0.1 else "of any size"
    for spin in ("spin1", "spin2")[:bodies]:
        if not precesses:
            comment = f"Along the orbit's axis, since {approximant} does not precess; {size}."
            _add_prior(draft, f"{spin}z", "uniform", (-largest, largest), comment)
            continue
        _add_prior(draft, f"{spin}_a", "uniform", (0, largest), f"In any direction, and {size}.")
        _add_prior(draft, f"{spin}_polar", "sin_angle", ())
        _add_prior(draft, f"{spin}_azimuthal", "uniform_angle", ())
        names = {axis: spin + axis for axis in "xyz"} | {"radial": f"{spin}_a"}
        names |= {angle: f"{spin}_{angle}" for angle in ("polar", "azimuthal")}
        section = f"waveform_transforms-{spin}x+{spin}y+{spin}z"
        draft.add(section, {"name": "spherical_to_cartesian", **names})
    return precesses


def _add_distance(draft: Draft, signal: Signal, folder: Path) -> None:
    farthest = float(f"{min(_BEYOND_THE_HORIZON * signal.horizon, _FARTHEST):.2g}")
    write_distance_prior(path := folder.resolve() / DISTANCE_PRIOR, farthest)
    draft.add("variable_params", {"distance": ""})
    draft.add(
        "prior-distance",
        {"name": "external_func_fromfile", "file_path": path, "column_index": 1},
        "The luminosity distance, uniform in comoving volume and in the source's time, in the "
        "Planck15 cosmology. The table reaches well beyond where a signal this loud could be. For "
        "a Euclidean prior, write name = uniform_radius with min-distance and max-distance, in "
        "Mpc.",
    )


def _inclination_is_a_factor(approximant: str, signal: Signal, f_lower: float) -> bool:
    static = {"approximant": approximant, "f_lower": f_lower, "f_ref": f_lower}
    static = with_defaults_of_pyseobnr(static)
    ratio = 1.5  # equal masses would hide some of the higher modes
    masses = [each(signal.mchirp, ratio) for each in (mass1_from_mchirp_q, mass2_from_mchirp_q)]
    example = static | {"mass1": masses[0], "mass2": masses[1], "distance": signal.horizon}
    return examine(static, [example], (f_lower, 8 * f_lower), [], 1 / SEGMENT).separable
