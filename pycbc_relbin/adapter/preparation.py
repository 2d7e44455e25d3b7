"""What the package knows of a model beyond the user's arguments."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

from pycbc_relbin.arrays import IntArray, Samples
from pycbc_relbin.tuning.plan import Plan
from pycbc_relbin.tuning.problem import Failures


class EarlierResult(NamedTuple):
    """Of the analysis that is being reweighted: its ``rows``, and any weighted ``draws``."""

    rows: Samples
    draws: Samples
    spins_at_phase_0: bool


@dataclass(frozen=True)
class Preparation:
    plan: Plan | None = None  # of a result or a checkpoint, in place of tuning
    random_state: IntArray | None = None  # from which a `fixed_samples` prior draws its tables
    failures: Failures | None = None
    earlier: EarlierResult | None = None
    submodel: tuple[Any, list[Any]] | None = None  # the prior and the transforms to search with
    owns_data: bool = False  # nobody else holds the dicts of data and PSDs


_PENDING: ContextVar[Preparation | None] = ContextVar("preparation", default=None)


@contextmanager
def prepared(preparation: Preparation) -> Iterator[None]:
    """For the next model that is built.

    PyCBC's ``from_config`` calls the constructor, whose keywords are the options of ``[model]``.
    So this goes beside them, where no option can be taken for it.
    """
    token = _PENDING.set(preparation)
    try:
        yield
    finally:
        _PENDING.reset(token)


def take_preparation() -> Preparation:
    preparation = _PENDING.get()
    _PENDING.set(None)
    return preparation or Preparation()
