import logging

import pytest

from pycbc_relbin import InputError
from pycbc_relbin.options import Options


@pytest.mark.parametrize("name", ["earth_rotation", "earth-rotation"])
def test_booleans_as_people_write_them(name):
    for text in ("True", "yes", "1", "on", "", True):
        assert Options.parse({name: text}).earth_rotation is True
    for text in ("False", "no", "0", "off", False):
        assert Options.parse({name: text}).earth_rotation is False


@pytest.mark.parametrize("text", ["tc, ra, dec", "ra dec tc", "dec,tc,\nra", ["tc", "dec", "ra"]])
def test_lists_as_people_write_them(text):
    options = Options.parse({"marginalize-vector-params": text})
    assert options.marginalize_vector_params == ("tc", "ra", "dec")


def test_gammas_are_thirds_in_a_config_and_select_fixed_bins():
    options = Options.parse({"gammas": "-5, 3"})
    assert options.gammas == pytest.approx((-5 / 3, 1))
    assert options.epsilon == 0.5


def test_pycbcs_tuning_options_are_logged_as_unused(caplog):
    with caplog.at_level(logging.INFO):
        assert Options.parse({"peak_lock_snr": "5", "sample_rate": "4096"}) == Options()
    assert "peak_lock_snr, sample_rate" in caplog.text


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tolerence": "0.1"}, "tolerence.*Did you mean tolerance"),
        ({"epsilon": "-0.5"}, "epsilon = -0.5.*above 0"),
        ({"tolerance": "nan"}, "tolerance = nan"),
        ({"marginalize_phase": "maybe"}, "marginalize_phase = maybe.*true or false"),
        ({"degree": "6"}, "degree = 6.*1 to 5"),
        ({"degree": "2.5"}, "degree = 2.5"),
        ({"basis": "fourier"}, "spline or svd"),
        ({"noise-seed": "-1"}, "noise-seed"),
        ({"mass1_ref": "heavy"}, "mass1_ref = heavy"),
        ({"gammas": "0"}, "gammas"),
        ({"basis": "svd", "epsilon": "0.5"}, "svd.*epsilon"),
        ({"basis": "svd", "degree": "3"}, "svd.*degree"),
        ({"marginalize_distance_param": "redshift"}, "add marginalize_distance"),
        ({"noise-seed": "1", "noise_seed": "2"}, "twice"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Options.parse(given)
