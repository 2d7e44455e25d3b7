import warnings

import numpy as np
import pytest
from batch.small_batch import small_config
from overlaps.test_rotation import Rotating
from pycbc.filter import overlap, sigma
from pycbc.inference.models import GaussianNoise
from pycbc.noise import noise_from_psd
from pycbc.psd import aLIGOZeroDetHighPower
from simulate import Event

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.batch.injections import draw_injections, row_of, write_injections
from pycbc_relbin.batch.simulate import gaussian_noise, noise_free_config, simulate
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.store.models import build_model


def simulated(folder, *overrides, noise="summary", seed=5):
    cp = noise_free_config(small_config(folder, *overrides))
    table = draw_injections(cp, 1, seed=0)
    write_injections(folder / "one.hdf", table)
    return *simulate(cp, folder / "one.hdf", noise, seed), row_of(table, 0)


@pytest.mark.parametrize(
    "overrides",
    [
        (),
        ("static_params:tc_ref_frame:L1",),
        ("static_params:approximant:TaylorF2", "static_params:f_ref:30"),
        # With f_ref = 0, an injection in the time domain would have other spins than this.
        ("static_params:approximant:IMRPhenomXPHM", "static_params:spin1x:0.6"),
    ],
)
def test_the_signal_is_the_template_of_pycbcs_likelihood(tmp_path, overrides):
    cp, given, truth = simulated(tmp_path, *overrides)
    sampled = {name: truth.pop(name) for name in ("mass1", "mass2", "tc")}
    cutoffs = dict.fromkeys(given["data"], 25)
    model = GaussianNoise(list(sampled), low_frequency_cutoff=cutoffs, static_params=truth, **given)
    model.update(**sampled)
    assert model.loglr > 10
    assert model.loglikelihood == pytest.approx(0, abs=1e-8)  # nothing is left of the data
    assert cp.get("model", "noise-seed") == "5"


def test_calibration_errors_are_injected(tmp_path):
    settings = []
    for det in ("h1", "l1"):
        spline = {"model": "cubic_spline", "minimum_frequency": 10, "maximum_frequency": 256}
        settings += [f"calibration:{det}_{k}:{v}" for k, v in (spline | {"n_points": 4}).items()]
        for node in range(4):
            settings.append(f"static_params:recalib_amplitude_{det}_{node}:0.1")
            settings.append(f"static_params:recalib_phase_{det}_{node}:0")
    (_, true, _), (_, wrong, _) = simulated(tmp_path), simulated(tmp_path, *settings)
    for det in ("H1", "L1"):
        np.testing.assert_allclose(wrong["data"][det].numpy(), 1.1 * true["data"][det].numpy())


def test_earth_rotation_takes_pycbcs_own_injection_which_is_close(tmp_path):
    _, still, _ = simulated(tmp_path, "static_params:f_ref:30")
    _, turning, _ = simulated(tmp_path, "static_params:f_ref:30", "model:earth_rotation:true")
    for det, psd in still["psds"].items():
        band = {"psd": psd, "low_frequency_cutoff": 25, "high_frequency_cutoff": 200}
        pair = still["data"][det], turning["data"][det]
        assert 0.999 < overlap(*pair, **band) < 1 - 1e-12
        assert sigma(pair[0], **band) == pytest.approx(sigma(pair[1], **band), rel=0.01)


def test_noise_has_the_power_of_pycbcs_time_series():
    psd = aLIGOZeroDetHighPower(8193, 1 / 32, 10)
    theirs = noise_from_psd(16384, 1 / 512, psd, seed=1).to_frequencyseries().numpy()
    ours = gaussian_noise(psd, np.random.default_rng(1))
    band = slice(30 * 32, -1)
    power = [np.mean(np.abs(noise[band]) ** 2 / psd.numpy()[band]) for noise in (ours, theirs)]
    assert power[0] == pytest.approx(power[1], rel=0.05)
    assert abs(np.mean(ours[band] ** 2 / psd.numpy()[band])) < 0.05 * power[0]


