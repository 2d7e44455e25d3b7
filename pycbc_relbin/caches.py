"""Where compiled code and downloads are kept."""

import os
import tempfile
from functools import cache
from pathlib import Path


def home_cache() -> str:
    """The usual one, which may not have been made yet. Empty if the user has no home."""
    home = os.path.expanduser("~")
    caches = os.environ.get("XDG_CACHE_HOME") or (f"{home}/.cache" if os.path.isdir(home) else "")
    return caches and f"{caches}/pycbc-relbin"


@cache
def cache_folder(chosen: str = "") -> str:
    """Empty if none may be written. Never inside the package: pip would leave the files behind."""
    spare = Path(tempfile.gettempdir(), f"pycbc-relbin-{os.getuid()}")
    for folder in map(Path, filter(None, (chosen, home_cache(), str(spare)))):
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
