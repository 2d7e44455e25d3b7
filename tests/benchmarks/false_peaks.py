"""Does any point come within 15 of the peak in binned lnL, and not in exact lnL?

100,000 draws from the prior, and a climb from each of the best 20.
It is run on the examples `bns` and `bbh`, with only the phase marginalised.
"""

import numpy as np
from pycbc.inference import models
from scipy.optimize import minimize

from pycbc_relbin.inputs.data import read_data
from pycbc_relbin.pipeline import configs


def hunt(model):
    names = model.variable_params

    def loglr(cube):
        levels = dict(zip(names, np.clip(cube, 1e-9, 1 - 1e-9).tolist(), strict=True))
        model.update(**model.prior_distribution.cdfinv(**levels))
        return model.loglr

    model.update(**model.fiducial_params)
    peak = model.loglr
    cubes = np.random.default_rng(0).random((100_000, len(names)))
    values = np.array([loglr(cube) for cube in cubes])
    best = cubes[np.argsort(-values)[:20]]
    steps = np.vstack([np.zeros(len(names)), 0.01 * np.eye(len(names))])
    climbed = [
        minimize(
            lambda x: -loglr(x),
            cube,
            method="Nelder-Mead",
            options={"maxfev": 2000, "adaptive": True, "initial_simplex": cube + steps},
        ).x
        for cube in best
    ]
    candidates = [*cubes[values > peak - 15][:100], *climbed]
    pairs = np.array([(loglr(cube), model.exact_loglr) for cube in candidates]) - peak
    near = pairs[pairs[:, 0] > -15]
    return len(near), int(np.sum(near[:, 1] <= -15)), np.ptp(near, axis=1).max(initial=0)


def main():
    for case in ("bns", "bbh"):
        cp = configs.load([case], ["model:marginalize_distance:false"])
        cp.remove_option("model", "marginalize_vector_params")
        data, psds = read_data(cp)
        for basis in ("spline", "svd"):
            cp.set("model", "basis", basis)
            model = models.read_from_config(cp, data=data, psds=psds)
            near, false, error = hunt(model)
            print(
                f"{case}, {basis}, {len(model.nodes)} nodes: {false} false of {near} points "
                f"within 15; largest error {error:.2g}",
                flush=True,
            )


if __name__ == "__main__":
    main()
