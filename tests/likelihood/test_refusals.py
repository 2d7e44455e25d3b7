"""A marginalisation that cannot be honoured is refused by name."""

import pytest
from simulate import BBH

from pycbc_relbin import InputError


def constrained(formula):
    return BBH.but(sections={"constraint-1": {"name": "custom", "constraint_arg": formula}})


def vector(names):
    return {"marginalize_vector_params": names}


DISTANCE = {"marginalize_distance": True}
CASES = {
    "no prior on distance": (BBH.sampling("q"), DISTANCE, "distance.*no prior"),
    "no prior on tc": (BBH.sampling("q"), vector("tc"), "tc.*no prior"),
    "half the sky": (BBH, vector("tc, ra"), "add dec"),
    "sky without time": (BBH, vector("ra, dec"), "add tc"),
    "a mass": (BBH, vector("mchirp"), "mchirp"),
    "constrained distance": (constrained("distance < 2000 * q"), DISTANCE, "distance"),
    "constrained angle": (constrained("inclination < 2"), vector("inclination"), "inclination"),
    "precession": (
        BBH.setting(approximant="IMRPhenomXP", spin1x=0.3), vector("inclination"), "inclination"
    ),
    "higher modes": (BBH.setting(approximant="IMRPhenomXHM"), vector("inclination"), "inclination"),
    "wrong parameter": (BBH, DISTANCE | {"marginalize_distance_param": "q"}, "distance_param = q"),
    "negative distance": (BBH.also_sampling(distance=(-10, 5000)), DISTANCE, "distance.*below 0"),
}  # fmt: skip


@pytest.mark.parametrize(("event", "options", "message"), CASES.values(), ids=CASES)
def test_is_refused(event, options, message):
    with pytest.raises(InputError, match=message):
        event.quick(**options)


def test_distance_that_also_sets_a_spin_is_refused():
    cp = BBH.setting(spin1z=None).config(**DISTANCE)
    transform = {"name": "custom", "inputs": "distance", "spin1z": "distance / 1e4"}
    cp.read_dict({"waveform_transforms-spin1z": transform})
    with pytest.raises(InputError, match=r"distance.*spin1z"):
        BBH.model_of(cp)
