"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any

import numba

from pycbc_relbin.caches import cache_folder

# Reordered sums vectorise. The flags that assume away NaN and infinity stay off.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    # A callee that is not inlined is rounded one way when just compiled, and another from the
    # cache. The first run on a machine would then choose other nodes than all later ones.
    "forceinline": True,
    "no_cfunc_wrapper": True,
}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on its first call, and keep the result on disk where one may write."""
    config: Any = numba.config
    if not (folder := cache_folder(config.CACHE_DIR)):
        return numba.njit(**_OPTIONS)(function)
    # numba reads this as it decorates. Other packages keep their own setting.
    theirs, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = theirs
