"""Time-domain models, against gaussian_noise with a waveform that starts far below the band."""

from functools import cache

import numpy as np
import pytest
from extensions import in_time
from extensions.results_of import error_at_99, over_phase_and_distance, result_file
from pycbc.waveform import waveform as registry
from scipy.special import logsumexp
from simulate import EVERYTHING, at, worst_difference
from tiny_runs import command

from pycbc_relbin import RelbinWarning
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.store.models import restore_model

pytestmark = pytest.mark.lengthy

FREE = ("mchirp", "tc", "distance", "coa_phase")
TOY = in_time.heavy("ToyChirp")
APPROXIMANTS = [
    "ToyChirp",
    pytest.param("IMRPhenomT", marks=pytest.mark.slow),
    pytest.param("IMRPhenomT_phenomxpy", marks=pytest.mark.slow),
]


@pytest.fixture(autouse=True)
def plugins(monkeypatch):
    for name, function in in_time.PLUGINS.items():
        monkeypatch.setitem(registry.cpu_td, name, function)


@cache
def searched(approximant):
    if approximant.endswith("phenomxpy"):
        pytest.importorskip("phenomxpy")
    event = in_time.heavy(approximant).sampling(*FREE)
    model = event.model()
    return event, model, event.posterior(model, count=30, steps=40)


@pytest.mark.parametrize("approximant", APPROXIMANTS)
def test_finds_its_fiducial_and_meets_the_tolerance(approximant):
    event, model, points = searched(approximant)
    full = event.full_grid()
    assert at(full, model.fiducial_params) > at(full, event.truth) - 0.1
    assert error_at_99(model, event.loglr, points) < core_of(model).options.tolerance
    for point in points[:3]:
        assert at(model, point, "exact_loglr") == pytest.approx(event.loglr(point), abs=0.005)
        # gaussian_noise adds the waveform's length to a GPS time, and the rounding moves its lnL.
        assert model.exact_loglr == pytest.approx(at(full, point), abs=0.01)


@pytest.mark.parametrize("approximant", APPROXIMANTS)
def test_a_result_file_gives_the_model_back_and_passes_the_check(approximant, tmp_path):
    event, model, points = searched(approximant)
    path = result_file(tmp_path / "result.hdf", event.config(), model, points)
    assert worst_difference(model, restore_model(path), points) < 1e-6
    assert command("check", path, "--plot", tmp_path / "check.png", "--nprocesses", 1) == 0


def test_a_model_with_at_times_is_computed_only_at_the_nodes(monkeypatch):
    _, model, points = searched("ToyChirp")
    asked = []

    def never_uniform(**params):
        raise AssertionError("the uniform generator was called")

    def counting(times, **params):
        asked.append(len(times))
        return in_time.chirp_at_times(times, **params)

    never_uniform.at_times = counting
    monkeypatch.setitem(registry.cpu_td, "ToyChirp", never_uniform)
    at(model, points[0])
    assert asked == [len(model.nodes)]
    assert len(model.nodes) < 60


def test_phase_and_distance_are_marginalised():
    event = TOY.sampling(*FREE)
    model = event.at_truth(marginalize_phase=True, marginalize_distance=True)
    for point in event.near_peak(model):
        assert at(model, point) == pytest.approx(over_phase_and_distance(event, point), abs=0.01)


def test_fixed_bins_put_the_nodes_in_frequency():
    event = TOY.sampling(*FREE)
    model = event.quick()
    assert worst_difference(model, event.full_grid(), event.near_peak(model)) < 0.01


ABRUPT = TOY.setting(f_lower=20.0, taper=None, taper_method=None, taper_window=None)


@pytest.mark.parametrize("taper", [None, "start"])
def test_an_abrupt_start_is_that_of_gaussian_noise(taper):
    event = ABRUPT.setting(taper=taper).sampling(*FREE, "inclination")
    with pytest.warns(RelbinWarning, match="differs from the waveform of gaussian_noise.*taper"):
        model = event.at_truth()
    assert worst_difference(model, event.full_grid(), event.near_peak(model)) < 0.01


def test_an_abrupt_start_with_the_inclination_marginalised():
    event = ABRUPT.sampling("distance", "inclination")
    with pytest.warns(RelbinWarning, match="full grid"):
        model = event.at_truth(marginalize_phase=False, marginalize_vector_params="inclination")
    full, cosines = event.full_grid(), (np.arange(400) + 0.5) / 200 - 1
    terms = [at(full, event.truth | {"inclination": angle}) for angle in np.arccos(cosines)]
    assert at(model, event.truth) == pytest.approx(logsumexp(terms, b=1 / 400), abs=0.01)


@pytest.mark.slow
def test_everything_is_marginalised():
    event = TOY.sampling(*sorted(TOY.priors.keys() - {"q", "spin1z", "coa_phase"}))
    model, full = event.model(**EVERYTHING), TOY.full_grid()
    assert model.variable_params == ("mchirp",)
    for seed, step in enumerate((0, 0.3, -0.3)):
        point = event.truth | {"mchirp": model.fiducial_params["mchirp"] + step}
        assert at(model, point) == pytest.approx(model.exact_loglr, abs=0.01)
        drawn = model.reconstruct(seed=seed)
        assert drawn["loglr"] == pytest.approx(at(full, point | drawn), abs=0.03)
