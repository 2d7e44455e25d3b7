"""CPU time, memory and ln B of whole `pycbc_relbin run` commands, beside an earlier release.

Install that with: pip install --no-deps --target FOLDER corner git+REPOSITORY@COMMIT. The two run
at the same time, so that a busy machine slows them alike. Run each once before, to compile it.
With --peers, the same analysis is then set beside bare calls of LAL, or beside other tools.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import common
import whole_peers

CHECKOUT = Path(__file__).parents[2]
PROGRAM = "import sys; from pycbc_relbin.cli import main; sys.exit(main())"


def timed(words, source, folder):
    """The exit status, CPU seconds, peak MB and ln B."""
    command = [sys.executable, "-P", "-c", PROGRAM, *words, "--output-dir", folder]
    path = os.pathsep.join([str(source), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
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
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    parser.add_argument("--peers", nargs="+", choices=whole_peers.PEERS, default=[])
    args = parser.parse_args()
    sources = {"This version": CHECKOUT, "The release": args.release}
    sources = {name: source for name, source in sources.items() if source}
    for analysis in args.analyses:
        with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
            folders = [Path(scratch, name.split()[1]) for name in sources]
            runs = pool.map(timed, [["run", *analysis.split(",")]] * 2, sources.values(), folders)
            rows = [[name, *outcome] for name, outcome in zip(sources, runs, strict=True)]
            common.table(analysis, ["Program", "Exit", "CPU s", "MB", "ln B"], rows)
            with common.one_thread():
                for name in args.peers:
                    print(whole_peers.PEERS[name](folders[0]), flush=True)


if __name__ == "__main__":
    main()
