"""The same likelihood again: rebuilt, pickled, in another process, and from a result file."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from pycbc.inference.io import PosteriorFile
from simulate import BBH, EVERYTHING, at

from pycbc_relbin import InputError
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.store.models import restore_model

SMALL = BBH.sampling("mchirp", "q", "tc", "distance")
KINDS = {
    "spline": (SMALL, {}),
    "svd": (SMALL, {"basis": "svd"}),
    "marginalised": (BBH.setting(coa_phase=None), EVERYTHING),
    "noise-seed": (SMALL.but(seed=None), {"noise-seed": 7}),
}


def build(kind):
    event, options = KINDS[kind]
    return event.model(**options)


model_of = cache(build)


def fingerprint(model):
    points = [BBH.truth | {"mchirp": mchirp} for mchirp in (25.0, 25.1, 30.0)]
    values = [at(model, point) for point in points]
    return [*values, at(model, points[1], "exact_loglr"), model.reconstruct(seed=1), *model.nodes]


@pytest.mark.lengthy
def test_a_new_process_builds_the_same_likelihood_and_loads_nothing_in_vain():
    """It has other hashes of strings, and another global random state."""
    code = """
import runpy, sys, numba.core.event, numpy
with numba.core.event.install_recorder("numba:compile") as compiled:
    from pycbc.inference import models
    models.get_model("relbin")
ours = [module for name, module in sys.modules.items() if name.startswith("pycbc_relbin")]
assert not compiled.buffer
assert not any(getattr(value, "signatures", 0) for each in ours for value in vars(each).values())
assert not {"pycbc_relbin.pipeline", "pycbc_relbin.cli"} & set(sys.modules)
tests = runpy.run_path(sys.argv[1])
numpy.random.seed(5)
model = tests["build"]("marginalised")
assert numpy.random.random() == numpy.random.RandomState(5).random()
print(tests["fingerprint"](model))
"""
    environment = os.environ | {"PYTHONHASHSEED": "5", "PYTHONPATH": str(Path(__file__).parents[1])}
    run = subprocess.run(
        [sys.executable, "-c", code, __file__], env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.strip() == str(fingerprint(model_of("marginalised")))


@pytest.mark.parametrize("kind", KINDS)
def test_pickles(kind):
    model = model_of(kind)
    assert fingerprint(model) == fingerprint(pickle.loads(pickle.dumps(model)))


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_works_in_a_pool(method):
    tasks = [(model_of(kind), BBH.truth) for kind in KINDS]
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.starmap_async(at, tasks).get(300) == [at(*task) for task in tasks]


def saved(kind, path):
    event, options = KINDS[kind]
    with PosteriorFile(str(path), "w") as file:
        file.attrs["filetype"] = file.name
        file.create_group(file.samples_group)
        model_of(kind).write_metadata(file)
        file.write_config_file(event.config(**options))
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_file_gives_the_model_back_with_no_search(kind, tmp_path):
    path = saved(kind, tmp_path / "result.hdf")
    loaded, model = restore_model(path), model_of(kind)
    assert fingerprint(loaded) == fingerprint(model)
    assert loaded.fiducial_params == model.fiducial_params
    # A new search would be timed anew.
    assert core_of(loaded).tuning.seconds == core_of(model).tuning.seconds


def test_a_newer_format_and_a_foreign_file_are_refused(tmp_path):
    path = saved("spline", tmp_path / "result.hdf")
    with h5py.File(path, "a") as file:
        file["relbin"].attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        restore_model(path)
    with h5py.File(path, "a") as file:
        del file["relbin"]
    with pytest.raises(InputError, match="no group relbin"):
        restore_model(path)


def test_the_marginalised_fiducial_has_every_parameter():
    fiducial = model_of("marginalised").fiducial_params
    assert {*BBH.priors, "mass1", "mass2"} <= set(fiducial)
    event = KINDS["marginalised"][0]
    assert event.loglr(fiducial) > event.loglr(event.truth) - 0.5
    assert np.all(np.diff(model_of("marginalised").nodes) > 0)


@pytest.mark.parametrize("name", ["_plan", "_owns_data", "preparation"])
def test_no_option_is_taken_for_what_a_result_file_gives(name):
    with pytest.raises(InputError, match=name):
        SMALL.model(**{name: 1})
