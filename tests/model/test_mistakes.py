"""Mistakes are refused when the model is built, with the name of what is wrong."""

import numpy as np
import pytest
from simulate import BBH, TC

from pycbc_relbin import InputError, RelbinWarning

EVENT = BBH.sampling("mchirp", "tc")
STATIC, MODEL = "static_params", "model"


def model_with(section, **changes):
    cp = EVENT.config(epsilon=0.5)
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
        (STATIC, {"lambda_tilde": 400}, "reads the parameter lambda_tilde"),
        (MODEL, {"lambda1_ref": 300}, "lambda1_ref is not used"),
    ],
)
def test_a_setting_without_effect_gets_a_warning(section, changes, message):
    with pytest.warns(RelbinWarning, match=message):
        model_with(section, **changes)


def test_a_sampled_parameter_that_nothing_reads_gets_a_warning():
    with pytest.warns(RelbinWarning, match="reads the parameter chi_eff"):
        EVENT.also_sampling(chi_eff=(-1, 1)).model(epsilon=0.5)
