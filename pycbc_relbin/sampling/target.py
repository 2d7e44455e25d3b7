"""What the sampler integrates: the model, with as much marginalised as its prior allows."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pycbc.distributions import FixedSamples

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.assembly.core import Core, core_of
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.marginal.quantiles import Quantiles
from pycbc_relbin.options import VECTOR_PARAMS
from pycbc_relbin.sampling.prior import QuickPrior
from pycbc_relbin.sampling.rows import Rows
from pycbc_relbin.sampling.transforms import quick_transforms
from pycbc_relbin.tuning.choice import choose_marginalization
from pycbc_relbin.tuning.space import Space

if TYPE_CHECKING:
    from pycbc_relbin.model import RelativeBinning


logger = logging.getLogger("pycbc_relbin")


class Target:
    """Extrinsic parameters that ``model`` samples are integrated in ``inner``, then drawn back.

    ``core`` is that of ``inner``.
    """

    def __init__(self, model: "RelativeBinning") -> None:
        self.model = self.inner = model
        core = core_of(model)
        if (changes := _further_marginalization(core)) or not core.plan.scouts:
            logger.info("relbin: setting up a second likelihood, which is cheaper to sample")
            self.inner = _set_up_again(model, changes)
            if not _same_noise(core, core_of(self.inner)):
                self.inner = _set_up_again(model, {})
        self.core = core_of(self.inner)
        _warn_of_many_peaks(self.core)
        self.space = Space.of(self.inner.prior_distribution, {}, [], quick_transforms(None))
        self._rows = _rows_of(self.inner)
        for name in (name for rows in self._rows for name in rows.names):
            self.space = self.space.with_parameter(name, Quantiles.uniform(0, 1))

    def _points(self, cubes: FloatArray) -> Iterator[Params]:
        for params in self.space.points(cubes):
            for rows in self._rows:
                params |= rows.at(params)
            yield params

    @property
    def edge_on(self) -> tuple[int, float] | None:
        """The coordinate of a sampled inclination, and its value between the two twins."""
        if "inclination" not in self.space.tables or any(
            "inclination" in r.names for r in self._rows
        ):
            return None
        level = float(self.space.tables["inclination"].level(np.pi / 2))
        return self.space.names.index("inclination"), level

    def first_points(self, rng: np.random.Generator) -> FloatArray:
        """The scouts. In a parameter that they held fixed, they are spread on many scales."""
        scouts = dict(self.core.plan.scouts)
        for rows in self._rows:
            scouts |= rows.levels(scouts)
        points = np.array(
            [table.level(scouts[name]) for name, table in self.space.tables.items()]
        ).T
        points = np.resize(points, (max(len(points), 300), points.shape[1]))
        held = np.ptp(points, axis=0) < 1e-12
        spread = 10 ** rng.uniform(-3, 0, (len(points), 1)) * rng.standard_normal(points.shape)
        return np.abs(1 - np.abs(1 - np.abs(points + np.where(held, spread, 1e-6 * spread)) % 2))

    def evaluate(self, cubes: FloatArray) -> FloatArray:
        """Rows of lnL and the log prior in the cube."""
        model, values = self.inner, self.space.values(cubes)
        rows = np.full((len(cubes), 2), -np.inf)
        for row, params in zip(rows, self._points(cubes), strict=True):
            model.update(**params)
            if model.logprior > -np.inf:
                row[:] = model.loglr, model.logprior
        tabulated = sum(
            table.log_density(x)
            for table, x in zip(self.space.tables.values(), values.T, strict=True)
        )
        rows[:, 1] = np.where(np.isfinite(tabulated), rows[:, 1] - tabulated, -np.inf)
        return rows

    def describe(self, cubes: FloatArray, seeds: list[int]) -> list[Params]:
        """The user's variable parameters and statistics, for each point."""
        rows, model = [], self.model
        for params, seed in zip(self._points(cubes), seeds, strict=True):
            if self.inner is not model:
                self.inner.update(**params)
                params |= self.inner.reconstruct(seed=seed)
            params = {name: params[name] for name in model.variable_params}
            model.update(**params)
            _ = model.logposterior
            rows.append(params | model.current_stats)
        return rows

    def binning_errors(self, cubes: FloatArray) -> FloatArray:
        errors = []
        for params in self._points(cubes):
            self.inner.update(**params)
            errors.append(
                self.inner.loglr - self.core.likelihood.on_quadrature(self.inner.current_params)
            )
        return np.abs(errors)


