"""The shares of a triangle's eight modes on the sky, against dynesty on the plain likelihood.

Give it the folder of a finished run, such as that of the example `einstein-telescope`. dynesty
samples the whole sky and every orientation, with only the phase and the distance marginalised. To
save it an hour, the other parameters, whose priors must be uniform, are kept to a box that is half
as wide again as the run's posterior.
"""

from pathlib import Path

import common
import dynesty
import numpy as np
from pycbc.detector import Detector

from pycbc_relbin.results.models import read_config
from pycbc_relbin.results.samples import open_result, read_samples
from pycbc_relbin.results.summary import log_bayes_factor

ANGLES = ("ra", "dec", "inclination", "polarization")


def plain_model(result, site):
    cp = read_config(result)
    cp.remove_option("model", "marginalize_vector_params")
    cp.set("static_params", "tc_ref_frame", site)
    with open_result(result) as file:
        given = {"data": file.read_data(), "psds": file.read_psds(), "injection_file": None}
    return common.models.read_from_config(cp, **given)


def box_around(columns):
    """A corner, and the edges as rows, along the principal axes."""
    centre, scale = columns.mean(axis=0), columns.std(axis=0)
    axes = np.linalg.svd((columns - centre) / scale, full_matrices=False)[2]
    along = (columns - centre) / scale @ axes.T
    widths = np.ptp(along, axis=0)
    return centre + (along.min(axis=0) - widths / 4) @ axes * scale, 1.5 * widths[
        :, None
    ] * axes * scale


def nested_samples(model, samples, site, live, walks):
    """Their directions and weights, and ln B with its error."""
    names = [name for name in model.variable_params if name not in ANGLES]
    delays = site.time_delay_from_earth_center(samples["ra"], samples["dec"], samples["tc"][0])
    arrivals = samples | {"tc": samples["tc"] + delays}
    corner, edges = box_around(np.column_stack([arrivals[name] for name in names]))
    bounds = model.prior_distribution.bounds
    low, high = np.array([[bounds[name].min, bounds[name].max] for name in names], float).T

    def loglr(cube):
        values = corner + cube[4:] @ edges
        if ((values < low) | (values > high)).any():
            return -np.inf
        # With the phase marginalised, the polarisation repeats after a right angle.
        angles = 2 * np.pi * cube[0], np.arcsin(2 * cube[1] - 1), np.arccos(2 * cube[2] - 1)
        point = zip((*ANGLES, *names), (*angles, np.pi / 2 * cube[3], *values), strict=True)
        model.update(**dict(point))
        return model.loglr

    settings = {"nlive": live, "sample": "rwalk", "walks": walks, "periodic": [0, 3]}
    rng = np.random.default_rng(0)
    sampler = dynesty.NestedSampler(loglr, np.copy, 4 + len(names), rstate=rng, **settings)
    for step, state in enumerate(sampler.sample(dlogz=0.1)):
        if step % 5000 == 0:
            print(f"{sampler.ncall} calls, lnL {state.loglstar:.1f}", flush=True)
    sampler.add_final_live(print_progress=False)
    found = sampler.results
    sky = {"ra": 2 * np.pi * found.samples[:, 0], "dec": np.arcsin(2 * found.samples[:, 1] - 1)}
    evidence = found.logz[-1] + np.linalg.slogdet(edges / (high - low))[1]
    return sky, found.importance_weights(), (evidence, found.logzerr[-1]), sampler.ncall


def local_directions(sky, site, time):
    """The azimuth, and the sine of the altitude."""
    hour, dec, latitude = (
        site.gmst_estimate(time) + site.longitude - sky["ra"],
        sky["dec"],
        site.latitude,
    )
    north = np.sin(dec) * np.cos(latitude) - np.cos(dec) * np.sin(latitude) * np.cos(hour)
    up = np.sin(dec) * np.sin(latitude) + np.cos(dec) * np.cos(latitude) * np.cos(hour)
    return np.arctan2(-np.cos(dec) * np.sin(hour), north), up


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--live", type=int, default=3000)
    parser.add_argument("--walks", type=int, default=40)
    args = parser.parse_args()
    result, site = args.folder / "posterior.hdf", Detector("E1")
    ours = read_samples(result)
    model, time = plain_model(result, site.name), ours["tc"][0]
    sky, weights, evidence, calls = nested_samples(model, ours, site, args.live, args.walks)
    first = np.angle(np.exp(4j * local_directions(ours, site, time)[0]).sum()) / 4

    def shares(sky, weights):
        azimuth, up = local_directions(sky, site, time)
        mode = np.rint((azimuth - first) / (np.pi / 2)).astype(int) % 4 + 4 * (up > 0)
        return 100 * np.bincount(mode, weights, 8) / weights.sum()

    rows = zip(range(8), shares(ours, np.ones(len(ours["ra"]))), shares(sky, weights), strict=True)
    common.table("Each mode's share, %", ["Mode", "relbin", "dynesty"], list(map(list, rows)))
    print("ln B {:.2f} +- {:.2f}".format(*log_bayes_factor(result)), end="; ")
    print("dynesty's {:.2f} +- {:.2f}".format(*evidence), f"from {calls} calls")


if __name__ == "__main__":
    with common.one_thread():
        main()
