"""The shares of a triangle's eight modes on the sky, against dynesty on the plain likelihood.

Give it the folder of a finished run, such as that of the example `einstein-telescope`. dynesty
samples the whole sky and every orientation, with only the phase and the distance marginalised. To
save it an hour, the other parameters, whose priors must be uniform, are kept to a box that is half
as wide again as the run's posterior.

A nested sampler's live points drift between modes, so its shares scatter by tens of percent. Run it
with several seeds.
"""

from pathlib import Path

import common
import dynesty
import numpy as np
from pycbc.detector import Detector

from pycbc_relbin.store.evidence import log_bayes_factor
from pycbc_relbin.store.kept_inputs import config_of
from pycbc_relbin.store.samples import open_result, read_samples

ANGLES = ("ra", "dec", "inclination", "polarization")


def plain_model(result, site):
    cp = config_of(result)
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


def in_a_cube(model, samples, site):
    """lnL in the unit cube, its dimensions, and the log of its share of the prior."""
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

    return loglr, 4 + len(names), np.linalg.slogdet(edges / (high - low))[1]


def nested(loglr, dimensions, live, rng):
    """Samples, their weights, and ln Z."""
    settings = {"nlive": live, "sample": "rwalk", "walks": 40, "periodic": [0, 3]}
    sampler = dynesty.NestedSampler(loglr, np.copy, dimensions, rstate=rng, **settings)
    sampler.run_nested(dlogz=0.1, print_progress=False)
    print(f"dynesty made {sampler.ncall} calls", flush=True)
    return sampler.results.samples, sampler.results.importance_weights(), sampler.results.logz[-1]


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
    parser.add_argument("--live", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    result, site = args.folder / "posterior.hdf", Detector("E1")
    ours, rng = read_samples(result), np.random.default_rng(args.seed)
    time = ours["tc"][0]
    first = np.angle(np.exp(4j * local_directions(ours, site, time)[0]).sum()) / 4

    def modes(sky):
        azimuth, up = local_directions(sky, site, time)
        return np.rint((azimuth - first) / (np.pi / 2)).astype(int) % 4 + 4 * (up > 0)

    loglr, dimensions, log_volume = in_a_cube(plain_model(result, site.name), ours, site)
    cubes, weights, evidence = nested(loglr, dimensions, args.live, rng)
    sky = {"ra": 2 * np.pi * cubes[:, 0], "dec": np.arcsin(2 * cubes[:, 1] - 1)}
    shares = np.bincount(modes(ours), minlength=8) / len(ours["ra"])
    rows = [["relbin", f"{log_bayes_factor(result)[0]:.2f}", *100 * shares]]
    shares = np.bincount(modes(sky), weights, 8)
    rows += [["dynesty", f"{evidence + log_volume:.2f}", *100 * shares]]
    common.table("Each mode's share, %", ["Sampler", "ln B", *range(8)], rows)


if __name__ == "__main__":
    with common.one_thread():
        main()
