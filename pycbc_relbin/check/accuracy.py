"""How far the binned likelihood is from the exact one on a posterior, and what that changes.

Samples of the binned posterior, weighted by exact over binned likelihood, are samples of the exact
posterior. The weights thus measure the harm done, and also undo it.
"""

import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import FloatArray, Params, Samples
from pycbc_relbin.check import likelihoods
from pycbc_relbin.check.fresh_integral import FRESH_INTEGRALS, integral_error
from pycbc_relbin.check.lost_weight import find_lost_weight
from pycbc_relbin.check.own_rows import find_row_faults
from pycbc_relbin.check.verdict import ON_FULL_GRID, Check
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.importance.weights import effective_size, systematic
from pycbc_relbin.store import samples
from pycbc_relbin.store.evidence import log_bayes_factor
from pycbc_relbin.store.posterior_file import with_draws
from pycbc_relbin.workers import map_with_progress

DEFAULT_SAMPLES, _ROWS_IF_SLOW = 200, 60
_CLOSE, _IF_CLOSE = 0.04, 1000  # the share of samples that miss; and the samples that then decide
COVERAGE = 0.99
_POOR_EFFICIENCY = 0.1
_FAILED_POINTS = 30
_ROW_MARGIN = 5  # over the error of a marginal lnL, for that at one whole point
_QUADRATURE_SHARE = 0.25  # of the tolerance, for long data


def choose(path: Path, number: int | None, seed: int) -> Samples:
    """``number`` posterior samples of a result, at random; all of them for None."""
    posterior = samples.read_samples(path, seed)
    if number is None or number >= samples.count(posterior):
        return posterior
    rows = np.random.default_rng(seed).choice(samples.count(posterior), number, replace=False)
    return samples.take(posterior, rows)


def check_samples(
    path: Path,
    chosen: Samples,
    nprocesses: int,
    tolerance: float | None = None,
    model: Any = None,
    seed: int | None = None,
    may_add: bool = False,
) -> Check:
    """Evaluate both likelihoods of the result ``path`` at the ``chosen`` samples of it.

    With a ``seed``, also test its rows and its extrinsic integral, and look for lost weight.
    With ``may_add``, more samples decide a close miss, which a few may show by chance alone.
    """
    start = time.perf_counter()
    pair, points = likelihoods.of_result(path, chosen, nprocesses, model)
    # Nested samplers and chains repeat points, and the exact likelihood is expensive.
    # The zeros are for a model with every parameter marginalised.
    table = np.column_stack([*points.values(), np.zeros(samples.count(chosen))])
    _, distinct, repeats = np.unique(table, axis=0, return_index=True, return_inverse=True)
    wanted = [samples.point(points, row) for row in distinct]
    if pair.fiducial is not None:
        wanted.append(pair.fiducial)
    values, quadrature_error = _evaluate(pair, wanted, tolerance or pair.tolerance, nprocesses)
    binned, exact, multibanded = values[repeats.ravel()].T
    if failures := np.count_nonzero(~np.isfinite(binned - exact)):
        raise InputError(
            f"The likelihood is not finite at {failures} of {len(exact)} samples of {path}: the "
            "waveform fails there. Narrow the prior to where the approximant is valid."
        )
    columns = {name: chosen[name] for name in samples.read_parameters(path)}
    check = Check(
        **measure(binned, exact, float(np.nanmax(values[:, 1])), tolerance or pair.tolerance),
        median_shifts=median_shifts(columns, softmax(exact - binned)),
        model=pair.model,
        nodes=pair.nodes,
        seconds=0.0,
        multibanding_error=float(np.abs(multibanded - exact).max()),
        quadrature_error=quadrature_error,
    )
    is_close = not check.passed and np.mean(np.abs(binned - exact) > check.tolerance) <= _CLOSE
    if may_add and is_close:
        more = choose(path, _IF_CLOSE, seed or 0)
        check = check_samples(path, more, nprocesses, tolerance, pair.own or model, seed)
    elif seed is not None and pair.own is not None:
        check = _with_fresh_looks(check, pair.own, path, chosen, seed)
    return replace(check, seconds=time.perf_counter() - start)


