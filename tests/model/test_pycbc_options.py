"""Every option of PyCBC's models gives PyCBC's answer here, or is refused with the reason."""

import inspect
import logging
import re

import numpy as np
import pytest
from pycbc.inference import models
from pycbc.inference.models.gaussian_noise import BaseGaussianNoise
from pycbc.inference.models.tools import DistMarg
from scipy.special import logsumexp
from simulate import BBH, TC, at, bounded

from pycbc_relbin import InputError

MODELS = ("relative", "relative_time", "relative_time_dom", "gaussian_noise", "single_template")
EVENT = BBH.sampling("mchirp", "tc", "coa_phase").but(snr=12)
NO_PHASE = EVENT.setting(coa_phase=0.0).sampling("mchirp", "tc")
VOLUME = {
    "waveform_transforms-distance": {
        "name": "custom",
        "inputs": "volume",
        "distance": "1000 * volume ** (1 / 3)",
    }
}
SPLINE = {"model": "cubic_spline", "minimum_frequency": 10, "maximum_frequency": 600, "n_points": 4}
CALIBRATION = {f"{det}_{name}": v for det in ("h1", "l1") for name, v in SPLINE.items()}
ERRORS = {
    f"recalib_{kind}_{det}_{n}": 0.02 * n
    for kind in ("amplitude", "phase")
    for det in ("h1", "l1")
    for n in range(4)
}
LOG_MCHIRP = {
    "sampling_params": {"mchirp": "logm"},
    "sampling_transforms-logm": {"name": "log", "inputvar": "mchirp", "outputvar": "logm"},
}

# The options that a row is about: the event, the lines of [model], and the model to agree with.
SAME_ANSWER = {
    "variable_params static_params prior waveform_transforms data psds": (
        EVENT,
        {},
        "gaussian_noise",
    ),
    "low_frequency_cutoff high_frequency_cutoff": (
        EVENT.but(low={"H1": 20, "L1": 31}, high={"H1": 150, "L1": 400}),
        {},
        "gaussian_noise",
    ),
    "normalize no_save_data": (EVENT, {"normalize": "", "no-save-data": ""}, "gaussian_noise"),
    "sampling_transforms": (EVENT.but(sections=LOG_MCHIRP), {}, "gaussian_noise"),
    "recalibration": (
        EVENT.setting(**ERRORS).but(sections={"calibration": CALIBRATION}),
        {},
        "gaussian_noise",
    ),
    "fiducial_params epsilon": (NO_PHASE, {}, "relative"),
    "gammas": (NO_PHASE, {"gammas": "-5 -2 3"}, "relative"),
    "marginalize_phase": (NO_PHASE, {"marginalize_phase": "False"}, "relative"),
    "earth_rotation": (NO_PHASE, {"earth_rotation": "True"}, "relative"),
    "marginalize_distance": (
        NO_PHASE.also_sampling(distance=(500, 6000)),
        {"marginalize_distance": "True"},
        "relative",
    ),
    "polarization_samples": (NO_PHASE, {"polarization_samples": 1000}, "relative"),
}
# They set how PyCBC approximates an integral, which is measured here.
NO_EFFECT = {
    "sample_rate": 8192,
    "log": "",
    "earth_rotation_mode": 2,
    "peak_snr_threshold": 4,
    "peak_lock_snr": 5,
    "peak_lock_ratio": 1e4,
    "peak_lock_region": 4,
    "precalculate_marginalization_points": 1e4,
    "marginalize_vector_samples": 100,
    "marginalize_sky_initial_samples": 1e5,
    "marginalize_distance_samples": 1000,
    "marginalize_distance_interpolator": True,
    "marginalize_distance_snr_range": "5, 50",
    "marginalize_distance_density": "100, 100",
}
REFUSED = {
    "det_frame_waveform": ("det-frame-waveform", "det-frame-waveform.*no detector response"),
    "snrs": ("snrs", "no option snrs"),  # what one of PyCBC's methods hands to another
}
TESTED_BELOW = (
    "gates injection_file ignore_failed_waveforms marginalize_vector_params "
    "marginalize_distance_param"
)
# These choose the data, which tests/inputs/test_data.py compares with PyCBC's.
OF_THE_DATA = "check_for_valid_times shift_psd_times_to_valid err_on_missing_detectors"


def options_of_pycbc():
    classes = {base for name in MODELS for base in models.get_model(name).__mro__}
    methods = [each.__init__ for each in classes]
    methods += [DistMarg.setup_marginalization, DistMarg.setup_peak_lock, DistMarg.draw_ifos]
    names = {name for method in methods for name in inspect.signature(method).parameters}
    for method in methods:
        if inspect.isfunction(method):
            names |= set(re.findall(r"""["'](\w+)["'] in kwargs""", inspect.getsource(method)))
    flags = re.findall(
        r"""["'](\w+(?:-\w+)+)["']""", inspect.getsource(BaseGaussianNoise.from_config)
    )
    return (names | {flag.replace("-", "_") for flag in flags}) - {"self", "args", "kwargs"}


