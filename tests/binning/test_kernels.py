import numpy as np
import pytest

from pycbc_relbin.binning.kernels import flattening_shift, taps
from pycbc_relbin.binning.network_weights import shift_fit, time_step

POINTS = np.linspace(20, 500, 2000)
POWER = 900 * POINTS ** (-7 / 3) / np.sum(POINTS ** (-7 / 3))


@pytest.mark.parametrize("x", [0, 0.3, 0.5, 1])
def test_taps_are_exact_for_a_quintic(x):
    quintic = np.random.default_rng(0).normal(size=6)
    assert taps(x) @ np.polyval(quintic, np.arange(-2, 4)) == pytest.approx(np.polyval(quintic, x))


@pytest.mark.parametrize("error", [1e-2, 1e-4])
def test_the_step_in_time_keeps_its_error(error):
    step = time_step(POINTS, POWER, error)
    rows = np.exp(2j * np.pi * np.outer(np.arange(-2, 4) - 0.5, POINTS) * step) @ POWER
    assert error / 100 < abs(taps(0.5) @ rows - POWER.sum()) < error


@pytest.mark.parametrize("delay", [0, 0.003, -0.05])
def test_a_pure_delay_is_undone_though_it_wraps_between_nodes(delay):
    nodes = np.geomspace(20, 500, 30)
    ratio = 2j * np.exp(-2j * np.pi * nodes * delay)
    shift = flattening_shift(ratio, nodes, shift_fit(nodes, POINTS, POWER))
    assert shift == pytest.approx(-delay, abs=1e-9)
