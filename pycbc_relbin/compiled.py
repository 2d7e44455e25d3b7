"""The one way in which this package compiles a function."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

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
    if not (folder := _cache_folder(config.CACHE_DIR)):
        return numba.njit(**_OPTIONS)(function)
    # numba reads this as it decorates. Other packages keep their own setting.
    theirs, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = theirs


@cache
def _cache_folder(chosen: str) -> str:
    """Never numba's default, inside the package: pip would leave those files behind."""
    home = os.path.expanduser("~")
    caches = os.environ.get("XDG_CACHE_HOME") or (f"{home}/.cache" if os.path.isdir(home) else "")
    spare = Path(tempfile.gettempdir(), f"pycbc-relbin-{os.getuid()}")
    for folder in map(
        Path, filter(None, (chosen, caches and f"{caches}/pycbc-relbin", str(spare)))
    ):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so one in a shared place must be the user's own.
            if os.access(folder, os.W_OK) and (
                folder != spare or folder.lstat().st_uid == os.getuid()
            ):
                return str(folder)
        except OSError:
            continue
    return ""
