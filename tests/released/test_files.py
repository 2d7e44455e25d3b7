"""Files that a release wrote must open in every later one. Never remake those in tests/data."""

import shutil
from pathlib import Path

import h5py
import pytest
from tiny_runs import columns, command

from pycbc_relbin import InputError
from pycbc_relbin.check.accuracy import choose
from pycbc_relbin.check.verdict import read_check
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.store import export
from pycbc_relbin.store.checkpoints import Checkpoints
from pycbc_relbin.store.models import restore_model
from pycbc_relbin.store.table import read_table

DATA = Path(__file__).parents[1] / "data"
RESULT = DATA / "format_1.hdf"


@pytest.mark.parametrize("kind", ["", "_bins", "_svd", "_time"])
def test_a_result_gives_the_likelihood_that_it_recorded(kind):
    path = DATA / f"format_1{kind}.hdf"
    model, samples = restore_model(path), columns(path)
    for mchirp, loglr in zip(samples["mchirp"][:20], samples["loglr"][:20], strict=True):
        model.update(mchirp=mchirp)
        assert model.loglr == pytest.approx(loglr, abs=0.01)


def test_marginalised_parameters_are_drawn_back():
    model = restore_model(RESULT)
    model.update(mchirp=columns(RESULT)["mchirp"][0])
    assert set(model.reconstruct(seed=0)) >= {"tc", "distance", "polarization", "coa_phase"}


def test_snrs_from_before_the_draw_are_not_exported(tmp_path):
    old = shutil.copy(RESULT, tmp_path / "posterior.hdf")
    with h5py.File(old, "a") as file:
        for name in ("H1_cplx_loglr", "H1_optimal_snrsq", "L1_cplx_loglr", "L1_optimal_snrsq"):
            file["samples"].pop(name, None)
            file["samples"][name] = file["samples/loglr"][()]
    export.write_samples(restore_model(old), old, tmp_path / "samples.h5")
    names = read_table(tmp_path / "samples.h5").keys()
    assert "log_likelihood" in names
    assert not [name for name in names if "snr" in name]


def test_a_result_passes_the_check_as_it_did(tmp_path):
    words = ("--samples", 5, "--plot", tmp_path / "errors.png", "--json", tmp_path / "check.json")
    assert command("check", RESULT, *words) == 0
    then, now = read_check(DATA / "format_1_check.json"), read_check(tmp_path / "check.json")
    assert now.exact_loglr == pytest.approx(then.exact_loglr, abs=0.01)


def test_a_result_of_the_coherent_score_gives_the_likelihood_that_was_checked():
    path, check = DATA / "format_2.hdf", read_check(DATA / "format_2_check.json")
    model, chosen = restore_model(path), choose(path, len(check.binned_loglr), seed=0)
    assert check.lost_weight < 0.05
    for mchirp, loglr in zip(chosen["mchirp"][:20], check.binned_loglr[:20], strict=True):
        model.update(mchirp=mchirp)
        assert model.loglr == pytest.approx(loglr, abs=0.1)  # new points may be drawn


@pytest.mark.parametrize(("version", "calls"), [(1, 2063), (2, 1026)])
def test_an_unfinished_run_is_taken_up(version, calls, tmp_path, capsys):
    out = shutil.copytree(DATA / f"format_{version}_run", tmp_path / "out")
    words = ("--output-dir", out, "--stop-after", "inference", "--verbose")
    more = ("--config-overrides", "sampler:max-calls:100000")
    assert command("run", out / "config.ini", *words, *more) == 0
    assert f"Resuming from {calls} likelihood calls" in capsys.readouterr().err


@pytest.mark.parametrize(("sampler", "arms"), [("dynesty", "false"), ("relbin", None)])
def test_a_chain_goes_on_without_the_arms_that_it_began_without(tmp_path, sampler, arms):
    shutil.copy(DATA / "format_1_run" / "inference.hdf.checkpoint", tmp_path)
    settings = ["model:earth_rotation:true", f"sampler:name:{sampler}"]
    cp = read_config([DATA / "format_1_run" / "config.ini"], settings)
    resumed = Checkpoints(tmp_path / "inference.hdf").with_their_likelihood(cp)
    assert resumed.get("model", "finite_arms", fallback=None) == arms
    assert (
        not Checkpoints(tmp_path / "new.hdf")
        .with_their_likelihood(cp)
        .has_option("model", "finite_arms")
    )


def test_a_newer_format_is_refused(tmp_path):
    newer = shutil.copy(RESULT, tmp_path / "newer.hdf")
    with h5py.File(newer, "a") as file:
        file["relbin"].attrs["format_version"] = 1000
    with pytest.raises(InputError, match="Upgrade"):
        restore_model(newer)
