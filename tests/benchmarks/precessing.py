"""The relbin sampler against dynesty, for strong precession at a mass ratio of 4.

dynesty samples all 15 parameters, on the plain likelihood, which takes about an hour. Our samples
are also reweighted by PyCBC's gaussian_noise. Run again, it resumes.
"""

import argparse
from pathlib import Path

import numpy as np
from agreement import divergence
from pycbc.inference import models
from pycbc.io import FieldArray
from scipy.special import logsumexp, softmax

from pycbc_relbin.batch.injections import write_injections
from pycbc_relbin.batch.simulate import noise_free_config, simulate
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.store.evidence import log_bayes_factor
from pycbc_relbin.store.posterior_file import make_posterior
from pycbc_relbin.store.samples import point, read_samples

CONFIG = Path(__file__).with_suffix(".ini")
SIGNAL = {"mass1": 68.2, "mass2": 17.05, "spin1x": 0.6, "spin1y": 0.5, "spin1z": 0.1}
SIGNAL |= {"spin2x": -0.3, "spin2y": 0.2, "spin2z": -0.2, "inclination": 1.0, "coa_phase": 1.1}
SIGNAL |= {"ra": 2.0, "dec": -0.6, "polarization": 0.9, "distance": 1100.0, "tc": 1126259462.4}
SIGNAL |= {"approximant": "IMRPhenomXPHM", "f_lower": 18.0, "f_ref": 20.0, "tc_ref_frame": "H1"}
DYNESTY = {"name": "dynesty", "nlive": 600, "dlogz": 0.1, "sample": "rwalk", "walks": 120}
DYNESTY |= {"checkpoint_time_interval": 300}
REWEIGHTED = 1000
# Where one period of each angle starts, and its length. dynesty does not cross a prior's edge, so
# no edge may cut the posterior.
PERIODS = {"coa_phase": (-2.5, 2 * np.pi), "spin1_azimuthal": (-2.0, 2 * np.pi)}
PERIODS |= {"polarization": (-0.5, np.pi)}


def analysis(folder, sampler=None):
    """With a ``sampler`` of its own, nothing is marginalised."""
    cp = noise_free_config(read_config([CONFIG], ["sampler:effective-samples:2000"]))
    if sampler:
        cp["sampler"] = sampler
        cp.set("model", "tolerance", "0.2")  # which is far below dynesty's own scatter
        for name, (low, period) in PERIODS.items():
            cp[f"prior-{name}"] = {
                "name": "uniform",
                f"min-{name}": low,
                f"max-{name}": low + period,
            }
        for option in ("marginalize_distance", "marginalize_vector_params"):
            cp.remove_option("model", option)
    columns = {name: [value] for name, value in SIGNAL.items()}
    write_injections(folder / "injection.hdf", FieldArray.from_kwargs(**columns))
    return simulate(cp, folder / "injection.hdf", "full", seed=1)


def posterior(folder, sampler=None):
    folder.mkdir(parents=True, exist_ok=True)
    if not (result := folder / "posterior.hdf").exists():
        cp, given = analysis(folder, sampler)
        model = infer(cp, folder / "inference.hdf", 1, 0, given)
        make_posterior(model, folder / "inference.hdf", result, 1, 0)
    samples = read_samples(result)
    samples |= {n: (samples[n] - low) % period + low for n, (low, period) in PERIODS.items()}
    return samples, log_bayes_factor(result)


def reweight(folder, samples):
    cp, given = analysis(folder, DYNESTY)
    cp.set("model", "name", "gaussian_noise")
    cp.remove_option("model", "tolerance")
    model, errors = models.read_from_config(cp, **given), []
    for row in range(REWEIGHTED):
        model.update(**{name: point(samples, row)[name] for name in model.variable_params})
        errors.append(model.loglr - samples["loglr"][row])
    weights = softmax(errors)
    print(f"gaussian_noise less ours: {np.std(errors):.3f} rms, {np.abs(errors).max():.3f} at most")
    print(f"reweighting: efficiency {1 / (weights @ weights) / REWEIGHTED:.4f}, ", end="")
    print(f"ln B moves by {logsumexp(errors, b=1 / REWEIGHTED):.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    folder = parser.parse_args().output
    ours, evidence = posterior(folder / "relbin")
    print(f"SNR {np.sqrt(2 * ours['loglr'].max()):.1f}; ln B {evidence}", flush=True)
    reweight(folder / "relbin", ours)
    theirs, evidence = posterior(folder / "dynesty", DYNESTY)
    print(f"dynesty: ln B {evidence}")
    for name in read_config([CONFIG]).options("variable_params"):
        points = (np.quantile(s[name], [0.05, 0.5, 0.95]).round(3) for s in (ours, theirs))
        print(name, f"divergence {divergence(ours[name], theirs[name]):.4f}", *points)


if __name__ == "__main__":
    main()
