"""Summary data against sums over every frequency, and their noise against explicit noise."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pycbc.types import Array

from pycbc_relbin.binning import bin_edges, node_weights, spline_basis, summary_data, svd_basis

STEP = 0.125
F = np.arange(80, 4400) * STEP
BAND = (F >= 20) & (F < 500)
PSD = 1 + (40 / F) ** 4 + (F / 200) ** 2
FIDUCIAL = 100 * F ** (-7 / 6) * np.exp(-300j * (F / 20) ** (-5 / 3))
# The second component overlaps the first, so that their cross terms matter.
COMPONENTS = np.array([FIDUCIAL, 0.5 * FIDUCIAL * np.exp(2j * np.log(F))])


def noise(rng, count=1):
    return rng.standard_normal((count, len(F), 2)) @ [1, 1j] * np.sqrt(PSD / (4 * STEP))


DATA = FIDUCIAL + noise(np.random.default_rng(0))[0]


def inner(a, b):
    return 4 * STEP * np.sum((a * b.conj() / PSD)[..., BAND], axis=-1)


def ratio(f, chirp=0.6, delay=0.5):
    return np.exp(1j * chirp * (f / 20) ** (-5 / 3) + 1j * delay * f / 100)


def basis_named(name, count=16):
    if name != "svd":
        return spline_basis(np.geomspace(20, 500, count), name)
    f = np.geomspace(20, 500, 200)
    examples = [ratio(f, *draw) for draw in np.random.default_rng(1).uniform(-1, 1, (100, 2))]
    return svd_basis(f, np.array(examples), count)


BASES = [1, 2, 3, 4, 5, "svd"]


def test_the_papers_four_sums():
    edges = bin_edges(20, 500)
    summary = summary_data(F, DATA, PSD, FIDUCIAL, edges)
    for b in range(len(edges) - 1):
        inside = (edges[b] <= F) & (edges[b + 1] > F)
        lever = F - edges[b : b + 2].mean()
        assert summary.a0[b] == pytest.approx(inner(DATA * inside, FIDUCIAL))
        assert summary.a1[b] == pytest.approx(inner(DATA * inside * lever, FIDUCIAL))
        assert summary.b0[b] == pytest.approx(inner(FIDUCIAL * inside, FIDUCIAL).real)
        assert summary.b1[b] == pytest.approx(inner(FIDUCIAL * inside * lever, FIDUCIAL).real)


def test_the_papers_error_falls_quadratically():
    strain = FIDUCIAL * ratio(F)

    def errors(epsilon):
        edges = bin_edges(20, 500, epsilon)
        found = summary_data(F, FIDUCIAL, PSD, FIDUCIAL, edges).overlaps(ratio(edges))
        return np.abs(np.array(found) - [inner(FIDUCIAL, strain), inner(strain, strain)])

    assert errors(0.5) / errors(0.25) == pytest.approx([4, 4], rel=0.1)


@pytest.mark.parametrize("name", BASES)
@pytest.mark.parametrize("carriers", [FIDUCIAL, COMPONENTS], ids=["one", "two"])
def test_weights_give_the_overlaps_of_the_interpolated_waveform(name, carriers):
    basis, rng = basis_named(name), np.random.default_rng(2)
    values = rng.normal(size=(*carriers.shape[:-1], 16, 2)) @ [1, 1j]
    strain = np.atleast_2d(carriers * (values @ basis.matrix(F.clip(20, 500)).T)).sum(axis=0)
    overlap, norm = node_weights(F, DATA, PSD, carriers, basis).overlaps(values)
    assert overlap == pytest.approx(inner(DATA, strain), rel=1e-5)
    assert norm == pytest.approx(inner(strain, strain).real, rel=1e-5)


@pytest.mark.parametrize(("name", "count"), [(1, 400), (3, 40), (5, 30), ("svd", 12)])
def test_weights_converge_on_the_true_likelihood(name, count):
    basis, strain = basis_named(name, count), FIDUCIAL * ratio(F)
    overlap, norm = node_weights(F, DATA, PSD, FIDUCIAL, basis).overlaps(ratio(basis.nodes))
    exact = inner(DATA - strain / 2, strain).real
    assert overlap.real - norm / 2 == pytest.approx(exact, abs=0.01)
    assert abs(exact - inner(DATA - FIDUCIAL / 2, FIDUCIAL).real) > 10


@pytest.mark.parametrize("name", BASES)
@pytest.mark.parametrize("carriers", [FIDUCIAL, COMPONENTS], ids=["one", "two"])
def test_summary_noise_has_the_mean_and_covariance_of_explicit_noise(name, carriers):
    basis, rng, count = basis_named(name, 8), np.random.default_rng(3), 1500
    probes = rng.normal(size=(4, len(np.atleast_2d(carriers)), 8, 2)) @ [1, 1j]
    probes[1:] += probes[0]  # correlated
    strains = (probes @ basis.matrix(F.clip(20, 500)).T * carriers).sum(axis=1)
    explicit = (FIDUCIAL + noise(rng, count)) @ (4 * STEP * BAND * strains.conj() / PSD).T
    weights = node_weights(F, FIDUCIAL, PSD, carriers, basis)
    noisy = [weights.with_noise(rng) for _ in range(count)]
    drawn = np.array([[each.overlaps(probe)[0] for probe in probes] for each in noisy])
    explicit, drawn = explicit.view(float), drawn.view(float)  # real and imaginary parts apart
    scale = explicit.std(axis=0)
    error = np.sqrt(2 / count)
    assert (drawn.mean(axis=0) - explicit.mean(axis=0)) / scale == pytest.approx(0, abs=4 * error)
    assert np.cov((drawn / scale).T) == pytest.approx(np.cov((explicit / scale).T), abs=6 * error)
    assert noisy[0].overlaps(probes[0])[1] == weights.overlaps(probes[0])[1]


@pytest.mark.parametrize("bad", [0, -1, np.nan])
def test_a_bad_psd_matters_only_in_the_band(bad):
    edges = bin_edges(20, 500)
    for summarise, bins in ((summary_data, edges), (node_weights, spline_basis(edges))):
        clean = summarise(F, DATA, PSD, FIDUCIAL, bins).overlaps(ratio(edges))
        outside = summarise(F, DATA, np.where(BAND, PSD, bad), FIDUCIAL, bins)
        assert outside.overlaps(ratio(edges)) == clean
        with pytest.raises(ValueError, match="psd"):
            summarise(F, DATA, np.where(F == 60, bad, PSD), FIDUCIAL, bins)


EDGES = bin_edges(20, 500)
GOOD = {"frequencies": F, "data": DATA, "psd": PSD, "fiducial": FIDUCIAL}


@pytest.mark.parametrize(
    ("changes", "edges", "message"),
    [
        ({"data": DATA[1:]}, EDGES, "one grid"),
        ({"frequencies": np.geomspace(10, 550, len(F))}, EDGES, "even steps"),
        ({"frequencies": F[::-1]}, EDGES, "even steps"),
        ({"data": np.where(F == 60, np.nan, DATA)}, EDGES, "data is not finite"),
        ({"fiducial": np.where(F == 60, np.inf, FIDUCIAL)}, EDGES, "fiducial is not finite"),
        ({}, 2 * EDGES, "narrow the band"),
        ({}, EDGES[::-1], "rising"),
    ],
)
def test_bad_arrays_are_refused(changes, edges, message):
    with pytest.raises(ValueError, match=message):
        summary_data(**GOOD | changes, edges=edges)
    with pytest.raises(ValueError, match=message):
        node_weights(**GOOD | changes, basis=spline_basis(edges))


@pytest.mark.parametrize("kind", [list, Array])
def test_lists_and_pycbcs_arrays_will_do(kind):
    given = {name: kind(values) for name, values in GOOD.items()}
    for summarise, bins in ((summary_data, kind), (node_weights, lambda e: spline_basis(kind(e)))):
        expected = summarise(*GOOD.values(), bins(EDGES)).overlaps(ratio(EDGES))
        summary = summarise(*given.values(), bins(EDGES))
        assert summary.overlaps(kind(ratio(EDGES))) == expected
        with pytest.raises(ValueError, match="ratio has 3 values"):
            summary.overlaps(np.ones(3))


def test_the_manuals_example_runs_without_pycbc_or_lal():
    page = (Path(__file__).parents[2] / "docs" / "arrays.md").read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    code += "\nimport sys; assert not {'pycbc', 'lal'} & set(sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout == "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL))
