"""The fiducial, from the data and the prior alone, and the warnings that go with it."""

import warnings

import numpy as np
import pytest
from simulate import BBH, BNS, at

from pycbc_relbin import RelbinWarning
from pycbc_relbin.adapter.core import core_of

SMALL = BBH.sampling("mchirp", "q", "tc", "distance", "coa_phase")
FIXED_BINS = {"epsilon": 0.25}
HEAVY = BBH.setting(mchirp=60.0).also_sampling(mchirp=(42, 78))
EVENTS = {
    "black holes": BBH,
    "weak": BBH.but(snr=10, seed=3),
    "loud, three detectors": BBH.setting(ra=5.0, dec=0.4).but(
        snr=100, detectors=("H1", "L1", "V1")
    ),
    "heavy, one detector": HEAVY.but(snr=12, detectors=("L1",)),
    "edge-on": BBH.setting(inclination=1.55, ra=0.3, dec=0.9),
    "neutron stars": BNS.but(snr=12).also_sampling(
        mchirp=(1.19, 1.214), tc=lambda tc: (tc - 0.03, tc + 0.17)
    ),
}


def assert_finds_the_peak(event, model):
    fiducial = model.fiducial_params
    assert at(model, fiducial, "logprior") > -np.inf
    assert event.loglr(fiducial) > event.loglr(event.truth) - 0.5
    assert core_of(model).tuning.loglr == pytest.approx(event.loglr(fiducial), abs=0.02)


@pytest.mark.parametrize("event", EVENTS.values(), ids=EVENTS)
def test_finds_the_peak(event):
    model = event.model(**FIXED_BINS)
    assert_finds_the_peak(event, model)
    for det, snr in core_of(model).tuning.snr.items():
        norm = event.weight(det) @ np.abs(event.strain(model.fiducial_params, det)) ** 2
        assert snr == pytest.approx(np.sqrt(norm), rel=1e-3)


def test_references_are_only_starting_points():
    assert_finds_the_peak(SMALL, SMALL.model(mchirp_ref=31, q_ref=3.5, **FIXED_BINS))


def test_references_may_be_waveform_parameters():
    model = SMALL.model(mass1_ref=35.3, mass2_ref=23.5, optimize_fiducial=False, **FIXED_BINS)
    fiducial = model.fiducial_params
    assert [fiducial["mass1"], fiducial["mass2"]] == [35.3, 23.5]
    assert fiducial["q"] == pytest.approx(35.3 / 23.5, rel=1e-3)
    assert at(model, fiducial) > SMALL.loglr(SMALL.truth) - 5


def test_a_given_fiducial_has_its_phase_fitted_if_that_is_marginalised():
    model = BBH.sampling("q").quick()
    assert core_of(model).tuning.loglr > at(model, BBH.truth)


def test_static_parameters_and_constraints_are_honoured():
    constraint = {"name": "custom", "constraint_arg": "q > 2 + (mchirp - 25) / 10"}
    event = SMALL.but(sections={"constraint-1": constraint})
    model = event.model(**FIXED_BINS)
    fiducial = model.fiducial_params
    assert fiducial["q"] > 2 + (fiducial["mchirp"] - 25) / 10
    assert all(
        fiducial[name] == value for name, value in event.truth.items() if name not in event.priors
    )
    assert fiducial["mass1"] / fiducial["mass2"] == pytest.approx(fiducial["q"])
    assert event.loglr(fiducial) > event.loglr(event.truth) - 10


def test_tc_through_a_transform():
    cp = SMALL.config(**FIXED_BINS)
    cp.remove_section("prior-tc")
    cp.remove_option("variable_params", "tc")
    transform = {"name": "custom", "inputs": "delta_tc", "tc": "1126259462.4 + delta_tc"}
    prior = {"name": "uniform", "min-delta_tc": -0.1, "max-delta_tc": 0.1}
    cp.read_dict({"variable_params": {"delta_tc": ""}, "prior-delta_tc": prior})
    cp.read_dict({"waveform_transforms-tc": transform})
    assert_finds_the_peak(SMALL, SMALL.model_of(cp))


def test_a_clear_signal_gets_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RelbinWarning)
        assert core_of(SMALL.model()).tuning.warnings == ()


@pytest.mark.parametrize(
    ("event", "options", "message"),
    [
        (SMALL.but(snr=0), {}, "no clear signal"),
        (SMALL.also_sampling(mchirp=(15, 23)), {}, "edge in mchirp"),
        (SMALL.also_sampling(distance=lambda d: (2 * d, 4 * d)), {}, "edge in distance"),
        (SMALL.also_sampling(tc=lambda tc: (tc - 0.2, tc - 0.06)), {}, "louder.*outside the prior"),
        (SMALL.also_sampling(ra=(5, 5.1), dec=(0.5, 0.6)), {}, "One by one"),
        (BBH.also_sampling(distance=(0.2, 4)), {}, "prior on distance ends at 4 Mpc"),
        (SMALL, {"optimize_fiducial": False, "mchirp_ref": 21, "q_ref": 1.5}, "fiducial is poor"),
        (BNS.sampling("q").but(duration=4), {}, "longer than the data.*analysis-start-time"),
    ],
    ids=[
        "noise",
        "edge in mass",
        "edge in distance",
        "early",
        "sky",
        "Gpc",
        "poor fiducial",
        "too long",
    ],
)
def test_warns(event, options, message):
    with pytest.warns(RelbinWarning, match=message) as caught:
        model = event.model(**FIXED_BINS | options)
    assert str(caught.pop(RelbinWarning).message) in core_of(model).tuning.warnings


def test_warns_of_a_second_peak():
    event = SMALL.but(seed=None).also_sampling(tc=lambda tc: (tc - 0.3, tc + 0.05))
    for series in event.data.values():  # the same signal again, 0.25 s earlier
        series.data *= 1 + np.exp(2j * np.pi * series.sample_frequencies.numpy() * 0.25)
    with pytest.warns(RelbinWarning, match="second peak.*0.25"):
        event.model(**FIXED_BINS)


def test_warns_of_a_glitch():
    event = SMALL.but()
    f = event.frequencies("L1")
    event.data["L1"].data += 2e-23 * np.exp(-(((f - 150) / 60) ** 2) - 2j * np.pi * f * 1.5)
    with pytest.warns(RelbinWarning, match=f"L1.*{event.epoch('L1') + 1.5:.1f}"):
        event.quick()
