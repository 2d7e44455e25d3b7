"""The table of a prior on distance that is uniform in comoving volume."""

from pathlib import Path

import numpy as np
from astropy.cosmology import Planck15

from pycbc_relbin.store.derived import redshift
from pycbc_relbin.store.files import atomic_path

DISTANCE_PRIOR = "distance-prior.txt"


def write_distance_prior(path: Path, farthest: float) -> None:
    distances = np.linspace(0.001, 1, 400) * farthest
    z = redshift(distances)
    slopes = Planck15.comoving_distance(z) + (1 + z) * Planck15.hubble_distance / Planck15.efunc(z)
    density = (Planck15.differential_comoving_volume(z) / slopes).value
    with atomic_path(path) as partial:
        table = np.transpose([distances, density / np.trapezoid(density, distances)])
        np.savetxt(partial, table, "%.7g", header="Luminosity distance (Mpc), density (1/Mpc)")
