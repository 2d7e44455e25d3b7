"""GW150914 with IMRPhenomXHM, against a quadrupole posterior that gaussian_noise reweights to it.

The reference shares nothing with our treatment of higher modes: not the carriers, the pilot
sample, the extrinsic points or the sum over phase.

Usage, from the project's root: python tests/benchmarks/higher_modes.py PROBLEMS OUTPUT_DIR
"""

import sys
from pathlib import Path

import h5py
import numpy as np
from pycbc.inference import models

from pycbc_relbin.cli import main
from pycbc_relbin.inputs.config import read_config


def posterior(config, approximant, marginalized, folder):
    overrides = [
        "model:name:relbin",
        "model:marginalize_distance:true",
        f"model:marginalize_vector_params:{marginalized}",
        f"static_params:approximant:{approximant}",
    ]
    words = ["run", str(config), "relbin", "--output-dir", str(folder / approximant)]
    main([*words, "--stop-after", "posterior", "--config-overrides", *overrides])
    with h5py.File(folder / approximant / "posterior.hdf") as file:
        evidence = file.attrs["log_evidence"] - file["samples"].attrs["lognl"]
        return {name: values[()] for name, values in file["samples"].items()}, evidence


def full_grid_loglr(config, approximant, samples):
    overrides = ["model:name:gaussian_noise", f"static_params:approximant:{approximant}"]
    overrides += ["variable_params:coa_phase", "prior-coa_phase:name:uniform_angle"]
    model, values = models.read_from_config(read_config([config], overrides)), []
    for row in range(len(samples["mchirp"])):
        model.update(**{name: samples[name][row] for name in model.variable_params})
        values.append(model.loglr)
    return np.array(values)


def describe(label, samples, weights, evidence):
    cosine, weights = np.cos(samples["inclination"]), weights / weights.sum()
    quantiles = np.quantile(
        samples["distance"], [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf"
    )
    print(
        f"{label}: distance {quantiles.round()}, face-on {weights @ (cosine > 0):.3f}, within 30 "
        f"degrees of edge-on {weights @ (np.abs(cosine) < 0.5):.3f}, ln B {evidence:.2f}, "
        f"weights worth {1 / (weights @ weights):.0f} rows"
    )


def compare(problems, folder):
    config, sky = problems / "gw150914.ini", "tc,ra,dec,polarization"
    plain, plain_evidence = posterior(config, "IMRPhenomXAS", f"{sky},inclination", folder)
    ours, evidence = posterior(config, "IMRPhenomXHM", sky, folder)
    before, after = (full_grid_loglr(config, n, plain) for n in ("IMRPhenomXAS", "IMRPhenomXHM"))
    weights = np.exp(after - before)
    describe("quadrupole", plain, np.ones(len(weights)), plain_evidence)
    describe("reweighted", plain, weights, plain_evidence + np.log(weights.mean()))
    describe("higher modes", ours, np.ones(len(ours["mchirp"])), evidence)


if __name__ == "__main__":
    compare(*map(Path, sys.argv[1:]))
