"""Settings for a machine with no network, no home folder and a read-only install."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def find_writable_home() -> None:
    """Give numba, Matplotlib and astropy a place for their caches. Call before importing them."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    try:
        Path(cache).mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        home = tempfile.mkdtemp(prefix="pycbc_relbin-")
        atexit.register(shutil.rmtree, home, ignore_errors=True)
        os.environ["HOME"] = home
        for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME"):
            os.environ.pop(name, None)


def use_bundled_earth_tables() -> None:
    """Stop astropy from fetching newer IERS tables, and from failing when it cannot.

    Past the end of the tables, UT1 is wrong by under a second: 7e-5 rad of right ascension.
    """
    from astropy.utils import iers

    iers.conf.auto_download = False
    iers.conf.auto_max_age = None
    iers.conf.iers_degraded_accuracy = "warn"
