"""Phase, distance, time, polarisation and inclination against sums on fine grids."""

import numpy as np
import pytest
from integrals import distance_grid, log_mean, midpoints, over_time, scaled_loglr
from pycbc.cosmology import distance_from_comoving_volume
from simulate import BBH, BNS, at, bounded

LOUDNESS = {"noise": 0, "SNR 8": 8, "SNR 20": 20, "SNR 1000": 1000}


def loud_or_not(test):
    return pytest.mark.parametrize("snr", LOUDNESS.values(), ids=LOUDNESS)(test)


def shapes(event):
    """The injection, a neighbour, and a point some way down the peak."""
    return [event.truth | {"q": event.truth["q"] + step / max(event.snr, 8)} for step in (0, 1, 4)]


def accurate(event, **options):
    return event.quick(epsilon=0.1, degree=5, **options)


def over_phase(event, params, phases):
    """<h|d> at each phase, turned as two calls of the waveform say it turns."""
    at_0, at_45 = (event.overlaps(params | {"coa_phase": x})[0] for x in (0.0, np.pi / 4))
    return at_0 * np.cos(2 * phases) + at_45 * np.sin(2 * phases)


@loud_or_not
def test_phase(snr):
    event = BBH.sampling("q", "coa_phase").but(snr=snr)
    model, phases = accurate(event, marginalize_phase=True), midpoints(0, 2 * np.pi, 40_000)
    assert model.variable_params == ("q",)
    for point in shapes(event):
        loglr = over_phase(event, point, phases).real - event.overlaps(point)[1] / 2
        assert at(model, point) == pytest.approx(log_mean(loglr), abs=0.01)


@pytest.mark.parametrize("snr", [8, 100])
@pytest.mark.parametrize("limits", [(0.5, 2.0), (1.1, 5.0), (-1.0, 1.05)])
def test_phase_under_a_partial_prior(limits, snr):
    event = BBH.sampling("q", coa_phase=limits).but(snr=snr)
    model, phases = accurate(event, marginalize_phase=True), midpoints(*limits, 40_000)
    for point in shapes(event):
        loglr = over_phase(event, point, phases).real - event.overlaps(point)[1] / 2
        assert at(model, point) == pytest.approx(log_mean(loglr), abs=0.01)


@loud_or_not
@pytest.mark.parametrize("any_phase", [True, False])
def test_distance(snr, any_phase):
    event = BBH.sampling("q", "distance").but(snr=snr)
    model = accurate(event, marginalize_distance=True, marginalize_phase=any_phase)
    scales, density = distance_grid(event, 40_000)
    for point in shapes(event):
        expected = log_mean(scaled_loglr(*event.overlaps(point), scales, any_phase), density)
        assert at(model, point) == pytest.approx(expected, abs=0.01)
        assert model.exact_loglr == pytest.approx(expected, abs=0.01)


# In units of the injected distance.
DISTANCE_PRIORS = {
    "uniform from 0": ("uniform", 0, 5, lambda x: 1 + 0 * x),
    "logarithmic": ("uniform_log10", 0.01, 100, lambda x: 1 / x),
    "volume from 0": ("uniform_radius", 0, 20, lambda x: x**2),
    "ends at the peak": ("uniform", 0.3, 1, lambda x: 1 + 0 * x),
    "misses the peak": ("uniform_radius", 1.6, 3, lambda x: x**2),
    "narrow Gaussian": ("gaussian", 0.5, 2, lambda x: np.exp(-(((x - 1.1) / 0.03) ** 2) / 2)),
}


@pytest.mark.parametrize("prior", DISTANCE_PRIORS.values(), ids=DISTANCE_PRIORS)
def test_distance_priors(prior):
    name, low, high, density = prior
    d = BBH.truth["distance"]
    more = {"distance_mean": 1.1 * d, "distance_var": (0.03 * d) ** 2} if name == "gaussian" else {}
    event = BBH.sampling("q", distance=bounded(name, "distance", low * d, high * d, **more))
    model, x = accurate(event, marginalize_distance=True), midpoints(low, high, 100_000)
    for point in shapes(event):
        expected = log_mean(scaled_loglr(*event.overlaps(point), 1 / x), density(x))
        assert at(model, point) == pytest.approx(expected, abs=0.01)


def through(name, limits, transform):
    """A model whose prior is on ``name``, from which a transform gives the distance."""
    cp = BBH.sampling("q").config(
        marginalize_distance=True, marginalize_distance_param=name, optimize_fiducial=False,
        epsilon=0.2, q_ref=1.5,
    )  # fmt: skip
    cp.remove_option("static_params", "distance")
    cp.set("variable_params", name, "")
    sections = {f"prior-{name}": bounded("uniform", name, *limits)}
    cp.read_dict(sections | {"waveform_transforms-distance": transform})
    return BBH.model_of(cp)


