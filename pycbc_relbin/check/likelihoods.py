"""The two likelihoods that a check compares: the one a run used, and the one on the full grid.

Our model has both. For PyCBC's ``relative`` models the exact one comes from ``gaussian_noise``.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pycbc.inference.models import GaussianNoise

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import Params, Samples
from pycbc_relbin.errors import InputError
from pycbc_relbin.options import Options
from pycbc_relbin.store import models
from pycbc_relbin.store.kept_inputs import config_of
from pycbc_relbin.store.posterior_file import draw_marginalized
from pycbc_relbin.waveforms.generator import MULTIBANDED
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

# PyCBC's models promise no accuracy; they are held to our default.
_RELATIVE_TOLERANCE = Options().tolerance
Values = tuple[float, float, float]


@dataclass(frozen=True)
class Likelihoods:
    """``evaluate`` gives three values of loglr at a point with these ``parameters``.

    They are the binned one; the exact one; and that of ``gaussian_noise``, which is the exact one
    unless LAL's multibanding moves it.
    """

    model: str
    nodes: int
    tolerance: float
    parameters: tuple[str, ...]
    evaluate: Callable[[Params], Values]
    fiducial: Params | None = None
    own: Any = None  # the model, if it is a single one of ours
    # For long data: the binned loglr; that on the quadrature; and if asked, the latter's error.
    on_quadrature: Callable[[Params, bool], Values] | None = None


def of_result(
    path: Path, samples: Samples, nprocesses: int, model: Any = None
) -> tuple[Likelihoods, Samples]:
    """The likelihoods of a result, and ``samples`` of it as points to evaluate them at.

    ``model`` is the result's own model, if it is at hand.
    """
    cp = config_of(path)
    name = models.checkable_name(cp)
    if name in models.PYCBC_RELATIVE:
        likelihoods = _of_relative(cp, path)
        if cp.has_option("model", "marginalize_vector_params"):
            samples = _with_vector_params(cp, path, likelihoods, samples, nprocesses)
    else:
        model = models.of_variable_params(model or models.restore_model(path))
        likelihoods = _of_composite(model) if name in models.COMPOSITE else _of_relbin(model)
    return likelihoods, _select(samples, likelihoods.parameters, path)


def _select(samples: Samples, names: tuple[str, ...], path: Path) -> Samples:
    if missing := [name for name in names if name not in samples]:
        raise InputError(
            f"{path} has no samples of {', '.join(missing)}, which the likelihood needs. Use the "
            "file that pycbc_inference wrote."
        )
    return {name: samples[name] for name in names}


def _values(model: Any, params: Params) -> Values:
    """At transformed ``params``.

    The last two are told apart only where they must be: LAL is much slower without multibanding.
    """
    core = core_of(model)
    try:
        binned, terms = core.likelihood.for_comparison(params)
        theirs = core.likelihood.exact(params, terms=terms)
        multibanded = core.problem.experiment.waveform.approximant in MULTIBANDED
        if multibanded and core.options.tolerance / 2 < abs(binned - theirs) < math.inf:
            return binned, core.likelihood.exact(params, False, terms), theirs
    except WAVEFORM_FAILURES:
        return -math.inf, -math.inf, -math.inf
    return binned, theirs, theirs


def _of_relbin(model: Any) -> Likelihoods:
    def evaluate(params: Params) -> Values:
        model.update(**params)
        return _values(model, core_of(model).transform(model.current_params))

    def on_quadrature(params: Params, verify: bool) -> Values:
        model.update(**params)
        loglr, likelihood = model.loglr, core_of(model).likelihood
        correction, error = likelihood.quadrature_correction(model.current_params, verify)
        return loglr, loglr + correction, error

    experiment = core_of(model).problem.experiment
    parameters = tuple(model.variable_params)
    fiducial = {name: model.fiducial_params[name] for name in parameters}
    return Likelihoods(
        model.name,
        len(model.nodes),
        core_of(model).options.tolerance,
        parameters,
        evaluate,
        fiducial,
        model,
        on_quadrature
        if experiment.observation.is_long and not experiment.needs_full_grid
        else None,
    )


def _of_composite(model: Any) -> Likelihoods:
    """The submodels' likelihoods add up, less the overlaps of signals in the same data."""
    parts = list(model.submodels.values())
    overlapping = model.name == "multi_signal"
    exact_parts = [gaussian_noise(part) for part in parts if overlapping]
    lognl = parts[0].lognl if overlapping else sum(part.lognl for part in parts)

    def evaluate(params: Params) -> Values:
        model.update(**params)
        binned_loglr = model.loglikelihood - lognl
        if not overlapping:
            each = (_values(part, part.current_params) for part in parts)
            binned, exact_loglr, theirs = map(sum, zip(*each, strict=True))
            return binned, exact_loglr, theirs
        for part, exact in zip(parts, exact_parts, strict=True):
            exact.update(**part.current_params)
        first, *others = exact_parts
        exact_loglr = first.multi_loglikelihood(others) - first.lognl
        return binned_loglr, exact_loglr, exact_loglr

    nodes = sum(len(part.nodes) for part in parts)
    tolerance = sum(core_of(part).options.tolerance for part in parts)
    return Likelihoods(model.name, nodes, tolerance, model.variable_params, evaluate)


