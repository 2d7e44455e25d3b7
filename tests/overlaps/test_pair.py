"""Inside PyCBC's hierarchical and multi_signal models."""

import pytest
from pycbc.inference import models
from simulate import BBH, TC, at, config_of

from pycbc_relbin import InputError

FREE = ("mchirp", "tc", "coa_phase")
FIRST = BBH.sampling(*FREE)
SECOND = (
    BBH.setting(mchirp=22.0, tc=TC - 0.03125, ra=4.0).sampling(*FREE).but(after=0.625, seed=None)
)
EVENTS = {"one": FIRST, "two": SECOND}
TRUTH = {f"{label}__{n}": v for label, event in EVENTS.items() for n, v in event.truth.items()}
POINTS = [TRUTH] + [
    TRUTH | {name: TRUTH[name] + step}
    for name, step in {"one__mchirp": 0.05, "two__tc": 3e-4, "two__coa_phase": 0.1}.items()
]


def masses(label):
    prefix = f"{label}__" if label else ""
    q = FIRST.truth["q"]
    mass2 = f"{prefix}mchirp * {(1 + q) ** 0.2 / q**0.6}"
    formulas = {f"{prefix}mass1": f"{q} * {mass2}", f"{prefix}mass2": mass2}
    section = {"name": "custom", "inputs": f"{prefix}mchirp", **formulas}
    return f"waveform_transforms-{'+'.join(formulas)}", section


def references(event, **options):
    mass2 = event.truth["mchirp"] * 2.5**0.2 / 1.5**0.6
    given = {"mass1_ref": 1.5 * mass2, "mass2_ref": mass2}
    return given | {f"{n}_ref": event.truth[n] for n in ("tc", "coa_phase")} | options


def joint_config(name, submodel, options=lambda event: {}, searched=False):
    """And the submodels' data, as keywords."""
    sections = {"model": {"name": name, "submodels": "one two"}}
    sections |= {"variable_params": {}, "static_params": {}}
    given = {}
    for label, event in EVENTS.items():
        own = event.model_sections(submodel, **options(event))
        for n, value in event.truth.items():
            kind = "variable_params" if n in FREE else "static_params"
            sections[kind][f"{label}__{n}"] = "" if n in FREE else value
        for n in FREE:
            prior = event.prior_sections()[f"prior-{n}"]
            sections[f"prior-{label}__{n}"] = {
                option.replace("-", f"-{label}__"): value for option, value in prior.items()
            }
            own |= {f"prior-{n}": prior} if searched else {}
        own |= dict([masses("")]) if searched else {}
        sections |= dict([masses(label)]) | {f"{label}__{s}": o for s, o in own.items()}
        data = event.given()
        if name == "multi_signal":
            data["data"] = {det: FIRST.data[det] + SECOND.data[det] for det in FIRST.data}
        given |= {f"{label}__{kind}": series for kind, series in data.items()}
    return config_of(sections), given


def joint(*arguments):
    cp, given = joint_config(*arguments)
    return models.read_from_config(cp, **given)


def assert_agree(model, full):
    for point in POINTS:
        expected = at(full, point, "loglikelihood")
        assert at(model, point, "loglikelihood") == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("searched", [False, True], ids=["references", "prior sections"])
def test_hierarchical(searched):
    model = joint("hierarchical", "relbin", lambda e: {} if searched else references(e), searched)
    full = joint("hierarchical", "gaussian_noise")
    assert_agree(model, full)
    for name in ("one__loglr", "two__L1_optimal_snrsq"):
        assert model.current_stats[name] == pytest.approx(full.current_stats[name], abs=0.02)


def test_overlapping_signals_with_different_nodes():
    def options(event):
        return references(event, optimize_fiducial=False, epsilon=0.2 if event is FIRST else 0.3)

    model, full = joint("multi_signal", "relbin", options), joint("multi_signal", "gaussian_noise")
    assert_agree(model, full)
    first, second = model.submodels.values()
    assert len(first.nodes) != len(second.nodes)
    assert abs(model.loglikelihood - first.lognl - first.loglr - second.loglr) > 0.2


def test_overlapping_signals_cannot_be_marginalised_one_by_one():
    def options(event):
        return references(event, optimize_fiducial=False, epsilon=0.5, marginalize_phase=True)

    with pytest.raises(InputError, match="marginalize_phase = false"):
        joint("multi_signal", "relbin", options)


def test_a_submodel_needs_references_or_a_prior():
    with pytest.raises(InputError, match="mass1_ref"):
        joint("hierarchical", "relbin")
