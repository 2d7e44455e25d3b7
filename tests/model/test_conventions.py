"""The likelihood is that of PyCBC's full-grid models, to 0.01 near the peak."""

import numpy as np
import pytest
from simulate import BBH, BNS, at, worst_difference

from pycbc_relbin.adapter.core import core_of

PRECESSING = BBH.setting(spin1x=0.4, spin1y=-0.2, spin2x=0.1).also_sampling(spin1x=(-0.5, 0.5))
TO_MERGER = BNS.but(rate=4096, high=2000.0)
NSBH = TO_MERGER.setting(mchirp=2.2, q=3.5, lambda1=None, spin1z=0.03).but(duration=8)
NSBH = NSBH.also_sampling(mchirp=(2.19, 2.21), q=(3, 4.5), lambda2=(0, 1500))
LIGHT = BBH.setting(mchirp=9.0, f_lower=28.0, f_ref=30.0).also_sampling(mchirp=(8.5, 9.5))
LIGHT = LIGHT.but(low=30.0)

EVENTS = {
    "black holes": BBH,
    "neutron stars": BNS,
    "f_ref = 0": BBH.setting(f_ref=0.0),
    "no f_ref, tides": BNS.setting(f_ref=None),
    "f_ref = 0, IMRPhenomD": BBH.setting(f_ref=0.0, approximant="IMRPhenomD"),
    "tc in a detector": BBH.setting(tc_ref_frame="L1"),
    "tc in a detector without data": BBH.setting(tc_ref_frame="V1"),
    "XAS_NRTidalv2": TO_MERGER.setting(approximant="IMRPhenomXAS_NRTidalv2"),
    "XAS_NRTidalv3": TO_MERGER.setting(approximant="IMRPhenomXAS_NRTidalv3"),
    "XAS_NRTidalv3, cut before merger": BNS.setting(approximant="IMRPhenomXAS_NRTidalv3"),
    "XP_NRTidalv2": BNS.setting(approximant="IMRPhenomXP_NRTidalv2", spin1x=0.04),
    "D_NRTidalv2": TO_MERGER.setting(approximant="IMRPhenomD_NRTidalv2"),
    "NSBH": NSBH.setting(approximant="IMRPhenomNSBH"),
    "Pv2": PRECESSING.setting(approximant="IMRPhenomPv2"),
    "XP": PRECESSING.setting(approximant="IMRPhenomXP"),
    "XP, f_ref = 0": PRECESSING.setting(approximant="IMRPhenomXP", f_ref=0.0),
    "PN orders": BNS.setting(phase_order=6, spin_order=4),
    "quadrupole by mode_array": BBH.setting(approximant="IMRPhenomXHM", mode_array="22"),
    "static non-GR": BNS.setting(dchi3=0.05),
    "sampled non-GR": BBH.setting(approximant="IMRPhenomD", dchi3=0.1).also_sampling(
        dchi3=(-0.5, 0.5)
    ),
    "cut-offs by detector": BBH.but(low={"H1": 20.0, "L1": 33.3}, high={"H1": 140.1, "L1": 400}),
    "durations by detector": BBH.but(duration={"H1": 4, "L1": 8}),
    "fractional start": BBH.but(after=0.7312345),
    "one detector": BBH.but(detectors=("L1",)),
    "three detectors": BBH.but(detectors=("H1", "L1", "V1")),
    "starts in the band": BBH.setting(f_lower=31.1, f_ref=35.0),
    "f_final in the band": BBH.setting(f_final=150.1),
    "ends in the band": BBH.setting(approximant="IMRPhenomD", mchirp=50.0).also_sampling(
        mchirp=(35, 65)
    ),
    "TaylorF2 ends in the band": LIGHT.setting(approximant="TaylorF2"),
    "alive at Nyquist": BNS.but(rate=1024, high=None),
}


@pytest.mark.parametrize("event", EVENTS.values(), ids=EVENTS)
def test_agrees_with_gaussian_noise(event):
    model, full = event.quick(epsilon=0.15), event.model("gaussian_noise")
    points = event.near_peak(model)
    assert at(full, event.truth) > 100
    assert worst_difference(model, full, points) < 0.01
    for point in points[:2]:
        assert at(model, point, "exact_loglr") == pytest.approx(at(full, point), abs=0.005)


@pytest.mark.parametrize(
    "name", ["black holes", "neutron stars", "Pv2", "TaylorF2 ends in the band"]
)
def test_agrees_with_marginalized_phase(name):
    event = EVENTS[name].setting(coa_phase=None)
    model, full = event.quick(epsilon=0.15), event.model("marginalized_phase")
    assert core_of(model).marginalized_params == ("coa_phase",)
    assert worst_difference(model, full, event.near_peak(full)) < 0.01
    assert at(model, event.truth, "exact_loglr") == pytest.approx(at(full, event.truth), abs=0.005)


