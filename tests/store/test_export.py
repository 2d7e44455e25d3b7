"""The table for PESummary: against waveforms, brute-force sums, and the tools that read it."""

import h5py
import lal
import numpy as np
import pytest
from astropy.cosmology import Planck15
from pycbc.detector import Detector
from scipy import stats
from simulate import BBH, EVERYTHING, TC
from tiny_runs import QUICK

from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.report import quoted, skymap
from pycbc_relbin.store import export
from pycbc_relbin.store.derived import derive, heavier_first
from pycbc_relbin.store.posterior_file import make_posterior
from pycbc_relbin.store.samples import point
from pycbc_relbin.store.table import read_table, write_table
from pycbc_relbin.waveforms.sequence import SPINS
from pycbc_relbin.waveforms.waveform import IN_PLANE_SPINS

PYCBC = {"mass_1": "mass1", "mass_2": "mass2", "luminosity_distance": "distance", "ra": "ra"}
PYCBC |= {"dec": "dec", "psi": "polarization", "phase": "coa_phase", "iota": "inclination"}
PYCBC |= {"geocent_time": "tc"} | {name.replace("spin", "spin_"): name for name in SPINS}


def draws(count):
    rng = np.random.default_rng(0)
    ranges = {"mass1": (10, 40), "mass2": (10, 40), "distance": (100, 9000), "ra": (-3, 3)}
    ranges |= {"dec": (-1, 1), "polarization": (0, 6), "coa_phase": (0, 6), "inclination": (0, 3)}
    ranges |= {"tc": (TC, TC + 0.01), "f_ref": (20, 20), "loglr": (0, 9), "logprior": (0, 1)}
    ranges |= dict.fromkeys(SPINS, (-0.5, 0.5)) | dict.fromkeys(("lambda1", "lambda2"), (0, 900))
    return {name: rng.uniform(*limits, count) for name, limits in ranges.items()}


def in_pycbcs_terms(table, row):
    return {old: float(table[new][row]) for new, old in PYCBC.items() if new in table}


@pytest.mark.parametrize("approximant", ["IMRPhenomXPHM", "IMRPhenomXHM", "IMRPhenomPv2"])
def test_swapping_the_bodies_keeps_the_waveform(approximant):
    given, static = draws(8), {"approximant": approximant, "f_lower": 18.0, "f_ref": 20.0}
    tides = [given.pop(name) for name in ("lambda1", "lambda2")]
    given |= dict.fromkeys(IN_PLANE_SPINS, np.zeros(8)) if approximant == "IMRPhenomXHM" else {}
    table = derive(export.with_bodies_ordered(given, static, 20.0), ["H1"])
    assert 0 < np.mean(given["mass1"] < given["mass2"]) < 1
    assert np.all((table["mass_ratio"] <= 1) & (table["psi"] >= 0) & (table["psi"] < np.pi))
    for row in range(8):
        before = {name: point(given, row)[name] for name in PYCBC.values()}
        first, second = (
            BBH.strain(static | p, "H1") for p in (before, in_pycbcs_terms(table, row))
        )
        assert np.linalg.norm(first - second) < 1e-4 * np.linalg.norm(first)
    ordered = heavier_first(given | {"lambda1": tides[0], "lambda2": tides[1]}, True)
    assert np.array_equal(ordered["lambda1"], np.where(given["mass1"] > given["mass2"], *tides))


def test_times_and_redshifts():
    given = draws(5)
    table = derive(given, ["H1", "V1"], frame="L1")
    distances = Planck15.luminosity_distance(table["redshift"]).value
    assert distances == pytest.approx(given["distance"], rel=1e-6)
    for row in range(5):
        where = given["ra"][row], given["dec"][row], lal.LIGOTimeGPS(TC)
        for det, time in {"V1": table["V1_time"], "L1": given["tc"]}.items():
            delay = lal.TimeDelayFromEarthCenter(Detector(det).location, *where)
            assert time[row] - table["geocent_time"][row] == pytest.approx(delay, abs=3e-6)


