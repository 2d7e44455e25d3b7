"""The P-P test in the Einstein Telescope, as the Earth turns. It takes an hour or two of CPU."""

import json

import pytest
from tiny_runs import command


@pytest.mark.slow
def test_a_hundred_injections(tmp_path):
    # A rank is needed only to a few percent.
    words = ("--injections", 100, "--config-overrides", "sampler:effective-samples:300")
    assert command("campaign", "einstein-telescope", *words, "--output-dir", tmp_path) == 0
    summary = json.loads((tmp_path / "summary" / "summary.json").read_text())
    assert summary["combined_p_value"] > 0.01
