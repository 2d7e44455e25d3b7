"""``infer`` takes up a checkpoint, or a finished result, with no set-up and no call made twice."""

import copy
import shutil
import warnings
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest
from overlaps.test_pair import joint_config, references
from pycbc.inference.io import loadfile
from simulate import BBH
from tiny_runs import DYNESTY, QUICK, columns, tiny_config

from pycbc_relbin.adapter import core, from_config
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.sampling.journal import Journal
from pycbc_relbin.sampling.target import Target
from pycbc_relbin.store.checkpoints import Checkpoints
from pycbc_relbin.store.posterior_file import make_posterior
from pycbc_relbin.store.samples import read_notes

DATA = Path(__file__).parents[1] / "data"
EMCEE = {"name": "emcee", "nwalkers": 10, "niterations": 12, "checkpoint-interval": 4}
SAMPLERS = {
    "relbin": QUICK | {"checkpoint_time_interval": 0},
    "dynesty": DYNESTY
    | {"nlive": 30, "dlogz": 5, "checkpoint_time_interval": 0.001, "maxcall": 50},
    "emcee": EMCEE,
}
SECRET = "a-marker-for-a-password"
pytestmark = pytest.mark.filterwarnings("ignore::pycbc_relbin.errors.RelbinWarning")


def stop(cp, output, after=1, **more):
    checkpoints = count(1)

    def interrupt():
        if next(checkpoints) == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        infer(cp, output, 1, 0, after_checkpoint=interrupt, **more)


def forbid_set_up(monkeypatch):
    for module, name in ((core, "tune"), (core, "explore"), (from_config, "read_data")):
        monkeypatch.setattr(module, name, lambda *_, name=name: pytest.fail(f"{name} was called"))


def journal(path):
    return Journal.read([str(path)], seed=0).saved


def assert_same(path, other):
    assert columns(path).keys() == columns(other).keys()
    for name, values in columns(path).items():
        np.testing.assert_array_equal(values, columns(other)[name], name)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_run_goes_on_with_no_set_up_and_keeps_no_secret(sampler, tmp_path, monkeypatch):
    def read_and_warn(*arguments):
        warnings.warn("The data are odd.", RelbinWarning, stacklevel=1)
        return read_data(*arguments)

    monkeypatch.setenv("RELBIN_TEST_PASSWORD", SECRET)
    read_data, output = from_config.read_data, tmp_path / "out.hdf"
    monkeypatch.setattr(from_config, "read_data", read_and_warn)
    cp = copy.deepcopy(read_config([tiny_config(tmp_path, sampler=SAMPLERS[sampler])]))
    assert cp.get("environment", "RELBIN_TEST_PASSWORD") == SECRET
    stop(cp, output)
    assert not [path for path in tmp_path.iterdir() if SECRET.encode() in path.read_bytes()]
    forbid_set_up(monkeypatch)
    with pytest.warns(RelbinWarning, match="The data are odd"):
        infer(cp, output, 1, 0)
    assert "The data are odd." in read_notes(output).warnings
    assert SECRET.encode() not in output.read_bytes()
    with h5py.File(output) as file:
        assert "injections" in file


def test_the_environment_leaves_a_checkpoint_that_had_it(tmp_path, monkeypatch):
    monkeypatch.setenv("RELBIN_TEST_PASSWORD", SECRET)
    out = shutil.copytree(DATA / "format_2_killed" / "emcee", tmp_path / "out")
    cp, checkpoint = read_config([out / "config.ini"]), out / "inference.hdf.whole.bkup"
    with loadfile(str(checkpoint), "a") as file:
        file.write_config_file(copy.deepcopy(cp))
    assert SECRET.encode() in checkpoint.read_bytes()
    infer(cp, out / "inference.hdf", 1, 0)
    assert SECRET.encode() not in (out / "inference.hdf").read_bytes()
    with loadfile(str(out / "inference.hdf"), "r") as file:
        assert file.read_config_file(index=-2).get("sampler", "nwalkers") == "10"