def test_tidal_order():
    event = BNS.setting(tidal_order=10)  # gaussian_noise cannot read it from a config
    model = event.quick()
    assert abs(event.loglr(event.truth | {"tidal_order": -1}) - event.loglr(event.truth)) > 0.05
    for point in event.near_peak(model):
        assert at(model, point) == pytest.approx(event.loglr(point), abs=0.01)


def test_phase_is_left_alone_on_request():
    event = BBH.sampling("mchirp", "tc")
    model, full = event.quick(marginalize_phase="false"), event.model("gaussian_noise")
    assert worst_difference(model, full, event.near_peak(full)) < 0.01


def test_more_bins_than_samples():
    event = BBH.but(duration=2, high=150.0)
    model, full = event.quick(epsilon=0.01), event.model("gaussian_noise")
    assert len(model.nodes) <= 2 * (150 - 20) + 1
    assert worst_difference(model, full, event.near_peak(full)) < 0.01


def test_a_lighter_system_keeps_its_signal_past_the_end_of_the_fiducial():
    event = EVENTS["TaylorF2 ends in the band"]
    model = event.quick(mchirp_ref=9.05, q_ref=3.0, epsilon=0.1)
    assert at(model, event.truth) == pytest.approx(event.loglr(event.truth), abs=0.01)


def test_an_infinite_psd_is_a_notch():
    event = BBH.but()
    clean = event.loglr(event.truth)
    for psd in event.psds.values():
        psd.data[4 * 55 : 4 * 65] = np.inf
    assert event.loglr(event.truth) < clean - 5
    model = event.at_truth()
    for point in event.near_peak(model):
        assert at(model, point) == pytest.approx(event.loglr(point), abs=0.01)


@pytest.mark.parametrize("normalize", [{}, {"normalize": ""}])
def test_stats_are_those_of_gaussian_noise(normalize):
    model, full = BBH.quick(**normalize), BBH.model("gaussian_noise", **normalize)
    assert set(model.default_stats) == set(full.default_stats)
    for point in BBH.near_peak(full)[:4]:
        ours, theirs = (at(each, point, "logposterior") for each in (model, full))
        assert ours == pytest.approx(theirs, abs=0.01)
        for name, value in full.current_stats.items():
            assert model.current_stats[name] == pytest.approx(value, abs=0.02), name
        assert model.det_cplx_loglr("L1") == pytest.approx(full.det_cplx_loglr("L1"), abs=0.02)
        assert model.det_optimal_snrsq("H1") == pytest.approx(
            full.det_optimal_snrsq("H1"), abs=0.02
        )


def test_sampling_transforms():
    logit = {"name": "logit", "inputvar": "q", "outputvar": "logitq", "min-q": 1, "max-q": 4}
    event = BBH.but(
        sections={"sampling_params": {"q": "logitq"}, "sampling_transforms-logitq": logit}
    )
    model, full = event.quick(), event.model("gaussian_noise")
    assert set(model.sampling_params) == set(full.sampling_params)
    point = {name: model.fiducial_params[name] for name in model.sampling_params}
    for each in (model, full):
        each.update(**point | {"logitq": point["logitq"] + 0.05})
    assert model.logposterior == pytest.approx(full.logposterior, abs=0.01)
    assert model.logjacobian == pytest.approx(full.logjacobian)
    assert model.loglr > 100


def test_the_prior_is_pycbcs():
    event = BBH.but(sections={"constraint-1": {"name": "custom", "constraint_arg": "q < 3"}})
    model, full = event.quick(), event.model("gaussian_noise")
    for change in ({"q": 3.5}, {"mchirp": 40.0}):
        assert at(model, event.truth | change, "logposterior") == -np.inf
    # PyCBC finds the share that a constraint leaves by random draws.
    assert at(model, event.truth, "logprior") == pytest.approx(
        at(full, event.truth, "logprior"), abs=0.01
    )


def test_cyclic_angles_are_wrapped_as_pycbc_does():
    cyclic = {"name": "uniform_angle", "cyclic_domain": ""}
    event = BBH.also_sampling(polarization=cyclic)
    model, full = event.quick(), event.model("gaussian_noise")
    point = event.truth | {"polarization": event.truth["polarization"] + 2 * np.pi}
    assert at(model, point, "logposterior") == pytest.approx(
        at(full, point, "logposterior"), abs=0.01
    )
