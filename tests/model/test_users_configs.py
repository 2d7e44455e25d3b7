"""What people have in the configs and scripts that they wrote for PyCBC's own models."""

import warnings

import numpy as np
import pytest
from pycbc.distributions import FixedSamples
from pycbc.inference import models
from pycbc.inference.io import PosteriorFile
from pycbc.inference.sampler import load_from_config
from scipy.special import logsumexp
from simulate import BBH, EVERYTHING, TC, at, bounded

from pycbc_relbin import InputError, RelativeBinning, RelbinWarning
from pycbc_relbin.inputs.config import input_files, read_config, write_config
from pycbc_relbin.prior.rows import Rows
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store.models import restore_model

EVENT = BBH.sampling("mchirp", "tc", "coa_phase")
TEMPLATE = BBH.setting(mchirp=None, q=None, coa_phase=None, mass1=35.0, mass2=24.0).but(snr=12)
noisy = pytest.mark.filterwarnings("ignore:The noise of")


@noisy
@pytest.mark.parametrize("name", ["psds", "data", "static_params"])
def test_a_change_after_set_up_is_followed(name):
    ours, theirs = EVENT.quick(normalize=""), EVENT.model("gaussian_noise", normalize="")
    before = at(ours, EVENT.truth)
    for model in (ours, theirs):
        if name == "static_params":
            model.static_params = model.static_params | {"q": 1.6}
        else:
            setattr(model, name, {det: 1.5 * x for det, x in getattr(model, name).items()})
    theirs.psds = dict(theirs.psds)  # only then does PyCBC whiten new data
    for quantity in ("loglr", "lognl", "loglikelihood"):
        expected = at(theirs, EVENT.truth, quantity)
        assert at(ours, EVENT.truth, quantity) == pytest.approx(expected, abs=0.01)
    assert abs(ours.loglr - before) > 0.5


def test_a_refused_change_leaves_the_model_whole():
    model = EVENT.quick()
    before = at(model, EVENT.truth, "loglikelihood")
    with pytest.raises(InputError, match="PSD of H1"):
        model.psds = {det: 0 * psd for det, psd in model.psds.items()}
    assert at(model, EVENT.truth, "loglikelihood") == before


def test_normalize_leaves_a_notch_out_as_it_does_what_is_beyond_a_cutoff():
    given = EVENT.given()
    for psd in given["psds"].values():
        psd.data[4 * 300 :] = np.inf
    ours = models.read_from_config(EVENT.config(normalize="", epsilon=0.25), **given)
    theirs = EVENT.but(high=300.0).model_of(
        EVENT.but(high=300.0).config("gaussian_noise", normalize="")
    )
    expected = at(theirs, EVENT.truth, "loglikelihood")
    assert at(ours, EVENT.truth, "loglikelihood") == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", ["tc", "ra", "dec", "polarization", "inclination", "distance"])
def test_any_parameter_may_be_an_array_of_one(name):
    model = TEMPLATE.sampling(name).quick()
    expected = at(model, TEMPLATE.truth)
    assert at(model, {name: np.array([TEMPLATE.truth[name]])}) == expected


def with_static(event, name="relbin", **changes):
    cp = event.config(name, **(event.references() | {"epsilon": 0.1}) if name == "relbin" else {})
    for option, value in changes.items():
        cp.remove_option("static_params", option)
        if value is not None:
            cp.set("static_params", option, str(value))
    return cp


@pytest.mark.parametrize("changes", [{"f_lower": "H1:18 L1:25"}, {"trigger_time": TC}])
def test_static_lines_that_need_no_warning(changes):
    event = EVENT.but(low={"H1": 20, "L1": 25})
    with warnings.catch_warnings():
        warnings.simplefilter("error", RelbinWarning)
        model = event.model_of(with_static(event, **changes))
    assert at(model, event.truth) == pytest.approx(event.loglr(event.truth), abs=0.01)


def test_an_f_lower_above_its_detectors_cutoff_gets_a_warning():
    with pytest.warns(RelbinWarning, match="L1:25 has no effect"):
        EVENT.model_of(with_static(EVENT, f_lower="H1:18 L1:25"))


def test_a_sampled_f_lower_has_no_effect_as_in_relative():
    event = EVENT.also_sampling(f_lower=(18, 400))
    with pytest.warns(RelbinWarning, match="f_lower is sampled"):
        model = event.quick()
    late = event.truth | {"f_lower": 300.0}
    assert at(model, late) == pytest.approx(event.loglr(event.truth), abs=0.01)


