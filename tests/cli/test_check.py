import json
import shutil

import numpy as np
import pytest
from pycbc.inference import models
from tiny_runs import (
    BAND,
    DYNESTY,
    FIDUCIAL,
    INJECTED,
    UNTUNED,
    columns,
    command,
    section,
    tiny_config,
)

from pycbc_relbin.pipeline import configs
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.store.samples import read_samples

COARSE = {"degree": 1, "epsilon": 4}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sample(config):
    infer(configs.load([config]), config.with_name("result.hdf"), nprocesses=1, seed=0)
    return config.with_name("result.hdf")


def check(result, *options):
    status = command("check", result, "--json", "check.json", *options)
    with open("check.json") as file:
        return status, json.load(file)


def loglr_of(model, samples):
    values = []
    for row in zip(*(samples[name] for name in model.variable_params), strict=True):
        model.update(**dict(zip(model.variable_params, row, strict=True)))
        values.append(model.loglr)
    return np.array(values)


@pytest.fixture(scope="module")
def full_grid(tmp_path_factory):
    config = tiny_config(tmp_path_factory.mktemp("exact"), {"name": "marginalized_phase"})
    return models.read_from_config(configs.load([config]))


@pytest.fixture(scope="module", params=["relbin", "relative"])
def coarse(request, tmp_path_factory):
    options = COARSE if request.param == "relbin" else {"epsilon": 4, **FIDUCIAL}
    folder = tmp_path_factory.mktemp(request.param)
    return sample(tiny_config(folder, {"name": request.param, **options}, DYNESTY))


def test_the_errors_are_those_against_pycbcs_full_grid_model(coarse, full_grid, tmp_path):
    status, outcome = check(coarse, "--samples", 100_000, "--nprocesses", 2)
    samples = read_samples(coarse)
    binned, exact = samples["loglikelihood"] - full_grid.lognl, loglr_of(full_grid, samples)
    assert outcome["binned_loglr"] == pytest.approx(binned, abs=1e-6)
    assert outcome["exact_loglr"] == pytest.approx(exact, abs=0.01)
    assert outcome["largest_error"] == pytest.approx(np.abs(binned - exact).max(), abs=0.01)
    assert outcome["largest_error"] > 0.05
    assert set(outcome["median_shifts"]) == set(INJECTED)
    assert status == 3
    assert (tmp_path / "result_check.png").read_bytes().startswith(b"\x89PNG")


def test_a_looser_tolerance_passes(coarse, capsys):
    status, outcome = check(coarse, "--tolerance", 100, "--samples", 10, "--nprocesses", 1)
    assert (status, len(outcome["exact_loglr"])) == (0, 10)
    assert "Tolerance met" in capsys.readouterr().out


def test_a_reweighted_posterior_holds_the_exact_likelihood(coarse, full_grid, capsys):
    check(coarse, "--reweight", "exact.hdf", "--nprocesses", 1)
    exact = columns("exact.hdf")
    assert len(exact["tc"]) == len(read_samples(coarse)["tc"])
    expected = loglr_of(full_grid, exact) + full_grid.lognl
    assert exact["loglikelihood"] == pytest.approx(expected, abs=0.01)
    assert command("check", "exact.hdf", "--reweight", "twice.hdf") == 2
    assert "reweighted already" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tolerance -1", "positive"),
        ("--tolerance nan", "positive"),
        ("--plot figure.doc", "End it in .png"),
        ("--json nowhere/a.json", "no folder nowhere"),
        ("--json result.hdf", "different files"),
        ("--reweight dear.hdf", "dear.hdf exists"),
        ("--json dear.hdf", "is not a check"),
        ("--reweight exact.txt", "in .hdf"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, options, message, capsys):
    for name in ("result.hdf", "dear.hdf"):
        (tmp_path / name).write_text("dear")
    assert command("check", "result.hdf", *options.split()) == 2
    assert message in capsys.readouterr().err


def test_too_many_samples_are_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        command("check", "result.hdf", "--samples", 10**12)
    assert "10,000,000" in capsys.readouterr().err


