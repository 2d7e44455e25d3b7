"""The P-P test with precession and higher modes, in all 15 parameters. It takes hours of CPU."""

import json
from pathlib import Path

import pytest
from tiny_runs import command

CONFIG = Path(__file__).parents[1] / "benchmarks" / "precessing.ini"
# A rank is needed only to a few percent; and a signal that noise drowns takes ten times as long.
QUICKER = ["model:tolerance:0.1", "sampler:effective-samples:300", "prior-q:max-q:4"]
QUICKER += ["prior-mchirp:min-mchirp:30", "prior-mchirp:max-mchirp:50"]
QUICKER += ["prior-distance:min-distance:400", "prior-distance:max-distance:800"]
IN_TIME = ["static_params:approximant:IMRPhenomTPHM", "static_params:f_lower:15"]
IN_TIME += ["static_params:taper:start", "sampler:effective-samples:100"]
IN_TIME += ["prior-mchirp:min-mchirp:50", "prior-mchirp:max-mchirp:70"]
IN_TIME += ["prior-distance:min-distance:1000", "prior-distance:max-distance:2000"]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "changes"), [(100, []), (50, IN_TIME)], ids=["XPHM", "TPHM"])
def test_the_ranks_are_uniform(tmp_path, count, changes):
    settings = {word.rpartition(":")[0]: word for word in [*QUICKER, *changes]}.values()
    words = ("--injections", count, "--noise", "full", "--config-overrides", *settings)
    assert command("campaign", CONFIG, *words, "--output-dir", tmp_path) == 0
    summary = json.loads((tmp_path / "summary" / "summary.json").read_text())
    assert len(summary["parameters"]) == 15
    assert summary["combined_p_value"] > 0.01
