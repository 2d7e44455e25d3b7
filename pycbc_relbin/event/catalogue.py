"""Events and the addresses of their strain, from the Gravitational Wave Open Science Center."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

import requests
import tenacity
from gwosc import datasets, locate
from gwosc.api import DEFAULT_URL
from gwosc.api import v2 as api

from pycbc_relbin.errors import InputError, did_you_mean

WITHOUT_A_NETWORK = (
    "With no network, give the event's GPS time and your own files: pycbc_relbin event GPS "
    "--strain FILE..."
)
_RATE = 4096
_SAME_EVENT = 1.0  # seconds
_CLEANED = ("_CLN_", "CLEAN")


@dataclass(frozen=True)
class Event:
    """``versions`` are GWOSC's records of it, the most trusted first."""

    name: str
    gps: float
    versions: list[dict[str, Any]]


@contextmanager
def _asking() -> Iterator[str]:
    """Gives the server. gwosc reads this variable only as it is imported, which PyCBC may do."""
    host = os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL)
    try:
        yield host
    except tenacity.RetryError as error:
        raise InputError(
            f"{host} is busy, or too slow to answer. Try again later. {WITHOUT_A_NETWORK}"
        ) from error
    except requests.HTTPError as error:
        raise InputError(f"GWOSC answered: {error}. {WITHOUT_A_NETWORK}") from error
    except (requests.RequestException, KeyError, TypeError) as error:
        is_reply = not isinstance(error, requests.ConnectionError)
        cause = "did not answer as GWOSC does" if is_reply else "cannot be reached"
        raise InputError(f"{host} {cause}. {WITHOUT_A_NETWORK}") from error


def by_name(name: str) -> Event:
    """``name`` may end in a version, as in GW170817-v2."""
    base = name.upper().partition("-V")[0]
    with _asking() as host:
        # The server matches a part of a name, and GW190521 is not GW190521_074359.
        similar = list(api.fetch_event_versions(name=base, host=host))
        same = [v for v in similar if name.upper() in (v["name"].upper(), v["shortName"].upper())]
        if same:
            return _event(same)
        key = "name" if base == name.upper() else "shortName"
        if longer := sorted({each[key] for each in similar})[:5]:
            cure = f"Did you mean {' or '.join(longer)}?"
        else:
            everything = api.fetch_event_versions(host=host)
            cure = did_you_mean(name, {each["name"] for each in everything}, 0.4)
    raise InputError(f"GWOSC has no event {name}. {cure or 'Give its name or its GPS time.'}")


def at_time(gps: float) -> Event:
    """With no versions, if no catalogue has an event then."""
    with _asking() as host:
        known = list(
            api.fetch_event_versions(segment=(gps - _SAME_EVENT, gps + _SAME_EVENT), host=host)
        )
        return Event(str(gps), gps, _event(known).versions if known else [])


def _event(versions: list[dict[str, Any]]) -> Event:
    """GWOSC's own default is the highest version, which may be another group's."""
    ranked = sorted(versions, key=lambda v: (not v["catalog"].startswith("GWTC"), -v["version"]))
    return Event(ranked[0]["name"], float(ranked[0]["gps"]), ranked)


def strain_urls(event: Event, start: int, end: int) -> dict[str, list[str]]:
    """For each detector, HDF5 files that hold as much as there is between two GPS times."""
    with _asking() as host:
        urls = _own_files(event, host)
        if not urls:  # from GWTC-4.0 on, there are only the files of the whole run
            for run in datasets.find_datasets(
                type="run", segment=(event.gps, event.gps + 1), host=host
            ):
                for det in api.fetch_run(run, host=host)["detectors"]:
                    if det not in urls and (
                        found := locate.get_run_urls(run, det, start, end, host=host)
                    ):
                        urls[det] = found
    if not urls:
        raise InputError(
            f"GWOSC has no strain at GPS {event.gps}. Check the time, or give files with --strain."
        )
    return urls


def _own_files(event: Event, host: str) -> dict[str, list[str]]:
    """Each detector's longest, of the most trusted version; but one cleaned of glitches first."""
    candidates = [
        (not any(mark in file["download_url"] for mark in _CLEANED), rank, -file["duration"], file)
        for rank, version in enumerate(event.versions)
        for file in _files_of(version["shortName"], host)
    ]
    urls: dict[str, list[str]] = {}
    for *_, file in sorted(candidates, key=lambda candidate: candidate[:3]):
        urls.setdefault(file["detector"], [file["download_url"]])
    return urls


def _files_of(version: str, host: str) -> list[dict[str, Any]]:
    try:
        return list(
            api.fetch_event_strain_data(version, sample_rate=_RATE, format="hdf5", host=host)
        )
    except requests.HTTPError as error:
        if error.response is None or error.response.status_code != HTTPStatus.NOT_FOUND:
            raise
        return []
