"""Where on the sky a posterior lies: its area, and the map that ligo.skymap makes of it."""

import logging
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.progress import counting_seconds
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store.files import atomic_path
from pycbc_relbin.store.samples import count

_NEIGHBOURS, _LEAST_DIRECTIONS = 8, 100
_SAMPLES_IN_A_MAP = 2000

logger = logging.getLogger(__name__)


def is_located(table: Samples) -> bool:
    """Whether there are enough different directions to speak of an area."""
    return {"ra", "dec"} <= table.keys() and all(
        len(np.unique(table[name])) >= _LEAST_DIRECTIONS for name in ("ra", "dec")
    )


def sky_area(ra: FloatArray, dec: FloatArray, share: float = 0.9) -> float:
    """The smallest that holds ``share`` of the samples, in square degrees.

    Each sample stands for the area between its neighbours. Other neighbours rank it, so that
    chance does not pick the small areas.
    """
    places, repeats = np.unique(np.transpose([ra, dec]), axis=0, return_counts=True)
    ra, dec = places.T
    vectors = np.transpose([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    order, areas = np.random.default_rng(0).permutation(len(vectors)), []
    thirds = [order[n::3] for n in range(3)]
    for own, ranking, sizing in (np.roll(range(3), n) for n in range(3)):
        weights, each = repeats[thirds[own]] / repeats[thirds[own]].sum(), []
        for rows in (thirds[ranking], thirds[sizing]):
            chords, nearest = KDTree(vectors[rows]).query(vectors[thirds[own]], _NEIGHBOURS)
            held = repeats[rows][nearest].sum(axis=1) / repeats[rows].sum()
            each.append(np.pi * chords[:, -1] ** 2 / held)  # one over the density
        inside = np.argsort(each[0])
        inside = inside[np.cumsum(weights[inside]) <= share]
        areas.append(weights[inside] @ each[1][inside])
    return float(np.mean(areas) * np.degrees(1) ** 2)


def can_make_map() -> bool:
    return find_spec("ligo") is not None and find_spec("ligo.skymap") is not None


def write_map(table: Samples, path: Path, name: str, seed: int) -> None:
    """A failure is only a warning, since the posterior is whole without the map."""
    logger.info("Making %s, which takes about a minute; --no-skymap leaves it out", path.name)
    try:
        with seeded(seed), counting_seconds("Sky map"):
            _write_map(table, path, name)
    except (ValueError, ImportError, ArithmeticError) as error:
        message = f"ligo.skymap could not make {path.name}: {error}."
        warnings.warn(message, RelbinWarning, stacklevel=2)


def _write_map(table: Samples, path: Path, name: str) -> None:
    from ligo.skymap import io, kde  # slow to import, and optional

    rows = np.random.default_rng(0).permutation(count(table))[:_SAMPLES_IN_A_MAP]
    distance = table.get("luminosity_distance", np.zeros(1))
    if has_depth := len(np.unique(distance)) >= _LEAST_DIRECTIONS:
        points = np.transpose([table["ra"], table["dec"], distance])[rows]
        density = kde.Clustered2Plus1DSkyKDE(points, trials=5, jobs=1)
    else:
        points = np.transpose([table["ra"], table["dec"]])[rows]
        density = kde.Clustered2DSkyKDE(points, trials=5, jobs=1)
    sky_map = density.as_healpix()
    detectors = [n.split("_")[0] for n in table if n.endswith("_time") and n != "geocent_time"]
    sky_map.meta |= {
        "creator": "pycbc-relbin",
        "origin": "pycbc-relbin",  # or it would credit the LIGO-Virgo-KAGRA collaboration
        "objid": name.encode("ascii", "replace").decode(),
        "instruments": set(detectors),
        "gps_time": float(np.median(table["geocent_time"])),
    }
    if has_depth:
        sky_map.meta |= {"distmean": distance.mean(), "diststd": distance.std()}
    with atomic_path(path) as partial:
        io.write_sky_map(str(partial), sky_map, nest=True)
