"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any

import numba

# Reordered sums vectorise. The flags that assume away NaN and infinity stay off.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on its first call, and keep the result on disk where one may write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder for its cache
        return numba.njit(**_OPTIONS)(function)
