"""The statistical harness over a range of seeds: a line for each problem, and then the counts.

Each problem is written in several ways, whose posteriors and evidences must agree. One of them
also goes through the check. Run it with PYTHONPATH=tests.
"""

import argparse
import logging
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from io import StringIO
from itertools import repeat
from pathlib import Path

from harness.comparison import SIGMAS, analyse, differences, writings_of
from harness.random_problems import Problem

from pycbc_relbin import InputError
from pycbc_relbin.check.verdict import read_check


def trial(seed, count):
    problem, writings = Problem.drawn(seed), writings_of(seed)[:count]
    outcomes, counts = {}, Counter()
    words = [f"{seed}: {problem}"]
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        for writing in writings:
            checked = writing == writings[seed % len(writings)]
            try:
                outcomes[writing] = own = analyse(problem, writing, Path(folder, writing), checked)
            except InputError as error:
                counts["runs that stopped with an error"] += 1
                words.append(f"{writing}: STOPPED {error}")
                continue
            counts["runs"] += 1
            words.append(
                f"{writing} {own.log_bayes_factor:.2f}({own.error:.2f}) {own.seconds:.0f}s"
            )
            if checked:
                counts["checks"] += 1
                counts["checks that led to another try"] += own.tries > 1
                counts["checks that failed in the end"] += not own.check.passed
                words += [f"RETRIED {_causes(Path(folder, writing))}"] * (own.tries > 1)
                words += [f"FAILED {own.check.verdict}"] * (not own.check.passed)
    first, *others = outcomes.values() or [None]
    sizes = [item[::-1] for other in others for item in differences(first, other).items()]
    size, name = max(sizes, default=(0, ""))
    size = float(size)
    counts["problems"] += 1
    counts["problems whose writings disagree"] += size > SIGMAS
    print(" | ".join([*words, f"{'DISAGREE ' * (size > SIGMAS)}{name} {size:.1f}"]), flush=True)
    return counts


def _causes(folder):
    verdicts = [read_check(path).verdict for path in folder.glob("try-*/check.json")]
    lines = [line for verdict in verdicts for line in verdict.splitlines()]
    return [line for line in lines if "fails" in line or "missed" in line] or "by the sampler"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--nprocesses", type=int, default=2)
    parser.add_argument("--writings", type=int, choices=(2, 3), default=3)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    total = Counter()
    with ProcessPoolExecutor(args.nprocesses) as pool:
        for counts in pool.map(trial, range(args.first, args.last + 1), repeat(args.writings)):
            total.update(counts)
    for name, count in total.items():
        print(f"{name}: {count}")


if __name__ == "__main__":
    main()
