"""Time and peak memory of set-up from given fiducial values, against PyCBC's relative.

Each set-up runs in a forked process that already holds the data and the compiled code. Its
memory is how far that process's peak resident size grows.
"""

import multiprocessing
import resource
import sys
import time

import common
import events
import numpy as np

MODELS = {
    "relative": {"name": "relative"},
    "relbin, epsilon = 0.5": {"optimize_fiducial": False, "epsilon": 0.5},
    "relbin, default tolerance": {"optimize_fiducial": False},
}


def set_up(setting, options):
    model = setting.model(fiducial_params=setting.truth, **options)
    common.evaluate(model, [{name: setting.truth[name] for name in model.variable_params}])


def _peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _measure(setting, options, results):
    memory, start = _peak_megabytes(), time.process_time()
    set_up(setting, options)
    results.put((time.process_time() - start, _peak_megabytes() - memory))


def cost(setting, options):
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()
    process = context.Process(target=_measure, args=(setting, options, results))
    process.start()
    process.join()
    if process.exitcode:
        raise SystemExit(f"Set-up with {options} failed.")
    return results.get()


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("--durations", type=int, nargs="+", default=[256, 512, 1024, 2048])
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    for options in MODELS.values():  # compile
        set_up(events.paper(256), options)
    rows = []
    for duration in args.durations:
        setting = events.paper(duration)
        repeats = [[cost(setting, each) for each in MODELS.values()] for _ in range(args.repeats)]
        best = np.min(repeats, axis=0)
        for name, own in zip(MODELS, best, strict=True):
            rows.append([duration, name, *own, *(own / best[0])])
    common.table(
        "Set-up on the paper's setting, from the injected values",
        ["Seconds of data", "Model", "CPU s", "MB", "Time over relative's", "Memory over it"],
        rows,
    )


if __name__ == "__main__":
    with common.one_thread():
        main()
