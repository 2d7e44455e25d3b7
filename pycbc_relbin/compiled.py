"""The one way in which this package compiles a function."""

import pickle
import zlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, serialize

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


class _WithChecksum(caching.CompileResultCacheImpl):
    """Damaged machine code may still unpickle, and would then crash the process."""

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        code = serialize.dumps(super().reduce(cres))
        return zlib.crc32(code), code

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, code = payload
        is_whole = zlib.crc32(code) == checksum
        return super().rebuild(target_context, pickle.loads(code)) if is_whole else None


class _MendingCache(caching.FunctionCache):
    """Takes a damaged file for a missing one. Unpickling it can raise almost anything."""

    _impl_class: Any = _WithChecksum

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # the index is read first
            self.flush()
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on its first call, and keep the result on disk where one may write."""
    config: Any = numba.config
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    if not (folder := cache_folder(config.CACHE_DIR)):
        return dispatcher
    # numba reads this as it makes the cache. Other packages keep their own setting.
    theirs, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        dispatcher._cache = _MendingCache(function)  # as cache=True does, with numba's class
    finally:
        config.CACHE_DIR = theirs
    return dispatcher