def test_a_result_is_checked_without_the_files_it_was_made_from(tmp_path):
    injection = shutil.copy(configs.BUNDLED / "bbh/injection.hdf", tmp_path)
    marginal = {"marginalize_distance": "true", "marginalize_vector_params": "tc"}
    cp = configs.load(
        [tiny_config(tmp_path, marginal, tuned=True)], [f"data:injection-file:{injection}"]
    )
    infer(cp, tmp_path / "result.hdf", nprocesses=1, seed=0)
    (tmp_path / "injection.hdf").unlink()
    status, outcome = check("result.hdf", "--samples", 30, "--nprocesses", 1)
    assert status == 0
    assert list(outcome["median_shifts"]) == ["mchirp"]


@pytest.mark.parametrize(
    "name", [pytest.param("relative_time", marks=pytest.mark.slow), "relative_time_dom"]
)
def test_pycbcs_marginalising_models_are_audited_at_drawn_points(tmp_path, name):
    options = {"name": name, "epsilon": 0.1, "marginalize_vector_params": "tc", **FIDUCIAL}
    options |= {"marginalize_vector_samples": 100}
    result = sample(tiny_config(tmp_path, options, {**DYNESTY, "nlive": 20, "dlogz": 2}))
    status, outcome = check(result, "--samples", 30, "--nprocesses", 1)
    assert (status, outcome["model"]) == (0, name)
    # A time drawn from its prior, not its posterior, would be tens below the peak.
    assert np.ptp(outcome["exact_loglr"]) < 10


def test_a_model_that_does_not_bin_is_refused(tmp_path, capsys):
    short = {"name": "emcee", "nwalkers": 8, "niterations": 4}
    result = sample(tiny_config(tmp_path, {"name": "marginalized_phase"}, short))
    assert command("check", result) == 2
    assert "name = marginalized_phase" in capsys.readouterr().err


def composite_config(folder, name, options):
    """The tiny analysis as two submodels of the same data and the same parameters."""
    cp = configs.load([tiny_config(folder)])
    text = section("model", {"name": name, "submodels": "e1 e2"})
    text += section("sampler", {**DYNESTY, "nlive": 20, "dlogz": 2})
    for label in ("e1", "e2"):
        text += section(f"{label}__model", {"name": "relbin", **BAND, **UNTUNED, **options})
        text += section(f"{label}__data", cp["data"])
    text += "".join(
        section(name, cp[name])
        for name in cp.sections()
        if name not in ("model", "data", "sampler")
    )
    (folder / "composite.ini").write_text(text)
    return folder / "composite.ini"


def test_a_hierarchical_model_is_run_and_checked(tmp_path, full_grid):
    config = composite_config(tmp_path, "hierarchical", {})
    assert command("run", config, "--output-dir", "out", "--stop-after", "posterior") == 0
    status, outcome = check("out/posterior.hdf", "--samples", 100_000, "--nprocesses", 1)
    posterior = columns("out/posterior.hdf")
    assert outcome["exact_loglr"] == pytest.approx(2 * loglr_of(full_grid, posterior), abs=0.02)
    assert {"e1__coa_phase", "e2__coa_phase"} < set(posterior)
    assert status == 0


def test_overlapping_signals_are_checked_with_their_cross_term(tmp_path):
    options = {"marginalize_phase": "false"}
    result = sample(composite_config(tmp_path, "multi_signal", options))
    _, outcome = check(result, "--samples", 100_000, "--nprocesses", 1)
    # Two equal signals are one at half the distance.
    single = models.read_from_config(
        configs.load([tiny_config(tmp_path, {"name": "gaussian_noise"})])
    )
    samples = read_samples(result)
    doubled = loglr_of(single, samples | {"distance": samples["distance"] / 2})
    assert outcome["exact_loglr"] == pytest.approx(doubled, abs=1e-6)
    assert outcome["binned_loglr"] == pytest.approx(doubled, abs=0.1)