@pytest.mark.parametrize(
    "event",
    [
        BBH.sampling("mchirp", "tc", "distance").but(detectors=("L1", "H1")),
        pytest.param(
            BBH.setting(approximant="IMRPhenomXHM").sampling(
                "mchirp", "q", "spin1z", "inclination", "distance", "coa_phase"
            ),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["detectors out of order", "with a surrogate"],
)
def test_the_samples_are_those_of_an_unbroken_run(event, tmp_path, monkeypatch):
    cp = event.config()
    cp.read_dict({"sampler": SAMPLERS["relbin"]})
    infer(cp, tmp_path / "unbroken.hdf", 1, 0, event.given())
    stop(cp, tmp_path / "out.hdf", given=event.given())
    forbid_set_up(monkeypatch)
    infer(cp, tmp_path / "out.hdf", 1, 7)
    assert_same(tmp_path / "out.hdf", tmp_path / "unbroken.hdf")


@pytest.mark.parametrize("name", ["hierarchical", "multi_signal"])
def test_submodels_are_not_set_up_again(name, tmp_path, monkeypatch):
    def options(event):
        return references(event, optimize_fiducial=False, epsilon=0.5)

    cp, given = joint_config(name, "relbin", options)
    cp.read_dict({"sampler": EMCEE | {"nwalkers": 14}})
    stop(cp, tmp_path / "out.hdf", given=given)
    before = columns(tmp_path / "out.hdf.checkpoint")
    forbid_set_up(monkeypatch)
    model = infer(cp, tmp_path / "out.hdf", 1, 0)
    model.update(**{name: before[name][0, -1] for name in model.variable_params})
    assert model.loglikelihood == pytest.approx(before["loglikelihood"][0, -1], abs=1e-8)
    np.testing.assert_array_equal(
        columns(tmp_path / "out.hdf")["loglikelihood"][:, :4], before["loglikelihood"]
    )


@pytest.mark.lengthy
def test_a_finished_result_gains_samples_from_only_the_missing_calls(tmp_path, monkeypatch):
    cp, output = (
        read_config([tiny_config(tmp_path, sampler=SAMPLERS["relbin"])]),
        tmp_path / "a.hdf",
    )
    infer(cp, output, 1, 0)
    forbid_set_up(monkeypatch)
    calls, evaluate = [], Target.evaluate
    monkeypatch.setattr(Target, "evaluate", lambda self, x: calls.extend(x) or evaluate(self, x))
    for wanted in (2500, 4000):
        before = journal(output)
        cp.set("sampler", "effective-samples", str(wanted))
        Checkpoints(output).reopen()
        Checkpoints(output).reopen()  # as after a kill
        calls.clear()
        stop(cp, output)
        model, after = infer(cp, output, 1, 0), journal(output)
        np.testing.assert_array_equal(after[: len(before)], before)
        assert len(after) > len(before)
        # Each start tries 20 points, to know that the checkpoint is this analysis's.
        assert len(calls) == len(after) - len(before) + 2 * 20
        with h5py.File(output) as file:
            assert file["sampler_info"].attrs["effective_samples"] >= wanted
    make_posterior(model, output, tmp_path / "posterior.hdf", 1, 0)
    with h5py.File(tmp_path / "posterior.hdf") as file:
        assert not [name for name in file["sampler_info"] if name.startswith("relbin")]
        assert file["sampler_info"].attrs["ncalls"] == len(after)


def test_a_released_result_is_sampled_afresh(tmp_path, caplog):
    output = Path(shutil.copy(DATA / "format_2.hdf", tmp_path / "out.hdf"))
    with loadfile(str(output), "r") as file:
        cp = file.read_config_file()
    cp.set("sampler", "effective-samples", "400")
    Checkpoints(output).reopen()
    assert "sampling starts afresh" in caplog.text
    infer(cp, output, 1, 0)
    with h5py.File(output) as file:
        assert file["sampler_info"].attrs["effective_samples"] >= 400
        assert file["sampler_info"].attrs["ncalls"] == len(journal(output))
