"""The stated errors of quantiles, against their scatter over many resampled results."""

import numpy as np
import pytest

from pycbc_relbin.importance.weights import systematic
from pycbc_relbin.store.quantile_errors import quantiles_with_errors


def test_they_are_the_scatter_of_importance_samples():
    rng, tables = np.random.default_rng(0), []
    for _ in range(300):
        x = rng.normal(0, 0.9, 3000)
        picks = systematic(np.exp((x / 0.9) ** 2 / 2 - x**2 / 2), 6000, rng)
        columns = {"x": x[picks], "drawn": x[picks] + rng.normal(size=6000), "fixed": 0 * x[picks]}
        tables.append(quantiles_with_errors(columns))
    for name in ("x", "drawn"):
        values, errors = np.transpose([table[name] for table in tables], (1, 0, 2))
        assert values.std(axis=0) == pytest.approx(errors.mean(axis=0), rel=0.35)
        assert np.all(values.std(axis=0) < 1.2 * errors.mean(axis=0))
    assert not tables[0]["fixed"].any()
