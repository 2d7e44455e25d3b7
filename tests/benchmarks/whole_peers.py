"""What else could do the analysis of a finished run, and at what cost; for whole_runs.py."""

import resource
import tempfile
import time

import common
import h5py
import numpy as np

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.store import models
from pycbc_relbin.store.kept_inputs import config_of
from pycbc_relbin.store.samples import point, read_samples
from pycbc_relbin.waveforms.sequence import lal_call

POINTS = 200


def _points(folder, names=None):
    samples = read_samples(folder / "posterior.hdf")
    samples = {name: samples[name] for name in names or samples}
    return [point(samples, row) for row in range(POINTS)]


def lal(folder):
    """One call for the whole waveform at the nodes, which is the least that a likelihood needs."""
    model = models.restore_model(folder / "inference.hdf")
    static = model.static_params
    call = lal_call(static["approximant"], model.nodes, static, None)
    seconds = common.best_times({"lal": (call, [static | p for p in _points(folder)])})["lal"]
    with h5py.File(folder / "inference.hdf") as file:
        calls, effective = (file["sampler_info"].attrs[n] for n in ("ncalls", "effective_samples"))
    return (
        f"LAL at {len(model.nodes)} nodes: {1e6 * seconds:.0f} us a call, and "
        f"{20_000 * seconds:.1f} s for 20,000. The sampler made {calls} calls, "
        f"{calls / effective:.1f} for each effective sample."
    )


def relative(folder):
    """PyCBC's model, given our fiducial. It cannot marginalise the sky as the Earth turns."""
    ours = models.restore_model(folder / "inference.hdf")
    cp, best = config_of(folder / "inference.hdf"), ours.fiducial_params
    for option in ("marginalize_distance", "marginalize_vector_params"):
        cp.remove_option("model", option)
    names = cp.options("variable_params")
    cp["model"].update({f"{n}_ref": repr(float(best[n])) for n in (*names, "mass1", "mass2")})
    plain = common.from_config(cp, ours)
    cp["model"].update(name="relative", epsilon="0.1")
    start = time.process_time()
    theirs = common.from_config(cp, ours)
    set_up, points = time.process_time() - start, _points(folder, names)
    marginalized = _points(folder, ours.variable_params)[:20]
    rng, likelihood = np.random.default_rng(0), core_of(ours).likelihood

    def estimate(point):
        ours.update(**point)
        likelihood.estimate(core_of(ours).transform(ours.current_params), rng)

    tasks = {"plain": common.calls(plain, points), "relative": common.calls(theirs, points)}
    tasks |= {
        "marginalised": common.calls(ours, marginalized),
        "estimate": (estimate, marginalized),
    }
    times = {name: f"{1e6 * t:,.0f}" for name, t in common.best_times(tasks, repeats=3).items()}
    gap = np.ptp(common.evaluate(plain, points) - common.evaluate(theirs, points))
    return (
        f"Microseconds a call: {times}. Ours has {len(plain.nodes)} nodes. relative has "
        f"{len(theirs.fedges[theirs.detectors[0]])}, took {set_up:.0f} s to set up, and its "
        f"lnL less ours ranges over {gap:.2g} in the posterior."
    )


def cogwheel(folder):
    """With nautilus, from the same data and PSDs, under its own priors of the catalogues' kind."""
    from cogwheel import data, posterior, sampling, utils

    model = models.restore_model(folder / "inference.hdf")
    best, names = model.fiducial_params, list(model.data)
    frequencies = model.data[names[0]].sample_frequencies.numpy()
    band = (frequencies >= model.low_frequency_cutoff[names[0]]) & (
        frequencies < model.high_frequency_cutoff[names[0]]
    )
    event = data.EventData(
        "event",
        frequencies,
        np.array([model.data[name].numpy() for name in names]),
        np.array([np.where(band, model.psds[name].numpy() ** -0.5, 0) for name in names]),
        [name[0] for name in names],
        tgps=best["tc"],
        tcoarse=best["tc"] - float(model.data[names[0]].start_time),
    )
    start = time.process_time()
    target = posterior.Posterior.from_event(
        event,
        best["mchirp"],
        best["approximant"],
        "IntrinsicLVCPrior",
        prior_kwargs={"q_min": 1 / model.prior_distribution.bounds["q"].max},
        ref_wf_finder_kwargs={"f_ref": best["f_ref"], "time_range": (-0.1, 0.1)},
    )
    with tempfile.TemporaryDirectory() as scratch:
        sampler = sampling.Nautilus(target, run_kwargs={"n_live": 1000, "n_eff": 2000})
        sampler.to_json(scratch)
        sampler._run()  # its `run` would do this under a profiler
        samples = sampler.load_samples()
    distances = np.quantile(
        samples["d_luminosity"],
        [0.05, 0.5, 0.95],
        weights=samples["weights"],
        method="inverted_cdf",
    )
    return (
        f"cogwheel: {time.process_time() - start:.0f} s of CPU for "
        f"{utils.n_effective(samples['weights']):.0f} effective samples; "
        f"distance {distances.round()}; "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB."
    )


PEERS = {"lal": lal, "relative": relative, "cogwheel": cogwheel}
