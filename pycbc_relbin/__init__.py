"""Relative binning for PyCBC Inference: fast, self-tuning and self-checking."""

from typing import TYPE_CHECKING, Any

from pycbc_relbin.errors import InputError, RelbinWarning

if TYPE_CHECKING:
    from pycbc_relbin.model import RelativeBinning

__all__ = ["InputError", "RelativeBinning", "RelbinWarning"]


def __getattr__(name: str) -> Any:
    # On demand, so that `pycbc_relbin.binning` and the commands' help do not wait for PyCBC.
    if name == "RelativeBinning":
        from pycbc_relbin.model import RelativeBinning

        return RelativeBinning
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
