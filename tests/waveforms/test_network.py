import numpy as np
import pytest
from pycbc.detector import Detector

from pycbc_relbin.waveforms.network import Network

NAMES = ["H1", "L1", "V1", "K1", "E1"]


@pytest.mark.parametrize("frame", ["geocentric", "V1"])
@pytest.mark.parametrize("later", [0.0, 3000.0])
def test_responses_and_delays_are_pycbcs(frame, later):
    rng, origin = np.random.default_rng(0), 1187008882.43
    ra, dec = rng.uniform(0, 2 * np.pi, 50), np.append(rng.uniform(-1.5, 1.5, 49), np.pi / 2)
    responses, delays = Network.of(NAMES, {"tc_ref_frame": frame}, origin).look(ra, dec, later)
    time = origin + later
    start = (
        0 if frame == "geocentric" else Detector(frame).time_delay_from_earth_center(ra, dec, time)
    )
    for k, site in enumerate(map(Detector, NAMES)):
        expected = site.time_delay_from_earth_center(ra, dec, time) - start
        plus, cross = site.antenna_pattern(ra, dec, 0, time + expected)
        assert responses[:, k] == pytest.approx(plus + 1j * cross, abs=1e-6)
        assert delays[:, k] == pytest.approx(expected, abs=1e-8)
