"""Whole runs on configs that tempt a rewriting to go wrong, against sums over a grid."""

import h5py
import lalsimulation
import numpy as np
import pytest
from integrals import midpoints
from scipy import stats
from scipy.special import i0e, logsumexp
from simulate import BBH, bounded

import pycbc_relbin
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.stages import run_stages
from pycbc_relbin.store.samples import read_samples

SAMPLES = 400


def analysed(event, folder, static=(), **sections):
    """``static`` names are taken out of the config, since the ``sections`` derive them."""
    cp = event.config()
    for name in static:
        cp.remove_option("static_params", name)
    cp.read_dict({"sampler": {"name": "relbin", "effective-samples": SAMPLES}} | sections)
    analysis = Analysis(cp, folder, "", given=event.given())
    list(run_stages(analysis, ["inference", "posterior", "table"]))
    return pycbc_relbin.load(folder), read_samples(folder / "posterior.hdf")


def marginal_loglr(event, **params):
    """Over an overall phase."""
    overlap, norm = event.overlaps(event.truth | params)
    return np.log(i0e(abs(overlap))) + abs(overlap) - norm / 2


def assert_follows(result, values, grid, log_terms):
    weights = np.exp(log_terms - logsumexp(log_terms))
    levels = np.interp(values, grid, np.cumsum(weights) - weights / 2)
    assert stats.kstest(levels, "uniform").statistic < 2 / np.sqrt(SAMPLES)
    error = result.log_bayes_factor_error
    assert result.log_bayes_factor == pytest.approx(logsumexp(log_terms), abs=0.02 + 4 * error)


@pytest.mark.parametrize(("mean", "width"), [(22.0, 0.3), (25.8, 0.05), (12.0, 1.5)])
def test_a_posterior_far_into_a_gaussian_prior(mean, width, tmp_path):
    prior = {"name": "gaussian", "mchirp_mean": mean, "mchirp_var": width**2}
    event = BBH.sampling(mchirp=prior).but(snr=25)
    result, samples = analysed(event, tmp_path)
    grid = midpoints(24.5, 25.6, 400)
    log_terms = [marginal_loglr(event, mchirp=mchirp) for mchirp in grid]
    log_terms += stats.norm.logpdf(grid, mean, width) + np.log(grid[1] - grid[0])
    assert abs(np.median(samples["mchirp"]) - mean) > 7 * width
    assert_follows(result, samples["mchirp"], grid, log_terms)


def test_a_posterior_beyond_an_extrinsic_priors_table_gets_a_warning(tmp_path):
    distance = BBH.but(snr=60).truth["distance"]
    prior = {
        "name": "gaussian",
        "distance_mean": 0.7 * distance,
        "distance_var": (distance / 50) ** 2,
    }
    event = BBH.sampling("q", distance=prior | {"min-distance": 1, "max-distance": 1e4}).but(snr=60)
    with pytest.warns(pycbc_relbin.RelbinWarning, match="distance so far into the tail"):
        analysed(event, tmp_path)


PRECESSING = BBH.setting(approximant="IMRPhenomPv2", q=4.0, spin1x=0.7, spin1y=0.0, coa_phase=None)
PRECESSING = PRECESSING.setting(inclination=1.0, mchirp=15.0).but(snr=25, seed=None)


def test_a_peak_across_the_ends_of_an_angle_in_degrees(tmp_path):
    spins = {"spin1x": "0.7 * cos(radians(turn))", "spin1y": "0.7 * sin(radians(turn))"}
    result, samples = analysed(
        PRECESSING.sampling(),
        tmp_path,
        spins,
        **{
            "variable_params": {"turn": ""},
            "prior-turn": bounded("uniform", "turn", 0, 360),
            "waveform_transforms-spin1x+spin1y": {"name": "custom", "inputs": "turn", **spins},
        },
    )
    grid = midpoints(-0.5, 0.5, 400)
    log_terms = np.log((grid[1] - grid[0]) / (2 * np.pi)) + np.array(
        [marginal_loglr(PRECESSING, spin1x=0.7 * np.cos(x), spin1y=0.7 * np.sin(x)) for x in grid]
    )
    assert_follows(result, np.radians((samples["turn"] + 180) % 360 - 180), grid, log_terms)


