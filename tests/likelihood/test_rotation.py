"""The Earth's rotation, against a response computed at every frequency's own time."""

import numpy as np
import pytest
from pycbc.detector import Detector
from scipy.interpolate import CubicSpline
from simulate import BNS, Event, at

from pycbc_relbin import RelbinWarning
from pycbc_relbin.assembly.core import core_of


class Rotating(Event):
    def strain(self, params, det):
        f, site, tc = self.frequencies(det), Detector(det), params["tc"]
        plus, cross = self.polarizations(params, det)
        # The stationary phase gives the time, and a band this narrow lets it be unwrapped.
        first = int(params["f_lower"] / f[1]) + 1
        times = np.zeros(len(f))
        turns = np.angle(plus[first + 1 :] * plus[first:-1].conj())
        times[first:-1] = -((turns + 0.3) % (2 * np.pi) - 0.3) / (2 * np.pi * f[1])
        coarse, sky = np.linspace(-1 / f[1], 60, 12), (params["ra"], params["dec"])
        patterns = [site.antenna_pattern(*sky, params["polarization"], tc + t) for t in coarse]
        delays = [site.time_delay_from_earth_center(*sky, tc + t) for t in coarse]
        f_plus, f_cross, delay = CubicSpline(coarse, np.c_[patterns, delays])(times).T
        shift = np.exp(-2j * np.pi * f * (tc - self.epoch(det) + delay))
        return (f_plus * plus + f_cross * cross) * shift


LONG = BNS.setting(f_lower=12.0, dec=-0.4).sampling("ra", "dec", "tc", "coa_phase", "distance")
LONG = LONG.also_sampling(mchirp=(1.1974, 1.1976)).but(snr=300, seed=None)
LONG = Rotating(**vars(LONG.but(duration=1024, rate=128, low=13.0, high=40.0)))


def test_agrees_with_the_full_grid():
    model = LONG.at_truth(earth_rotation=True)
    assert not any("rotation" in warning for warning in core_of(model).tuning.warnings)
    for point in LONG.near_peak(model)[:4]:
        assert at(model, point) == pytest.approx(LONG.loglr(point), abs=0.01)
    assert model.exact_loglr == pytest.approx(model.loglr, abs=0.01)


def test_leaving_it_out_gets_a_warning():
    with pytest.warns(RelbinWarning, match="earth_rotation = true"):
        model = LONG.quick()
    assert at(model, LONG.truth) < LONG.loglr(LONG.truth) - 1
