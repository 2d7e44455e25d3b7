import numpy as np
import pytest
from simulate import BBH, at, worst_difference

from pycbc_relbin import InputError

SETTINGS = {
    "model": "cubic_spline",
    "minimum_frequency": 15,
    "maximum_frequency": 512,
    "n_points": 5,
}
SECTION = {f"{det}_{name}": value for det in ("h1", "l1") for name, value in SETTINGS.items()}
NAMES = [
    f"recalib_{k}_{d}_{n}" for k in ("amplitude", "phase") for d in ("h1", "l1") for n in range(5)
]


def calibrated(names=NAMES, section=SECTION):
    event = BBH.setting(**dict.fromkeys(names, 0.0))
    event = event.sampling(
        "mchirp", "tc", "distance", "coa_phase", **dict.fromkeys(names, (-0.2, 0.2))
    )
    return event.but(sections={"calibration": section} if section else {})


def test_agrees_with_gaussian_noise():
    event, rng = calibrated(), np.random.default_rng(0)
    model, full = event.model(), event.model("gaussian_noise")
    points = [event.truth | {name: rng.normal(0, 0.05) for name in NAMES} for _ in range(10)]
    assert np.ptp([at(full, point) for point in points]) > 1
    assert worst_difference(model, full, points) < 0.01
    assert model.exact_loglr == pytest.approx(full.loglr, abs=0.005)


def test_errors_large_enough_for_pycbc_to_add_knots():
    event = calibrated()
    point = event.truth | {f"recalib_amplitude_h1_{n}": 1.1 * (-1) ** n for n in range(5)}
    assert (
        worst_difference(event.quick(epsilon=0.05), event.model("gaussian_noise"), [point]) < 0.01
    )


@pytest.mark.parametrize(
    ("event", "message"),
    [(calibrated(NAMES[:-1]), "phase_l1_4"), (calibrated(section=None), r"\[calibration\]")],
)
def test_mistakes_are_named(event, message):
    with pytest.raises(InputError, match=message):
        event.quick()