def test_the_table_is_of_one_waveform_under_a_marginalised_phase(tmp_path):
    """The polarisation stands in for the phase, which is then drawn from all of its range."""
    event = PRECESSING.sampling("polarization", "distance", mchirp=(14.9, 15.1))
    table, truth = analysed(event, tmp_path)[0].samples, event.truth
    for row in table[:10]:
        names = {"mass1": "mass_1", "mass2": "mass_2", "distance": "luminosity_distance"}
        names |= {"spin1x": "spin_1x", "spin1y": "spin_1y", "coa_phase": "phase"}
        params = {own: row[name] for own, name in (names | {"polarization": "psi"}).items()}
        others = {name: value for name, value in truth.items() if name not in ("mchirp", "q")}
        assert event.loglr(others | params) == pytest.approx(row["log_likelihood"], abs=0.05)
    spins, masses = (0.7, 0, truth["spin1z"], 0, 0, truth["spin2z"]), table["mass_1", "mass_2"][0]
    angles = lalsimulation.SimInspiralTransformPrecessingWvf2PE(1.0, *spins, *masses, 20, 0)
    assert table["theta_jn"].value == pytest.approx(angles[0], abs=0.01)


def test_a_hubble_constant_sampled_with_the_redshift(tmp_path):
    event = BBH.sampling().but(snr=15)
    scale, mchirp = event.truth["distance"] * 70 / 0.2, event.truth["mchirp"]
    formulas = {"mchirp": "source * (1 + z)", "distance": f"{scale} * z / hubble"}
    ranges = {"source": (0.8 * mchirp, 0.87 * mchirp), "z": (0.19, 0.21), "hubble": (30, 140)}
    result, samples = analysed(
        event,
        tmp_path,
        formulas,
        variable_params=dict.fromkeys(ranges, ""),
        **{f"prior-{name}": bounded("uniform", name, *ends) for name, ends in ranges.items()},
        **{
            f"waveform_transforms-{name}": {
                "name": "custom",
                "inputs": inputs,
                name: formulas[name],
            }
            for name, inputs in (("mchirp", "source, z"), ("distance", "z, hubble"))
        },
    )
    grid, z = midpoints(30, 140, 220), midpoints(0.19, 0.21, 10)[:, None, None]
    mchirps = midpoints(24.5, 25.5, 100)
    overlaps, norms = np.abs([event.overlaps(event.truth | {"mchirp": m}) for m in mchirps]).T
    size = (grid / 70 * 0.2)[:, None] / z
    loglr = np.log(i0e(size * overlaps)) + size * overlaps - size**2 * norms / 2
    cell = 0.01 / (1 + z) / (0.07 * mchirp) / (z.size * grid.size)
    assert_follows(result, samples["hubble"], grid, logsumexp(loglr, axis=(0, 2), b=cell))
    assert result.samples["chirp_mass_source"].value == pytest.approx(samples["source"])
    assert "the config's own" in str(result)
    with h5py.File(tmp_path / "posterior.hdf") as file:
        draws = file["sampler_info/weighted_draws"]
        assert logsumexp(draws["log_weight"]) == pytest.approx(result.log_bayes_factor, abs=1e-4)
        mean = np.average(draws["hubble"], weights=np.exp(draws["log_weight"]))
    assert mean == pytest.approx(samples["hubble"].mean(), abs=0.5)


def test_source_frame_masses_of_an_unknown_cosmology_are_left_out(tmp_path):
    event = BBH.sampling("distance")
    formula = {"mchirp": f"source * (1 + distance / {event.truth['distance']})"}
    sections = {
        "variable_params": {"source": ""},
        "prior-source": bounded("uniform", "source", 10, 15),
        "waveform_transforms-mchirp": {"name": "custom", "inputs": "source, distance", **formula},
    }
    with pytest.warns(pycbc_relbin.RelbinWarning, match="no source-frame masses"):
        names = analysed(event, tmp_path, formula, **sections)[0].samples.colnames
    assert [name for name in names if "chirp" in name or name == "redshift"] == ["chirp_mass"]
