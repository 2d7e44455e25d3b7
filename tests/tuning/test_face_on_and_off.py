"""A posterior with two modes: seen from above at one place on the sky, from below at another.

The reference has all extrinsic parameters marginalised, which other tests compare with brute force.
"""

import numpy as np
import pytest
from integrals import log_mean, midpoints
from pycbc.inference.sampler import load_from_config
from scipy import stats
from simulate import BBH, EVERYTHING, at

from pycbc_relbin import RelbinWarning
from pycbc_relbin.sampling.target import Target
from pycbc_relbin.waveforms import probe

pytestmark = pytest.mark.lengthy

EVENT = BBH.setting(inclination=2.7).but(snr=23)
EVENT = EVENT.sampling("mchirp", "tc", "distance", "ra", "dec", "polarization", "inclination")
BUT_INCLINATION = EVERYTHING | {"marginalize_vector_params": "tc, ra, dec, polarization"}


def share_seen_from_below(model, point):
    at(model, point)
    return np.mean([model.reconstruct(seed=n)["inclination"] > np.pi / 2 for n in range(500)])


def sampled(model, folder):
    cp = BBH.config()
    cp.read_dict({"sampler": {"name": "relbin", "effective-samples": "300"}})
    np.random.seed(0)  # noqa: NPY002 (as --seed does)
    sampler = load_from_config(cp, model, output_file=str(folder / "out.hdf"))
    sampler.run()
    return sampler.samples


def test_a_waveform_whose_shape_has_the_inclination_keeps_both_modes(monkeypatch):
    """The reference's own waveform, treated as those with higher modes or precession are."""
    reference = EVENT.model(**EVERYTHING)
    monkeypatch.setattr(probe, "_inclination_is_a_factor", lambda *_: False)
    model, peak = EVENT.model(**BUT_INCLINATION), reference.fiducial_params
    cosines = midpoints(-1, 1, 200)
    loglr = np.array([at(model, peak | {"inclination": np.arccos(x)}) for x in cosines])
    weights = np.exp(loglr - loglr.max())
    assert log_mean(loglr) == pytest.approx(at(reference, peak), abs=0.1)
    below = share_seen_from_below(reference, peak)
    assert 0.1 < below < 0.9
    assert weights[cosines < 0].sum() / weights.sum() == pytest.approx(below, abs=0.07)


@pytest.mark.slow
def test_points_suit_both_modes_if_the_sky_is_sampled_as_the_earth_turns():
    reference = EVENT.model(**EVERYTHING)
    on_a_sky = EVERYTHING | {"marginalize_vector_params": "tc, polarization, inclination"}
    turning, peak = EVENT.model(earth_rotation=True, **on_a_sky), reference.fiducial_params
    at(reference, peak)
    draws = [reference.reconstruct(seed=seed) for seed in range(100)]
    for mode in (
        min(draws, key=lambda d: d["inclination"]),
        max(draws, key=lambda d: d["inclination"]),
    ):
        sky = {name: mode[name] for name in ("ra", "dec")}
        cp = EVENT.config(**on_a_sky)
        for name, value in sky.items():
            cp.remove_section(f"prior-{name}")
            cp.remove_option("variable_params", name)
            cp.set("static_params", name, str(value))
        assert at(turning, peak | sky) == pytest.approx(at(EVENT.model_of(cp), peak), abs=0.15)


def test_simulated_noise_is_sampled_as_if_marginalised(tmp_path):
    event = EVENT.but(seed=None)
    reference = event.model(noise_seed=1, **EVERYTHING)
    samples = sampled(event.model(noise_seed=1), tmp_path)
    below = share_seen_from_below(reference, {"mchirp": np.median(samples["mchirp"])})
    assert np.mean(samples["inclination"] > np.pi / 2) == pytest.approx(below, abs=0.12)


def test_a_constraint_on_marginalised_angles_enters_the_weights(tmp_path):
    free = sampled(EVENT.model(), tmp_path)
    limit = np.median(free["dec"] + free["polarization"])
    tied = {"constraint-1": {"name": "custom", "constraint_arg": f"dec + polarization > {limit}"}}
    (tmp_path / "tied").mkdir()
    samples = sampled(EVENT.but(sections=tied).model(), tmp_path / "tied")
    kept = free["dec"] + free["polarization"] > limit
    assert (samples["dec"] + samples["polarization"]).min() > limit
    for name in ("dec", "polarization", "inclination"):
        assert stats.ks_2samp(samples[name], free[name][kept]).statistic < 0.15


def test_the_sampler_says_when_it_could_lose_a_peak(tmp_path):
    cp, event = BBH.config(), EVENT.sampling("mchirp", "distance", "ra", "dec")
    cp.read_dict({"sampler": {"name": "relbin"}})
    with pytest.warns(RelbinWarning, match="may lose a lesser peak"):
        load_from_config(cp, event.model(), output_file=str(tmp_path / "out.hdf"))


def test_the_sampler_keeps_the_simulated_noise_of_fixed_bins():
    event = BBH.sampling("mchirp", "tc", "distance").but(seed=None)
    model = event.quick(noise_seed=1, marginalize_phase=False)
    (drawn,) = Target(model).posterior.completed(np.array([0.42]), 1, np.random.default_rng(0))
    assert drawn["loglr"] == pytest.approx(at(model, drawn), abs=0.01)
    assert abs(drawn["loglr"] - event.loglr(event.truth | drawn)) > 0.1
