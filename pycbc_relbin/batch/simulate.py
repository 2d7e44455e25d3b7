"""The data of one injection.

PyCBC injects in the time domain. That route tapers and filters the waveform, and moves its start,
which with ``f_ref = 0`` moves the reference of its phase and spins. The P-P test would show any
difference from the template as a bias. So the signal here is the very template of PyCBC's
``gaussian_noise``, added to the frequency series, and full noise is drawn there too, from the PSD
that the likelihood uses. The config's ``[data]`` gives the span, the sample rate and the PSDs.

A long signal with summary noise needs no long data. With no noise in them, the terms of an overlap
turn only with the difference between two waveforms' times, so a coarse grid of frequencies gives
the same sums. The signal is computed on that grid, and wraps round in the short span.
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
from pycbc_relbin.batch.manifest import Noise
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.config import set_value
from pycbc_relbin.inputs.data import outline, read_data
from pycbc_relbin.waveforms.generator import generates_in_time
from pycbc_relbin.waveforms.network import Network
from pycbc_relbin.waveforms.probe import examine
from pycbc_relbin.waveforms.projected import template, varying_templates
from pycbc_relbin.waveforms.series import with_defaults_of_pyseobnr
from pycbc_relbin.waveforms.stand_in import is_slow

_STRAIN_SOURCES = ("frame-", "hdf-store")
_REFUSED = ("psd-estimation", "gate", "gating", "inject")
_LONG, _SHORTENED = 512, 128  # seconds of data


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
    params = with_defaults_of_pyseobnr(row_of(read_injections(injection_file), 0))
    if noise == "summary" and _has_stand_in(cp, params):
        noise = "full"
    # PyCBC's frequency-domain generator has neither a turning Earth nor these waveforms.
    varies, own_response = model_options(cp).varying_response, params["approximant"] in fd_det
    is_short = noise == "summary" and not own_response and _shorten(cp, params)
    in_time = (varies and not is_short) or own_response
    injected = copy.deepcopy(cp)
    set_value(injected, "data", "injection-file", str(injection_file))
    data, psds = read_data(injected if in_time else cp)
    rng = np.random.default_rng(seed)
    if not in_time:
        signals = _varying_signals(cp, params, data) if varies else {}
        for detector, series in data.items():
            series.data[:] += signals[detector] if varies else template(params, detector, series)
    for detector, series in data.items():
        if cp.has_section("calibration"):
            calibration = Recalibrate.from_config(cp, detector, section="calibration")
            series.data[:] = calibration.map_to_adjust(series, **params).numpy()
        if noise == "full":
            series.data[:] += gaussian_noise(psds[detector], rng)
    if noise == "summary":
        injected.set("model", "noise-seed", str(seed))
    return injected, {"data": data, "psds": psds}


def _has_stand_in(cp: Any, params: Params) -> bool:
    """Summary noise belongs to one model's quadrature, and so cannot serve two."""
    if (name := model_options(cp).stand_in) is not None:
        return bool(name)
    spans, band = outline(cp)
    longest = max(stop - start for start, stop in spans.values())
    return is_slow(examine(params, [params], band, list(spans), 1 / longest))


def _shorten(cp: Any, params: Params) -> bool:
    """Move the start of long data, if the waveform is defined in frequency."""
    spans, trigger = outline(cp)[0], int(cp.getfloat("data", "trigger-time", fallback=0))
    if generates_in_time(params) or all(stop - start <= _LONG for start, stop in spans.values()):
        return False
    starts = (f"{det}:{stop - _SHORTENED - trigger}" for det, (_, stop) in spans.items())
    cp.set("data", "analysis-start-time", " ".join(starts))
    return True


def _varying_signals(
    cp: Any, params: Params, data: dict[str, FrequencySeries]
) -> dict[str, ComplexArray]:
    options, band, names = model_options(cp), outline(cp)[1], list(data)
    waveform = examine(params, [params], band, names, 1 / _SHORTENED)
    network = Network.of(names, params, params["tc"])
    if not options.counts_arms(network.has_long_arms):
        network = network.with_short_arms()
    grids = list(data.values())
    signals = varying_templates(params, waveform, network, grids, band[0], options.earth_rotation)
    return dict(zip(names, signals, strict=True))


def gaussian_noise(psd: FrequencySeries, rng: np.random.Generator) -> ComplexArray:
    """The Fourier transform of stationary noise with this one-sided PSD; zero in a notch."""
    variance = np.nan_to_num(psd.numpy(), posinf=0.0) / (4 * psd.delta_f)
    variance[[0, -1]] = 0
    real, imaginary = rng.normal(size=(2, len(psd)))
    return np.asarray(np.sqrt(variance) * (real + 1j * imaginary))
