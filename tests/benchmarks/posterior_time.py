"""CPU time of a whole pycbc_inference process on the example `bns`, with no fiducial given.

The baseline is PyCBC's relative_time_dom under dynesty, with the same parameters marginalised. It
is costed as the calls that dynesty takes with our model, at that model's time a call, which is
measured at posterior samples. This process compiles the kernels first, so no run pays for that.
"""

import re
import resource
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import common
import h5py

SAMPLERS = {"relbin": {"name": "relbin"}}
SAMPLERS["dynesty"] = {"name": "dynesty", "nlive": "500", "dlogz": "0.1", "sample": "rwalk"}


def infer(cp, sampler, seed):
    """The CPU seconds of one run, its ln B, and its calls."""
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
            said = run.stderr + file["sampler_info"].attrs.get("diagnosis", "")
            calls = max(map("".join, re.findall(r"ncall: *(\d+)|(\d+) calls", said)), key=int)
            evidence = file.attrs["log_evidence"] - file["samples"].attrs["lognl"]
            return seconds, f"{evidence:.2f} ± {file.attrs['dlog_evidence']:.2f}", int(calls)


def _children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    ours = common.from_config(common.bns_config(**common.MARGINALIZE_ALL))
    points = common.posterior(ours, 50)
    tasks = {"relbin": common.calls(ours, points)}
    tasks["baseline"] = common.calls(common.fastest_of_pycbc(ours), points)
    runs = {
        name: infer(common.bns_config(**common.MARGINALIZE_ALL), sampler, seed)
        for name, sampler in SAMPLERS.items()
    }
    calls = common.best_times(tasks)
    total = runs["dynesty"][2] * calls["baseline"]
    rows = [["baseline", total, 1.0, "", runs["dynesty"][2]]]
    rows += [[name, seconds, total / seconds, *found] for name, (seconds, *found) in runs.items()]
    header = ["Sampler", "CPU s", "Times faster", "ln Bayes factor", "Calls"]
    common.table("Time to a posterior", header, rows)
    common.table("A call", ["Model", "µs"], [[name, 1e6 * t] for name, t in calls.items()])


if __name__ == "__main__":
    with common.one_thread():
        main()
