"""A slow model's time series: from its modes, and fine enough for its ringdown."""

import lal
import lalsimulation
import numpy as np
import pytest
from pycbc.waveform import waveform as registry
from reweighting import SPINS, in_time
from slow_models import IN_TIME

from pycbc_relbin import InputError
from pycbc_relbin.pipeline.choices import waveform_start
from pycbc_relbin.waveforms.generator import Grid
from pycbc_relbin.waveforms.probe import domain_of
from pycbc_relbin.waveforms.series import SeriesCall, SeriesOnGrid, step_for_ringdown

GRID = Grid(0.25, 1 / 2048, 80, 2400)
WEIGHT = ((GRID.frequencies / 50) ** -6 + 1 + (GRID.frequencies / 300) ** 2) ** -0.5


def binary(seed):
    rng = np.random.default_rng(seed)
    p = {"mass1": rng.uniform(40, 90), "mass2": rng.uniform(35, 60), "distance": 900.0}
    p |= dict(zip(SPINS, rng.uniform(-0.4, 0.4, 6), strict=True))
    p |= {"inclination": rng.uniform(0, np.pi), "coa_phase": rng.uniform(0, 2 * np.pi)}
    return p | IN_TIME | {"approximant": "IMRPhenomTPHM", "f_ref": 20.0, "delta_t": GRID.delta_t}


def difference(ours, theirs):
    return np.linalg.norm((np.array(ours)[:, 1:-1] - theirs) * WEIGHT) / np.linalg.norm(
        theirs * WEIGHT
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("source", ["polarizations", "modes", "co-precessing modes"])
def test_each_source_gives_lals_polarizations(source, seed):
    p = binary(seed)
    theirs = in_time(p, np.arange(GRID.stop) * GRID.delta_f, "IMRPhenomTPHM")[:, GRID.first :]
    assert difference(SeriesOnGrid(GRID, {}, source)(p), theirs) < 5e-4
    assert difference(SeriesCall(GRID.frequencies, {}, source)(p), theirs) < 2e-3


@pytest.mark.parametrize("seed", range(12))
def test_our_rotation_of_the_modes_is_lals_all_over_a_prior(seed):
    rng, p = np.random.default_rng(seed), binary(seed) | {"f_lower": 12.0}
    p |= dict(
        zip(("mass1", "mass2"), rng.permutation([70, 10] * rng.uniform(1, 4, 2)), strict=True)
    )
    p |= dict(zip(SPINS, rng.uniform(-0.57, 0.57, 6), strict=True))
    theirs = np.array(SeriesOnGrid(GRID, {}, "polarizations")(p))[:, 1:-1]
    assert difference(SeriesOnGrid(GRID, {}, "co-precessing modes")(p), theirs) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_our_rotation_of_the_modes_is_pyseobnrs(seed):
    pytest.importorskip("pyseobnr")
    p = binary(seed) | {"approximant": "SEOBNRv5PHM", "f_lower": 9.0, "mass1": 30.0 + 8 * seed}
    theirs = np.array(SeriesOnGrid(GRID, {}, "polarizations")(p))[:, 1:-1]
    assert difference(SeriesOnGrid(GRID, {}, "co-precessing modes")(p), theirs) < 2e-4


def test_one_call_of_the_modes_serves_every_view(monkeypatch):
    calls, original = [], lalsimulation.SimInspiralChooseTDModes
    monkeypatch.setattr(
        lalsimulation, "SimInspiralChooseTDModes", lambda *a: calls.append(a) or original(*a)
    )
    call, p = SeriesOnGrid(GRID, {}, "modes"), binary(9)
    views = [call(p | {name: 0.3}) for name in ("inclination", "coa_phase", "distance", "ra")]
    assert len(calls) == 1
    assert len({bytes(plus) for plus, _ in views}) == 4


@pytest.mark.parametrize("seed", range(20))
def test_the_rate_holds_the_ringdown(seed):
    rng = np.random.default_rng(seed)
    masses, spins = rng.uniform(5, 60, 2), rng.uniform(-0.9, 0.95, 2)
    p = binary(0) | dict.fromkeys(SPINS, 0.0) | dict(zip(SPINS[2::3], spins, strict=True))
    step = step_for_ringdown(p | {"mass1": masses[0], "mass2": masses[1], "delta_t": 1 / 256})
    found = lal.CreateCOMPLEX16Vector(1)
    vectors = (np.array([0, 0, spin]) for spin in spins)
    lalsimulation.SimIMREOBGenerateQNMFreqV2(
        found, *masses, *vectors, 5, 5, 1, lalsimulation.SEOBNRv4
    )
    assert 1 < np.pi / step / found.data[0].real < 2.4


@pytest.mark.parametrize(("name", "order"), [("IMRPhenomTPHM", 5), ("IMRPhenomT", 2)])
@pytest.mark.parametrize("mchirp", [10, 60, 150])
def test_every_mode_is_whole_when_it_enters_the_band(name, order, mchirp):
    options = waveform_start(name, 20.0, mchirp).options
    mass, f = mchirp * 2**0.2 * lal.MSUN_SI, options["f_lower"]
    plus, cross = lalsimulation.SimIMRPhenomT(mass, mass, 0, 0, 1, 0, 1 / 512, f, f, 0, None)
    after = int(512 * options["taper_window"]) + np.arange(2)
    strain = (plus.data.data - 1j * cross.data.data)[after]
    assert 10 < order / 2 * abs(np.angle(strain[1] / strain[0])) * 512 / (2 * np.pi) < 20.5


def test_without_pyseobnr_the_error_says_how_to_install_it(monkeypatch):
    for known in (registry.cpu_td, registry.cpu_fd):
        monkeypatch.delitem(known, "SEOBNRv5PHM", raising=False)
    with pytest.raises(InputError, match=r'pip install ".\[eob\]"'):
        domain_of({"approximant": "SEOBNRv5PHM"})
