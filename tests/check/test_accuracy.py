"""The check's statistics, on a unit Gaussian whose "exact" likelihood is displaced by SHIFT."""

import h5py
import numpy as np
import pytest
from pycbc.inference.io import PosteriorFile
from scipy.stats import norm
from tiny_runs import columns

from pycbc_relbin.check import accuracy
from pycbc_relbin.check.verdict import Check
from pycbc_relbin.errors import RelbinWarning

SHIFT = 0.3
X = norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def displaced(shift):
    measured = accuracy.measure(-(X**2) / 2, -((X - shift) ** 2) / 2, peak=0, tolerance=0.01)
    return Check(**measured, median_shifts={}, model="relbin", nodes=1, seconds=0)


@pytest.fixture
def source(tmp_path):
    with PosteriorFile(tmp_path / "binned.hdf", "w") as file:
        file.write_samples({"x": X})
        file.attrs["log_evidence"] = 5.0
    return tmp_path / "binned.hdf"


def test_errors_and_efficiency_match_their_closed_forms():
    check = displaced(SHIFT)
    assert check.efficiency == pytest.approx(np.exp(-(SHIFT**2)), rel=1e-3)
    assert check.rms_error == pytest.approx(np.hypot(SHIFT, SHIFT**2 / 2), rel=1e-3)
    assert not check.passed


def test_beta_is_the_slope_of_the_error_against_the_drop_from_the_peak():
    exact = 100 - X**2 / 2
    assert accuracy.measure(100 - 1.02 * X**2 / 2, exact, 100, 1)["beta"] == pytest.approx(0.02)


@pytest.mark.parametrize(("outliers", "passed"), [(9, True), (11, False)])
def test_the_tolerance_binds_99_percent_of_the_samples(outliers, passed):
    binned = np.where(np.arange(1000) < outliers, -1.0, 0.005)
    assert accuracy.measure(binned, np.zeros(1000), 1, 0.01)["passed"] is passed


def test_median_shifts_are_in_standard_deviations_even_for_a_gps_time():
    weights = np.exp(SHIFT * X)
    named = {"x": 7 * X, "tc": 1187008882 - 1e-3 * X, "fixed": np.ones_like(X)}
    shifts = accuracy.median_shifts(named, weights / weights.sum())
    assert shifts == pytest.approx({"x": SHIFT, "tc": -SHIFT, "fixed": 0}, abs=1e-3)


def test_reweighting_gives_the_exact_posterior_and_evidence(source, tmp_path):
    check = displaced(SHIFT)
    chosen = {"x": X, "loglikelihood": -(X**2) / 2}
    accuracy.write_reweighted(source, tmp_path / "exact.hdf", chosen, check, seed=0)
    redrawn = columns(tmp_path / "exact.hdf")
    assert (redrawn["x"].mean(), redrawn["x"].std()) == pytest.approx((SHIFT, 1), abs=0.005)
    assert redrawn["loglikelihood"] == pytest.approx(-((redrawn["x"] - SHIFT) ** 2) / 2)
    with h5py.File(tmp_path / "exact.hdf") as file:
        # Displacing a Gaussian leaves its integral alone.
        assert file.attrs["log_evidence"] == pytest.approx(5, abs=1e-3)


def test_reweighting_that_leaves_few_samples_warns(source, tmp_path):
    with pytest.warns(RelbinWarning, match="effective samples"):
        accuracy.write_reweighted(source, tmp_path / "exact.hdf", {"x": X}, displaced(3), seed=0)
