"""CPU time, memory and ln B of whole `pycbc_relbin run` commands, beside an earlier release.

Install that with: pip install --no-deps --target FOLDER corner git+REPOSITORY@COMMIT. The two run
at the same time, so that a busy machine slows them alike. Run each once before, to compile it.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PROGRAM = "import sys; from pycbc_relbin.cli import main; sys.exit(main())"


def run(configs, source):
    """The exit status, CPU seconds, peak MB and ln B."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-c", PROGRAM, "run", *configs, "--output-dir", folder]
        environment = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
        with subprocess.Popen(
            command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            evidences = re.findall(r"against noise: (\S+)", process.stdout.read()) or ["none"]
            _, status, usage = os.wait4(process.pid, 0)
    seconds = f"{usage.ru_utime + usage.ru_stime:.1f}"
    return os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss // 1024, evidences[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analyses", nargs="+", help="each a config, or several joined by commas")
    parser.add_argument("--release", type=Path, required=True, metavar="FOLDER")
    args = parser.parse_args()
    sources = Path(__file__).parents[2], args.release
    print("| Analysis | Exit | CPU s | MB | ln B | Release: exit | CPU s | MB | ln B |")
    for analysis in args.analyses:
        with ThreadPoolExecutor(2) as pool:
            ours, theirs = pool.map(run, [analysis.split(",")] * 2, sources)
        print("|", " | ".join(map(str, (analysis, *ours, *theirs))), "|", flush=True)


if __name__ == "__main__":
    main()