def _rows_of(model: "RelativeBinning") -> list[Rows]:
    """Ordered by the parameters that were drawn, in which the likelihood is smooth."""
    drawn = {
        frozenset(t.sampled): sorted(t.inputs) for t in core_of(model).arguments.parameters.tables
    }
    return [
        Rows(dist, drawn.get(frozenset(dist.params), dist.params))
        for dist in model.prior_distribution.distributions
        if isinstance(dist, FixedSamples)
    ]


def _set_up_again(model: "RelativeBinning", changes: dict[str, Any]) -> "RelativeBinning":
    arguments = core_of(model).arguments
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RelbinWarning)  # the model has given them
        return type(model)(
            arguments.variable_params,
            model.data,
            model.low_frequency_cutoff,
            _for_sampler=True,
            **arguments.with_options(changes),
        )


def _further_marginalization(core: Core) -> dict[str, Any]:
    """The most that can be added to the model's options."""
    options, space = core.options, core.arguments.parameters.space

    waveform = core.problem.instrument.waveform
    accepted: dict[str, Any] = {}
    names = [n for n in VECTOR_PARAMS if n in space.extrinsic(waveform) and space.parents(n)]
    wishes: list[dict[str, Any]] = [{"marginalize_distance": True}]
    if space.parents("coa_phase") and not waveform.precessing:
        wishes.append({"marginalize_phase": True})
    for left_out in ({"ra", "dec", "polarization", "inclination"}, {"ra", "dec"}, set()):
        wanted = {*names} - left_out | {*options.marginalize_vector_params}
        wishes.append({"marginalize_vector_params": tuple(n for n in VECTOR_PARAMS if n in wanted)})
    for wish in wishes:
        try:
            marginalization = choose_marginalization(replace(options, **accepted | wish), space)
            left = QuickPrior.wrap(space.prior, without=marginalization.names).variable_args
        except InputError:
            continue
        if left and set(marginalization.names) > set(core.marginalized_params):
            accepted |= wish
    return accepted


def _same_noise(first: Core, second: Core) -> bool:
    """Simulated noise belongs to its carrier and bins, which another set-up may choose anew."""
    if first.options.noise_seed is None:
        return True
    one, other = (core.likelihood.binned.reference.quadrature for core in (first, second))
    return np.array_equal(one.overlap, other.overlap)


def _warn_of_many_peaks(core: Core) -> None:
    """The sampler cannot be sure of each peak on a sky that it samples with no help."""
    problem, scouts = core.problem, core.plan.scouts
    space, marginalized = problem.space, problem.marginalization.priors
    sky = [p for name in ("ra", "dec") if name not in marginalized for p in space.parents(name)]
    unscouted = any(np.ptp(scouts[name]) == 0 for name in sky)
    # Each peak then recurs at several polarisations and phases.
    turning = space.parents("polarization") and "polarization" not in marginalized
    if not problem.instrument.network.on_earth:
        cause = "this waveform has its own detector response"
    elif sky and (unscouted or turning):
        cause = "it cannot marginalise the sky here"
    else:
        return
    warnings.warn(
        f"The relbin sampler may lose a lesser peak on the sky, because {cause}. Confirm the "
        "result with [sampler] name = dynesty.",
        RelbinWarning,
        stacklevel=3,
    )
