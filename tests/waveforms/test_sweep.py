"""The sweep of sweep.py: one model of each family here, and all of them with ``-m slow``."""

import pytest
from pycbc.waveform import fd_approximants, td_approximants
from simulate import BBH, at
from waveforms.sweep import Case, outcome_of, sweep

pytestmark = pytest.mark.lengthy

FAMILIES = {
    Case("TaylorF2", variant="tides"): "nodes",
    Case("TaylorF2", variant="no f_ref"): "nodes",
    Case("IMRPhenomD", variant="no f_ref"): "nodes",
    Case("IMRPhenomXAS", variant="non-GR"): "nodes",
    Case("IMRPhenomXAS_NRTidalv3", variant="quadrupole moment"): "nodes",
    Case("IMRPhenomNSBH", variant="aligned spins"): "nodes",
    Case("IMRPhenomPv2", variant="precession"): "nodes",
    Case("IMRPhenomPv2_NRTidal", variant="precession"): "nodes",
    Case("IMRPhenomXHM", variant="mode_array"): "nodes",
    Case("IMRPhenomXPHM", variant="precession"): "nodes",
    Case("IMRPhenomXO4a", variant="precession"): "full grid",
    Case("EccentricFD", variant="eccentricity"): "full grid",
    Case("TaylorF2Ecc"): "full grid",
    Case("IMRPhenomT", "td", "taper"): "full grid",
    Case("IMRPhenomXAS", variant="eccentricity"): "refused",
    Case("SpinTaylorT4Fourier"): "refused",
    Case("PhenSpinTaylor", "td"): "refused",
    Case("TaylorT3", "td"): "refused",
    Case("IMRPhenomXAS_NRTidalv3", variant="f_final"): "full grid",
    Case("IMRPhenomD_INTERP", variant="f_final"): "full grid",
    Case("SpinTaylorF2", variant="precession"): "full grid",
    Case("TaylorF2", "td", "aligned spins"): "full grid",
    Case("IMRPhenomXHM", "td", "aligned spins"): "full grid",
}


@pytest.fixture(scope="module", autouse=True)
def _loaded():
    """Each case's process inherits the compiled code."""
    at(BBH.sampling("mchirp", "tc").model(), BBH.truth)


@pytest.mark.parametrize("case", FAMILIES, ids=lambda case: f"{case.approximant}, {case.variant}")
def test_one_model_of_each_family(case):
    outcome = outcome_of(case)
    assert outcome.verdict == FAMILIES[case], outcome


def test_a_model_in_time_is_refused_without_its_data_files():
    outcome = outcome_of(Case("SEOBNRv5_ROM_NRTidalv3", "td"))
    assert not outcome.is_fault, outcome
    assert outcome.pycbc_runs or "LAL_DATA_PATH" in outcome.reason


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*fd_approximants(), *td_approximants()}))
def test_every_model_is_right_or_refused(name):
    assert not [(case, outcome) for case, outcome in sweep([name]) if outcome.is_fault]
