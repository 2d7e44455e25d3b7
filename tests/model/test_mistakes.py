"""Mistakes are refused when the model is built, with the name of what is wrong."""

import numpy as np
import pytest
from pycbc.waveform import FailedWaveformError
from simulate import BBH, TC, at, bounded

from pycbc_relbin import InputError, RelbinWarning

EVENT = BBH.sampling("mchirp", "tc")
STATIC, MODEL = "static_params", "model"


def model_with(section, **changes):
    cp = EVENT.config(epsilon=0.5)
    if not cp.has_section(section):
        cp.add_section(section)
    for option, value in changes.items():
        if value is None:
            cp.remove_option(section, option)
        else:
            cp.set(section, option, str(value))
    return EVENT.model_of(cp)


@pytest.mark.parametrize(
    ("section", "changes", "message"),
    [
        (MODEL, {"epsilom": 1}, "Did you mean epsilon"),
        (MODEL, {"mchrip_ref": 25}, "mchrip_ref.*Did you mean mchirp_ref"),
        (MODEL, {"optimize-fiducial": "false"}, "mass1_ref"),
        (MODEL, {"epsilon": 1000}, "epsilon = 1000"),
        (MODEL, {"epsilon": 1e-9}, "epsilon = 1e-09"),
        (MODEL, {"high-frequency-cutoff": 2000}, "high-frequency-cutoff.*Nyquist"),
        (MODEL, {"low-frequency-cutoff": 600}, "frequency-cutoff"),
        (MODEL, {"low-frequency-cutoff": None}, "low-frequency-cutoff"),
        (MODEL, {"low-frequency-cutoff": "H1:20"}, "L1"),
        (STATIC, {"approximant": "IMRPhenomXSA"}, "IMRPhenomXSA.*Did you mean"),
        (STATIC, {"approximant": None}, "approximant"),
        (STATIC, {"lambda1": 300}, "lambda1.*tides"),
        (STATIC, {"approximant": "IMRPhenomD", "lambda2": 300}, "lambda2.*tides"),
        (STATIC, {"spin1z": None, "spin_1z": 0.2}, "spin_1z.*Did you mean spin1z"),
        (STATIC, {"approximant": "IMRPhenomT", "lamda1": 1}, "lamda1.*Did you mean lambda1"),
        (STATIC, {"approximant": "IMRPhenomXas"}, r"Did you mean IMRPhenomXAS\?"),
        (STATIC, {"lambda_tilde": 400}, "lambda_tilde.*no tides"),
        (STATIC, {"dec": -65}, "dec reaches -65.*radians"),
        (STATIC, {"ra": "nan"}, "ra = nan"),
        (STATIC, {"q": "1,3"}, "q = 1,3: give a number"),
        (STATIC, {"mchirp": 25}, "mchirp is in both"),
        (MODEL, {"ra_ref": 114}, "ra_ref.*radians"),
        (MODEL, {"tc_ref": 0.4}, "tc_ref = 0.400 is not within"),
        (MODEL, {"l1-low-frequency-cutoff": 30}, "low-frequency-cutoff = H1:20 L1:30"),
        (MODEL, {"low-frequency-cutoff": "20 Hz"}, "20 Hz: give a number"),
        ("prior-mchirp", {"min-mchirp": 4e31, "max-mchirp": 6e31}, "mass1.*solar masses"),
        ("prior-mchirp", {"min-mchirp": 50}, r"\[prior-mchirp\] min-mchirp is not below"),
        ("prior-mchirp", {"max-mchirp": "10*pi"}, "max-mchirp = 10.pi: give a plain number"),
        ("prior-mchirp", {"name": "unifrom"}, r"\[prior-mchirp\].*Did you mean uniform"),
        ("prior-mchirp", {"cylic-mchirp": ""}, "Did you mean cyclic-mchirp"),
        ("prior-mchirp", {"sigma": 1}, r"\[prior-mchirp\] has no option sigma"),
        ("variable_params", {"spin1y": ""}, r"spin1y has no prior. Add \[prior-spin1y\]"),
        ("prior-spin1y", bounded("uniform", "spin1y", 0, 1), "add spin1y to .variable_params"),
        ("constraint-1", {"name": "custom", "constraint_arg": "mchrip < 30"}, "mean mchirp"),
        ("constraint-1", {"name": "custom", "constraint_arg": "mchirp =< 30"}, "as in Python"),
        ("constraints-1", {"name": "custom"}, r"Did you mean \[constraint-1\]"),
        ("waveform_transforms-x", {"name": "custom", "inputs": "q", "x": "q^2"}, "transforms-x"),
        ("calibration", {"h1_model": "cubic"}, r"\[calibration\] cannot be read for H1"),
        (STATIC, {"spin1x": 0.3}, "precessing"),
        (STATIC, {"eccentricity": 0.1}, "eccentricity"),
        (STATIC, {"ra": None}, "ra is neither"),
        (STATIC, {"q": None}, r"\bq\b"),
        (STATIC, {"tc_ref_frame": "Mars"}, "tc_ref_frame = Mars"),
        (STATIC, {"f_lower": 600}, "f_lower"),
        (STATIC, {"spin1z": 1.5}, "IMRPhenomXAS"),
        (STATIC, {"distance": "far"}, "distance"),
        ("prior-tc", {"max-tc": TC + 5}, "prior on tc.*not within the data of H1"),
        ("prior-tc", {"min-tc": -0.1, "max-tc": 0.1}, "prior on tc"),
    ],
    ids=lambda value: " ".join(map(str, value.items())) if isinstance(value, dict) else "",
)
def test_a_bad_config(section, changes, message):
    with pytest.raises(InputError, match=message):
        model_with(section, **changes)


def test_a_static_tc_outside_the_data():
    cp = BBH.sampling("q").config()
    cp.set(STATIC, "tc", str(TC - 100))
    with pytest.raises(InputError, match=r"tc = .*not within"):
        BBH.model_of(cp)


@pytest.mark.parametrize(
    ("kind", "bad"), [("data", np.nan), ("psds", 0.0), ("psds", -1e-46), ("psds", np.nan)]
)
def test_bad_data(kind, bad):
    event = EVENT.but()
    _ = event.data
    getattr(event, kind)["L1"].data[400] = bad
    with pytest.raises(InputError, match="L1"):
        event.quick()


@pytest.mark.parametrize(
    ("section", "changes", "message"),
    [
        (STATIC, {"iota": 2.7}, "reads the parameter iota"),
        (STATIC, {"inclination": None}, "inclination is neither.*fixed at 0"),
        (STATIC, {"f_lower": 30}, "f_lower = 30 is above low-frequency-cutoff"),
        (STATIC, {"mode_array": "22 33"}, "mode_array asks for 33"),
        (MODEL, {"lambda1_ref": 300}, "lambda1_ref is not used"),
    ],
)
def test_a_setting_without_effect_gets_a_warning(section, changes, message):
    with pytest.warns(RelbinWarning, match=message):
        model_with(section, **changes)


def test_a_sampled_parameter_that_nothing_reads_gets_a_warning():
    with pytest.warns(RelbinWarning, match="reads the parameter chi_eff"):
        EVENT.also_sampling(chi_eff=(-1, 1)).model(epsilon=0.5)


def test_a_failure_at_a_samplers_point_is_the_users_to_mend():
    model = BBH.sampling(spin1z=(0, 1.5)).quick()
    with pytest.raises(InputError, match="Narrow the prior") as caught:
        at(model, {"spin1z": 1.4})
    assert isinstance(caught.value, FailedWaveformError)
