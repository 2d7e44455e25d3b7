"""The model as PyCBC's users meet it: in Python, from old configs, and on real strain."""

import numpy as np
import pytest
from pycbc.inference import models
from pycbc.workflow import WorkflowConfigParser
from simulate import BBH, at

from pycbc_relbin import InputError, RelativeBinning
from pycbc_relbin.adapter.core import core_of

MASSES = {"mass1": 35.3, "mass2": 23.5}
PLAIN = BBH.setting(mchirp=None, q=None, **MASSES)
NAMES = ("mass1", "mass2", "spin1z", "tc", "distance", "coa_phase", "ra")


def in_python(**more):
    return RelativeBinning(
        NAMES,
        low_frequency_cutoff={"H1": 20, "L1": 20},
        high_frequency_cutoff={"H1": 500, "L1": 500},
        static_params={n: v for n, v in PLAIN.truth.items() if n not in NAMES},
        **PLAIN.given(),
        **more,
    )


@pytest.mark.parametrize("options", [{}, {"epsilon": 0.2, "optimize_fiducial": False}])
def test_built_in_python_with_no_prior(options):
    model = in_python(fiducial_params={n: PLAIN.truth[n] for n in NAMES}, **options)
    model.update(**model.fiducial_params)
    assert model.loglr > PLAIN.loglr(PLAIN.truth) - 0.01
    for point in (PLAIN.truth, PLAIN.truth | {"mass1": 35.5, "spin1z": 0.21, "ra": 2.02}):
        assert at(model, point) == pytest.approx(PLAIN.loglr(point), abs=0.01)


def test_with_no_prior_it_needs_a_fiducial():
    with pytest.raises(InputError, match="mass1_ref"):
        in_python()


def test_the_callers_data_are_left_alone():
    given = BBH.given()
    models.read_from_config(BBH.sampling("q").config(epsilon=0.5), **given)
    for kind, by_detector in given.items():
        for det, series in by_detector.items():
            assert np.array_equal(series.numpy(), getattr(BBH, kind)[det].numpy())


@pytest.mark.parametrize("kind", [np.float64, np.array, lambda x: np.array([x]), int, np.float32])
def test_numbers_of_any_kind(kind):
    event = BBH.sampling("mchirp", "distance", "ra")
    model, point = event.quick(), {"mchirp": 25.0, "distance": 1000.0, "ra": 2.0}
    expected = at(model, point)
    assert at(model, {n: kind(v) for n, v in point.items()}) == pytest.approx(expected, abs=0.01)


def test_fiducial_amplitude():
    model, f = BBH.quick(), BBH.frequencies("H1")
    for det, amplitude in core_of(model).fiducial_amplitude(f[100:800]).items():
        assert amplitude / np.abs(BBH.strain(BBH.truth, det))[100:800] == pytest.approx(1, abs=0.01)


REFERENCES = {f"{n}_ref": v for n, v in MASSES.items()} | {"epsilon": 0.1}
REFERENCES |= {f"{n}_ref": BBH.truth[n] for n in ("tc", "ra", "dec", "spin1z")}
TUNING = {"sample_rate": 8192, "marginalize_vector_samples": 4000, "marginalize_phase": "True"}
OLD_CONFIGS = {
    "relative": ((), {"gammas": "-5 -2 3 5 7", "chi": 1}, 0.05),
    "relative_time": (
        ("polarization",), TUNING | {"marginalize_vector_params": "tc, polarization"}, 0.5
    ),
    "relative_time_dom": (
        ("polarization", "inclination", "ra", "dec"),
        TUNING | {
            "marginalize_vector_params": "polarization, tc, ra, dec, inclination",
            "peak_snr_threshold": 4.0,
            "marginalize_sky_initial_samples": 3e4,
        },
        1.0,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", OLD_CONFIGS)
def test_configs_of_pycbcs_models_need_only_another_name(name):
    """PyCBC's integrals over time scatter, and are not normalised: compare differences."""
    sampled, options, tolerance = OLD_CONFIGS[name]
    event = (
        BBH.setting(coa_phase=None).sampling("mchirp", "q", "tc", "distance", *sampled).but(snr=10)
    )
    np.random.seed(0)  # noqa: NPY002
    ours, theirs = (event.model(each, **REFERENCES | options) for each in ("relbin", name))
    assert set(ours.variable_params) == set(theirs.variable_params)

    def drop(model):
        return at(model, event.truth) - at(model, event.truth | {"mchirp": 26.0})

    assert drop(ours) > 2 * tolerance
    assert drop(ours) == pytest.approx(np.mean([drop(theirs) for _ in range(10)]), abs=tolerance)


def on_real_strain(path, **arguments):
    """Our lnL at the fiducial, and that of marginalized_phase."""
    cp = WorkflowConfigParser([str(path)])
    cp.set("model", "name", "relbin")
    model = models.read_from_config(cp, **arguments)
    cp.set("model", "name", "marginalized_phase")
    full = models.read_from_config(cp, data=model.data, psds=model.psds, **arguments)
    return at(model, model.fiducial_params), at(full, model.fiducial_params)


@pytest.mark.parametrize(("name", "best_known"), [("gw150914", 276.85), ("gw170817", 361.13)])
def test_real_strain(reference_problem, name, best_known):
    ours, theirs = on_real_strain(
        reference_problem(name), gates=None
    )  # as the best known was found
    assert ours > best_known - 1
    assert ours == pytest.approx(theirs, abs=0.01)


@pytest.mark.slow
def test_real_strain_with_gated_templates(reference_problem):
    """PyCBC rounds the gate to each template's own sample rate, which moves its lnL by 0.02."""
    ours, theirs = on_real_strain(reference_problem("gw170817"))
    assert ours == pytest.approx(theirs, abs=0.05)