def test_full_noise_follows_the_seed_and_differs_between_detectors(tmp_path):
    _, clean, _ = simulated(tmp_path)
    runs = [simulated(tmp_path, noise="full", seed=seed) for seed in (1, 1, 2)]
    first, again, other = (
        {det: (given["data"][det] - clean["data"][det]).numpy()[100:1000] for det in ("H1", "L1")}
        for _, given, _ in runs
    )
    np.testing.assert_array_equal(first["H1"], again["H1"])
    for unrelated in (first["L1"], other["H1"]):
        assert abs(np.corrcoef(np.angle(first["H1"]), np.angle(unrelated))[0, 1]) < 0.15
    assert not runs[0][0].has_option("model", "noise-seed")


def test_data_follow_the_injection_when_the_config_says_so(tmp_path):
    cp = noise_free_config(small_config(tmp_path))
    table = draw_injections(cp, 1, seed=0)
    table["tc"] += 5000
    write_injections(tmp_path / "one.hdf", table)
    cp.set("data", "trigger-time", "FROM_INJECTION:tc")
    _, given = simulate(cp, tmp_path / "one.hdf", "summary", 1)
    assert 0 < table["tc"][0] - float(given["data"]["H1"].start_time) < 4


@pytest.mark.parametrize(
    "setting",
    [
        "model:noise_seed:1",
        "data:psd-estimation:median",
        "data:gate:H1:1126259461:0.1:0.1",
        "data:injection-scale-factor:2",
    ],
)
def test_settings_that_would_spoil_a_campaign_are_refused(tmp_path, setting):
    with pytest.raises(InputError, match=setting.split(":")[1].replace("_", "-")):
        noise_free_config(small_config(tmp_path, setting))


def test_unused_strain_is_not_passed_over_in_silence(tmp_path):
    with pytest.warns(RelbinWarning, match="frame-type is not used"):
        cp = noise_free_config(small_config(tmp_path, "data:frame-type:H1:GWOSC L1:GWOSC"))
    assert not cp.has_option("data", "frame-type")


@pytest.mark.parametrize("rotation", [False, True])
@pytest.mark.lengthy
def test_a_long_signal_with_summary_noise_needs_no_long_data(tmp_path, rotation):
    overrides = ["data:analysis-start-time:-1023", "data:sample-rate:128", "static_params:f_ref:20"]
    overrides += ["static_params:approximant:TaylorF2", "static_params:f_final:60"]
    overrides += ["static_params:f_lower:10.5", "model:low-frequency-cutoff:13"]
    overrides += ["model:high-frequency-cutoff:40", f"model:earth_rotation:{rotation}"]
    overrides += ["prior-mchirp:min-mchirp:1.299", "prior-mchirp:max-mchirp:1.301"]
    overrides += ["prior-distance:min-distance:4", "prior-distance:max-distance:6"]
    cp, given, truth = simulated(tmp_path, *overrides)
    assert given["data"]["H1"].duration == 128
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", RelbinWarning)
        model = build_model(cp, **given)
    assert not [each for each in said if "longer than the data" in str(each.message)]
    where = {"duration": 1024, "rate": 128, "low": 13.0, "high": 40.0, "seed": None}
    whole = (Rotating if rotation else Event)(truth, {}, **where)
    for det, series in given["data"].items():
        rows, start = slice(13 * 128, 40 * 128), whole.epoch(det) - float(series.epoch)
        signal = whole.strain(truth, det) * np.exp(-2j * np.pi * start * whole.frequencies(det))
        np.testing.assert_allclose(series.numpy()[rows], signal[::8][rows], rtol=1e-3)
    squared_snr = whole.overlaps(truth)[1]
    assert core_of(model).tuning.loglr == pytest.approx(squared_snr / 2, abs=4 * squared_snr**0.5)
