"""Our direct calls of LAL, one after another, against a fresh call of PyCBC for each."""

import pickle

import numpy as np
import pytest
from pycbc.waveform import get_fd_waveform

from pycbc_relbin.waveforms.waveform import Waveform

STEP = 0.25
ROWS = np.unique(np.geomspace(40 / STEP, 600 / STEP, 30).astype(int))
STARS = {"mass1": (1.3, 1.6), "mass2": (1.1, 1.3), "spin1z": (-0.05, 0.05)}
STARS |= {"lambda1": (0, 900), "lambda2": (0, 2000)}
HOLES = {"mass1": (20, 30), "mass2": (5, 20), "spin1z": (-0.5, 0.5), "spin2z": (-0.5, 0.5)}
TILTED = HOLES | {"spin1x": (-0.5, 0.5), "spin2y": (-0.5, 0.5)}
VIEW = {"coa_phase": (0, 6), "inclination": (0, 3), "distance": (50, 500)}
MODELS = {
    "TaylorF2": STARS | {"dchi2": (-0.1, 0.1), "dquad_mon1": (0, 2)},
    "IMRPhenomD": HOLES | {"dalpha2": (-0.1, 0.1), "dbeta2": (-0.1, 0.1)},
    "IMRPhenomXAS": HOLES,
    "IMRPhenomD_NRTidalv2": STARS,
    "IMRPhenomPv2_NRTidalv2": STARS | {"spin1x": (-0.05, 0.05)},
    "IMRPhenomXAS_NRTidalv2": STARS,
    "IMRPhenomXAS_NRTidalv3": STARS,
    "IMRPhenomXP_NRTidalv3": STARS | {"spin1x": (-0.05, 0.05)},
    "IMRPhenomNSBH": {"mass1": (4, 8), "mass2": (1.2, 1.5), "lambda2": (100, 1500)},
    "IMRPhenomPv2": TILTED,
    "IMRPhenomXP": TILTED,
    "IMRPhenomXHM": HOLES,
    "IMRPhenomXPHM": TILTED,
}


def assert_is_pycbcs(call, params):
    # On a uniform grid, the higher-mode models interpolate.
    tolerance = 3e-3 if params["approximant"].endswith("HM") else 1e-6
    for ours, series in zip(call(params), get_fd_waveform(delta_f=STEP, **params), strict=True):
        theirs = series.numpy()[ROWS]
        assert np.abs(ours[1:-1] - theirs).max() < tolerance * np.abs(theirs).max()


@pytest.mark.parametrize("f_ref", [0.0, 50.0])
@pytest.mark.parametrize("approximant", MODELS)
def test_repeated_calls(approximant, f_ref):
    static = {"approximant": approximant, "f_lower": 35.0, "f_ref": f_ref}
    call, rng = Waveform(approximant, static).at(ROWS * STEP), np.random.default_rng(0)
    for _ in range(3):
        ranges = MODELS[approximant] | VIEW
        assert_is_pycbcs(call, static | {n: rng.uniform(*ends) for n, ends in ranges.items()})
    assert_is_pycbcs(
        pickle.loads(pickle.dumps(call)), static | {n: ends[1] for n, ends in ranges.items()}
    )


def test_nothing_of_one_call_stays_for_the_next():
    base = {"approximant": "TaylorF2", "f_lower": 35.0, "mass1": 1.4, "mass2": 1.3}
    call = Waveform("TaylorF2", base).at(ROWS * STEP)
    for extra in ({"lambda1": 800.0}, {"lambda1": 0.0}, {}, {"phase_order": 4}, {"phase_order": 7}):
        assert_is_pycbcs(call, base | extra)
