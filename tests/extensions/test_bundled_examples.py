"""Each example of an extension, put together as its opening comment says."""

import math

import pytest
from extensions import space
from pycbc.inference import models
from pycbc.waveform import waveform as registry
from simulate import at

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.pipeline import configs

pytestmark = pytest.mark.slow


def assert_accurate_at_the_fiducial(model):
    loglr = at(model, model.fiducial_params)
    assert loglr > 50
    assert loglr == pytest.approx(model.exact_loglr, abs=core_of(model).options.tolerance)


def named_in(example):
    command = configs.find_example(example).configs[0].read_text().splitlines()[1].split()
    return command[command.index("run") + 1 : command.index("--output-dir")]


@pytest.mark.parametrize(
    "example", ["higher-modes", "precession", "time-domain", "earth-rotation", "calibration"]
)
def test_one_signal(example):
    cp = configs.load(named_in(example))
    assert cp.has_section("sampler")
    assert_accurate_at_the_fiducial(models.read_from_config(cp))


def test_detector_response_with_a_stand_in_for_the_plugin(monkeypatch):
    monkeypatch.setitem(registry.fd_det_sequence, "BBHX_PhenomD", space.plugin)
    cp = configs.load(["detector-response"])
    cp.add_section("data")
    for option, value in space.MERGER.model_sections()["data"].items():
        cp.set("data", option, str(value))
    assert_accurate_at_the_fiducial(space.MERGER.model_of(cp))


@pytest.mark.parametrize("example", ["hierarchical", "multi-signal"])
def test_several_signals(example):
    model = models.read_from_config(configs.load([example]))
    point = {"mchirp": 29.726, "q": 1.3, "one__mass1": 39.1, "two__mass1": 49.9}
    for label, submodel in model.submodels.items():
        point[f"{label}__tc"] = submodel.fiducial_params["tc"]
        point |= {f"{label}__distance": 1500.0, f"{label}__coa_phase": 1.0}
    assert math.isfinite(at(model, point, "logposterior"))
    for submodel in model.submodels.values():
        assert submodel.loglr == pytest.approx(submodel.exact_loglr, abs=0.01)
    assert min(core_of(each).tuning.network_snr for each in model.submodels.values()) > 10
