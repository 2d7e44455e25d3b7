"""Every prior, constraint and transform of PyCBC's gives gaussian_noise's answer, or is refused."""

import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from astropy.utils import iers
from pycbc import distributions, transforms
from pycbc.distributions.constraints import constraints
from scipy.special import logsumexp
from simulate import BBH, TC, at, bounded

from pycbc_relbin import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pycbc_relbin.RelbinWarning")

EVENT = BBH.setting(mchirp=None, q=None, mass1=35.0, mass2=24.0).sampling("coa_phase").but(snr=12)
DISTANCE = EVENT.truth["distance"]
SKY = {"mean_ra": "2 rad", "mean_dec": "-1.2 rad"}
CHI_P = "mass1+mass2+xi1+xi2+chi_eff+chi_a+phi_a+phi_s"


def ranges(**limits):
    return {
        f"{end}-{n}": x
        for n, pair in limits.items()
        for end, x in zip(("min", "max"), pair, strict=True)
    }


def of_distance(name, **more):
    return "distance", bounded(name, "distance", DISTANCE / 3, 3 * DISTANCE, **more)


# The parameters, and the rest of their section.
PRIORS = {
    "uniform": of_distance("uniform"),
    "uniform_log10": of_distance("uniform_log10"),
    "uniform_radius": of_distance("uniform_radius"),
    "uniform_power_law": of_distance("uniform_power_law", dim=2),
    "gaussian": of_distance("gaussian", distance_mean=DISTANCE, distance_var=1e6),
    "fromfile": of_distance("fromfile", filename="draws.hdf"),
    "external_func_fromfile": ("distance", {"file_path": "density.txt", "column_index": 1}),
    "external": ("distance", {"module": "own_prior", "logpdf": "logpdf", "cdfinv": "cdfinv"}),
    "uniform_angle": ("polarization", {}),
    "sin_angle": ("inclination", {}),
    "cos_angle": ("dec", {}),
    "uniform_sky": ("ra+dec", {}),
    "uniform_solidangle": (
        "inclination+polarization",
        {"polar-angle": "inclination", "azimuthal-angle": "polarization"},
    ),
    "mchirp_from_uniform_mass1_mass2": ("mass1", ranges(mass1=(30, 40))),
    "q_from_uniform_mass1_mass2": ("mass2", ranges(mass2=(20, 30))),
    "independent_chip_chieff": (CHI_P, ranges(mass1=(34, 36), mass2=(23, 25)) | {"nsamples": 200}),
    "uniform_f0_tau": (
        "f0+tau",
        ranges(f0=(100, 300), tau=(0.002, 0.01)) | {"norm_tolerance": 0.05},
    ),
    "fixed_samples": ("distance", {"subname": "table", "sample-size": 3000}),
}
REFUSED_PRIORS = {
    "arbitrary": ("distance", {}, "FromFile"),
    "fisher_sky": ("ra+dec", SKY | {"sigma": "0.1 rad"}, "fisher_sky.*no density"),
    "uniform_disk_sky": ("ra+dec", SKY | {"radius": "0.1 rad"}, "uniform_disk_sky.*no density"),
    "healpix_sky": ("ra+dec", {"healpix_file": "map.fits"}, "healpix_sky"),
}
# The parameters that are sampled, and the rest of the section.
CONSTRAINTS = {
    "custom": ({"mass1": (30, 40), "mass2": (20, 30)}, {"constraint_arg": "mass1 + mass2 < 60"}),
    "supernovae_convex_hull": (
        dict.fromkeys(("coeff_0", "coeff_1", "coeff_2"), (-1, 1)),
        {"constraint_arg": "coeff_0", "principal_components_file": "hull.hdf", "hull_dimention": 2},
    ),
}

MASSES = {"mass1": (34, 36), "mass2": (23, 25)}
IN_PLANE = dict.fromkeys(("spin1x", "spin1y", "spin2x", "spin2y"), (0.05, 0.1))
WHERE = {
    "tc": (TC - 0.01, TC + 0.01),
    "ra": (1.9, 2.1),
    "dec": (-1.3, -1.1),
    "polarization": (0, 2),
}
SLOW_TRANSFORMS = ("geo_to_ssb", "lisa_to_ssb", "lisa_to_geo")
EOS = {"mass_param": "mass2", "lambda_param": "lambda2"}