@pytest.mark.parametrize(
    ("name", "limits", "formula", "distance_of"),
    [
        (
            "volume",
            (1e8, 4e11),
            "distance_from_comoving_volume(volume)",
            distance_from_comoving_volume,
        ),
        ("nearness", (0.1, 2.0), "1000 / nearness", lambda nearness: 1000 / nearness),
    ],
)
def test_distance_through_another_parameter(name, limits, formula, distance_of):
    model = through(name, limits, {"name": "custom", "inputs": name, "distance": formula})
    scales = BBH.truth["distance"] / distance_of(midpoints(*limits, 50_000))
    expected = log_mean(scaled_loglr(*BBH.overlaps(BBH.truth), scales))
    assert model.variable_params == ("q",)
    assert at(model, BBH.truth) == pytest.approx(expected, abs=0.01)
    drawn = model.reconstruct(seed=0)
    assert distance_of(drawn[name]) == pytest.approx(drawn["distance"], rel=1e-3)


@loud_or_not
@pytest.mark.parametrize("any_phase", [True, False])
def test_time(snr, any_phase):
    event = BBH.sampling("q", "tc").but(snr=snr)
    model = accurate(event, marginalize_vector_params="tc", marginalize_phase=any_phase)
    for point in shapes(event):
        _, overlap, norm = over_time(event, point, 200_000)
        expected = log_mean(scaled_loglr(overlap, norm, any_phase=any_phase))
        assert at(model, point) == pytest.approx(expected, abs=0.01)
        assert model.exact_loglr == pytest.approx(expected, abs=0.01)


TIMED = {
    "noise": BBH.but(snr=0),
    "neutron stars": BNS,
    "tc in a detector": BBH.setting(tc_ref_frame="L1"),
    "prior ends at the peak": BBH.also_sampling(tc=lambda tc: (tc - 0.03, tc)),
    "precessing": BBH.setting(approximant="IMRPhenomPv2", spin1x=0.4, coa_phase=0.0),
}


@pytest.mark.parametrize("event", TIMED.values(), ids=TIMED)
def test_time_with_distance_and_phase(event):
    event = event.sampling("q", "tc", "distance")
    model = accurate(event, marginalize_vector_params="tc", marginalize_distance=True)
    scales, density = distance_grid(event, 200)
    for point in shapes(event)[:2]:
        _, overlap, norm = over_time(event, point)
        expected = log_mean(scaled_loglr(overlap[:, None], norm, scales), density)
        assert at(model, point) == pytest.approx(expected, abs=0.01)


def over_orientation(event, params, psi, inclination):
    """<h|d> and <h|h>; the strain is linear in the two polarisations' amplitudes."""
    overlap = norm = 0
    for det in event.detectors:
        a, b = (
            event.strain(params | {"inclination": np.pi / 2, "polarization": x}, det) * 2
            for x in (0.0, np.pi / 4)
        )
        weight, cosine = event.weight(det), np.cos(inclination)
        plus, cross = (1 + cosine**2) / 2, -1j * cosine
        u = plus * np.cos(2 * psi) - cross * np.sin(2 * psi)
        v = plus * np.sin(2 * psi) + cross * np.cos(2 * psi)
        data = weight * event.data[det].numpy()
        overlap += u.conj() * np.vdot(a, data) + v.conj() * np.vdot(b, data)
        norm += abs(u) ** 2 * (weight @ abs(a) ** 2) + abs(v) ** 2 * (weight @ abs(b) ** 2)
        norm += 2 * (u.conj() * v * np.vdot(a, weight * b)).real
    return overlap, norm


@pytest.mark.parametrize("snr", [8, 60])
@pytest.mark.parametrize("any_phase", [True, False])
@pytest.mark.parametrize("names", ["polarization", "inclination", "polarization inclination"])
def test_orientation(names, any_phase, snr):
    event = BBH.sampling("q", *names.split()).but(snr=snr)
    model = accurate(event, marginalize_vector_params=names, marginalize_phase=any_phase)
    psi, inclination = (np.array(event.truth[n]) for n in ("polarization", "inclination"))
    assert over_orientation(event, event.truth, psi, inclination) == pytest.approx(
        event.overlaps(event.truth)
    )
    if "polarization" in names:
        psi = midpoints(0, np.pi, 500)[:, None]
    if "inclination" in names:
        inclination = midpoints(0, np.pi, 400)
    for point in shapes(event)[:2]:
        overlap, norm = over_orientation(event, point, psi, inclination)
        expected = log_mean(scaled_loglr(overlap, norm, any_phase=any_phase), np.sin(inclination))
        assert at(model, point) == pytest.approx(expected, abs=0.01)


def test_polarization_under_a_partial_prior():
    event = BBH.setting(inclination=1.3).sampling("q", polarization=(0.85, 2.0))
    model = accurate(event, marginalize_vector_params="polarization")
    overlaps = over_orientation(event, event.truth, midpoints(0.85, 2.0, 2000), 1.3)
    assert at(model, event.truth) == pytest.approx(log_mean(scaled_loglr(*overlaps)), abs=0.01)


def test_time_and_polarization_at_a_sampled_sky_position():
    event = BBH.setting(inclination=1.2).sampling("q", "tc", "polarization", "ra", "dec")
    model, errors = event.at_truth(marginalize_vector_params="tc, polarization"), []
    assert set(model.variable_params) == {"q", "ra", "dec"}
    for point in event.near_peak(model):
        terms = [
            log_mean(scaled_loglr(*over_time(event, point | {"polarization": psi}, 2000)[1:]))
            for psi in midpoints(0, np.pi / 2, 40)
        ]
        errors.append(at(model, point) - log_mean(terms))
    assert np.sqrt(np.mean(np.square(errors))) < 0.05
