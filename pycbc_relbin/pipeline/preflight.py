"""What can be known of a run from its config alone, before any data are read."""

import warnings
from typing import Any

from pycbc.inference import models, sampler

from pycbc_relbin.errors import InputError, RelbinWarning, did_you_mean
from pycbc_relbin.sampling.settings import Settings
from pycbc_relbin.store.models import checkable_name, chosen_name

_CHAINS = (
    "nwalkers niterations effective-nsamples max-samples-per-chain thin-interval "
    "checkpoint-interval checkpoint-signal start-file burn-in-test"
)
# PyCBC's samplers look for these, and say nothing of any other option.
SAMPLER_OPTIONS = {
    "dynesty": (
        "nlive dlogz maxiter logl_max n_effective bound bootstrap enlarge update_interval sample "
        "walks maxmcmc nact first_update_min_ncall first_update_min_eff maxcall no-save-state "
        "checkpoint_time_interval loglikelihood-function"
    ),
    "emcee": f"{_CHAINS} logpost-function",
    "emcee_pt": f"{_CHAINS} ntemps inverse-temperatures-file logl-function",
}


def check_runnable(cp: Any) -> None:
    """Refuse a model or a sampler with which a run could not be finished."""
    # Loading the plugins registers our sampler too.
    models.get_model(checkable_name(cp))
    name = chosen_name(cp, "sampler", sorted(sampler.samplers))
    if cp.has_option("sampler", "checkpoint-signal"):
        raise InputError(
            "[sampler] checkpoint-signal does not work in PyCBC. Remove it: a run that is killed "
            "resumes from its last checkpoint."
        )
    if name == "relbin":
        Settings.from_config(cp)
    elif name in SAMPLER_OPTIONS:
        _warn_of_unread_options(cp, name, SAMPLER_OPTIONS[name].split())


def _warn_of_unread_options(cp: Any, name: str, known: list[str]) -> None:
    # Only a warning: configs in PyCBC's own manual have such options.
    for option in cp.options("sampler"):
        if option not in ("name", *known):
            cure = did_you_mean(option, known) or "Remove it."
            message = f"[sampler] {option} has no effect on {name}. {cure}"
            warnings.warn(message, RelbinWarning, stacklevel=3)