def _evaluate(
    pair: likelihoods.Likelihoods, points: list[Params], tolerance: float, nprocesses: int
) -> tuple[FloatArray, float | None]:
    """The three values at each point; and the quadrature's error, if that stood for the grid."""
    if quick := pair.on_quadrature:
        some = points[:: -(-len(points) // ON_FULL_GRID)]
        errors = map_with_progress(lambda x: quick(x, True)[2], some, nprocesses, "Full grid")
        if (error := float(np.abs(errors).max())) < _QUADRATURE_SHARE * tolerance:
            values = map_with_progress(lambda x: quick(x, False), points, nprocesses, "Quadrature")
            return np.array(values)[:, [0, 1, 1]], error
    return np.array(map_with_progress(pair.evaluate, points, nprocesses, "Exact likelihood")), None


def _with_fresh_looks(check: Check, model: Any, path: Path, chosen: Samples, seed: int) -> Check:
    core, rng, failed = core_of(model), np.random.default_rng(seed), list[Params]()
    parameters = samples.read_parameters(path)

    def points(rows: Samples, numbers: Iterable[int]) -> list[Params]:
        return [samples.point({name: rows[name] for name in parameters}, n) for n in numbers]

    errors = np.abs(np.subtract(check.binned_loglr, check.exact_loglr))
    # No nodes lessen what a gate costs, and fixed bins are the user's own choice.
    is_tunable = core.options.epsilon is None and not core.problem.experiment.observation.is_gated
    if not check.passed and is_tunable and check.error_99 > core.options.tolerance:
        failed += points(chosen, np.argsort(-errors)[:_FAILED_POINTS])
    with samples.open_result(path) as result:
        is_ours = result.attrs.get("sampler") == "relbin"
    whole = samples.read_samples(path, seed)
    number = _ROWS_IF_SLOW if core.tuning.stand_in else DEFAULT_SAMPLES
    tested = with_draws(model, choose(path, number, seed), seed)
    allowed = _ROW_MARGIN * max(check.largest_error, check.tolerance, core.options.tolerance)
    check = replace(check, row_faults=find_row_faults(model, whole, tested, allowed))
    if check.rows_fail:  # the other looks start from the rows
        return replace(check, passed=False, failed_points=failed)

    check = replace(check, integral_error=integral_error(model, tested, is_ours, rng))
    if check.integral_fails:
        failed += points(tested, range(min(samples.count(tested), FRESH_INTEGRALS)))
    # Only our own sampler's evidence is sure to be normalised as the check's is.
    evidence = log_bayes_factor(path) if is_ours else None
    least = evidence[0] - 3 * evidence[1] if evidence else -np.inf
    peak, drift = find_lost_weight(core, whole, seed, least)
    if peak:
        failed += peak.points
        check = replace(
            check, lost_weight=peak.share, lost_weight_error=peak.error, lost_where=peak.where
        )
    if drift:
        failed += drift.points
        check = replace(check, drift=drift._replace(points=[]))
    passed = check.passed and not (check.integral_fails or check.loses_weight)
    return replace(check, passed=passed, failed_points=failed)


def measure(binned: FloatArray, exact: FloatArray, peak: float, tolerance: float) -> dict[str, Any]:
    """The fields of a `Check` that follow from the two likelihoods alone."""
    error = np.abs(binned - exact)
    drop = peak - exact
    weights = softmax(exact - binned)
    error_99 = float(np.quantile(error, COVERAGE))
    return {
        "passed": error_99 <= tolerance,
        "tolerance": tolerance,
        "error_99": error_99,
        "largest_error": float(error.max()),
        "rms_error": float(np.sqrt(np.mean(error**2))),
        # The paper has error = beta * drop; this is the least-squares slope.
        "beta": float(error @ drop / (drop @ drop)) if drop.any() else 0.0,
        "efficiency": effective_size(weights) / len(weights),
        "peak_loglr": peak,
        "binned_loglr": binned.tolist(),
        "exact_loglr": exact.tolist(),
    }


def median_shifts(columns: Samples, weights: FloatArray) -> dict[str, float]:
    """How far ``weights``, which sum to one, move each median, in standard deviations."""
    shifts = {}
    for name, column in columns.items():
        # Centred, or a GPS time would have no digits left for the shift.
        values = column - np.median(column)
        order = np.argsort(values)
        midpoints = np.cumsum(weights[order]) - weights[order] / 2
        shift = np.interp(0.5, midpoints, values[order]) - np.median(values)
        shifts[name] = float(shift / values.std()) if values.any() else 0.0
    return shifts


def write_reweighted(source: Path, target: Path, chosen: Samples, check: Check, seed: int) -> None:
    """Write the checked samples, redrawn to follow the exact likelihood with equal weights."""
    correction = np.subtract(check.exact_loglr, check.binned_loglr)
    size = len(correction)
    if check.efficiency < _POOR_EFFICIENCY:
        warnings.warn(
            f"Reweighting leaves only {check.efficiency * size:.0f} effective samples of {size}, "
            f"so {target} is not to be trusted. Repeat the run with more nodes.",
            RelbinWarning,
            stacklevel=2,
        )
    corrected = {
        name: values + correction if name in ("loglr", "loglikelihood") else values
        for name, values in chosen.items()
    }
    # Systematic resampling keeps nearly every sample once when the weights are nearly equal.
    rng = np.random.default_rng(seed)
    rows = systematic(softmax(correction), size, rng)
    with samples.open_result(source) as result:
        attrs = {}
        if "log_evidence" in result.attrs:
            attrs["log_evidence"] = result.attrs["log_evidence"] + logsumexp(correction, b=1 / size)
    record = replace(samples.read_notes(source), reweighted=True)
    redrawn = samples.take(corrected, rng.permutation(rows))
    samples.write_posterior(source, target, redrawn, record, attrs)