def spherical(n):
    return {f"spin{n}_a": (0.1, 0.3), f"spin{n}_azimuthal": (0, 1), f"spin{n}_polar": (0.2, 0.6)}


def cartesian(n):
    return {f"spin{n}{axis}": (0.05, 0.2) for axis in "xyz"}


def between_frames(name):
    """The sky and the time of one frame, under new names in another."""
    source, target = name.split("_to_")
    kinds = ("tc", "longitude", "latitude", "polarization")
    names = {f"{kind}-{source}": name for kind, name in zip(kinds, WHERE, strict=True)}
    names |= {f"{kind}-{target}": f"{kind}_{target}" for kind in kinds}
    return WHERE, "+".join(f"{kind}_{target}" for kind in kinds), names


# The parameters that are sampled, the outputs, and the rest of the section.
TRANSFORMS = {
    "custom": ({"dt": (-0.01, 0.01)}, "tc", {"inputs": "dt", "tc": f"{TC} + dt"}),
    "custom_multi": (
        {"a": (0.1, 0.2), "b": (0.1, 0.2)},
        "ra+dec+polarization",
        {"inputs": "a, b", "ra, dec, polarization": "cartesian_to_spherical(a, b, a + b)"},
    ),
    "mchirp_q_to_mass1_mass2": ({"mchirp": (24, 26), "q": (1, 2)}, "mass1+mass2", {}),
    "mchirp_eta_to_mass1_mass2": ({"mchirp": (24, 26), "eta": (0.2, 0.25)}, "mass1+mass2", {}),
    "mass1_mass2_to_mchirp_q": (MASSES, "mchirp+q", {}),
    "mass1_mass2_to_mchirp_eta": (MASSES, "mchirp+eta", {}),
    "chirp_distance_to_distance": (
        {"chirp_distance": (99, 400), "mchirp": (24, 26)},
        "distance",
        {},
    ),
    "distance_to_chirp_distance": (
        {"distance": (999, 4e3), "mchirp": (24, 26)},
        "chirp_distance",
        {},
    ),
    "distance_to_redshift": ({"distance": (999, 4e3)}, "redshift", {}),
    "spherical_to_cartesian": (
        spherical(1),
        "spin1x+spin1y+spin1z",
        {axis: f"spin1{axis}" for axis in "xyz"}
        | {"radial": "spin1_a", "azimuthal": "spin1_azimuthal", "polar": "spin1_polar"},
    ),
    **{
        f"spherical_spin_{n}_to_cartesian_spin_{n}": (spherical(n), "+".join(cartesian(n)), {})
        for n in (1, 2)
    },
    **{
        f"cartesian_spin_{n}_to_spherical_spin_{n}": (cartesian(n), "+".join(spherical(n)), {})
        for n in (1, 2)
    },
    "aligned_mass_spin_to_cartesian_spin": (
        MASSES | {"chi_eff": (0, 0.2), "chi_a": (-0.2, 0)},
        "mass1+mass2+spin1z+spin2z",
        {},
    ),
    "cartesian_spin_to_aligned_mass_spin": (MASSES, "mass1+mass2+chi_eff+chi_a", {}),
    "precession_mass_spin_to_cartesian_spin": (
        MASSES | dict.fromkeys(("xi1", "xi2", "phi_a", "phi_s"), (0.05, 0.1)),
        "+".join(MASSES | IN_PLANE),
        {},
    ),
    "cartesian_spin_to_precession_mass_spin": (
        MASSES | IN_PLANE,
        "mass1+mass2+xi1+xi2+phi_a+phi_s",
        {},
    ),
    "cartesian_spin_to_chi_p": (IN_PLANE, "chi_p", {}),
    "align_total_spin": (
        IN_PLANE | {"thetajn": (0.5, 0.7), "phi_ref": (0, 1)},
        "+".join(["inclination", *cartesian(1), *cartesian(2)]),
        {},
    ),
    "log": ({"x": (1.1, 1.4)}, "spin1z", {"inputvar": "x", "outputvar": "spin1z"}),
    # PyCBC wants its section named for its input.
    "exponent": ({"x": (-2, -1)}, "x", {"inputvar": "x", "outputvar": "spin1x"}),
    "logit": ({"x": (0.5, 0.6)}, "spin1z", {"inputvar": "x", "outputvar": "spin1z"}),
    "lambda_from_tov_file": (MASSES, "lambda2", EOS | {"mass_lambda_file": "eos.txt"}),
    "lambda_from_multiple_tov_files": ({"eos": (1, 2.9)}, "lambda2", EOS | {"map_file": "map.txt"}),
    **{name: between_frames(name) for name in SLOW_TRANSFORMS},
}
# PyCBC cannot make these from a config.
REFUSED_TRANSFORMS = {
    "cartesian_to_spherical": (cartesian(1), "+".join(spherical(1)), {"x": "spin1x"}),
    "logistic": ({"x": (-2, 0)}, "x", {"inputvar": "x", "outputvar": "spin1z", "output": "spin1z"}),
    **{name: between_frames(name) for name in ("ssb_to_geo", "ssb_to_lisa", "geo_to_lisa")},
}


