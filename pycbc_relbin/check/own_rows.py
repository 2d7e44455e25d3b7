"""Whether each row of a result is what it says, by PyCBC's own prior, transforms and likelihood.

Nothing here knows how the sampler rewrote the problem.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from pycbc.distributions import JointDistribution

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import BoolArray, FloatArray, Params, Samples
from pycbc_relbin.check.likelihoods import gaussian_noise
from pycbc_relbin.check.verdict import RowFaults
from pycbc_relbin.prior.transforms import by_pycbc
from pycbc_relbin.store.samples import count, point
from pycbc_relbin.waveforms.generator import early_end, has_generator
from pycbc_relbin.waveforms.lal_settings import given_settings
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

_ROUNDING = 1e-6
_INTERPOLATION = 0.05  # of a spread: what sets a marginalised parameter is read from a table
_NORMALIZATION = 6e-3  # PyCBC's error for constraints that allow half of a prior, six times over
_GRID_POINTS = 4e6  # for all the calls of gaussian_noise
_LEAST_CALLS = 3


def find_row_faults(model: Any, rows: Samples, tested: Samples, allowed: float) -> RowFaults:
    """All ``rows`` must lie in the prior; the ``tested`` ones must have the right columns.

    Those have every parameter, and a ``loglr`` that may be off by as much as ``allowed``.
    """
    arguments = core_of(model).arguments
    prior, transforms = arguments.given["prior"], arguments.given["waveform_transforms"] or []
    sampled = {*core_of(model).marginalized_params, *arguments.variable_params}
    derived = {str(name) for each in transforms for name in each.outputs} - sampled
    points = []
    for row in range(count(tested)):
        params = model.static_params | {n: x for n, x in point(tested, row).items() if n in sampled}
        for transform in transforms:
            params = by_pycbc(params, transform)
        points.append(params)

    wrong = {
        name: _differs(tested[name], np.array([params[name] for params in points]))
        for name in sorted(derived & tested.keys())
    }
    if "logprior" in tested:
        wrong["logprior"] = _wrong_priors(model, tested)
    errors, by_gaussian_noise = _loglr_errors(model, points, tested["loglr"], allowed)
    # The tolerance is promised for only 99% of a posterior.
    if np.mean(beyond := ~(errors <= allowed)) > 0.01:
        wrong["loglr"] = beyond
    names = [name for name in prior.variable_args if name in rows]
    densities = _log_priors(prior if len(names) == len(prior.variable_args) else None, model, rows)
    return RowFaults(
        rows=count(rows),
        outside_prior=int(np.count_nonzero(~(densities > -np.inf))),
        tested=len(points),
        by_gaussian_noise=by_gaussian_noise,
        wrong={name: int(np.sum(each)) for name, each in wrong.items() if np.any(each)},
    )


def _differs(stored: FloatArray, right: FloatArray) -> BoolArray:
    """On the scale of the column's spread, since a GPS time is large and varies little."""
    return ~np.isclose(stored, right, rtol=1e-14, atol=_INTERPOLATION * right.std() + 1e-12)


def _log_priors(prior: JointDistribution | None, model: Any, rows: Samples) -> FloatArray:
    """PyCBC's, row by row. With no ``prior``, of the model's own variable parameters."""
    prior = prior or model.prior_distribution
    columns = {name: rows[name] for name in prior.variable_args}
    densities = np.full(count(rows), -prior._logpdf_scale)
    with np.errstate(all="ignore"):
        for distribution in prior.distributions:
            table = np.column_stack([columns[name] for name in distribution.params])
            distinct, repeats = np.unique(table, axis=0, return_inverse=True)
            each = (dict(zip(distribution.params, row, strict=True)) for row in distinct.tolist())
            densities += np.ravel([distribution(**values) for values in each])[repeats.ravel()]
    return np.where(prior.within_constraints(columns), densities, -np.inf) if columns else densities


def _wrong_priors(model: Any, tested: Samples) -> BoolArray:
    """The column is that of the model's variable parameters, with any sampling transforms."""
    misses = tested["logprior"] - tested.get("logjacobian", 0) - _log_priors(None, model, tested)
    # PyCBC normalises a prior with constraints by drawing, and so a little differently each time.
    share = model.prior_distribution._pdf_scale
    leeway = _NORMALIZATION * math.sqrt(2 * (1 - share) / share)
    with np.errstate(invalid="ignore"):
        return ~(np.abs(misses - np.clip(np.median(misses), -leeway, leeway)) < _ROUNDING)


def _loglr_errors(
    model: Any, points: list[Params], stored: FloatArray, allowed: float
) -> tuple[FloatArray, int]:
    """And how many agreed with ``gaussian_noise``.

    Where that is too slow, does not model the data, or differs, our own sum without nodes decides:
    ``gaussian_noise`` has the errors of LAL's multibanding, and of a rounded arrival time.
    """
    core, errors = core_of(model), np.full(len(points), np.inf)
    experiment = core.problem.experiment
    applies = has_generator(experiment.waveform.approximant) and experiment.network.on_earth
    applies = applies and not given_settings(points[0])  # which PyCBC would not pass on
    if applies and not experiment.response_varies and experiment.noise_seed is None:
        names = [name for name in points[0] if name not in model.static_params]
        theirs, size = gaussian_noise(model, names), max(map(len, model.data.values()))
        grid = max((c.grid for c in experiment.observation.channels), key=lambda grid: grid.stop)
        for row, params in enumerate(points[: max(int(_GRID_POINTS / size), _LEAST_CALLS)]):
            params, turn = core.with_overall_phase(params)
            try:
                theirs.update(**params | early_end(params, grid))
                _ = theirs.loglr
            except ValueError:  # a waveform in time that is longer than the data
                break
            except WAVEFORM_FAILURES:
                continue
            norm = sum(map(theirs.det_optimal_snrsq, theirs.detectors))
            overlap = sum(map(theirs.det_cplx_loglr, theirs.detectors)) + norm / 2
            errors[row] = abs((turn * np.conj(overlap)).real - norm / 2 - stored[row])
    agreed = errors <= allowed
    for row in np.flatnonzero(~agreed):
        with suppress(*WAVEFORM_FAILURES):
            loglr = core.likelihood.at_whole_point(*core.with_overall_phase(points[row]))
            errors[row] = abs(loglr - stored[row])
    return errors, int(agreed.sum())
