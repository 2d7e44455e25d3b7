"""``[sampler] name = relbin``, driven as pycbc_inference drives it, against a grid."""

import h5py
import numpy as np
import pytest
from integrals import distance_grid, log_mean, midpoints, over_time, scaled_loglr
from pycbc.inference.sampler import load_from_config
from scipy import stats
from simulate import BBH, TC, at

from pycbc_relbin import InputError
from pycbc_relbin.errors import ConvergenceError
from pycbc_relbin.sampling.target import Target

EVENT = BBH.sampling("tc", "distance", "coa_phase", mchirp=(23.5, 26.5)).but(snr=12)
MARGINALIZE = {"marginalize_vector_params": "tc", "marginalize_distance": True}
MARGINALIZE |= {"marginalize_phase": True}
FEW = {"effective-samples": "200"}


@pytest.fixture(scope="module")
def model():
    return BBH.sampling("mchirp", "q").model()


@pytest.fixture(scope="module")
def grid():
    """Each parameter's values and log posterior, and the log evidence over noise's."""
    mchirps, (scales, density) = midpoints(23.5, 26.5, 70), distance_grid(EVENT, 80)
    loglr = []
    for mchirp in mchirps:
        delays, overlap, norm = over_time(EVENT, EVENT.truth | {"mchirp": mchirp}, 1000)
        loglr.append(scaled_loglr(overlap[:, None], norm, scales))
    weights = np.exp(np.array(loglr)) * density
    marginals = {
        "mchirp": (mchirps, weights.sum(axis=(1, 2))),
        "tc": (TC + delays, weights.sum(axis=(0, 2))),
        "distance": (EVENT.truth["distance"] / scales, weights.sum(axis=(0, 1))),
    }
    return marginals, log_mean(np.array(loglr), density)


def start(model, path, options=FEW, seed=0, nprocesses=1):
    cp = BBH.config()
    cp.read_dict({"sampler": {"name": "relbin", **options}})
    np.random.seed(seed)  # noqa: NPY002 (as --seed does)
    return load_from_config(cp, model, output_file=str(path), nprocesses=nprocesses)


def finish(sampler):
    """The samples, and the attributes of the file and of its sampler."""
    try:
        sampler.run()
    finally:
        getattr(sampler.pool, "terminate", lambda: None)()
    sampler.finalize()
    with h5py.File(sampler.checkpoint_file) as file:
        samples = {name: values[()] for name, values in file["samples"].items()}
        return samples, {**file.attrs, **file["sampler_info"].attrs}


@pytest.fixture(scope="module")
def plain_run(model, tmp_path_factory):
    return finish(start(model, tmp_path_factory.mktemp("run") / "out.hdf"))


def assert_same(run, other):
    assert run[1]["log_evidence"] == other[1]["log_evidence"]
    for name, values in run[0].items():
        np.testing.assert_array_equal(values, other[0][name])


@pytest.mark.parametrize("options", [{}, MARGINALIZE], ids=["extrinsics sampled", "marginalised"])
def test_posterior_and_evidence(grid, options, tmp_path):
    model, (marginals, log_evidence) = EVENT.model(**options), grid
    samples, attrs = finish(start(model, tmp_path / "out.hdf", {"effective-samples": "600"}))
    assert attrs["converged"]
    assert attrs["effective_samples"] >= 600
    assert attrs["log_evidence"] - model.lognl == pytest.approx(
        log_evidence, abs=0.02 + 4 * attrs["dlog_evidence"]
    )
    assert attrs["dlog_evidence"] < 0.05
    assert set(model.variable_params) <= set(samples)
    for name in marginals.keys() & samples.keys():
        values, weights = marginals[name]
        levels = np.interp(
            samples[name], values, (np.cumsum(weights) - weights / 2) / weights.sum()
        )
        assert stats.kstest(levels, "uniform").statistic < 2 / np.sqrt(600), name
    row = {name: values[-1] for name, values in samples.items()}
    assert row["loglikelihood"] == pytest.approx(at(model, row, "loglikelihood"), abs=1e-6)
    assert row["logprior"] == pytest.approx(model.logprior)


def test_a_constraint_bounds_the_samples_and_renormalises_the_evidence(plain_run, tmp_path):
    constraint = {"name": "custom", "constraint_arg": "q < 1.5"}
    model = BBH.sampling("mchirp", "q").but(sections={"constraint-1": constraint}).model()
    samples, attrs = finish(start(model, tmp_path / "out.hdf"))
    assert samples["q"].max() < 1.5
    gain = np.log(np.mean(plain_run[0]["q"] < 1.5) / (0.5 / 3))
    assert attrs["log_evidence"] - plain_run[1]["log_evidence"] == pytest.approx(gain, abs=0.3)


def test_the_seed_alone_fixes_the_result(model, plain_run, tmp_path):
    assert_same(plain_run, finish(start(model, tmp_path / "two.hdf", nprocesses=2)))
    other = finish(start(model, tmp_path / "other.hdf", seed=1))
    assert other[1]["log_evidence"] != plain_run[1]["log_evidence"]


def interrupted(model, path):
    sampler = start(model, path, FEW | {"checkpoint_time_interval": "0"})
    checkpoint = sampler.checkpoint

    def checkpoint_and_stop():
        checkpoint()
        raise KeyboardInterrupt

    sampler.checkpoint = checkpoint_and_stop
    with pytest.raises(KeyboardInterrupt):
        sampler.run()


def test_a_resumed_run_ends_as_an_unbroken_one_with_fewer_calls(
    model, plain_run, tmp_path, monkeypatch
):
    interrupted(model, tmp_path / "out.hdf")
    calls, evaluate = [], Target.evaluate
    monkeypatch.setattr(Target, "evaluate", lambda self, x: calls.extend(x) or evaluate(self, x))
    assert_same(plain_run, finish(start(model, tmp_path / "out.hdf", seed=9)))
    resumed = len(calls)
    finish(start(model, tmp_path / "fresh.hdf"))
    assert resumed < len(calls) - resumed - 300


def test_the_checkpoint_of_another_analysis_is_refused_and_kept(model, tmp_path):
    interrupted(model, tmp_path / "out.hdf")
    before = (tmp_path / "out.hdf.checkpoint").read_bytes()
    with pytest.raises(InputError, match="another analysis"):
        start(BBH.sampling("mchirp", "q").but(seed=2).model(), tmp_path / "out.hdf")
    assert (tmp_path / "out.hdf.checkpoint").read_bytes() == before


def test_too_few_calls_name_dynesty_and_more_go_on(model, tmp_path):
    wanted = {"effective-samples": "1500"}
    sampler = start(model, tmp_path / "out.hdf", wanted | {"max-calls": "1000"})
    with pytest.raises(ConvergenceError, match="dynesty"):
        sampler.run()
    assert not (tmp_path / "out.hdf").exists()
    assert finish(start(model, tmp_path / "out.hdf", wanted))[1]["effective_samples"] >= 1500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effective-sample": "500"}, "Did you mean effective"),
        ({"nlive": "500"}, "no option nlive"),
        ({"effective-samples": "many"}, "effective-samples = many"),
        ({"effective-samples": "1e12"}, "effective-samples = 1e12"),
    ],
)
def test_bad_options_are_named(model, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        start(model, tmp_path / "out.hdf", options)


def test_another_model_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"gaussian_noise.*dynesty"):
        start(BBH.model("gaussian_noise"), tmp_path / "out.hdf")