@pytest.fixture(autouse=True)
def users_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("draws.hdf", "w") as file:
        file["distance"] = DISTANCE * np.random.default_rng(0).uniform(0.5, 2, 50)
    with h5py.File("hull.hdf", "w") as file:
        file["coefficients"] = [[-1.0, -1], [1, -1], [0, 1]]
    np.savetxt("density.txt", [[DISTANCE / 2, 0], [DISTANCE, 2], [2 * DISTANCE, 1]])
    np.savetxt("eos.txt", [[10, 30], [40, 5]])
    for n in (1, 2):
        np.savetxt(f"{n}.dat", [[12, 10, 20 * n], [12, 40, 5]])
    (tmp_path / "map.txt").write_text("1.dat\n2.dat\n")
    own = SimpleNamespace(
        logpdf=lambda distance, **_: np.log(distance / (2 * DISTANCE**2)),
        cdfinv=lambda distance, **_: {"distance": 2 * DISTANCE * np.sqrt(distance)},
    )
    monkeypatch.setitem(sys.modules, "own_prior", own)
    with iers.conf.set_temp("auto_download", False):
        yield


def config(name, sections, replaced, **options):
    """The event's, with ``sections`` added and without the static values that they replace."""
    cp = EVENT.config(name, **options)
    cp.read_dict(sections | {"no_err_on_missing_cartesian_spins": {}})
    sampled = [n for tag in cp.get_subsections("prior") for n in tag.split("+")]
    cp.read_dict({"variable_params": dict.fromkeys(sampled, "")})
    for each in (*sampled, *replaced):
        cp.remove_option("static_params", each)
    return cp


def both(sections, replaced=(), **options):
    models = []
    for cp in (
        config("relbin", sections, replaced, epsilon=0.1, **options),
        config("gaussian_noise", sections, replaced),
    ):
        np.random.seed(0)  # noqa: NPY002 (PyCBC's priors use the global state)
        models.append(EVENT.model_of(cp))
    return models


def assert_the_same(ours, theirs):
    assert ours.variable_params == theirs.variable_params
    for row in theirs.prior_rvs(5):
        point = {name: float(row[name]) for name in theirs.variable_params}
        assert at(ours, point, "logprior") == pytest.approx(at(theirs, point, "logprior"), abs=1e-9)
    assert at(ours, ours.fiducial_params, "logprior") > -np.inf
    expected = at(theirs, ours.fiducial_params)
    assert at(ours, ours.fiducial_params) == pytest.approx(expected, abs=0.01)
    return expected


def uniform(limits):
    return {f"prior-{name}": bounded("uniform", name, *pair) for name, pair in limits.items()}


def prior_sections(name, params, options):
    return {
        f"prior-{params}": options | {"name": name},
        "table_sample-distance": of_distance("uniform_radius")[1],
    }


def test_the_tables_have_all_that_pycbc_ships():
    shipped = {
        n for n, kind in transforms.transforms.items() if "<locals>" not in kind.__qualname__
    }
    assert TRANSFORMS.keys() | REFUSED_TRANSFORMS.keys() == shipped
    assert PRIORS.keys() | REFUSED_PRIORS.keys() == distributions.distribs.keys()
    assert CONSTRAINTS.keys() == constraints.keys()


