"""Time a call, and of set-up, for time-domain models, against gaussian_noise with the same f_lower.

LAL's IMRPhenomT is computed on a uniform grid by both. phenomxpy's is computed at the nodes by
relbin, and on a uniform grid by gaussian_noise. Chirp mass, time, distance and phase are free.
"""

import sys
import time
from pathlib import Path

import common
from pycbc.waveform import add_custom_waveform

sys.path.insert(0, str(Path(__file__).parents[1]))
from extensions import in_time


def measure(approximant, mchirp, duration):
    event = in_time.heavy(approximant).setting(mchirp=mchirp).but(duration=duration)
    event = event.sampling("tc", "distance", "coa_phase", mchirp=(0.85 * mchirp, 1.15 * mchirp))
    full = event.full_grid()
    start = time.process_time()
    model = event.model()
    seconds = time.process_time() - start
    points = [{name: event.truth[name] for name in model.variable_params}]
    tasks = {"relbin": common.calls(model, points), "full": common.calls(full, points)}
    ours, theirs = common.best_times(tasks, repeats=3).values()
    return [approximant, len(model.nodes), seconds, 1e3 * ours, 1e3 * theirs, theirs / ours]


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("--approximants", nargs="+", default=["IMRPhenomT", "IMRPhenomT_phenomxpy"])
    parser.add_argument("--mchirp", type=float, default=40.0)
    parser.add_argument("--duration", type=int, default=4, help="seconds of data")
    args = parser.parse_args()
    for name, function in in_time.PLUGINS.items():
        add_custom_waveform(name, function, "time")
    common.table(
        f"Chirp mass {args.mchirp:g}, {args.duration} s of two detectors from 20 Hz, SNR 20",
        ["Model", "Nodes", "Set-up, CPU s", "ms a call", "gaussian_noise's", "Gain"],
        [measure(name, args.mchirp, args.duration) for name in args.approximants],
    )


if __name__ == "__main__":
    with common.one_thread():
        main()
