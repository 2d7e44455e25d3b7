"""An analysis in an output folder of its own, as ``run`` and ``event`` make it."""

import numbers
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pycbc_relbin.adapter.preparation import EarlierResult
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.comments import Comments
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.preflight import check_runnable
from pycbc_relbin.pipeline.products import PRODUCTS
from pycbc_relbin.pipeline.stages import STAGES, run_stages
from pycbc_relbin.store.claim import claim_folder
from pycbc_relbin.workers import MAX_PROCESSES

LAST_STAGES = {"inference": "inference", "posterior": "table", "check": "check"}


@dataclass(frozen=True)
class RunFlags:
    """The flags of ``run``, which docs/commands.md explains."""

    nprocesses: int = 1
    seed: int = 0
    stop_after: str | None = None
    no_report: bool = False
    no_skymap: bool = False

    def __post_init__(self) -> None:
        for name, lowest, highest in (("nprocesses", 1, MAX_PROCESSES), ("seed", 0, 2**32 - 1)):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Integral) and lowest <= int(value) <= highest):
                raise InputError(
                    f"{name} is {value!r}. Give a whole number from {lowest} to {highest:,}."
                )
            object.__setattr__(self, name, int(value))  # JSON holds none of NumPy's
        if self.stop_after not in (None, *LAST_STAGES):
            raise InputError(
                f"stop_after is {self.stop_after!r}. Give one of {', '.join(LAST_STAGES)}."
            )

    @property
    def stages(self) -> list[str]:
        names = list(STAGES)
        if self.stop_after:
            names = names[: names.index(LAST_STAGES[self.stop_after]) + 1]
        left_out = {"report": self.no_report, "skymap": self.no_skymap}
        return [name for name in names if not left_out.get(name)]


def claiming(
    folder: Path, cp: Any, seed: int, comments: Comments | None = None
) -> AbstractContextManager[None]:
    return claim_folder(folder, cp, {"--seed": seed}, PRODUCTS, comments)


def run_in_folder(
    cp: Any,
    folder: Path,
    flags: RunFlags,
    title: str = "",
    chosen_bounds: Mapping[str, float] | None = None,
    notes: Sequence[str] = (),
    given: Mapping[str, Any] | None = None,
    earlier: EarlierResult | None = None,
) -> None:
    """Make whichever files are missing. The optional arguments are those of `Analysis`."""
    check_runnable(cp)
    if flags.seed and cp.get("sampler", "name") == "dynesty":
        message = "PyCBC does not seed dynesty, so --seed fixes only the draws after sampling."
        warnings.warn(message, RelbinWarning, stacklevel=2)
    analysis = Analysis(
        cp,
        folder,
        title or folder.resolve().name,
        flags.nprocesses,
        flags.seed,
        chosen_bounds=dict(chosen_bounds or {}),
        notes=list(notes),
        given=dict(given or {}),
        earlier=earlier,
    )
    # The arrays are too small for threads to help, and they would fight the worker processes.
    with claiming(folder, cp, flags.seed), threadpool_limits(1):
        for _ in run_stages(analysis, flags.stages):
            pass