def gaussian_noise(model: Any, names: Sequence[str] = ()) -> GaussianNoise:
    """PyCBC's model of the same data, on the full grid. Any ``names`` replace the transforms."""
    return GaussianNoise(
        names or model.variable_params,
        model.data,
        model.low_frequency_cutoff,
        psds=model.psds,
        high_frequency_cutoff=model.high_frequency_cutoff,
        static_params={n: value for n, value in model.static_params.items() if n not in names},
        waveform_transforms=None if names else model.waveform_transforms,
        recalibration=model.recalibration,
        gates=model.gates,
    )


def _of_relative(cp: Any, path: Path) -> Likelihoods:
    """``relative`` with the run's bins and fiducial, against ``gaussian_noise``.

    PyCBC marginalises vector parameters by Monte Carlo, whose scatter would hide the binning
    error. So they are not marginalised here, but taken from their posterior.
    """
    plain = copy.deepcopy(cp)
    plain.set("model", "name", "relative")
    for option in ("marginalize_vector_params", "marginalize_distance_interpolator"):
        plain.remove_option("model", option)
    binned = models.of_variable_params(models.restore_relative(plain, path))
    exact = gaussian_noise(binned)

    def evaluate(params: Params) -> Values:
        binned.update(**params)
        binned_loglr = binned.loglr
        exact.update(**params)
        _ = exact.loglr
        norm = float(sum(map(exact.det_optimal_snrsq, exact.detectors)))
        overlap = complex(sum(map(exact.det_cplx_loglr, exact.detectors))) + norm / 2
        exact_loglr = binned.marginalize_loglr(overlap, norm)
        return binned_loglr, exact_loglr, exact_loglr

    nodes = max(map(len, binned.fedges.values()))
    name = cp.get("model", "name")
    return Likelihoods(name, nodes, _RELATIVE_TOLERANCE, binned.variable_params, evaluate)


def _with_vector_params(
    cp: Any, path: Path, likelihoods: Likelihoods, samples: Samples, nprocesses: int
) -> Samples:
    if all(name in samples for name in likelihoods.parameters):
        return samples
    # PyCBC's default table takes minutes to fill. A coarse one draws points as good for a check.
    coarse = copy.deepcopy(cp)
    coarse.set("model", "marginalize_distance_density", "100, 100")
    coarse.set("model", "marginalize_distance_samples", "1000")
    model = models.restore_relative(coarse, path)
    sampled = _select(samples, model.variable_params, path)
    return samples | draw_marginalized(model, sampled, nprocesses, seed=0)
