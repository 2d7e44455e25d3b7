"""Waveforms that bring their own detector response, at millihertz and with a non-zero epoch."""

from functools import cache

import pytest
from extensions import space
from extensions.results_of import error_at_99, over_phase_and_distance, result_file
from extensions.space import MERGER
from pycbc.inference.models import Relative
from pycbc.waveform import waveform as registry
from simulate import at, worst_difference
from tiny_runs import command

from pycbc_relbin import InputError
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.store.models import restore_model

pytestmark = pytest.mark.lengthy

FEW = MERGER.sampling("mchirp", "tc", "distance", "coa_phase")


@pytest.fixture(autouse=True)
def plugin(monkeypatch):
    monkeypatch.setitem(registry.fd_det_sequence, space.NAME, space.plugin)


@cache
def searched():
    model = FEW.model()
    return model, FEW.posterior(model, count=50, steps=60)


def test_agrees_with_a_plain_sum_and_with_relative():
    model = MERGER.quick()
    points = MERGER.near_peak(model)
    for point in points:
        assert at(model, point) == pytest.approx(MERGER.loglr(point), abs=0.01)
        assert model.exact_loglr == pytest.approx(MERGER.loglr(point), abs=1e-6)
    references = {f"{name}_ref": model.fiducial_params[name] for name in ("mass1", "mass2")}
    cp = MERGER.config("relative", epsilon=0.02, **MERGER.references(), **references)
    relative = Relative.from_config(cp, marginalize_phase=False, **MERGER.given())
    assert worst_difference(model, relative, points) < 0.01


def test_finds_its_fiducial_and_meets_the_tolerance():
    model, points = searched()
    assert not core_of(model).tuning.warnings
    assert FEW.loglr(model.fiducial_params) > FEW.loglr(FEW.truth) - 0.1
    assert error_at_99(model, FEW.loglr, points) < core_of(model).options.tolerance


def test_a_result_file_gives_the_model_back_and_passes_the_check(tmp_path):
    model, points = searched()
    path = result_file(tmp_path / "result.hdf", FEW.config(), model, points)
    assert worst_difference(model, restore_model(path), points) < 1e-6
    assert command("check", path, "--plot", tmp_path / "check.png", "--nprocesses", 1) == 0


def test_phase_and_distance_are_marginalised():
    model = FEW.quick(marginalize_phase=True, marginalize_distance=True)
    assert set(model.variable_params) == {"mchirp", "tc"}
    for point in FEW.near_peak(model):
        expected = over_phase_and_distance(FEW, point)
        assert at(model, point) == pytest.approx(expected, abs=0.01)
        assert model.exact_loglr == pytest.approx(expected, abs=0.005)
    drawn = model.reconstruct(seed=1)
    assert drawn["loglr"] == pytest.approx(FEW.loglr(point | drawn), abs=0.01)


@pytest.mark.parametrize(
    "option", [{"marginalize_vector_params": "tc"}, {"earth_rotation": True}], ids=str
)
def test_what_needs_a_detector_on_earth_is_refused(option):
    with pytest.raises(InputError, match=f"own detector response.*remove {next(iter(option))}"):
        FEW.model(**option)


@pytest.mark.slow
def test_a_search_of_the_whole_sky():
    model = MERGER.model()
    assert MERGER.loglr(model.fiducial_params) > MERGER.loglr(MERGER.truth) - 1
    assert (
        error_at_99(model, MERGER.loglr, MERGER.posterior(model)) < core_of(model).options.tolerance
    )
