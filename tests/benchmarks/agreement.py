"""The relbin sampler against dynesty: Jensen-Shannon divergences and evidences.

Both marginalise what the config does, which is then drawn back.
"""

import argparse
import time
from pathlib import Path

import h5py
import numpy as np
from scipy.spatial.distance import jensenshannon
from scipy.stats import gaussian_kde

from pycbc_relbin.cli import main
from pycbc_relbin.inputs.config import write_config
from pycbc_relbin.pipeline import configs

DYNESTY = ["sampler:name:dynesty", "sampler:nlive:500", "sampler:dlogz:0.1", "sampler:sample:rwalk"]


def posterior(config, overrides, folder):
    folder.mkdir(parents=True, exist_ok=True)
    cp = configs.load([config], overrides)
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
    parser.add_argument("output", type=Path)
    parser.add_argument("configs", nargs="*", default=["bns", "bbh"], help="files or examples")
    args = parser.parse_args()
    for case in args.configs:
        folder = args.output / Path(case).stem
        ours, our_evidence, our_time = posterior(case, [], folder / "relbin")
        theirs, evidence, seconds = posterior(case, DYNESTY, folder / "dynesty")
        divergences = {name: round(float(divergence(ours[name], theirs[name])), 4) for name in ours}
        print(
            f"{case}: ln B {our_evidence:.2f} in {our_time:.0f} s; dynesty {evidence:.2f} in "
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
