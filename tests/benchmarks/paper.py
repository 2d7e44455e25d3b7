"""The error in lnL on posterior samples, on the paper's setting with the sky fixed.

Every model has the same fiducial, the peak that relbin finds, and is compared with exact_loglr.
That in turn is compared with PyCBC's marginalized_phase on a few of the samples. Beta is the
paper's: the least-squares slope of the error against the drop in lnL from the peak.
"""

import common
import events
import numpy as np

from pycbc_relbin.adapter.core import core_of

CASES = {
    "paper": {},
    "faint": {"snr": 10},
    "loud": {"snr": 300},
    "taper": {"approximant": "IMRPhenomXAS_NRTidalv3", "high": 2048.0},
    "loud-taper": {"approximant": "IMRPhenomXAS_NRTidalv3", "high": 2048.0, "snr": 300},
}
EPSILONS = (0.5, 0.25, 0.125, 0.0625)
CROSS_CHECKS = 10


def compare(case, duration, count, seed):
    setting = events.paper(duration, seed=seed, **CASES[case])
    default = setting.model()
    points = common.posterior(default, count, seed)
    exact = common.evaluate(default, points, "exact_loglr")
    fiducial = default.fiducial_params
    drop = max(common.evaluate(default, [fiducial], "exact_loglr")[0], exact.max()) - exact

    def row(name, model, nodes=None):
        error = np.abs(common.evaluate(model, points) - exact)
        beta = error @ drop / (drop @ drop)
        return [name, nodes or len(model.nodes), np.quantile(error, 0.99), error.max(), beta]

    relative = setting.model("relative", fiducial_params=fiducial)
    rows = [
        row(f"default (degree {core_of(default).tuning.degree})", default),
        row("basis = svd", setting.model(basis="svd")),
        row("PyCBC's relative", relative, len(relative.fedges["H1"])),
    ]
    given = {"fiducial_params": fiducial, "optimize_fiducial": False, "degree": 1}
    linear = [
        row(f"degree = 1, epsilon = {epsilon}", setting.model(epsilon=epsilon, **given))
        for epsilon in (EPSILONS if case == "paper" else ())
    ]
    snr = np.hypot.reduce(list(core_of(default).tuning.snr.values()))
    common.table(
        f"{case}: {setting.static['approximant']} to {setting.band[1]:.0f} Hz, {duration} s, "
        f"SNR {snr:.1f} at the peak, {len(points)} samples",
        ["Model", "Nodes", "99% error", "Largest", "Beta"],
        rows + linear,
    )
    print()
    if linear:
        bins, betas = np.array([(nodes - 1, beta) for _, nodes, *_, beta in linear]).T
        power = np.polyfit(np.log(bins), np.log(betas), 1)[0]
        print(f"With degree 1, from {bins[0]:.0f} bins on, beta goes as bins ** {power:.2f}.")
    pycbc = common.evaluate(setting.model("marginalized_phase"), points[:CROSS_CHECKS])
    gap = np.abs(pycbc - exact[:CROSS_CHECKS]).max()
    print(f"exact_loglr is within {gap:.2g} of marginalized_phase at {len(pycbc)} samples.")


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--duration", type=int, default=256, help="seconds of data")
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1, help="of the noise and the sampler")
    args = parser.parse_args()
    for case in args.cases:
        compare(case, args.duration, args.samples, args.seed)


if __name__ == "__main__":
    with common.one_thread():
        main()
