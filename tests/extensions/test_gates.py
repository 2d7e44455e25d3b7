"""The gates of [data] act on the template too, as in gaussian_noise."""

import pytest
from extensions.results_of import error_at_99
from pycbc.inference import models
from pycbc.strain import apply_gates_to_fd
from simulate import BBH, TC, at, worst_difference

from pycbc_relbin import InputError
from pycbc_relbin.adapter.core import core_of

EVENT = BBH.sampling("mchirp", "tc", "distance", "coa_phase")
INSPIRAL, MERGER = (TC - 0.25, 0.0625, 0.125), (TC + 0.015625, 0.015625, 0.03125)


def gated(gate, name="relbin", det="H1"):
    """One detector is gated, in its data and by the config."""
    cp, given = EVENT.config(name), EVENT.given()
    cp.set("data", "gate", ":".join([det, *map(repr, gate)]))
    given["data"] |= apply_gates_to_fd({det: given["data"][det]}, {det: [gate]})
    return models.read_from_config(cp, **given)


@pytest.mark.parametrize("det", ["H1", "L1"])
def test_a_gate_on_the_inspiral(det):
    model, full = gated(INSPIRAL, det=det), gated(INSPIRAL, "gaussian_noise", det)
    ungated = EVENT.model("gaussian_noise")
    at(full, EVENT.truth), at(ungated, EVENT.truth)
    assert full.det_optimal_snrsq(det) < 0.9 * ungated.det_optimal_snrsq(det)
    points = EVENT.posterior(model, count=40, steps=100)
    assert (
        error_at_99(model, lambda point: at(full, point), points) < core_of(model).options.tolerance
    )
    assert at(model, points[0], "exact_loglr") == pytest.approx(at(full, points[0]), abs=0.005)


def test_gates_as_an_argument():
    def build(name, **options):
        cp = EVENT.config(name, **options)
        return models.read_from_config(cp, gates={"L1": [INSPIRAL]}, **EVENT.given())

    model = build("relbin", optimize_fiducial=False, epsilon=0.25, **EVENT.references())
    full = build("gaussian_noise")
    assert abs(at(full, EVENT.truth) - EVENT.loglr(EVENT.truth)) > 1
    assert worst_difference(model, full, EVENT.near_peak(full)) < 0.01


@pytest.mark.parametrize("det", EVENT.detectors)
def test_a_gate_on_the_merger_is_honoured_or_refused(det):
    try:
        model = gated(MERGER, det=det)
    except InputError as error:
        refusal = str(error)
    else:
        full, refusal = gated(MERGER, "gaussian_noise", det), None
        points = EVENT.posterior(model, count=40, steps=100)
        assert (
            error_at_99(model, lambda point: at(full, point), points)
            < core_of(model).options.tolerance
        )
    assert refusal is None or "gate" in refusal
