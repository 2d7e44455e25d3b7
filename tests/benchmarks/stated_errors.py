"""The scatter of ln B and of the 1% and 99% points over ten seeds, over the errors that runs state.

An analysis is a config, or the seed of a problem of the harness. Run it with PYTHONPATH=tests.
With ten seeds, a true error gives a ratio of 1 +- 0.24.
"""

import tempfile
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import common
import numpy as np
from harness.random_problems import WRITINGS, Problem
from pycbc.inference.sampler import load_from_config

from pycbc_relbin.pipeline import configs
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store import evidence
from pycbc_relbin.store.models import build_model
from pycbc_relbin.store.posterior_file import make_posterior
from pycbc_relbin.store.quantile_errors import read_quantiles

SEEDS = 10


def sampled(cp, model, folder, seed):
    """The value and the stated error of each quantity."""
    with seeded(seed):
        sampler = load_from_config(cp, model, output_file=str(folder / f"{seed}.hdf"))
    sampler.run()
    sampler.finalize()
    make_posterior(model, Path(sampler.checkpoint_file), path := folder / "posterior.hdf", 1, seed)
    tables = read_quantiles(path).items()
    ends = {f"{name} {end}": t[:, n] for name, t in tables for end, n in (("1%", 0), ("99%", -1))}
    return {"ln B": evidence.log_bayes_factor(path)} | ends


def measure(analysis, effective_samples, folder):
    if analysis.isdigit():
        problem = Problem.drawn(int(analysis))
        cp, given = problem.config(WRITINGS[0], folder, effective_samples), problem.event.given()
    else:
        problem, given = analysis, {}
        cp = configs.load(analysis.split(","), [f"sampler:effective-samples:{effective_samples}"])
    model = build_model(cp, **given)
    runs = [sampled(cp, model, folder, seed) for seed in range(SEEDS)]
    ratios = {}
    for name in runs[0]:
        values, errors = np.transpose([run[name] for run in runs])
        ratios[name] = (values - values[0]).std(ddof=1) / np.sqrt(np.mean(errors**2))
    mean, of_evidence = np.mean([run["ln B"][0] for run in runs]), ratios.pop("ln B")
    worst, usual = max(ratios, key=ratios.get), np.sqrt(np.mean(np.square([*ratios.values()])))
    over = f"{sum(ratio > 1.5 for ratio in ratios.values())} of {len(ratios)}"
    return [str(problem), f"{mean:.2f}", of_evidence, usual, over, f"{ratios[worst]:.2f}, {worst}"]


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("analyses", nargs="+")
    parser.add_argument("--effective-samples", type=int, default=500)
    args = parser.parse_args()
    header = ["Analysis", "ln B", "Its ratio", "Quantiles, RMS", "Over 1.5", "Worst"]
    with common.one_thread():
        for analysis in args.analyses:
            with tempfile.TemporaryDirectory() as folder, redirect_stderr(StringIO()):
                row = measure(analysis, args.effective_samples, Path(folder))
            common.table("Scatter over stated error", header, [row])


if __name__ == "__main__":
    main()
