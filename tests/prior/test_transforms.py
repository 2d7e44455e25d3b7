"""The cheap transforms against PyCBC's own."""

import pickle

import numpy as np
import pytest
from pycbc import transforms

from pycbc_relbin.prior.transforms import quick_transforms, scalar_formula

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

INPUTS = ("mchirp", "q", "eta", "chi_eff", "chi_a")
EXPRESSIONS = [
    "q",
    "1187008882.4 + q / 10",
    "arccos(q) + pi * e",
    "q ** 0.3 / chi_eff",
    "(q > 1) * mchirp % 2",
    "mass1_from_mchirp_q(mchirp, q=q)",
    "primary_mass(mchirp, q) ** 0.5",
    "chi_p(mchirp, q, eta, 0.1, 0.2, eta)",
    "spin1z_from_mass1_mass2_chi_eff_chi_a(mchirp, q, chi_eff, chi_a)",
]


def custom(**expressions):
    return transforms.CustomTransform(INPUTS, list(expressions), expressions)


CHAINS = [
    [],
    [transforms.MchirpQToMass1Mass2(), transforms.AlignedMassSpinToCartesianSpin()],
    [transforms.MchirpQToMass1Mass2("a", "b", "eta", "chi_a")],
    [transforms.MchirpEtaToMass1Mass2()],
    [transforms.SphericalToCartesian("x", "y", "z", "q", "eta", "mchirp")],
    [custom(q="mchirp", mchirp="q"), transforms.MchirpQToMass1Mass2()],
    [custom(x="q[::-1]")],
    [custom(x="lambda_tilde(mchirp, q, 100 * eta, 300)")],
    *([custom(x=expression)] for expression in EXPRESSIONS),
]


@pytest.mark.parametrize("chain", CHAINS)
def test_agrees_with_pycbc(chain):
    rng = np.random.default_rng(0)
    quick = pickle.loads(pickle.dumps(quick_transforms(chain)))
    rows = [
        *rng.uniform(0.01, [2, 2, 0.25, 1, 1], (20, 5)).tolist(),
        *rng.uniform(0.01, 2, (10, 5)),
        *(np.full(5, value) for value in (0, 0.25, np.nan, np.inf)),
        [1, 2, 1, 1, 1],
        rng.uniform(0.01, 0.25, (5, 3)),
    ]
    for row in rows:
        point = dict(zip(INPUTS, row, strict=True))
        expected = transforms.apply_transforms(dict(point), chain)
        result = quick(point)
        assert result.keys() == expected.keys()
        for name, value in expected.items():
            np.testing.assert_allclose(result[name], value, rtol=1e-13)


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_common_expressions_take_the_short_way(expression):
    point = dict.fromkeys(INPUTS, 0.2)
    expected = custom(x=expression).transform(point)["x"]
    assert scalar_formula(expression, INPUTS)(point) == pytest.approx(expected, rel=1e-13)


def test_a_mistake_fails_as_in_pycbc():
    with pytest.raises(TypeError):
        quick_transforms([custom(x="unknown + q")])(dict.fromkeys(INPUTS, 0.2))
