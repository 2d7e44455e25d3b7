"""Showing the log and the warnings on standard error."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import RelbinWarning

_PACKAGE = str(Path(__file__).parent)
# PyCBC logs these as warnings for nearly every sound config.
_ROUTINE = ("No sampling_params section", "parameters are generally not used by CBC waveform")


# dynesty gives the first at each of PyCBC's checkpoints, and astropy the second for PyCBC's tables.
_ROUTINE_WARNINGS = ("The sampling was stopped short", "fval is not bracketed")


@contextmanager
def console(verbose: bool) -> Iterator[None]:
    """Show progress and warnings on standard error, and leave logging as it was afterwards."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    if not verbose:
        handler.addFilter(_is_progress)
    root = logging.getLogger()
    level = root.level
    root.addHandler(handler)
    root.setLevel(logging.INFO)
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, RelbinWarning):
            print(f"Warning: {message}", file=sys.stderr)
        elif verbose or not str(message).startswith(_ROUTINE_WARNINGS):
            show_other(message, category, *where)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show_other
        root.removeHandler(handler)
        root.setLevel(level)


def _is_progress(record: logging.LogRecord) -> bool:
    if any(text in str(record.msg) for text in _ROUTINE):
        return False
    # The main loop of PyCBC's MCMC samplers has no other way to show its progress.
    from_mcmc = (record.module, record.funcName) == ("base_mcmc", "run")
    return record.levelno >= logging.WARNING or record.pathname.startswith(_PACKAGE) or from_mcmc
