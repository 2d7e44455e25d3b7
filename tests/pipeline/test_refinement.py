"""A run whose first nodes are too few mends them by itself."""

import json

import numpy as np
import pytest
from tiny_runs import command, tiny_config

from pycbc_relbin.binning.basis import spline_basis
from pycbc_relbin.tuning import tune
from pycbc_relbin.tuning.nodes import Nodes


def spoil(monkeypatch, count, always=False):
    choose_nodes = tune.choose_nodes

    def too_few(layout, fiducial, samples, snr, also):
        if len(also) and not always:
            return choose_nodes(layout, fiducial, samples, snr, also)
        nodes = np.geomspace(*fiducial.reference.quadrature.edges[[0, -1]], count)
        return Nodes(spline_basis(nodes, 1), 1, 0.0, fiducial.reference, fiducial.carrier_params)

    monkeypatch.setattr(tune, "choose_nodes", too_few)


def run(folder):
    config, out = tiny_config(folder, tuned=True), folder / "out"
    return command("run", config, "--output-dir", out, "--no-report"), out


def passed(folder):
    return json.loads((folder / "check.json").read_text())["passed"]


def test_a_missed_tolerance_is_mended_and_the_first_try_kept(tmp_path, monkeypatch):
    spoil(monkeypatch, 12)
    status, out = run(tmp_path)
    assert status == 0
    assert passed(out)
    assert not passed(out / "try-1")
    assert (out / "try-1" / "posterior.hdf").exists()


@pytest.mark.lengthy
def test_nodes_that_the_sampler_refuses_are_mended(tmp_path, monkeypatch):
    spoil(monkeypatch, 4)
    status, out = run(tmp_path)
    assert status == 0
    assert [path.name for path in out.glob("try-*")] == ["try-1"]
    assert not (out / "try-1" / "posterior.hdf").exists()


@pytest.mark.filterwarnings("ignore:The binned lnL is off")
@pytest.mark.slow
def test_it_gives_up_after_three_tries(tmp_path, monkeypatch):
    spoil(monkeypatch, 12, always=True)
    status, out = run(tmp_path)
    assert status == 3
    assert not passed(out)
    assert sorted(path.name for path in out.glob("try-*")) == ["try-1", "try-2"]
