"""GW150914 with IMRPhenomXPHM in all 15 parameters, beside the published values.

Usage, from the project's root: python tests/benchmarks/published.py PROBLEMS OUTPUT_DIR
"""

import sys
import time
from pathlib import Path

import h5py
import numpy as np
from pycbc.conversions import chi_eff

from pycbc_relbin.cli import main
from pycbc_relbin.inputs.config import read_config, write_config

# 5%, 50% and 95% of the samples of gwastro/pycbc-inference-paper.
PUBLISHED = {
    "mchirp": (29.5, 31.0, 32.6),
    "q": (1.02, 1.18, 1.56),
    "chi_eff": (-0.15, -0.03, 0.08),
    "distance": (297, 493, 618),
}


def analyse(problems, folder):
    cp = read_config(
        [problems / "gw150914.ini", Path(__file__).with_name("gw150914_precessing.ini")],
        [
            "model:name:relbin",
            "model:marginalize_distance:true",
            "model:marginalize_vector_params:tc,ra,dec,polarization",
            "sampler:name:relbin",
        ],
    )
    cp.set("static_params", "approximant", "IMRPhenomXPHM")
    for name in ("spin1z", "spin2z"):
        cp.remove_option("variable_params", name)
        cp.remove_section(f"prior-{name}")
    folder.mkdir(exist_ok=True)
    write_config(cp, folder / "xphm.ini")
    main(["run", str(folder / "xphm.ini"), "--output-dir", str(folder / "run"), "--no-report"])
    with h5py.File(folder / "run" / "posterior.hdf") as file:
        samples = {name: values[()] for name, values in file["samples"].items()}
    samples["chi_eff"] = chi_eff(*(samples[n] for n in ("mass1", "mass2", "spin1z", "spin2z")))
    for name, published in PUBLISHED.items():
        print(name, np.quantile(samples[name], [0.05, 0.5, 0.95]).round(2), "published", published)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    analyse(*map(Path, sys.argv[1:]))
