"""Running a problem through the pipeline, and telling whether two results agree."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from harness.random_problems import WRITINGS
from threadpoolctl import threadpool_limits

import pycbc_relbin
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.stages import run_stages

COLUMNS = ("chirp_mass", "mass_ratio", "chi_eff", "spin_1z", "chi_p", "lambda_tilde")
COLUMNS += ("luminosity_distance", "theta_jn", "ra", "dec", "geocent_time")
LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
# Of some 150 comparisons in a problem, chance takes one this far in 1 problem of 1,000.
SIGMAS = 4.5


class Outcome(NamedTuple):
    columns: dict
    effective_samples: float
    log_bayes_factor: float
    error: float
    check: object = None
    tries: int = 1
    seconds: float = 0.0


def analyse(problem, writing, folder, checked=False, effective_samples=500, seed=0):
    start = time.process_time()
    folder.mkdir(parents=True)
    cp = problem.config(writing, folder, effective_samples)
    analysis = Analysis(cp, folder, writing, seed=seed, given=problem.event.given())
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", pycbc_relbin.RelbinWarning)  # of faint signals
        list(run_stages(analysis, ["inference", "posterior", "table", *["check"] * checked]))
    result = pycbc_relbin.load(folder)
    return Outcome(
        {name: result.samples[name].value for name in COLUMNS if name in result.samples.colnames},
        result.effective_samples,
        result.log_bayes_factor,
        result.log_bayes_factor_error,
        result.check,
        1 + len(list(folder.glob("try-*"))),
        time.process_time() - start,
    )


def writings_of(seed):
    """Our own way, and two others."""
    return [WRITINGS[0], *np.random.default_rng(seed).permutation(WRITINGS[1:])[:2].tolist()]


def differences(first, second):
    """In standard errors: of ln B, and of each column's share below its quantiles."""
    gap = first.log_bayes_factor - second.log_bayes_factor
    found = {"ln B": abs(gap) / np.hypot(first.error, second.error)}
    variances = LEVELS * (1 - LEVELS) * (1 / first.effective_samples + 1 / second.effective_samples)
    for name, own in first.columns.items():
        other = second.columns[name]
        weights = np.repeat(
            [first.effective_samples / len(own), second.effective_samples / len(other)],
            [len(own), len(other)],
        )
        cuts = np.quantile(np.append(own, other), LEVELS, weights=weights, method="inverted_cdf")
        shares = [np.mean(values[:, None] <= cuts, axis=0) for values in (own, other)]
        found[name] = float(np.max(np.abs(shares[0] - shares[1]) / np.sqrt(variances)))
    return found


def disagreements(first, second):
    return {name: size for name, size in differences(first, second).items() if size > SIGMAS}
