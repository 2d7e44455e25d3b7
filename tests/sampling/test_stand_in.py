"""A slow model's posterior and evidence are its own, although a quick one found them."""

from functools import partial

import numpy as np
import pytest
from harness.comparison import COLUMNS, Outcome, disagreements
from reweighting import change_of_evidence, in_frequency, in_time
from scipy.special import logsumexp
from simulate import BBH, at
from slow_models import HEAVY, analysed, with_free_spins, with_model

from pycbc_relbin import InputError
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.plugin import SPIN_TAYLOR
from pycbc_relbin.store.models import restore_model
from pycbc_relbin.store.samples import point, read_notes, read_samples
from pycbc_relbin.waveforms.sequence import FilledCall

slow = pytest.mark.slow


def outcome(result):
    table = result.samples
    columns = {name: table[name].value for name in COLUMNS if name in table.colnames}
    evidence = result.log_bayes_factor, result.log_bayes_factor_error
    return Outcome(columns, result.effective_samples, *evidence)


@pytest.mark.parametrize(
    ("approximant", "stand_in"),
    [
        ("IMRPhenomXO4a", "IMRPhenomXPHM"),
        ("IMRPhenomTPHM", "IMRPhenomXPHM"),
        ("IMRPhenomXPHM", ""),
    ],
)
def test_the_model_says_what_stands_in_and_gives_its_own_likelihood(approximant, stand_in, caplog):
    event = with_model(HEAVY, approximant).sampling("mchirp", "coa_phase")
    model = event.at_truth()
    assert core_of(model).tuning.stand_in == stand_in
    assert (f"so {stand_in} finds the posterior" in caplog.text) == bool(stand_in)
    for params in (event.truth, event.truth | {"mchirp": 45.4, "coa_phase": 1.2}):
        assert at(model, params) == pytest.approx(event.loglr(params), abs=0.01)


def test_a_few_nodes_give_the_asymmetric_mode_that_the_grid_has():
    p = {"mass1": 38.0, "mass2": 34.0, "spin1x": 0.7, "spin2x": -0.6, "inclination": 0.4}
    p |= {"approximant": "IMRPhenomXO4a", "f_lower": 18.0, "f_ref": 20.0, "distance": 400.0}
    rows = np.unique(np.geomspace(80, 3200, 100).astype(int))
    ours = FilledCall(p["approximant"], rows / 4, p, None)(p)[0][1:-1]
    theirs = in_frequency(p | {"coa_phase": 0.0}, np.arange(3201) / 4, p["approximant"])[0, rows]
    assert np.linalg.norm((ours - theirs) * rows) < 0.02 * np.linalg.norm(theirs * rows)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stand_in": "IMRPhenomXHPM"}, "Did you mean IMRPhenomX"),
        ({"stand_in": "IMRPhenomTPHM"}, "cannot be computed at chosen frequencies"),
        ({"stand_in": "IMRPhenomXP", "noise_seed": 1}, "cannot share the noise"),
    ],
)
def test_a_stand_in_that_cannot_serve_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        with_model(HEAVY, "IMRPhenomXO4a").sampling("mchirp").model(**options)


@pytest.mark.lengthy
def test_a_slow_model_that_fails_on_the_posterior_gets_a_warning(tmp_path, monkeypatch):
    original = FilledCall.__call__

    def failing(self, params):
        if params["mchirp"] > 45.5:
            raise RuntimeError("Internal function call failed")
        return original(self, params)

    event = with_model(HEAVY, "IMRPhenomXO4a").sampling(mchirp=(43, 47))
    cp = event.config()
    cp.set("model", "ignore-failed-waveforms", "true")
    monkeypatch.setattr(FilledCall, "__call__", failing)
    analysed(cp, event, tmp_path, 100)
    assert "of the draws, and the posterior" in "".join(
        read_notes(tmp_path / "inference.hdf").warnings
    )