def test_polarization_samples_with_no_prior_at_all():
    event = TEMPLATE.sampling("distance")
    static = {n: v for n, v in event.truth.items() if n not in ("distance", "polarization")}
    static["mode_array"] = "22 2-2"
    ours = RelativeBinning(
        ["distance"],
        low_frequency_cutoff={"H1": 20, "L1": 20},
        high_frequency_cutoff={"H1": 500, "L1": 500},
        static_params=static,
        fiducial_params=static | {"distance": event.truth["distance"]},
        polarization_samples=100,
        **event.given(),
    )
    full = event.also_sampling("polarization").model("marginalized_phase")
    values = [at(full, event.truth | {"polarization": psi}) for psi in np.arange(32) * np.pi / 64]
    assert at(ours, event.truth) == pytest.approx(logsumexp(values, b=1 / 32), abs=0.01)
    assert 0 <= ours.reconstruct(seed=1)["polarization"] < 2 * np.pi


def test_a_static_polarization_wins_over_polarization_samples():
    with pytest.warns(RelbinWarning, match="polarization_samples has no effect"):
        model = EVENT.quick(polarization_samples=100)
    assert at(model, EVENT.truth) == pytest.approx(EVENT.loglr(EVENT.truth), abs=0.01)


def test_a_fiducial_that_is_far_off_is_blamed_and_not_the_tolerance():
    event = BBH.sampling("mchirp", "q", "tc", "distance")
    with pytest.warns(RelbinWarning, match=r"fiducial is poor.*tc_ref = .* is outside"):
        model = event.at_truth(tc_ref=TC - 0.3)
    assert at(model, event.truth) == pytest.approx(model.exact_loglr, abs=0.01)


def test_an_equation_of_state_is_found_beside_the_config(tmp_path):
    """With masses that are not redshifted, it leaves the distance free to be marginalised."""
    event = TEMPLATE.setting(approximant="IMRPhenomD_NRTidal", lambda2=20.0).sampling("distance")
    eos = {"mass_param": "mass2", "lambda_param": "lambda2", "mass_lambda_file": "eos.txt"}
    eos |= {"name": "lambda_from_tov_file", "do-not-redshift-mass": ""}
    cp = event.but(sections={"waveform_transforms-lambda2": eos}).config(marginalize_distance=True)
    cp.remove_option("static_params", "lambda2")
    write_config(cp, tmp_path / "config.ini")
    np.savetxt(tmp_path / "eos.txt", [[14, 30], [34, 10]])
    cp = read_config([tmp_path / "config.ini"])
    assert input_files(cp) == [tmp_path.resolve() / "eos.txt"]
    expected = at(event.quick(marginalize_distance=True), {}, "exact_loglr")
    assert at(event.model_of(cp), {}) == pytest.approx(expected, abs=0.01)


def test_a_fixed_template_is_within_the_tolerance_over_the_sky():
    event = TEMPLATE.sampling("tc", "distance", "ra", "dec").but(snr=30)
    model = event.model()
    for point in event.posterior(model, count=20, steps=200):
        assert at(model, point) == pytest.approx(model.exact_loglr, abs=0.01)


def sky_as_delays(name, sampled=("tc",), rows=2000):
    """The sky is a table of draws, which is looked up by the delays to the detectors."""
    first, second = (f"det_tc('{det}', ra, dec, {TC}, relative=1)" for det in ("H1", "L1"))
    delays = {"name": "custom", "inputs": "ra, dec", "delay": first, "lag": f"{second} - {first}"}
    sections = {
        "prior-delay+lag": {"name": "fixed_samples", "subname": "sky", "sample-size": rows},
        "sky_sample-ra+dec": {"name": "uniform_sky"},
        "sky_transform-delay+lag": delays,
        "waveform_transforms-ra+dec": {"name": "sky"},
        "sampler": {"name": "relbin", "effective-samples": 300},
    }
    cp = TEMPLATE.sampling(*sampled).but(sections=sections).config(name)
    cp.read_dict({"variable_params": {"delay": "", "lag": ""}})
    for option in ("ra", "dec"):
        cp.remove_option("static_params", option)
    return cp