@pytest.mark.parametrize(
    "options", [EVERYTHING, {"marginalize_phase": False}], ids=["drawn", "kept"]
)
def test_each_row_has_its_own_snrs_and_prior(options, tmp_path):
    angles = options.get("marginalize_vector_params", "").replace(",", "").split()
    event = BBH.sampling("mchirp", "distance", *angles)
    cp = event.config(**event.references(), optimize_fiducial=False, epsilon=0.1, **options)
    cp.read_dict({"sampler": QUICK})
    model = infer(cp, tmp_path / "inference.hdf", 1, 0, event.given())
    make_posterior(model, tmp_path / "inference.hdf", tmp_path / "posterior.hdf", 1, 0)
    if not angles:  # as dynesty leaves it
        with h5py.File(tmp_path / "posterior.hdf", "a") as file:
            for name in ("loglr", "H1_cplx_loglr", "H1_optimal_snrsq"):
                del file["samples"][name]
    export.write_samples(model, tmp_path / "posterior.hdf", tmp_path / "samples.h5")
    table, theirs = read_table(tmp_path / "samples.h5"), event.model("gaussian_noise")
    for row in range(5):
        params = {n: x for n, x in event.truth.items() if n not in ("mchirp", "q")}
        params |= in_pycbcs_terms(table, row)
        assert table["log_likelihood"][row] == pytest.approx(event.loglr(params), abs=0.05)
        for det in event.detectors:
            strain, weight = event.strain(params, det), event.weight(det)
            optimal = np.sqrt(weight @ np.abs(strain) ** 2)
            matched = np.vdot(strain, weight * event.data[det].numpy()).real / optimal
            assert table[f"{det}_optimal_snr"][row] == pytest.approx(optimal, abs=0.01)
            assert table[f"{det}_matched_filter_snr"][row] == pytest.approx(matched, abs=0.01)
        sampled = {n: params.get(n, table["chirp_mass"][row]) for n in theirs.variable_params}
        assert table["log_prior"][row] == pytest.approx(
            theirs.prior_distribution(**sampled) - np.log(2 * np.pi) * bool(angles), abs=0.05
        )


@pytest.mark.parametrize("widths", [(0.05, 0.05), (0.4, 0.01)], ids=["a patch", "an arc"])
def test_the_sky_area_of_a_normal_distribution(widths):
    ra, dec = np.random.default_rng(0).normal(0, widths, (3000, 2)).repeat([1, 3] * 1500, axis=0).T
    area = np.pi * np.prod(np.degrees(widths)) * stats.chi2(2).ppf(0.9)
    assert skymap.sky_area(ra + 3, dec) == pytest.approx(area, rel=0.15)


def test_quoted_numbers():
    assert quoted.interval(29.54, 31.16, 32.71) == ("31.2", "1.6", "1.6")
    assert quoted.interval(348, 502, 644) == ("500", "140", "150")
    assert quoted.interval(0.1 + 0.2 - 1e-16, 0.3, 0.1 + 0.2) == ("0.3", "", "")
    assert quoted.utc(1187008882.4296) == "2017-08-17 12:41:04.430"


@pytest.mark.slow
def test_pesummary_reads_it_and_derives_the_same(tmp_path):
    read = pytest.importorskip("pesummary.io", reason="needs pesummary, and matplotlib<3.11").read
    from pesummary.gw.conversions import convert

    table = derive(heavier_first(draws(200), True), ["H1", "L1"])
    write_table(table, tmp_path / "posterior_samples.h5")
    theirs = read(str(tmp_path / "posterior_samples.h5"), package="gw").samples_dict
    for name, column in table.items():
        assert np.array(theirs[name]) == pytest.approx(column), name
    basic = "mass_1 mass_2 a_1 a_2 tilt_1 tilt_2 phi_12 phi_jl theta_jn phase lambda_1 lambda_2"
    basic += " luminosity_distance ra dec psi geocent_time reference_frequency log_likelihood"
    derived = convert(
        {name: table[name] for name in basic.split()}, f_ref=20, f_low=20, disable_remnant=True
    )
    for name in table.keys() - {"log_prior", "reference_frequency", "H1_time", "L1_time"}:
        assert np.array(derived[name]) == pytest.approx(table[name], rel=1e-4, abs=1e-6), name


@pytest.mark.slow
def test_ligo_skymap_agrees_on_the_area_and_credits_us(tmp_path):
    io = pytest.importorskip("ligo.skymap.io", reason="needs the skymap extra")
    from ligo.skymap.postprocess import crossmatch

    given, rng = draws(2000), np.random.default_rng(1)
    given |= {"ra": rng.normal(2, 0.1, 2000), "dec": rng.normal(0, 0.03, 2000)}
    table = derive(given | {"distance": rng.normal(500, 50, 2000)}, ["H1", "L1"])
    write_table(table, tmp_path / "posterior_samples.h5")
    assert len(io.read_samples(str(tmp_path / "posterior_samples.h5"))["ra"]) == 2000
    skymap.write_map(table, tmp_path / "skymap.fits", "GW150914", seed=0)
    sky_map = io.read_sky_map(str(tmp_path / "skymap.fits"), moc=True)
    assert sky_map.meta["origin"] == "pycbc-relbin"
    (area,) = crossmatch(sky_map, contours=[0.9]).contour_areas
    assert skymap.sky_area(table["ra"], table["dec"]) == pytest.approx(area, rel=0.15)
