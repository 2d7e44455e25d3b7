"""Arms of finite length, in a detector of the user's own, against LAL's projection in time."""

import lal
import numpy as np
import pytest
from pycbc.detector import Detector, ground, load_detector_config
from pycbc.types import FrequencySeries
from simulate import BBH, EVERYTHING, TC, Event, at

from pycbc_relbin import RelbinWarning
from pycbc_relbin.adapter.core import core_of

SITE = """[detector-X1]
method = earth_normal
longitude = -1.96
latitude = 0.76
yangle = 0.4
xlength = 40000
ylength = 40000
"""


class Projected(Event):
    def strain(self, params, det):
        f, site = self.frequencies(det), Detector(det)
        # A smooth start, so that the signal is well inside the data.
        start = np.sin(np.pi / 2 * np.clip((f - 20) / 10, 0, 1)) ** 2
        delay = np.exp(-2j * np.pi * f * (params["tc"] - self.epoch(det)))
        pair = (
            FrequencySeries(h * start * delay, f[1], self.epoch(det)).to_timeseries()
            for h in self.polarizations(params, det)
        )
        # LAL's sidereal time leaves out UT1 - UTC.
        ra = params["ra"] + lal.GreenwichMeanSiderealTime(TC) % (2 * np.pi) - site.gmst_estimate(TC)
        seen = site.project_wave(*pair, ra, params["dec"], params["polarization"])
        spectrum = np.fft.rfft(seen.numpy(), 4 * (len(f) - 1))[::2] * seen.delta_t
        return spectrum * np.exp(-2j * np.pi * f * float(seen.start_time - self.epoch(det)))


LOUD = BBH.setting(mchirp=7.0, dec=0.1).also_sampling(mchirp=(6.99, 7.01))
LOUD = LOUD.but(snr=1000, seed=None, detectors=("X1", "E1"), duration=16, rate=8192)
LOUD = Projected(**vars(LOUD.but(low=35.0, high=1000.0)))


@pytest.fixture(autouse=True)
def own_detector(tmp_path, monkeypatch):
    monkeypatch.setattr(ground, "_ground_detectors", dict(ground._ground_detectors))
    (tmp_path / "site.ini").write_text(SITE)
    load_detector_config([str(tmp_path / "site.ini")])


def test_they_come_with_the_earths_rotation_and_leave_nothing_of_the_signal():
    model = LOUD.quick(earth_rotation=True, marginalize_phase=False)
    assert at(model, LOUD.truth) == pytest.approx(1000**2 / 2, abs=0.05)
    assert model.exact_loglr == pytest.approx(model.loglr, abs=0.01)


def test_leaving_them_out_gets_a_warning():
    with pytest.warns(RelbinWarning, match="finite_arms = true"):
        model = LOUD.quick(marginalize_phase=False)
    assert at(model, LOUD.truth) < 1000**2 / 2 - 10


def test_the_sky_is_marginalised_with_them():
    event = LOUD.but(snr=40).sampling(*set(LOUD.priors) - {"q", "spin1z"})
    model = event.quick(earth_rotation=True, **EVERYTHING)
    # Away from the peak, LAL's rounding of the delay would show; the plain model has no basis.
    plain = event.quick(earth_rotation=True, marginalize_phase=False)
    at(model, event.truth)
    for seed in range(3):
        drawn = model.reconstruct(seed=seed)
        exact = at(plain, event.truth | drawn, "exact_loglr")
        assert drawn["loglr"] == pytest.approx(exact, abs=0.003)


def test_a_loud_draw_has_the_likelihood_of_its_rounded_time():
    """Unmatched, the rounding would cost some 0.03. One draw errs by about 0.002 in any case."""
    event = LOUD.sampling("mchirp", "tc", "distance", polarization=(0.895, 0.905))
    vector = {"marginalize_vector_params": "tc, polarization", "marginalize_distance": True}
    model = event.quick(earth_rotation=True, **vector)
    at(model, event.truth)
    likelihood, params = core_of(model).likelihood, model.current_params
    draws = likelihood.draws(params, np.random.default_rng(0), 31)
    errors = [drawn["loglr"] - likelihood.at_whole_point(params | drawn, 1) for drawn in draws]
    assert np.median(np.abs(errors)) < 0.003