def with_one_table(cp):
    with seeded(3):
        return TEMPLATE.model_of(cp)


@pytest.mark.parametrize("tc_follows", [False, True])
def test_a_sky_of_fixed_samples(tc_follows, tmp_path):
    configs = [
        sky_as_delays(n, () if tc_follows else ("tc",)) for n in ("relbin", "marginalized_phase")
    ]
    for cp in configs if tc_follows else ():
        tc = {"name": "custom", "inputs": "t_h1, delay", "tc": "t_h1 - delay"}
        prior = bounded("uniform", "t_h1", TC - 0.05, TC + 0.05)
        cp.read_dict({"waveform_transforms-tc": tc, "prior-t_h1": prior})
        cp.set("variable_params", "t_h1", "")
        cp.remove_option("static_params", "tc")
    ours, theirs = map(with_one_table, configs)
    peak = ours.fiducial_params
    assert at(ours, peak) == pytest.approx(at(theirs, peak), abs=0.01)
    assert (peak["ra"], peak["dec"]) == (theirs.current_params["ra"], theirs.current_params["dec"])
    assert ours.loglr > 0.8 * TEMPLATE.loglr(TEMPLATE.truth | {"coa_phase": 0.0})

    with PosteriorFile(str(tmp_path / "result.hdf"), "w") as file:
        file.attrs["filetype"] = file.name
        file.create_group(file.samples_group)
        ours.write_metadata(file)
        file.write_config_file(configs[0])
    assert at(restore_model(tmp_path / "result.hdf"), peak) == ours.loglr


@pytest.mark.parametrize("names", [["a"], ["a", "b"]])
def test_each_row_of_a_table_has_the_same_share_of_the_cube(names):
    rng = np.random.default_rng(0)
    columns = {name: rng.standard_normal(18) for name in "ab"}
    rows = Rows(FixedSamples(names, columns), names)
    grid = [{"a": (i + 0.5) / 18, "b": (j + 0.5) / 20} for i in range(18) for j in range(20)]
    values, counts = np.unique([rows.at(levels)["a"] for levels in grid], return_counts=True)
    assert np.array_equal(values, np.sort(columns["a"]))
    assert set(counts) == {20}


@pytest.mark.slow
def test_the_samplers_evidence_is_the_sum_over_a_table(tmp_path):
    cp = sky_as_delays("relbin", rows=400)
    with seeded(0):
        sampler = load_from_config(cp, with_one_table(cp), output_file=str(tmp_path / "out.hdf"))
    sampler.run()
    sampler.finalize()
    with PosteriorFile(sampler.checkpoint_file, "r") as file:
        found, error = file.log_evidence
    table = next(d for d in sampler.model.prior_distribution.distributions if "lag" in d.params)
    shifts, terms = np.linspace(-0.05, 0.05, 400), []
    f = TEMPLATE.frequencies("H1")
    for ra, dec in zip(table.samples["ra"], table.samples["dec"], strict=True):
        strains = {
            d: TEMPLATE.strain(TEMPLATE.truth | {"ra": ra, "dec": dec}, d) for d in ("H1", "L1")
        }
        product = sum(
            TEMPLATE.weight(d) * h.conj() * TEMPLATE.data[d].numpy() for d, h in strains.items()
        )
        norm = sum(TEMPLATE.weight(d) @ np.abs(h) ** 2 for d, h in strains.items())
        overlap = np.abs(np.exp(2j * np.pi * np.outer(shifts, f)) @ product)
        terms += list(np.log(np.i0(overlap)) - norm / 2)
    expected = logsumexp(terms, b=1 / len(terms))
    assert found - sampler.model.lognl == pytest.approx(expected, abs=4 * error)


def test_with_everything_marginalised_pycbcs_dummy_sampler_draws_the_posterior(tmp_path):
    event = TEMPLATE.sampling("tc", "distance", "ra", "dec", "polarization", "inclination")
    cp = event.but(sections={"sampler": {"name": "dummy", "num_samples": 10}}).config(**EVERYTHING)
    sampler = load_from_config(cp, event.model_of(cp), output_file=str(tmp_path / "out.hdf"))
    sampler.run()
    for row in range(10):
        draw = {name: column[row] for name, column in sampler.samples.items()}
        assert draw["loglr"] == pytest.approx(event.loglr(event.truth | draw), abs=0.05)
