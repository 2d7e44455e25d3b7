"""Calibration errors that are drawn, against a brute-force sum over their prior."""

import h5py
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax
from simulate import BBH, at
from slow_models import analysed

from pycbc_relbin.store.samples import read_samples

POINTS, WIDTH = np.geomspace(20, 500, 10), 0.04
NAMES = [
    f"recalib_{kind}_{det}_{n}"
    for det in ("h1", "l1")
    for kind in ("amplitude", "phase")
    for n in range(10)
]
SPLINE = {"model": "log_spline", "minimum_frequency": 20, "maximum_frequency": 500, "n_points": 10}
NORMAL = {n: {"name": "gaussian", f"{n}_mean": 0.02, f"{n}_var": WIDTH**2} for n in NAMES}
EVENT = BBH.setting(**dict.fromkeys(NAMES, 0.0)).sampling(mchirp=(24.8, 25.2), **NORMAL)
EVENT = EVENT.but(
    sections={"calibration": {f"{d}_{n}": x for d in ("h1", "l1") for n, x in SPLINE.items()}}
)


def loglr(masses, errors):
    """As (mass, draw), for ``errors`` as (draw, name)."""
    values = 0
    for det, own in zip(EVENT.detectors, errors.reshape(-1, 2, 2, 10).swapaxes(0, 1), strict=True):
        logs = np.log(np.clip(EVENT.frequencies(det), 20, 500))
        amplitude, phase = CubicSpline(np.log(POINTS), own, axis=2)(logs).swapaxes(0, 1)
        gains, weight = (1 + amplitude) * (2 + 1j * phase) / (2 - 1j * phase), EVENT.weight(det)
        strains = np.array([EVENT.strain(EVENT.truth | {"mchirp": m}, det) for m in masses])
        values += (strains * weight * EVENT.data[det].numpy().conj() @ gains.T).real
        values -= np.abs(strains) ** 2 * weight @ np.abs(gains.T) ** 2 / 2
    return values


def test_the_spline_in_log_f_goes_through_its_points():
    errors = np.random.default_rng(0).normal(0, WIDTH, (3, len(NAMES)))
    models = [EVENT.at_truth(marginalize_phase=False), EVENT.model("gaussian_noise")]
    for row, expected in zip(errors, loglr([25.0], errors)[0], strict=True):
        point = EVENT.truth | dict(zip(NAMES, row, strict=True))
        assert [at(model, point) for model in models] == pytest.approx([expected] * 2, abs=0.01)


def test_forty_parameters_cost_few_calls_and_have_their_posterior(tmp_path):
    result = analysed(EVENT.config(marginalize_phase=False), EVENT, tmp_path, 1000)
    errors = np.random.default_rng(0).normal(0.02, WIDTH, (6000, len(NAMES)))
    values = loglr(np.linspace(24.802, 25.198, 100), errors)
    assert result.log_bayes_factor == pytest.approx(logsumexp(values, b=1 / values.size), abs=0.12)
    expected, samples = (
        softmax(values).sum(axis=0) @ errors,
        read_samples(tmp_path / "posterior.hdf"),
    )
    assert np.abs(expected - 0.02).max() > 0.2 * WIDTH
    assert [samples[name].mean() for name in NAMES] == pytest.approx(expected, abs=0.15 * WIDTH)
    with h5py.File(tmp_path / "inference.hdf") as file:
        assert file["sampler_info"].attrs["ncalls"] < 4000
