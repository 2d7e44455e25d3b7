"""Waveforms that users register with PyCBC, and that may fail in part of the prior."""

import numpy as np
import pytest
from pycbc.types import FrequencySeries
from pycbc.waveform import FailedWaveformError, NoWaveformError, get_fd_waveform
from pycbc.waveform import waveform as registry
from simulate import BBH, at, worst_difference

from pycbc_relbin import InputError, RelbinWarning
from pycbc_relbin.tuning import tune

EVENT = BBH.setting(approximant="Dispersed", dispersion=0.3).also_sampling(dispersion=(-2, 2))


@pytest.fixture
def register(monkeypatch):
    """IMRPhenomD with a parameter of its own. Above q = 3, ``fault`` spoils it."""

    def register(fault=lambda: 1):
        def factor(f, params):
            spoilt = fault() if params["mass1"] > 3 * params["mass2"] else 1
            return spoilt * np.exp(1j * params["dispersion"] * np.sqrt(f / 100))

        def uniform(**params):
            pair = get_fd_waveform(**params | {"approximant": "IMRPhenomD"})
            turn = factor(pair[0].sample_frequencies.numpy(), params)
            return [FrequencySeries(h.numpy() * turn, h.delta_f, h.epoch) for h in pair]

        def sequence(**params):
            pair = registry.get_fd_waveform_sequence(**params | {"approximant": "IMRPhenomD"})
            return [h * factor(np.asarray(params["sample_points"]), params) for h in pair]

        monkeypatch.setitem(registry.cpu_fd, "Dispersed", uniform)
        monkeypatch.setitem(registry.fd_sequence, "Dispersed", sequence)

    return register


def raising(error):
    def fault():
        raise error("out of range")

    return fault


def test_a_plugin_agrees_with_gaussian_noise(register):
    register()
    model, full = EVENT.quick(), EVENT.model("gaussian_noise")
    assert worst_difference(model, full, EVENT.near_peak(full)) < 0.01


@pytest.mark.parametrize(
    "fault",
    [raising(RuntimeError), raising(FailedWaveformError), lambda: np.nan],
    ids=["RuntimeError", "FailedWaveformError", "NaN"],
)
def test_failures_stop_a_run_unless_they_are_to_be_ignored(register, fault):
    register(fault)
    bad = EVENT.truth | {"q": 3.5}
    with pytest.raises(FailedWaveformError, match="ignore-failed-waveforms"):
        at(EVENT.quick(), bad)
    model = EVENT.quick(**{"ignore-failed-waveforms": ""})
    assert at(model, bad, "logposterior") == model.exact_loglr == -np.inf
    assert model.current_stats["H1_optimal_snrsq"] == 0
    assert at(model, EVENT.truth) == pytest.approx(EVENT.loglr(EVENT.truth), abs=0.01)


def test_no_waveform_has_no_likelihood(register):
    register(raising(NoWaveformError))
    assert at(EVENT.quick(), EVENT.truth | {"q": 3.5}) == -np.inf


def test_the_search_steps_round_failures_and_tells_of_them(register):
    register(raising(RuntimeError))
    with pytest.warns(RelbinWarning, match="Dispersed failed.*ignore-failed-waveforms"):
        model = EVENT.sampling("mchirp", "q", "tc", "distance", "coa_phase").model()
    assert at(model, model.fiducial_params) > EVENT.loglr(EVENT.truth) - 0.5


def test_a_model_that_fails_where_it_has_worked_is_refused_by_name(register, monkeypatch):
    spoilt, real = [], tune.fiducial_at_peak
    register(lambda: np.nan if spoilt else 1)
    monkeypatch.setattr(tune, "fiducial_at_peak", lambda *a: (real(*a), spoilt.append(1))[0])
    event = EVENT.setting(q=3.5).sampling("mchirp", "tc", "distance", "coa_phase")
    with pytest.raises(InputError, match=r"Dispersed fails erratically.*Choose another"):
        event.model()
