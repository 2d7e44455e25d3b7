"""CPU time of a whole pycbc_inference process on bns.ini, everything marginalised, no fiducial.

The baseline is PyCBC's relative_time_dom under dynesty (bns_baseline.ini), which was given the
true fiducial and took 336,000 calls. It is costed as those calls alone, timed here at posterior
samples. This process compiles the kernels first, so the run is not charged for that.
"""

import resource
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import common
import h5py

BASELINE_CALLS = 336_000


def infer(cp, sampler, seed):
    """The CPU seconds of one run, and what it found."""
    cp["sampler"] = sampler
    with tempfile.TemporaryDirectory() as folder:
        config, output = Path(folder, "config.ini"), Path(folder, "inference.hdf")
        with config.open("w") as file:
            cp.write(file)
        program = Path(sysconfig.get_path("scripts"), "pycbc_inference")
        command = [sys.executable, program, "--config-files", config, "--output-file", output]
        start = _children_seconds()
        run = subprocess.run([*command, "--seed", str(seed)], capture_output=True, text=True)
        seconds = _children_seconds() - start
        if run.returncode:
            raise SystemExit(f"pycbc_inference failed:\n{run.stderr[-2000:]}")
        with h5py.File(output) as file:
            found = file["sampler_info"].attrs.get("diagnosis", "")
            evidence = file.attrs["log_evidence"] - file["samples"].attrs["lognl"]
            return seconds, f"{evidence:.2f} ± {file.attrs['dlog_evidence']:.2f}", found


def _children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    parser = common.parser_for(__doc__)
    common.add_problems(parser)
    parser.add_argument("--dynesty", action="store_true", help="also with the baseline's sampler")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if not common.has_problems(args.problems):
        return

    def config():
        return common.bns_config(args.problems, **common.MARGINALIZE_ALL)

    ours = common.from_config(config())
    baseline_config = common.bns_config(args.problems, baseline=True)
    baseline = common.from_config(baseline_config, ours)
    task = {"baseline": common.calls(baseline, common.posterior(ours, 50))}
    samplers = {"relbin": {"name": "relbin"}}
    if args.dynesty:
        samplers["dynesty"] = dict(baseline_config.items("sampler"))
    runs, calls = {name: [] for name in samplers}, []
    for _ in range(args.repeats):
        for name, sampler in samplers.items():
            runs[name].append(infer(config(), sampler, args.seed))
            calls.append(common.best_times(task, repeats=5)["baseline"])
    total = BASELINE_CALLS * min(calls)
    rows = [["baseline", total, 1.0, "", f"{BASELINE_CALLS} calls of {1e6 * min(calls):.0f} µs"]]
    for name, results in runs.items():
        seconds, *found = min(results)
        rows.append([name, seconds, total / seconds, *found])
    header = ["Sampler", "CPU s", "Times faster", "ln Bayes factor", ""]
    common.table("Time to a posterior on bns.ini", header, rows)


if __name__ == "__main__":
    with common.one_thread():
        main()
