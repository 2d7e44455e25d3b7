"""A GW190814-like signal with higher modes: nodes, errors over the phase, and the time of a call.

Usage: python tests/benchmarks/modes.py [APPROXIMANT]
"""

import sys
import time

import common
import numpy as np
from events import CURVES, TRIGGER, random_angles, simulate

from pycbc_relbin.adapter.core import core_of


def main(approximant="IMRPhenomXHM"):
    rng = np.random.default_rng(1)
    ranges = {"mchirp": (6.2, 6.6), "q": (6, 14), "spin1z": (-0.4, 0.4), "spin2z": (-0.4, 0.4)}
    ranges |= {"coa_phase": (0, 2 * np.pi), "tc": (TRIGGER - 0.1, TRIGGER + 0.1)}
    truth = random_angles(rng) | {"mchirp": 6.373, "q": 9.04, "spin1z": 0.02, "spin2z": 0.0}
    truth |= {"inclination": 0.9, "tc": TRIGGER + 0.01}
    if "XP" in approximant:
        in_plane = {"spin1x": 0.04, "spin1y": 0.02, "spin2x": 0.1, "spin2y": 0.0}
        ranges, truth = ranges | dict.fromkeys(in_plane, (-0.3, 0.3)), truth | in_plane
    static = {"approximant": approximant, "f_lower": 18.0, "f_ref": 20.0}
    event = simulate(truth, ranges, static, 47, CURVES, 16, (20.0, 1000.0), rng)
    start = time.process_time()
    model = event.model()
    print(f"{len(model.nodes)} nodes, set-up {time.process_time() - start:.0f} s")
    peak, errors = {name: model.fiducial_params[name] for name in model.variable_params}, []
    for phase in np.linspace(0, 2 * np.pi, 16, endpoint=False):
        model.update(**peak | {"coa_phase": phase})
        errors.append(abs(model.loglr - model.exact_loglr))
    expected = core_of(model).tuning.expected_error
    print(f"Error: {expected:.4f} expected, {max(errors):.4f} over all phases")
    models = {"relbin": model, "gaussian_noise": event.model("gaussian_noise")}
    times = common.best_times({name: common.calls(m, [peak]) for name, m in models.items()})
    print(
        f"A call: {1e6 * times['relbin']:.0f} us, {times['gaussian_noise'] / times['relbin']:.0f} "
        "times faster"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
