"""Source-frame masses in each of PyCBC's spellings, against a grid with astropy's cosmology."""

from functools import cache

import numpy as np
import pytest
from astropy.cosmology import Planck15
from integrals import log_mean, midpoints, over_time, scaled_loglr
from pycbc.inference.sampler import load_from_config
from scipy import stats
from scipy.interpolate import CubicSpline
from simulate import BBH, at, bounded, masses_of

EVENT = BBH.sampling("mchirp", "tc", "distance").but(snr=12)
TRUTH = masses_of(EVENT.truth)
REDSHIFTS = midpoints(0.15, 0.75, 120)
DISTANCES = Planck15.luminosity_distance(REDSHIFTS).value
VOLUMES = Planck15.comoving_volume(REDSHIFTS).value
ENDS = np.array([0.15, 0.75])
NEAR, FAR = Planck15.luminosity_distance(ENDS).value
# It cuts the posterior, so the mass bounds the distance.
SOURCE_MCHIRP = (14.0, 18.5)
MASS1 = TRUTH["mass1"] / TRUTH["mchirp"]

# The sampled parameter and its prior; the redshift and the distance from it; its mass on the grid.
WAYS = {
    "distance": (
        "distance",
        bounded("uniform_radius", "distance", NEAR, FAR),
        "redshift(distance)",
        None,
        DISTANCES**2 * np.gradient(DISTANCES),
    ),
    "redshift": (
        "z",
        bounded("uniform", "z", *ENDS),
        "z",
        "cosmological_quantity_from_redshift(z, 'luminosity_distance')",
        np.ones(len(REDSHIFTS)),
    ),
    "comoving_volume": (
        "comoving_volume",
        bounded("uniform", "comoving_volume", *Planck15.comoving_volume(ENDS).value),
        "redshift_from_comoving_volume(comoving_volume)",
        "distance_from_comoving_volume(comoving_volume)",
        np.gradient(VOLUMES),
    ),
    "a file": (
        "distance",
        {"name": "external_func_fromfile", "file_path": "density.txt", "column_index": 1},
        "redshift(distance)",
        None,
        DISTANCES * np.gradient(DISTANCES),
    ),
}


def config(way, mass, **options):
    name, prior, redshift, distance, _ = WAYS[way]
    cp = EVENT.config(**options)
    for old in ("mchirp", "distance"):
        cp.remove_option("variable_params", old)
        cp.remove_section(f"prior-{old}")
    cp.remove_section("waveform_transforms-mass1+mass2")
    scale = MASS1 if mass == "srcmass1" else 1.0
    mass1 = f"{MASS1 / scale} * {mass} * (1 + {redshift})"
    masses = {"inputs": f"{mass}, q, {name}", "mass1": mass1, "mass2": f"{mass1} / q"}
    cp.read_dict(
        {
            "variable_params": {mass: "", name: ""},
            f"prior-{mass}": bounded("uniform", mass, *np.multiply(SOURCE_MCHIRP, scale)),
            f"prior-{name}": prior,
            "waveform_transforms-mass1+mass2": {"name": "custom", **masses},
            "sampler": {"name": "relbin", "effective-samples": 500},
        }
    )
    if distance:
        transform = {"name": "custom", "inputs": name, "distance": distance}
        cp.read_dict({"waveform_transforms-distance": transform})
    return cp


@cache
def on_the_grid():
    """Source-frame chirp masses, and lnL over time and phase as (mass, redshift)."""
    detected, table = midpoints(21, 30, 120), []
    for mchirp in detected:
        _, overlap, norm = over_time(EVENT, EVENT.truth | {"mchirp": mchirp}, 600)
        table.append(
            log_mean(scaled_loglr(overlap[:, None], norm, TRUTH["distance"] / DISTANCES), axis=0)
        )
    masses = midpoints(*SOURCE_MCHIRP, 200)
    pairs = zip(REDSHIFTS, np.transpose(table), strict=True)
    columns = [CubicSpline(detected, x, extrapolate=False)(masses * (1 + z)) for z, x in pairs]
    return masses, np.nan_to_num(np.transpose(columns), nan=-99)


def assert_follows(samples, values, weights):
    levels = np.interp(samples, values, (np.cumsum(weights) - weights / 2) / weights.sum())
    assert stats.kstest(levels, "uniform").statistic < 2 / np.sqrt(500)


@pytest.mark.parametrize(
    ("way", "mass"),
    [
        ("redshift", "srcmchirp"),
        ("a file", "srcmass1"),
        # PyCBC takes many seconds to tabulate the cosmology.
        pytest.param("distance", "srcmchirp", marks=pytest.mark.slow),
        pytest.param("comoving_volume", "srcmchirp", marks=pytest.mark.slow),
        pytest.param("comoving_volume", "srcmass1", marks=pytest.mark.slow),
    ],
)
def test_posterior_and_evidence(way, mass, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    distances = np.linspace(NEAR, FAR, 200)
    np.savetxt("density.txt", np.column_stack([distances, distances]))
    cp = config(way, mass, marginalize_vector_params="tc")
    model = EVENT.model_of(cp)
    np.random.seed(0)  # noqa: NPY002 (as --seed does)
    sampler = load_from_config(cp, model, output_file="out.hdf")
    sampler.run()

    (masses, loglr), (name, *_, prior) = on_the_grid(), WAYS[way]
    weights = np.exp(loglr) * prior
    values = {"distance": DISTANCES, "z": REDSHIFTS, "comoving_volume": VOLUMES}[name]
    assert_follows(sampler.samples[name], values, weights.sum(axis=0))
    scale = MASS1 if mass == "srcmass1" else 1.0
    assert_follows(sampler.samples[mass], scale * masses, weights.sum(axis=1))
    result = sampler._result
    assert result.log_evidence == pytest.approx(log_mean(loglr, prior), abs=4 * result.error)
    assert result.calls < 10_000


def test_a_point_has_the_likelihood_of_its_redshifted_masses():
    source = EVENT.model_of(config("redshift", "srcmchirp", marginalize_vector_params="tc"))
    masses, loglr = on_the_grid()
    best = np.argmax(loglr.max(axis=0))
    for column in (best - 8, best, best + 8):
        row = np.argmax(loglr[:, column])
        point = {"srcmchirp": masses[row], "z": REDSHIFTS[column]}
        assert at(source, point) == pytest.approx(loglr[row, column], abs=0.02)
