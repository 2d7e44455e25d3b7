"""The data of one injection.

PyCBC injects in the time domain. That route tapers and filters the waveform, and moves its start,
which with ``f_ref = 0`` moves the reference of its phase and spins. The P-P test would show any
difference from the template as a bias. So the signal here is the very template of PyCBC's
``gaussian_noise``, added to the frequency series, and full noise is drawn there too, from the PSD
that the likelihood uses. The config's ``[data]`` gives the span, the sample rate and the PSDs.
"""

import copy
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pycbc.inference.models.gaussian_noise import get_values_from_injection
from pycbc.strain.calibration import Recalibrate
from pycbc.types import FrequencySeries
from pycbc.waveform import fd_det

from pycbc_relbin.arrays import ComplexArray, Params
from pycbc_relbin.batch.injections import model_options, read_injections, row_of
from pycbc_relbin.batch.plan import Noise
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.config import set_value
from pycbc_relbin.inputs.data import read_data
from pycbc_relbin.waveforms.projected import template

_STRAIN_SOURCES = ("frame-", "hdf-store")
_REFUSED = ("psd-estimation", "gate", "gating", "inject")


def noise_free_config(cp: Any) -> Any:
    """A copy of a campaign's config, whose ``[data]`` gives zeros and PSDs."""
    if model_options(cp).noise_seed is not None:
        raise InputError("[model] noise-seed: a campaign sets its own. Remove it, and use --seed.")
    if not cp.has_option("data", "sample-rate") or not cp.has_option("data", "instruments"):
        raise InputError("A campaign needs [data] instruments and sample-rate. Add them.")
    quiet = copy.deepcopy(cp)
    for option in cp.options("data"):
        if option == "injection-file" or option.startswith(_STRAIN_SOURCES):
            message = f"[data] {option} is not used: a campaign simulates its own data."
            warnings.warn(message, RelbinWarning, stacklevel=2)
        elif any(word in option for word in _REFUSED):
            raise InputError(
                f"[data] {option} has no place in a campaign, which adds its own injections to "
                "Gaussian noise of a given psd-model, psd-file or asd-file. Remove it."
            )
        elif not option.startswith("fake-strain"):
            continue
        quiet.remove_option("data", option)
    detectors = cp.get("data", "instruments").split()
    quiet.set("data", "fake-strain", "zeroNoise")
    quiet.set("data", "fake-strain-sample-rate", cp.get("data", "sample-rate"))
    quiet.set("data", "channel-name", " ".join(f"{det}:SIMULATED" for det in detectors))
    return quiet


def simulate(cp: Any, injection_file: Path, noise: Noise, seed: int) -> tuple[Any, Params]:
    """The config of one injection's analysis, and the ``data`` and ``psds`` to build it with."""
    cp = copy.deepcopy(cp)
    get_values_from_injection(cp, str(injection_file))
    params = row_of(read_injections(injection_file), 0)
    # PyCBC's frequency-domain generator has neither a turning Earth nor these waveforms.
    in_time = model_options(cp).earth_rotation or params["approximant"] in fd_det
    injected = copy.deepcopy(cp)
    set_value(injected, "data", "injection-file", str(injection_file))
    data, psds = read_data(injected if in_time else cp)
    rng = np.random.default_rng(seed)
    for detector, series in data.items():
        if not in_time:
            series.data[:] += template(params, detector, series)
        if cp.has_section("calibration"):
            calibration = Recalibrate.from_config(cp, detector, section="calibration")
            series.data[:] = calibration.map_to_adjust(series, **params).numpy()
        if noise == "full":
            series.data[:] += gaussian_noise(psds[detector], rng)
    if noise == "summary":
        injected.set("model", "noise-seed", str(seed))
    return injected, {"data": data, "psds": psds}


def gaussian_noise(psd: FrequencySeries, rng: np.random.Generator) -> ComplexArray:
    """The Fourier transform of stationary noise with this one-sided PSD; zero in a notch."""
    variance = np.nan_to_num(psd.numpy(), posinf=0.0) / (4 * psd.delta_f)
    variance[[0, -1]] = 0
    real, imaginary = rng.normal(size=(2, len(psd)))
    return np.asarray(np.sqrt(variance) * (real + 1j * imaginary))
