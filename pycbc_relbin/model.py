"""The PyCBC model: wiring only."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pycbc.inference.models.base import ModelStats
from pycbc.inference.models.gaussian_noise import BaseGaussianNoise

from pycbc_relbin import plugin as _registers_the_sampler  # noqa: F401
from pycbc_relbin.adapter.arguments import Arguments
from pycbc_relbin.adapter.core import Core
from pycbc_relbin.adapter.fixed_samples import drawing_from
from pycbc_relbin.adapter.from_config import arguments_from_config, preparation_from_config
from pycbc_relbin.adapter.multi_signal import check_can_overlap, cross_terms
from pycbc_relbin.adapter.parameters import is_placeholder
from pycbc_relbin.adapter.preparation import Preparation, prepared, take_preparation
from pycbc_relbin.adapter.stored import write_plan, write_random_state
from pycbc_relbin.arrays import Params
from pycbc_relbin.inputs.checks import check_data
from pycbc_relbin.inputs.faulty_section import diagnosing
from pycbc_relbin.likelihood.draws import detector_statistics
from pycbc_relbin.prior.transforms import scalars
from pycbc_relbin.waveforms.waveform import or_failure

logger = logging.getLogger("pycbc_relbin")

_PLAIN = frozenset([float, np.float64, str])


def _needing_set_up(name: str) -> property:
    """PyCBC's property ``name``, on which the nodes and the summary data depend."""
    inherited = getattr(BaseGaussianNoise, name)

    def assign(model: "RelativeBinning", value: Any) -> None:
        # PyCBC's hierarchical models hand each submodel the static_params that it has already.
        if "_core" in vars(model) and not (
            name == "static_params" and value == model._static_params
        ):
            model._set_up_again(**{name: value})
        else:
            inherited.fset(model, value)

    return property(inherited.fget, assign, doc="Assigning to it sets the model up again.")


