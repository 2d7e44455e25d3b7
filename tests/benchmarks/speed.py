"""The time of a likelihood call, against PyCBC's models and, if installed, bilby and cogwheel.

paper        update and loglr on the paper's setting, with the sky fixed and with it free
duration     the same call against the length of the data
dynesty      prior transform, transforms, prior and likelihood on `bns` with TaylorF2
"""

import common
import events
import numpy as np
import peers
from pycbc.inference.sampler.base_cube import CubeModel
from scipy.optimize import brentq

POINTS = 200
PARTS = ("paper", "duration", "dynesty")


def paper(duration, sky_fixed):
    setting = events.paper(duration, sky_fixed=sky_fixed)
    ours = setting.model()
    points = common.posterior(ours, POINTS)
    relative = setting.model("relative", fiducial_params=ours.fiducial_params)
    tasks = {"relbin": common.calls(ours, points), "relative": common.calls(relative, points)}
    nodes = {"relbin": len(ours.nodes), "relative": len(relative.fedges["H1"])}
    if not sky_fixed:
        for name, peer in peers.installed(setting, ours.fiducial_params, points).items():
            tasks[name], nodes[name] = (peer.loglr, peer.points), peer.nodes
    tasks["gaussian_noise"] = common.calls(setting.model("gaussian_noise"), points[:1])
    times = common.best_times(tasks)
    common.table(
        f"A call on the paper's setting, {duration} s, sky {'fixed' if sky_fixed else 'free'}",
        ["Likelihood", "Nodes", "µs", "Over relbin"],
        [[name, nodes.get(name, ""), 1e6 * t, t / times["relbin"]] for name, t in times.items()],
    )


def against_duration(longest):
    durations = [d for d in (256, 512, 1024, 2048) if d <= longest]
    built = {duration: events.paper(duration).model() for duration in durations}
    points = common.posterior(built[durations[0]], POINTS)
    tasks = {duration: common.calls(model, points) for duration, model in built.items()}
    # Many short turns, since the differences sought are smaller than a busy machine's drift.
    times = common.best_times(tasks, repeats=100, least_seconds=0.002)
    common.table(
        "A call against the length of the data, sky fixed",
        ["Seconds", "Nodes", "µs", "Over the shortest"],
        [[d, len(built[d].nodes), 1e6 * t, t / times[durations[0]]] for d, t in times.items()],
    )


def dynesty_point():
    def config(**options):
        cp = common.bns_config(**options)
        cp.set("static_params", "approximant", "TaylorF2")
        return cp

    ours = common.from_config(config())
    names = ("mass1", "mass2", *ours.variable_params)
    references = {f"{name}_ref": ours.fiducial_params[name] for name in names}
    built = {
        "relbin": ours,
        "relative": common.from_config(config(name="relative", **references), ours),
    }
    cubes = {
        "Prior draws": np.random.default_rng(1).random((POINTS, len(ours.variable_params))),
        "Posterior samples": [_to_cube(ours, point) for point in common.posterior(ours, POINTS)],
    }
    times = common.best_times(
        {
            (where, name): (_as_dynesty(built[name]), cubes[where])
            for where in cubes
            for name in built
        }
    )
    rows = []
    for where in cubes:
        own, peer = times[where, "relbin"], times[where, "relative"]
        rows.append([where, 1e6 * own, 1e6 * peer, peer / own])
    common.table(
        f"What dynesty pays for a point on `bns` with TaylorF2 ({len(ours.nodes)} nodes)",
        ["Points", "relbin, µs", "relative, µs", "Ratio"],
        rows,
    )


def _as_dynesty(model):
    wrapped = CubeModel(model, copy_prior=True)
    return lambda cube: wrapped.log_likelihood(wrapped.prior_transform(cube))


def _to_cube(model, point):
    middle = dict.fromkeys(model.variable_params, 0.5)

    def miss(level, name):
        return model.prior_distribution.cdfinv(**middle | {name: level})[name] - point[name]

    return np.array([brentq(miss, 0, 1, args=(name,)) for name in model.variable_params])


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--duration", type=int, default=2048, choices=(256, 512, 1024, 2048))
    args = parser.parse_args()
    if "paper" in args.parts:
        paper(args.duration, sky_fixed=True)
        paper(args.duration, sky_fixed=False)
    if "duration" in args.parts:
        against_duration(args.duration)
    if "dynesty" in args.parts:
        dynesty_point()


if __name__ == "__main__":
    with common.one_thread():
        main()
