"""LAL's own settings reach it, or are refused."""

from dataclasses import dataclass

import numpy as np
import pytest
from pycbc.waveform import get_td_waveform
from reweighting import in_frequency
from simulate import Event, at, masses_of
from slow_models import HEAVY

from pycbc_relbin import InputError
from pycbc_relbin.plugin import SPIN_TAYLOR
from pycbc_relbin.waveforms.projected import template

NUMERICAL = {"PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2}
EVENT = HEAVY.setting(approximant="IMRPhenomXPHM").sampling("mchirp", "coa_phase")


def by_lal(settings):
    @dataclass(frozen=True, eq=False)
    class ByLal(Event):
        def polarizations(self, params, det):
            f = self.frequencies(det)
            return in_frequency(masses_of(params), f, "IMRPhenomXPHM", **settings)

    return ByLal(**vars(EVENT.but()))


@pytest.mark.parametrize(
    ("written", "settings"),
    [
        ({"approximant": SPIN_TAYLOR}, NUMERICAL),
        (NUMERICAL, NUMERICAL),
        ({"PhenomXPrecVersion": 102}, {"PhenomXPrecVersion": 102}),
    ],
)
def test_the_likelihood_is_that_of_lals_own_call(written, settings):
    event = by_lal(settings).setting(**written)
    model, points = event.at_truth(), [event.truth, event.truth | {"mchirp": 45.3}]
    for point in points:
        assert at(model, point) == pytest.approx(event.loglr(point), abs=0.01)
    assert abs(at(model, event.truth) - by_lal({}).loglr(event.truth)) > 0.1
    ours = template(masses_of(event.truth), "H1", event.data["H1"]) * event.weight("H1") ** 0.5
    assert np.linalg.norm(ours - event.strain(event.truth, "H1") * event.weight("H1") ** 0.5) < 0.01


def test_pycbc_knows_the_name():
    event = by_lal(NUMERICAL).setting(approximant=SPIN_TAYLOR)
    assert at(event.model("gaussian_noise"), event.truth) == pytest.approx(
        event.loglr(event.truth), abs=0.01
    )
    assert abs(get_td_waveform(delta_t=1 / 2048, **masses_of(event.truth))[0]).max() > 0


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({"PhenomXPrecVersoin": 320}, "Did you mean PhenomXPrecVersion"),
        ({"phenomxprecversion": 320}, "LAL has no setting"),
        ({"PhenomXPrecVersion": 3.5}, "a whole one"),
        ({"PhenomXPrecVersion": "MSA"}, "takes a number"),
        ({"PhenomXPrecVersion": 102, "approximant": "IMRPhenomPv2"}, "would ignore it"),
        ({"PhenomXPrecVersion": 102, "preferred_domain": "td"}, "would ignore it"),
        ({"PhenomXPrecVersion": 999}, "failed at each"),
    ],
)
def test_a_setting_that_cannot_reach_lal_is_refused(written, message):
    cp = EVENT.config()
    cp.read_dict({"static_params": written})
    with pytest.raises(InputError, match=message):
        EVENT.model_of(cp)
