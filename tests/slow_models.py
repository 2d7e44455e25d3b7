"""Short signals of slow waveform models, and whole analyses of them."""

import warnings
from dataclasses import dataclass

import numpy as np
from pycbc.waveform import get_td_waveform
from reweighting import in_time
from simulate import BBH, Event, masses_of

import pycbc_relbin
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.stages import run_stages

IN_TIME = {"f_lower": 7.5, "taper": "start", "taper_method": "constant", "taper_window": 0.25}
TILTED = {"spin1x": 0.4, "spin1y": 0.2, "spin2x": -0.1, "spin2y": 0.3, "inclination": 0.9}
HEAVY = BBH.setting(mchirp=45.0, **TILTED).also_sampling(mchirp=(36, 56))


@dataclass(frozen=True, eq=False)
class InTime(Event):
    """The signal is LAL's time series, or a plugin's, transformed here."""

    def polarizations(self, params, det):
        f, params = self.frequencies(det), masses_of(params)
        if not params["approximant"].startswith("SEOBNRv5"):
            return in_time(params, f, params["approximant"], self.rate)
        pair = get_td_waveform(delta_t=1 / self.rate, **params)
        times = pair[0].sample_times.numpy()
        fade = np.sin(np.pi / 2 * np.minimum(4 * (times - times[0]), 1)) ** 2
        return np.array(pair) * fade @ np.exp(-2j * np.pi * np.outer(times, f)) / self.rate


def with_model(event, approximant):
    if not approximant.startswith(("IMRPhenomT", "SEOBNR")):
        return event.setting(approximant=approximant)
    changed = event.setting(approximant=approximant, **IN_TIME).but(rate=2048)
    return InTime(**{name: getattr(changed, name) for name in Event.__dataclass_fields__})


def with_free_spins(event, largest=0.9):
    """Isotropic ones, in place of the Cartesian ones that were injected."""
    cp = event.config(
        marginalize_distance=True, marginalize_vector_params="tc, ra, dec, polarization"
    )
    for spin in ("spin1", "spin2"):
        axes = {axis: spin + axis for axis in "xyz"}
        for name in axes.values():
            cp.remove_section(f"prior-{name}")
            for section in ("static_params", "variable_params"):
                cp.remove_option(section, name)
        size, angles = f"{spin}_a", {each: f"{spin}_{each}" for each in ("polar", "azimuthal")}
        transform = {"name": "spherical_to_cartesian", "radial": size, **angles, **axes}
        cp.read_dict(
            {
                "variable_params": dict.fromkeys([size, *angles.values()], ""),
                f"prior-{size}": {"name": "uniform", f"min-{size}": 0, f"max-{size}": largest},
                f"prior-{spin}_polar": {"name": "sin_angle"},
                f"prior-{spin}_azimuthal": {"name": "uniform_angle"},
                f"waveform_transforms-{'+'.join(axes.values())}": transform,
            }
        )
    return cp


def analysed(cp, event, folder, effective_samples=100, checked=False):
    cp.read_dict({"sampler": {"name": "relbin", "effective-samples": effective_samples}})
    folder.mkdir(exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pycbc_relbin.RelbinWarning)
        stages = ["inference", "posterior", "table", *["check"] * checked]
        list(run_stages(Analysis(cp, folder, "", given=event.given()), stages))
    return pycbc_relbin.load(folder)
