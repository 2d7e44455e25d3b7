"""The likelihood is that of gaussian_noise, where LAL's call at chosen frequencies is not."""

import numpy as np
import pytest
from extensions.results_of import result_file
from pycbc.types import Array
from pycbc.waveform import (
    add_custom_waveform,
    fd_approximants,
    get_fd_waveform,
    get_fd_waveform_sequence,
)
from pycbc.waveform import waveform as registry
from simulate import BBH, BNS, at, worst_difference

from pycbc_relbin import RelbinWarning
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.check import accuracy
from pycbc_relbin.store.models import restore_model
from pycbc_relbin.waveforms import generator

FREE = ("mchirp", "tc", "distance", "coa_phase")


def agrees(event, points=None, **options):
    model = event.at_truth(marginalize_phase=False, **options)
    points = points or event.near_peak(model)
    return worst_difference(model, event.model("gaussian_noise"), points) < 0.01


def test_f_lower_may_be_left_out():
    event = BBH.sampling(*FREE)
    cp = event.config(marginalize_phase=False)
    cp.remove_option("static_params", "f_lower")
    model = event.model_of(cp)
    assert at(model, event.truth) == pytest.approx(event.loglr(event.truth), abs=0.01)


def test_tides_may_be_negative():
    event = BNS.setting(lambda1=-50.0).sampling(*FREE, lambda1=(-200, 1500))
    event = event.setting(f_final=900.0)
    assert agrees(event)


def test_a_tidal_model_that_ends_inside_the_band():
    """LAL writes past its buffer if a sequence goes on beyond the model's end."""
    event = BBH.setting(approximant="IMRPhenomPv2_NRTidal", mchirp=45.0, lambda1=1.0, lambda2=1.0)
    assert agrees(event.sampling("tc", "distance", "coa_phase", mchirp=(40, 50)))


def test_a_last_sample_that_is_left_to_rounding_and_the_cure():
    event = BNS.setting(approximant="IMRPhenomXAS_NRTidalv3", f_final=300.0).sampling(*FREE)
    with pytest.warns(RelbinWarning, match="off the grid: add 0.03125 Hz"):
        assert agrees(event)
    cured = event.setting(f_final=300.03125)
    assert not core_of(cured.quick(marginalize_phase=False)).tuning.full_grid
    assert agrees(cured)


def _uniform(**params):
    return get_fd_waveform(**params | {"approximant": "IMRPhenomD"})


def _out_of_step(**params):
    pair = get_fd_waveform_sequence(**params | {"approximant": "IMRPhenomD"})
    return [Array(h.numpy() * np.exp(1e-3j * params["sample_points"].numpy())) for h in pair]


@pytest.fixture
def two_faced(monkeypatch):
    """A model whose two calls differ by a phase of a milliradian for each hertz."""
    for table in (registry.cpu_fd, registry.fd_sequence):
        monkeypatch.setitem(table, "OutOfStep", None)
    add_custom_waveform("OutOfStep", _uniform, "frequency", force=True)
    add_custom_waveform("OutOfStep", _out_of_step, "frequency", sequence=True, force=True)
    return BBH.setting(approximant="OutOfStep").sampling(*FREE)


def test_calls_that_differ_give_the_full_grid_and_a_result_keeps_it(two_faced, tmp_path):
    with pytest.warns(RelbinWarning, match="differs from the waveform of gaussian_noise"):
        model = two_faced.model(marginalize_phase=False)
    points = two_faced.near_peak(model)
    assert worst_difference(model, two_faced.model("gaussian_noise"), points) < 0.01
    cp = two_faced.config(marginalize_phase=False)
    restored = restore_model(result_file(tmp_path / "result.hdf", cp, model, points))
    assert core_of(restored).tuning.full_grid
    assert worst_difference(model, restored, points) == 0


def test_the_check_tells_multibanding_from_binning(tmp_path):
    event = BBH.setting(approximant="IMRPhenomXPHM", q=3.0, spin1x=0.6, inclination=1.2)
    event = event.sampling(*FREE).but(snr=40)  # at 60 it would use the full grid
    model = event.at_truth(marginalize_phase=False)
    points, cp = event.near_peak(model), event.config(marginalize_phase=False)
    path = result_file(tmp_path / "result.hdf", cp, model, points)
    check = accuracy.check_samples(path, accuracy.choose(path, None, 0), 1)
    theirs = worst_difference(model, event.model("gaussian_noise"), points)
    assert check.passed
    assert check.multibanding_error == pytest.approx(theirs, abs=0.01)
    assert check.multibanding_error > 2 * check.largest_error


@pytest.mark.parametrize(
    "approximant", ["IMRPhenomXAS_NRTidalv3", "IMRPhenomD_NRTidalv2", "TaylorF2", "IMRPhenomXHM"]
)
def test_a_long_waveform_is_ended_early_and_keeps_every_bit_in_the_band(approximant):
    params = {"approximant": approximant, "mass1": 1.48, "mass2": 1.28, "lambda1": 200.0}
    params |= {"lambda2": 450.0, "f_lower": 21.0, "f_ref": 23.0}
    params |= {"lambda1": 0.0, "lambda2": 0.0, "inclination": 1.0} if "HM" in approximant else {}
    grid = generator.Grid(1 / 32, 1 / 4096, 23 * 32, 1000 * 32)
    assert generator.early_end(params, grid)
    ours = generator.GridCall(grid, {})(params)
    for padded, theirs in zip(ours, get_fd_waveform(delta_f=1 / 32, **params), strict=True):
        assert (padded[1:-1] == theirs.numpy()[grid.first : grid.stop]).all()


@pytest.mark.parametrize(
    "name", [n for n in fd_approximants() if "PhenomX" in n and "INTERP" not in n]
)
def test_every_model_that_lal_multibands_is_known(name):
    """Only a fine grid shows it."""
    params = {"approximant": name, "mass1": 1.9, "mass2": 1.2, "f_lower": 200.0, "f_ref": 200.0}
    params |= {"delta_f": 1 / 16, "f_final": 4096.0, "lambda2": 300.0 * ("Tidal" in name)}
    whole = generator.from_lal(**params, **generator._NO_MULTIBANDING)[0]
    assert (name in generator.MULTIBANDED) != np.array_equal(whole, get_fd_waveform(**params)[0])
