"""The relbin sampler against dynesty: Jensen-Shannon divergences and evidences.

Both marginalise every extrinsic parameter, which is then drawn back. With --sampled, dynesty
samples them instead. The case `faint` is bns.ini at SNR 8.5, with several chirp-mass peaks.
"""

import argparse
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
from scipy.spatial.distance import jensenshannon
from scipy.stats import gaussian_kde

from pycbc_relbin.cli import main
from pycbc_relbin.inputs.config import read_config, write_config

EVERYTHING = [
    "model:marginalize_distance:true",
    "model:marginalize_vector_params:tc,ra,dec,polarization,inclination",
]
DYNESTY = ["sampler:name:dynesty", "sampler:nlive:500", "sampler:dlogz:0.1", "sampler:sample:rwalk"]
LONG_WALKS = "sampler:walks:120"  # the default of 30 does not mix in ten dimensions


def posterior(problems, case, overrides, folder):
    folder.mkdir(parents=True, exist_ok=True)
    name = "bns" if case == "faint" else case
    cp = read_config([problems / f"{name}.ini"], ["model:name:relbin", *overrides])
    if case == "faint":
        shutil.copyfile(problems / "bns_injection.hdf", folder / "faint.hdf")
        with h5py.File(folder / "faint.hdf", "a") as file:
            file.attrs["distance"] = 200.0
        cp.set("data", "injection-file", str(folder.resolve() / "faint.hdf"))
        cp.set("prior-distance", "max-distance", "400")
    write_config(cp, folder / "analysis.ini")
    start = time.process_time()
    main(
        [
            "run",
            str(folder / "analysis.ini"),
            "--output-dir",
            str(folder / "run"),
            "--stop-after",
            "posterior",
        ]
    )
    with h5py.File(folder / "run" / "posterior.hdf") as file:
        samples = {name: file["samples"][name][()] for name in cp.options("variable_params")}
        evidence = file.attrs["log_evidence"] - file["samples"].attrs["lognl"]
    return samples, evidence, time.process_time() - start


def divergence(first, second):
    """In nats, between kernel density estimates of one width."""
    grid = np.linspace(min(first.min(), second.min()), max(first.max(), second.max()), 300)
    width = 0.2 * np.concatenate([first, second]).std()
    densities = [
        gaussian_kde(x - grid[0], width / x.std())(grid - grid[0]) for x in (first, second)
    ]
    return jensenshannon(*densities) ** 2


def compare():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--cases", nargs="+", default=["gw150914", "gw170817", "bns", "faint"])
    parser.add_argument("--sampled", action="store_true")
    args = parser.parse_args()
    for case in args.cases:
        ours, our_evidence, our_time = posterior(
            args.problems, case, [*EVERYTHING, "sampler:name:relbin"], args.output / case
        )
        overrides, label = (
            ([*DYNESTY, LONG_WALKS], "sampled")
            if args.sampled
            else (EVERYTHING + DYNESTY, "dynesty")
        )
        theirs, evidence, seconds = posterior(
            args.problems, case, overrides, args.output / f"{case}-{label}"
        )
        divergences = {name: round(float(divergence(ours[name], theirs[name])), 4) for name in ours}
        print(
            f"{case}: ln B {our_evidence:.2f} in {our_time:.0f} s; {label} {evidence:.2f} in "
            f"{seconds:.0f} s"
        )
        print(f"{case}: divergences {divergences}")
        print(
            f"{case}: chirp mass",
            *(np.quantile(s["mchirp"], [0.05, 0.5, 0.95]) for s in (ours, theirs)),
            flush=True,
        )


if __name__ == "__main__":
    compare()