@pytest.mark.lengthy
def test_the_evidence_is_a_brute_force_sum_of_the_slow_model(tmp_path):
    """At this fixed time, the two models' peaks are apart."""
    event = with_model(HEAVY, "IMRPhenomTPHM").setting(f_lower=15.0)
    event = event.sampling("coa_phase", mchirp=(43, 47))
    result = analysed(event.config(), event, tmp_path, 200, checked=True)
    masses, turns = np.linspace(43.1, 46.9, 20), np.arange(11) * 2 * np.pi / 11
    phases = np.exp(1j * np.outer(np.arange(240) * np.pi / 120, np.arange(-5, 6)))
    between, values = phases @ np.exp(-1j * np.outer(np.arange(-5, 6), turns)) / 11, []
    for mchirp in masses:
        points, loglr = [event.truth | {"mchirp": mchirp, "coa_phase": x} for x in turns], 0
        for det in event.detectors:
            strains = between @ [event.strain(params, det) for params in points]
            residual = event.data[det].numpy() - strains / 2
            loglr += (strains.conj() * residual).real @ event.weight(det)
        values.append(logsumexp(loglr, b=1 / 240 / 20))
    assert result.log_bayes_factor == pytest.approx(logsumexp(values), abs=0.15)
    assert result.check.passed
    assert core_of(restore_model(tmp_path / "posterior.hdf")).tuning.source != "polarizations"


@slow
@pytest.mark.parametrize("approximant", [SPIN_TAYLOR, "IMRPhenomTPHM"])
def test_the_change_of_evidence_is_that_of_a_reweighting_by_lal_alone(tmp_path, approximant):
    event = with_model(HEAVY, "IMRPhenomXPHM").but(snr=13, rate=2048)
    old = analysed(with_free_spins(event), event, tmp_path / "old", 1000)
    new = old.reweight(tmp_path / "new", approximant=approximant, stop_after="check")
    models = {
        SPIN_TAYLOR: partial(
            in_frequency,
            approximant="IMRPhenomXPHM",
            PhenomXPrecVersion=320,
            PhenomXPFinalSpinMod=2,
        ),
        "IMRPhenomTPHM": lambda p, f: in_time(p | {"f_lower": 10.0}, f, "IMRPhenomTPHM"),
    }
    samples, static = read_samples(old.folder / "posterior.hdf"), {"f_lower": 18.0, "f_ref": 20.0}
    rows = [point(samples, row) | static for row in range(200)]
    distances = event.truth["distance"] * np.cbrt(np.linspace(0.2**3, 27, 400))
    first = partial(in_frequency, approximant="IMRPhenomXPHM")
    change, error = change_of_evidence(event, rows, first, models[approximant], distances)
    ours = new.log_bayes_factor - old.log_bayes_factor
    print(f"{approximant}: ours {ours:.2f}, by LAL alone {change:.2f} +- {error:.2f}")
    assert new.check.passed
    assert ours == pytest.approx(change, abs=0.15)


@slow
def test_a_signal_that_the_stand_in_fits_badly(tmp_path):
    strong = {"mchirp": 35.0, "q": 6.0, "spin1x": 0.75, "spin1y": 0.2, "inclination": 1.1}
    event = with_model(HEAVY.setting(**strong), "IMRPhenomXO4a").but(snr=30)
    event = event.also_sampling(mchirp=(28, 44), q=(3, 10))
    ours = analysed(with_free_spins(event), event, tmp_path / "ours", 300, checked=True)
    alone = with_free_spins(event)
    alone.set("model", "stand_in", "IMRPhenomXO4a")
    theirs = analysed(alone, event, tmp_path / "alone", 300, checked=True)  # it can lose face-off
    print(
        *(
            f"ln B {x.log_bayes_factor:.2f} +- {x.log_bayes_factor_error:.2f}"
            for x in (ours, theirs)
        )
    )
    assert ours.check.passed
    assert disagreements(outcome(ours), outcome(theirs)) == {}
    for name, truth in (("chirp_mass", 35.0), ("mass_ratio", 1 / 6)):
        assert 0.002 < np.mean(ours.samples[name] < truth) < 0.998


@slow
def test_an_eccentric_signal(tmp_path):
    pytest.importorskip("pyseobnr")
    event = BBH.setting(mchirp=35.0, eccentricity=0.2, rel_anomaly=1.0)
    event = with_model(event, "SEOBNRv5EHM").setting(
        f_lower=12.0, f_ref=12.0, preferred_domain="td"
    )
    event = event.also_sampling(mchirp=(28, 44), eccentricity=(0, 0.4), rel_anomaly=(0, 2 * np.pi))
    result = analysed(event.config(), event, tmp_path, 100, checked=True)
    samples = read_samples(tmp_path / "posterior.hdf")
    print(np.quantile(samples["eccentricity"], [0.05, 0.5, 0.95]), result.log_bayes_factor)
    assert result.check.passed
    for name in ("mchirp", "eccentricity"):
        assert 0.002 < np.mean(samples[name] < event.truth[name]) < 0.998
