"""The table of the catalogues' prior on distance: uniform in comoving volume and source time."""

from pathlib import Path

import numpy as np
from astropy.cosmology import Planck15

from pycbc_relbin.store.derived import redshift
from pycbc_relbin.store.files import atomic_path

DISTANCE_PRIOR = "distance-prior.txt"
_HEADER, _DILATED = "Luminosity distance (Mpc), density (1/Mpc)", ", with the factor 1 / (1 + z)"


def write_distance_prior(path: Path, farthest: float, like: Path | None = None) -> None:
    """A table that widens one ``like`` the first releases' is, as that, uniform in volume alone."""
    is_dilated = like is None or _DILATED in like.read_text(encoding="utf-8")
    distances = np.linspace(0.001, 1, 400) * farthest
    z = redshift(distances)
    slopes = Planck15.comoving_distance(z) + (1 + z) * Planck15.hubble_distance / Planck15.efunc(z)
    density = (Planck15.differential_comoving_volume(z) / slopes).value / (1 + z) ** is_dilated
    with atomic_path(path) as partial:
        table = np.transpose([distances, density / np.trapezoid(density, distances)])
        np.savetxt(partial, table, "%.7g", header=_HEADER + _DILATED * is_dilated)
