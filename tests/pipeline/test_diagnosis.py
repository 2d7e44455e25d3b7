"""What a try's findings say of the next one."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pycbc_relbin.check.verdict import read_check
from pycbc_relbin.errors import NodesError
from pycbc_relbin.inputs.config import from_values
from pycbc_relbin.pipeline.diagnosis import Findings, MoreSamples, Refinement, Widening, diagnose

POINTS = [{"mchirp": 30.0}]
PASSED = read_check(Path(__file__).parents[1] / "data" / "format_2_check.json")
FAILED = replace(PASSED, passed=False, failed_points=POINTS)
MISSED = replace(FAILED, error_99=1.0)
LOST = replace(FAILED, lost_weight=0.4, lost_weight_error=0.01, lost_where="at high q")
REFUSAL = NodesError("The binned lnL is off.", POINTS)
RAILING = {"q": np.linspace(1, 20, 500)}


def config(sampler="relbin", **model):
    prior = {"min-q": "1", "max-q": "20"}
    return from_values({"model": model, "sampler": {"name": sampler}, "prior-q": prior})


def test_a_sound_try_has_no_diagnosis():
    findings = Findings(effective_samples=2000, posterior={"q": np.linspace(1, 5)}, check=PASSED)
    assert diagnose(findings, config(), {"max-q": 20}) is None


@pytest.mark.parametrize("findings", [Findings(check=MISSED), Findings(refusal=REFUSAL)])
def test_nodes_are_refined_twice_and_fixed_bins_never(findings):
    assert diagnose(findings, config(), {}, refinements=1).amendment == Refinement(POINTS, True)
    assert diagnose(findings, config(), {}, refinements=2).amendment is None
    for fixed in ({"epsilon": "0.5"}, {"chi": "2"}, {"gammas": "-5 3"}):
        assert diagnose(findings, config(**fixed), {}).amendment is None


def test_only_our_sampler_is_led_to_a_lost_peak():
    cause, amendment = diagnose(Findings(check=LOST), config(chi="2"), {})
    assert "at high q" in cause
    assert amendment == Refinement(POINTS, only_nodes=False)
    assert diagnose(Findings(check=LOST), config("dynesty"), {}) == (cause, None)


def test_too_few_samples_are_added_to():
    assert diagnose(Findings(effective_samples=500), config(), {}).amendment == MoreSamples()


def test_a_bound_that_we_chose_is_widened():
    findings = Findings(posterior=RAILING, log_bayes_factor=50)
    amendment = diagnose(findings, config(), {"max-q": 20}).amendment
    assert isinstance(amendment, Widening)
    assert [(edge.key, edge.wider) for edge in amendment.edges] == [("max-q", 50)]


@pytest.mark.parametrize(
    ("evidence", "chosen", "widenings"),
    [(6, 20, 0), (50, 10, 0), (50, 20, 3)],
    ids=["a doubtful signal", "the user's bound", "widened enough"],
)
def test_an_edge_that_stays_is_told(evidence, chosen, widenings):
    findings = Findings(posterior=RAILING, log_bayes_factor=evidence)
    cause, amendment = diagnose(findings, config(), {"max-q": chosen}, widenings=widenings)
    assert "edge in q, at 20. The result depends" in cause
    assert amendment is None
