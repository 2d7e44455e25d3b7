"""Relative binning for PyCBC Inference: fast, self-tuning and self-checking."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pycbc_relbin.errors import InputError, RelbinWarning

if TYPE_CHECKING:
    from pycbc_relbin.interface import load, run, run_event
    from pycbc_relbin.model import RelativeBinning
    from pycbc_relbin.pipeline.result import Result

__all__ = ["InputError", "RelativeBinning", "RelbinWarning", "Result", "load", "run", "run_event"]

# On demand, so that `pycbc_relbin.binning` and the commands' help do not wait for PyCBC.
_MODULES = {"RelativeBinning": "model", "Result": "pipeline.result"}
_MODULES |= dict.fromkeys(("load", "run", "run_event"), "interface")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
