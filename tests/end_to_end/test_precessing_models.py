"""Whole analyses with slow precessing models. Each takes a minute or two."""

import json
from pathlib import Path

import pytest
from tiny_runs import command

CONFIG = Path(__file__).parents[1] / "benchmarks" / "precessing.ini"
SMALL = ["data:analysis-start-time:-1", "model:high-frequency-cutoff:300", "model:tolerance:0.1"]
SMALL += ["sampler:effective-samples:100", "prior-q:max-q:3"]
SMALL += ["prior-mchirp:min-mchirp:40", "prior-mchirp:max-mchirp:50"]
SMALL += ["prior-distance:min-distance:1000", "prior-distance:max-distance:1500"]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["IMRPhenomXO4a", "IMRPhenomXPNR", "IMRPhenomPv3HM"])
def test_a_stand_in_recovers_the_signal(tmp_path, model):
    settings = [*SMALL, f"static_params:approximant:{model}"]
    settings += ["model:ignore-failed-waveforms:true"] * (model == "IMRPhenomPv3HM")
    words = ("--injections", 1, "--noise", "full", "--config-overrides", *settings)
    assert command("campaign", CONFIG, *words, "--output-dir", tmp_path) == 0
    record = json.loads((tmp_path / "records" / "00000.json").read_text())
    assert record["likelihood_error"] <= record["tolerance"]
    assert all(0 < estimate["rank"] < 1 for estimate in record["estimates"].values())
