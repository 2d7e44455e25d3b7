"""Fetching a file of strain once. A download that is cut short goes on where it stopped."""

import hashlib
import logging
import re
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlparse

import h5py
import requests
import tenacity

from pycbc_relbin.caches import cache_folder
from pycbc_relbin.errors import InputError
from pycbc_relbin.event.catalogue import WITHOUT_A_NETWORK
from pycbc_relbin.progress import progress_bar
from pycbc_relbin.store.files import publish
from pycbc_relbin.store.lock import locked

_TRIES, _TIMEOUT, _CHUNK = 4, 30, 2**16

logger = logging.getLogger(__name__)


def download(url: str) -> Path:
    """The path of the file in the cache."""
    if not (cache := cache_folder()):
        raise InputError("There is no folder to download to. Set XDG_CACHE_HOME to one of yours.")
    # Different releases give different files one name.
    folder = Path(cache, "gwosc", hashlib.sha256(url.encode()).hexdigest()[:12])
    path = folder / re.sub(r"^\.|[^\w.-]", "_", Path(urlparse(url).path).name or "strain.hdf5")
    folder.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    with locked(folder, wait=True):
        if _is_whole(path):
            logger.info("Using %s, which was downloaded before", path)
            return path
        logger.info("Downloading %s", url)
        try:
            _fetch(url, partial)
        except requests.RequestException as error:
            raise InputError(
                f"Cannot download {url}: {error}. Repeat the command, and it goes on from what it "
                f"has. {WITHOUT_A_NETWORK}"
            ) from error
        if not _is_whole(partial):
            partial.unlink()
            raise InputError(f"{url} did not give a whole HDF5 file. Try again later.")
        publish(partial, path)
    return path


def _is_whole(path: Path) -> bool:
    try:
        h5py.File(path, "r").close()  # which compares the size with that in the header
    except OSError:
        return False
    return True


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code >= HTTPStatus.TOO_MANY_REQUESTS
    return isinstance(error, requests.RequestException)


@tenacity.retry(
    retry=tenacity.retry_if_exception(_may_pass),
    stop=tenacity.stop_after_attempt(_TRIES),
    wait=tenacity.wait_exponential(0.25, exp_base=4),
    reraise=True,
)
def _fetch(url: str, partial: Path) -> None:
    held = partial.stat().st_size if partial.exists() else 0
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
    with requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT) as reply:
        if reply.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return  # nothing is left to fetch
        reply.raise_for_status()
        held *= reply.status_code == HTTPStatus.PARTIAL_CONTENT  # or it sends the whole again
        total = held + int(reply.headers.get("Content-Length", 0)) or None
        bar = progress_bar(desc=partial.stem, initial=held, total=total, unit="B", unit_scale=True)
        with bar, partial.open("ab" if held else "wb") as file:
            for chunk in reply.iter_content(_CHUNK):
                file.write(chunk)
                bar.update(len(chunk))