@pytest.mark.parametrize("name", PRIORS)
def test_a_prior(name):
    found = assert_the_same(*both(prior_sections(name, *PRIORS[name])))
    assert found > EVENT.loglr(EVENT.truth) - 0.5


@pytest.mark.parametrize("name", ["fromfile", "external", "external_func_fromfile", "gaussian"])
def test_a_prior_of_the_users_own_can_be_marginalised(name):
    ours, theirs = both(prior_sections(name, *PRIORS[name]), marginalize_distance=True)
    theirs.prior_rvs()  # PyCBC's external_func_fromfile has no density until it has been drawn from
    distances, step = np.linspace(DISTANCE / 2, 2 * DISTANCE, 150, endpoint=False, retstep=True)
    terms = [at(theirs, EVENT.truth | {"distance": d}, "logplr") for d in distances + step / 2]
    assert at(ours, EVENT.truth, "logplr") == pytest.approx(logsumexp(terms, b=step), abs=0.01)


@pytest.mark.parametrize("name", REFUSED_PRIORS)
def test_a_refused_prior(name):
    *prior, message = REFUSED_PRIORS[name]
    with pytest.raises(InputError, match=message):
        EVENT.model_of(config("relbin", prior_sections(name, *prior), ()))


@pytest.mark.parametrize(
    "name",  # PyCBC tries a million points on the hull, one by one
    [n if n == "custom" else pytest.param(n, marks=pytest.mark.slow) for n in CONSTRAINTS],
)
def test_a_constraint(name):
    limits, options = CONSTRAINTS[name]
    ours, theirs = both(uniform(limits) | {"constraint-1": options | {"name": name}})
    assert_the_same(ours, theirs)
    corner = EVENT.truth | {name: pair[1] - 0.01 for name, pair in limits.items()}
    assert at(ours, corner, "logprior") == at(theirs, corner, "logprior") == -np.inf


def transform_sections(name, limits, outputs, options):
    sections = uniform(limits) | {f"waveform_transforms-{outputs}": options | {"name": name}}
    if "lambda" in outputs:
        sections["static_params"] = {"approximant": "IMRPhenomD_NRTidal"}
    elif {"spin1x", "spin2x"} & {*limits, *outputs.split("+"), options.get("outputvar")}:
        sections["static_params"] = {"approximant": "IMRPhenomXP"}
    return sections


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW_TRANSFORMS)) for n in TRANSFORMS]
)
def test_a_transform(name):
    """PyCBC's class is applied here: gaussian_noise fails on what align_total_spin returns."""
    limits, outputs, _ = TRANSFORMS[name]
    sections = transform_sections(name, *TRANSFORMS[name])
    replaced = set(outputs.split("+")) - set(["spin1z", "spin2z"] if "thetajn" in limits else [])
    point = {n: sum(pair) / 2 for n, pair in limits.items()} | {"coa_phase": 1.0}
    references = {f"{n}_ref": value for n, value in point.items()}
    ours, theirs = both(sections, replaced, optimize_fiducial=False, **references)
    made = transforms.apply_transforms(theirs.static_params | point, theirs.waveform_transforms)
    expected = {n: np.asarray(made[n]).item() for n in getattr(made, "fieldnames", made)}
    theirs.waveform_transforms = None
    theirs.update(**expected)
    assert at(ours, point) == pytest.approx(theirs.loglr, abs=0.01)
    for each in expected.keys() - {"approximant"}:
        assert ours.current_params[each] == pytest.approx(expected[each], rel=1e-12)


@pytest.mark.parametrize("name", REFUSED_TRANSFORMS)
def test_a_refused_transform(name):
    sections = transform_sections(name, *REFUSED_TRANSFORMS[name])
    with pytest.raises((TypeError, AttributeError)):
        EVENT.model_of(config("gaussian_noise", sections, ()))
    with pytest.raises(InputError, match=f"waveform_transforms.*{name}"):
        EVENT.model_of(config("relbin", sections, ()))