class RelativeBinning(BaseGaussianNoise):
    """The Gaussian likelihood, from a waveform at a few dozen frequencies.

    Building it searches the prior for a fiducial waveform, and chooses the frequencies that meet
    ``tolerance``. That takes seconds. It is the model ``relbin`` of a config.

    Parameters
    ----------
    variable_params : sequence of str
        The parameters that are not static, including any that are marginalised.
    data : dict
        Each detector's strain, as a ``FrequencySeries``.
    low_frequency_cutoff : dict
        Where each detector's band starts, in Hz.
    psds : dict, optional
        Each detector's noise spectrum, as a ``FrequencySeries``.
    fiducial_params : dict, optional
        Starting values for the search; the ``_ref`` options of a config. Without a ``prior``, the
        masses and ``tc`` are needed.
    tolerance : float, optional
        The error in the log likelihood allowed at 99% of posterior samples. The default is 0.01.
    **kwargs
        The other options of docs/options.md, and the arguments of PyCBC's ``BaseGaussianNoise``,
        such as ``prior``, ``static_params`` and ``high_frequency_cutoff``.

    Attributes
    ----------
    nodes : numpy.ndarray
        The frequencies at which a waveform is computed, in Hz.
    fiducial_params : dict
        Every sampled and every waveform parameter of the fiducial, fit to pass to ``update``.

    Raises
    ------
    InputError
        If an option, the prior or the data are at fault, or the tolerance cannot be met.
    """

    name = "relbin"
    data = _needing_set_up("data")
    psds = _needing_set_up("psds")
    static_params = _needing_set_up("static_params")

    def __init__(
        self, variable_params: Sequence[str], data: Any, low_frequency_cutoff: Any, **kwargs: Any
    ) -> None:
        self._preparation = preparation = take_preparation()
        high = kwargs.get("high_frequency_cutoff")
        check_data(data, kwargs.get("psds"), low_frequency_cutoff, high)
        # Plain dicts: those that PyCBC makes from a config cannot be pickled.
        low_frequency_cutoff = {det: low_frequency_cutoff[det] for det in data}
        kwargs["high_frequency_cutoff"] = None if high is None else {det: high[det] for det in data}
        arguments = Arguments.of(
            variable_params, kwargs, low_frequency_cutoff, preparation.submodel
        )
        super().__init__(
            data=data, low_frequency_cutoff=low_frequency_cutoff, **arguments.for_base_class()
        )
        # Long data are large. PyCBC has made copies of those that were read, and never uses these.
        if preparation.owns_data:
            data.update(self.data)
            kwargs["psds"].update(self.psds)
        self._invpsds.clear()
        self._lognl_value = (self.normalize, self.lognl)
        self._core = core = Core.of(self, arguments, preparation)
        self._terms: Any = None  # of the current point's loglr
        self._transformed = False
        self.nodes, self.fiducial_params = core.plan.basis.nodes.copy(), core.fiducial
        if self.sampling_transforms is not None:
            self.fiducial_params = self.sampling_transforms.apply(self.fiducial_params)
        logger.info(
            "relbin: %d nodes; lnL %.2f at the fiducial", len(self.nodes), core.tuning.loglr
        )

    def _set_up_again(self, **changes: Any) -> None:
        """As a new model, so that this one is left whole if the change is refused."""
        arguments = self._core.arguments
        kept = "data", "psds", "static_params", "normalize", "ignore_failed_waveforms"
        now = {name: getattr(self, name) for name in (*kept, "no_save_data")}
        given = arguments.given["static_params"]
        placeholders = {name: value for name, value in given.items() if is_placeholder(value)}
        changes["static_params"] = placeholders | (now | changes)["static_params"]
        with prepared(
            replace(self._preparation, plan=None, failures=None, earlier=None, owns_data=False)
        ):
            fresh = type(self)(
                arguments.variable_params,
                low_frequency_cutoff=self.low_frequency_cutoff,
                **arguments.given | now | changes,
            )
        fresh._psd_segments = self._psd_segments | fresh._psd_segments
        if self._current_params is not None:
            fresh._current_params, fresh._transformed = self._current_params, self._transformed
        self.__dict__ = fresh.__dict__

    @classmethod
    def from_config(
        cls, cp: Any, data_section: str = "data", data: Any = None, psds: Any = None, **kwargs: Any
    ) -> "RelativeBinning":
        """Build the model that a config describes.

        Parameters
        ----------
        cp : pycbc.workflow.WorkflowConfigParser
            The config, which is left as it is.
        data_section : str, optional
            The section that describes the data.
        data, psds : dict, optional
            Each detector's strain and noise spectrum. Given together, they replace that section's.
        **kwargs
            Passed on to the class, in place of the config's options.

        Returns
        -------
        RelativeBinning
            The model, set up and ready to be called.
        """
        # PyCBC's hierarchical models hand a submodel nothing but keywords.
        known = kwargs.pop("preparation", None) or Preparation()
        cp, arguments = arguments_from_config(cp, data_section, data, psds, kwargs)
        preparation = preparation_from_config(cp, known, owns_data=data is None or psds is None)
        with diagnosing(cp), drawing_from(known.random_state), prepared(preparation):
            return super().from_config(cp, data_section, **arguments)

    def update(self, **params: Any) -> None:
        """Set the point at which the likelihood is wanted.

        Parameters
        ----------
        **params
            A value for each of the model's ``sampling_params``.
        """
        if not _PLAIN.issuperset(map(type, params.values())):
            params = scalars(params)
        values = self._static_params | params
        if self.sampling_transforms is not None or getattr(
            self.prior_distribution, "needs_conditions", True
        ):
            values = self._transform_params(**values)
        self._current_params = values
        self._current_stats = ModelStats()
        self._transformed, self._terms = False, None

    def _waveform_params(self) -> Params:
        if not self._transformed:
            self._current_params = self._core.transform(self._current_params or self.current_params)
            self._transformed = True
        return self._current_params

    @property
    def loglr(self) -> float:
        """The log likelihood ratio at the current point, marginalised as the options ask."""
        stats = self._current_stats.__dict__
        if "loglr" not in stats:
            stats["loglr"] = self._or_failure(self._evaluate)
        return stats["loglr"]

    def _loglr(self) -> float:
        return self.loglr

    def _evaluate(self, params: Params) -> float:
        loglr, self._terms = self._core.likelihood.evaluate(params)
        return loglr

    @property
    def exact_loglr(self) -> float:
        """The same quantity as ``loglr``, from the waveform on the full grid."""
        return self._or_failure(partial(self._core.likelihood.exact, terms=self._terms))

    def _or_failure(self, evaluate: Callable[[Params], float]) -> float:
        params = self._waveform_params()
        try:
            return or_failure(evaluate, params, self.ignore_failed_waveforms)
        except TypeError:  # LAL takes only doubles, which a sampling transform may not give
            params.update(scalars(params))
            return or_failure(evaluate, params, self.ignore_failed_waveforms)

    @property
    def loglikelihood(self) -> float:
        """``loglr`` plus the log likelihood of noise alone."""
        if self._lognl_value[0] != self._normalize:
            self._lognl_value = (self._normalize, self._lognl())
        value = self._current_stats.loglikelihood = self.loglr + self._lognl_value[1]
        return value

    def det_lognorm(self, det: str) -> float:
        """The log of the likelihood's normalisation in one detector, leaving out any notch.

        Parameters
        ----------
        det : str
            The detector's name.

        Returns
        -------
        float
            It is 0 unless the model has ``normalize``.
        """
        if self.normalize and det not in self._lognorm:
            psd = self.psds[det].numpy()[self.kmin[det] : self.kmax[det]]
            samples = self._N[det]
            constant = samples * math.log(math.pi * samples * self.data[det].delta_t) / 2
            self._lognorm[det] = -float(constant + np.log(psd[psd < np.inf]).sum())
        return float(super().det_lognorm(det))

    @property
    def logprior(self) -> float:
        """The log prior at the current point, with the Jacobian of any sampling transforms."""
        stats, prior = self._current_stats.__dict__, self.prior_distribution
        if "logprior" not in stats:
            if self.sampling_transforms is None and hasattr(prior, "log_density"):
                value = prior.log_density(self.current_params)
                stats["logjacobian"] = 0.0
                stats["logprior"] = -math.inf if math.isnan(value) else value
            else:
                stats["logprior"] = self._logprior()
        return stats["logprior"]

    @property
    def _extra_stats(self) -> list[str]:
        # With more than an overall phase integrated out, no one waveform is in the detectors.
        each = ("cplx_loglr", "optimal_snrsq") if self._core.likelihood.has_one_waveform else ()
        return ["loglr", *(f"{det}_{stat}" for stat in each for det in self._data)]

    def _fill_stats(self) -> None:
        """Only when they are asked for, since most samplers never do."""
        stats = self._current_stats.__dict__
        if "loglr" not in stats:
            return
        _ = self.loglikelihood
        if not self._core.likelihood.has_one_waveform:
            return
        failed = stats["loglr"] == -math.inf
        if self._terms is None and not failed:  # a shallow copy of the model has computed it
            self._or_failure(self._evaluate)
        for k, det in enumerate(self._data):
            loglr, power = -math.inf, 0.0
            if not failed:
                power = self._terms[1].item(k, 0, 0).real
                loglr = self._terms[0].item(k, 0).conjugate() - power / 2
            stats[f"{det}_cplx_loglr"], stats[f"{det}_optimal_snrsq"] = loglr, power

    def get_current_stats(self, names: Sequence[str] | None = None) -> tuple[Any, ...]:
        """Statistics of the current point.

        Parameters
        ----------
        names : sequence of str, optional
            Which ones. The default is ``default_stats``.

        Returns
        -------
        tuple
            Their values, with NaN for any that has not been computed.
        """
        self._fill_stats()
        return super().get_current_stats(names)

    @property
    def current_stats(self) -> dict[str, Any]:
        """The ``default_stats`` of the current point, by name."""
        self._fill_stats()
        return super().current_stats

    def det_cplx_loglr(self, det: str) -> complex:
        """One detector's complex log likelihood ratio at the current point.

        Parameters
        ----------
        det : str
            The detector's name.

        Returns
        -------
        complex
            As ``gaussian_noise`` gives it; NaN if more than the phase is marginalised.
        """
        return self._detector_stat(f"{det}_cplx_loglr")

    def det_optimal_snrsq(self, det: str) -> float:
        """One detector's squared optimal SNR at the current point.

        Parameters
        ----------
        det : str
            The detector's name.

        Returns
        -------
        float
            As ``gaussian_noise`` gives it; NaN if more than the phase is marginalised.
        """
        return self._detector_stat(f"{det}_optimal_snrsq")

    def _detector_stat(self, name: str) -> Any:
        _ = self.loglr
        return self.get_current_stats([name])[0]

    def reconstruct(self, rec: Params | None = None, seed: int | None = None) -> Params:
        """Draw the marginalised parameters from their posterior at the current point.

        Parameters
        ----------
        rec : dict, optional
            Values to include in the result, as PyCBC's hierarchical models pass them.
        seed : int, optional
            The default is drawn from NumPy's global generator.

        Returns
        -------
        dict
            Each marginalised parameter, and ``loglr`` and ``loglikelihood`` at the draw.
        """
        seed = np.random.randint(2**32) if seed is None else seed  # noqa: NPY002
        rng, tolerant = np.random.default_rng(seed), self.ignore_failed_waveforms
        (drawn,) = self._core.draws(self._waveform_params(), rng, 1, tolerant)
        drawn["loglikelihood"] = drawn["loglr"] + self.lognl
        statistics = detector_statistics(self.detectors)
        return (rec or {}) | {name: x for name, x in drawn.items() if name not in statistics}

    @property
    def multi_signal_support(self) -> list[type]:
        """The classes of model with which this one can share data, in PyCBC's ``multi_signal``."""
        check_can_overlap(self._core)
        return [type(self)]

    def multi_loglikelihood(self, models: list["RelativeBinning"]) -> float:
        """The log likelihood of several signals in the same data, each at its current point.

        Parameters
        ----------
        models : list of RelativeBinning
            Those of the signals other than this one.

        Returns
        -------
        float
            It includes the overlaps between the signals.
        """
        models = [self, *models]
        loglr = sum(model.loglr for model in models)
        if loglr == -math.inf:
            return loglr
        signals = [(model._core, model.current_params) for model in models]
        return loglr - cross_terms(signals) + self.lognl

    def write_metadata(self, fp: Any, group: str | None = None) -> None:
        """Add the nodes, the fiducial and the settings to what PyCBC writes.

        Parameters
        ----------
        fp : pycbc.inference.io.BaseInferenceFile
            An open result file.
        group : str, optional
            The group to write under. The default is the top of the file.
        """
        super().write_metadata(fp, group=group)
        write_plan(fp, group, self._core.plan, self._core.options)
        if (state := self._preparation.random_state) is not None:
            write_random_state(fp, group, state)