def test_the_tables_have_every_option():
    rows = [*SAME_ANSWER, *NO_EFFECT, *REFUSED, TESTED_BELOW, OF_THE_DATA]
    assert set(" ".join(rows).split()) == options_of_pycbc()


def references(event):
    masses = {"mass1": 35.29, "mass2": 23.53}
    values = masses | {n: event.truth[n] for n in ("tc", "ra", "dec", "inclination")}
    return {f"{name}_ref": value for name, value in values.items()} | {"epsilon": 0.02}


@pytest.mark.parametrize("row", SAME_ANSWER)
def test_the_same_answer(row):
    event, options, name = SAME_ANSWER[row]
    configs = [
        event.config("relbin", **options | references(event)),
        event.config(name, **options | (references(event) if name == "relative" else {})),
    ]
    if row == "polarization_samples":
        for cp in configs:
            cp.remove_option("static_params", "polarization")
    np.random.seed(0)  # noqa: NPY002
    ours, theirs = map(event.model_of, configs)
    assert set(ours.sampling_params) == set(theirs.sampling_params)
    assert ours.no_save_data == theirs.no_save_data
    for change in ({}, {"mchirp": 25.2}, {"tc": TC + 3e-4}):
        point = event.truth | change
        point["logm"] = np.log(point["mchirp"])
        for model in (ours, theirs):
            model.update(**{n: point[n] for n in model.sampling_params})
        assert ours.logprior == pytest.approx(theirs.logprior, abs=1e-9)
        assert ours.loglikelihood == pytest.approx(theirs.loglikelihood, abs=0.01)


def test_options_with_no_effect_are_logged(caplog):
    with caplog.at_level(logging.WARNING):
        model = EVENT.quick(**NO_EFFECT, **dict.fromkeys(OF_THE_DATA.split(), ""))
    assert ", ".join(NO_EFFECT) in caplog.text
    assert at(model, EVENT.truth) == pytest.approx(EVENT.loglr(EVENT.truth), abs=0.01)


@pytest.mark.parametrize(("option", "message"), REFUSED.values(), ids=REFUSED)
def test_is_refused(option, message):
    with pytest.raises(InputError, match=message):
        EVENT.quick(**{option: ""})


def test_gates_and_the_injection_file():
    given = {"gates": {"H1": [(TC - 2, 0.1, 0.25)]}, "injection_file": "injection.hdf"}
    ours, theirs = (
        models.read_from_config(cp, **EVENT.given(), **given)
        for cp in (EVENT.config(**references(EVENT)), EVENT.config("gaussian_noise"))
    )
    assert (ours.gates, ours.injection_file) == (theirs.gates, theirs.injection_file)
    assert at(ours, EVENT.truth) == pytest.approx(at(theirs, EVENT.truth), abs=0.01)


def test_ignore_failed_waveforms():
    event, option = BBH.sampling(spin1z=(0, 1.5)), {"ignore-failed-waveforms": ""}
    for model in (event.quick(**option), event.model("gaussian_noise", **option)):
        assert at(model, {"spin1z": 1.4}) == -np.inf


def test_marginalize_vector_params():
    """Against a sum, since PyCBC's is over random draws."""
    event = NO_PHASE.also_sampling("polarization")
    ours, full = (
        event.quick(marginalize_vector_params="polarization"),
        event.model("marginalized_phase"),
    )
    values = [at(full, event.truth | {"polarization": psi}) for psi in np.arange(32) * np.pi / 64]
    assert at(ours, event.truth) == pytest.approx(logsumexp(values, b=1 / 32), abs=0.01)


def test_marginalize_distance_param():
    """Against a sum, since PyCBC draws 10⁸ distances to find this prior."""
    event = NO_PHASE.but(sections=VOLUME | {"prior-volume": bounded("uniform", "volume", 1, 200)})
    cp = event.config(marginalize_distance=True, marginalize_distance_param="volume", epsilon=0.1)
    cp.remove_option("static_params", "distance")
    cp.set("variable_params", "volume", "")
    full = NO_PHASE.also_sampling(distance=(500, 6000)).model("marginalized_phase")
    distances = 1000 * (1 + 199 * (np.arange(200) + 0.5) / 200) ** (1 / 3)
    values = [at(full, event.truth | {"distance": distance}) for distance in distances]
    assert at(event.model_of(cp), event.truth) == pytest.approx(
        logsumexp(values, b=1 / 200), abs=0.01
    )
