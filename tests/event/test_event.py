"""The event command on local files."""

import json
import re

import h5py
import numpy as np
import pytest
from event.strain_files import (
    GPS,
    MCHIRP,
    RATE,
    START,
    TIMES,
    glitch,
    strain,
    true_psd,
    write_strain,
)
from pycbc.frame import write_frame
from pycbc.types import TimeSeries
from pycbc.workflow import WorkflowConfigParser
from tiny_runs import command, contents

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.check.verdict import read_check
from pycbc_relbin.event import finding, planning
from pycbc_relbin.inputs.bad_noise import find_glitches
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.inputs.data import read_data
from pycbc_relbin.pipeline import widening
from pycbc_relbin.pipeline.distance_prior import write_distance_prior
from pycbc_relbin.store.models import build_model

QUICK = ("--approximant", "IMRPhenomXAS", "--config-overrides", "sampler:effective-samples:100")


@pytest.fixture
def found(monkeypatch):
    """Spares the search, for tests of what comes before and after it."""
    signal = finding.Signal(MCHIRP, GPS + 0.02, 20.0, 190.0, (22.0, 40.0), 2000.0)
    monkeypatch.setattr(planning, "find_signal", lambda *_: signal)


def files(folder, **changes):
    """``changes`` are to L1's."""
    return [write_strain(folder / "H.hdf5", "H1"), write_strain(folder / "L.hdf5", "L1", **changes)]


def event(folder, paths, *words, gps=GPS):
    return command("event", gps, "--strain", *paths, "--output-dir", folder / "out", *words)


def config(folder, paths, *words, gps=GPS):
    assert event(folder, paths, "--config-only", *words, gps=gps) == 0
    return WorkflowConfigParser([str(folder / "out/config.ini")])


def test_the_search_and_the_catalogues_choices(tmp_path, capsys):
    cp = config(tmp_path, files(tmp_path))
    assert "Warning" not in capsys.readouterr().err
    assert cp.get("static_params", "approximant") == "IMRPhenomXPHM"
    assert cp.get("prior-spin2_polar", "name") == "sin_angle"
    bounds = widening.bounds_of(cp)
    assert 15 < bounds["min-mchirp"] < 0.85 * MCHIRP < 1.15 * MCHIRP < bounds["max-mchirp"] < 60
    assert bounds["min-tc"] < GPS - 0.04 < GPS + 0.08 < bounds["max-tc"]
    assert 3000 < bounds["max-distance"] < 10_000
    assert set(contents(tmp_path / "out")) >= {"config.ini", "H1-psd.txt", "distance-prior.txt"}


@pytest.mark.lengthy
def test_a_whole_run_widens_a_prior_that_is_too_narrow(tmp_path, monkeypatch, capsys):
    signal = finding.Signal(MCHIRP, GPS + 0.02, 20.0, 190.0, (24.0, 29.5), 2000.0)
    monkeypatch.setattr(planning, "find_signal", lambda *_: signal)
    assert event(tmp_path, files(tmp_path), "--no-skymap", *QUICK) == 0
    out = tmp_path / "out"
    assert "runs into the prior's edge in mchirp" in capsys.readouterr().err
    assert (out / "narrower-1/posterior.hdf").exists()
    assert re.search(r"; .*widened.*\nmax-mchirp = 32", (out / "config.ini").read_text())
    with h5py.File(out / "posterior_samples.h5") as file:
        table = file["posterior_samples"][()]
    truth = {"chirp_mass": MCHIRP, "luminosity_distance": 1500, "geocent_time": GPS + 0.02}
    for name, value in truth.items():
        assert 0 < np.mean(table[name] < value) < 1, name
    page = (out / "report.html").read_text()
    assert all(text in page for text in ("Sky area", "2015-09-14 09:50:45.4", "widened"))
    before = contents(out)
    assert event(tmp_path, files(tmp_path), "--no-skymap", *QUICK) == 0
    assert contents(out) == before
    assert event(tmp_path, files(tmp_path), "--mchirp", 20) == 2
    assert "with another approximant and mchirp" in capsys.readouterr().err
    assert contents(out) == before


@pytest.mark.parametrize(
    ("values", "reached"),
    [((25, 1), []), ((29, 1), ["max-mchirp"]), ((21, 1), ["min-mchirp"]), ((29.9, 0.01), [])],
)
def test_an_edge_is_judged_by_the_posteriors_own_width(values, reached):
    cp = WorkflowConfigParser()
    cp.read_dict({"prior-mchirp": {"min-mchirp": 20, "max-mchirp": 30}})
    drawn = np.random.default_rng(0).normal(*values, 5000)
    edges = widening.edges_reached(cp, {"mchirp": drawn[(drawn > 20) & (drawn < 30)]})
    assert [edge.key for edge in edges] == reached


@pytest.mark.parametrize("widens_a_release", [False, True])
def test_the_prior_on_distance_is_the_catalogues(tmp_path, widens_a_release):
    from astropy.cosmology import Planck15

    (old := tmp_path / "old.txt").write_text("# Luminosity distance (Mpc), density (1/Mpc)\n")
    farthest = Planck15.luminosity_distance(1.5).value
    write_distance_prior(tmp_path / "first.txt", farthest, old if widens_a_release else None)
    write_distance_prior(tmp_path / "prior.txt", farthest, tmp_path / "first.txt")
    distances, density = np.loadtxt(tmp_path / "prior.txt").T
    near = distances <= Planck15.luminosity_distance(0.7).value
    z = np.linspace(0, 1.5, 3001)
    rates = np.diff(Planck15.comoving_volume(z).value) / (1 + z[1:] * (not widens_a_release))
    share = rates[z[1:] <= 0.7].sum() / rates.sum()
    assert np.trapezoid(density[near], distances[near]) == pytest.approx(share, abs=0.004)


@pytest.mark.parametrize(("before", "option"), [(0.8, "gate"), (2.3, "gating-file")])
def test_a_glitch_is_gated(tmp_path, found, capsys, before, option):
    cp = config(tmp_path, files(tmp_path, samples=strain("L1") + glitch(GPS - before)))
    assert {"gate", "gating-file"} & set(cp.options("data")) == {option}
    time = re.search(r"L1 has a loud glitch .* at GPS (\S+)\. It is gated", capsys.readouterr().err)
    assert float(time[1]) == pytest.approx(GPS - before, abs=0.01)
    data, psds = read_data(cp)
    assert find_glitches(data["L1"], psds["L1"], slice(160, 3000)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "line", "approximant"),
    [(0.8, 0, "IMRPhenomXPHM"), (2.3, 0, "IMRPhenomXAS"), (0.7, 1e-20, "IMRPhenomXAS")],
    ids=["gate", "gating-file", "inpainting"],
)
def test_the_signal_is_recovered_beside_a_glitch(
    tmp_path, found, capsys, before, line, approximant
):
    samples = (
        strain("L1") + glitch(GPS - before) + line * np.sin(2 * np.pi * 36.7 * (TIMES - START))
    )
    status = event(tmp_path, files(tmp_path, samples=samples), *QUICK, "--approximant", approximant)
    # No nodes can take away what a gate on the signal costs. Set-up must foresee a miss.
    foreseen = re.findall(r"will miss the tolerance .* about ([\d.]+\d)", capsys.readouterr().err)
    assert status == 0 or foreseen
    assert read_check(tmp_path / "out/check.json").error_99 < max(
        [0.01, *(2 * float(x) for x in foreseen)]
    )
    with h5py.File(tmp_path / "out/posterior_samples.h5") as file:
        table = file["posterior_samples"][()]
    for name, value in {"chirp_mass": MCHIRP, "luminosity_distance": 1500}.items():
        assert 0 < np.mean(table[name] < value) < 1, name


def test_a_glitch_among_strong_lines_is_inpainted(tmp_path, found, capsys):
    clean = strain("L1") + 1e-20 * np.sin(2 * np.pi * 36.7 * (TIMES - START))
    cp = config(tmp_path, files(tmp_path, samples=clean + glitch(GPS - 0.7)))
    assert "gated by inpainting" in capsys.readouterr().err
    assert not cp.has_option("data", "gate")
    data, psds = read_data(cp)
    assert find_glitches(data["L1"], psds["L1"], slice(160, 3000)) == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"samples": np.where(TIMES > GPS - 2, np.nan, strain("L1"))}, "are NaN"),
        ({"samples": 0 * TIMES}, "are zero"),
        ({"dq": {int(GPS): 0b1111101}}, "CBC_CAT1"),
        ({"rows": slice(0, 10)}, "No file of L1 holds"),
        ({"rows": slice(20, 32)}, "hold only GPS"),
        ({"samples": strain("L1") + glitch(GPS - 0.35)}, "too near the merger"),
    ],
)
def test_a_detector_with_no_good_data_is_left_out(tmp_path, found, capsys, changes, cause):
    paths = files(tmp_path, **changes)
    assert config(tmp_path, paths).get("data", "instruments") == "H1"
    assert re.search(f"Warning: L1 is left out.*{cause}", capsys.readouterr().err)
    assert "; Warning: L1 is left out" in (tmp_path / "out/config.ini").read_text()
    assert event(tmp_path, paths[1:], "--config-only") == 2
    assert re.search(f"No detector has good data.*{cause}", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"injections": {int(GPS): 22}}, "hardware injection of a merger"),
        ({"dq": {int(GPS) - 1: 0b1110011}}, "CBC_CAT2"),
        ({"rows": slice(16, 28)}, "too little data of L1"),
        ({"dq": {START + 3: 0}, "injections": {START + 9: 22}}, None),
    ],
)
def test_doubtful_data_get_a_warning(tmp_path, found, capsys, changes, warning):
    assert config(tmp_path, files(tmp_path, **changes)).get("data", "instruments") == "H1 L1"
    said = capsys.readouterr().err
    assert warning in said if warning else "Warning" not in said


def test_frames_pieces_and_a_given_psd(tmp_path, found):
    frame = tmp_path / "H-H1_TEST-1126259440-32.gwf"
    series = [TimeSeries(x, 1 / RATE, epoch=START) for x in (strain("H1"), 0 * TIMES)]
    write_frame(str(frame), ["H1:GDS-CALIB_STRAIN", "H1:OTHER"], series)
    pieces = [
        write_strain(tmp_path / f"part {n}.hdf5", "L1", rows=rows)
        for n, rows in enumerate([slice(20, 32), slice(0, 20)])
    ]
    np.savetxt(psd := tmp_path / "psd.txt", np.c_[true_psd().sample_frequencies, true_psd()][100:])
    assert event(tmp_path, [f"H1:{frame}", *pieces], "--psd", f"L1:{psd}", "--config-only") == 0
    cp = read_config([tmp_path / "out/config.ini"])
    assert cp.get("data", "channel-name") == "H1:GDS-CALIB_STRAIN L1:STRAIN"
    assert cp.get("data", "psd-file").endswith(f"L1:{psd}")
    assert cp.get("model", "low-frequency-cutoff") == "H1:20 L1:25"


def test_an_edited_config_is_kept_with_its_comments(tmp_path, found, capsys):
    paths, path = files(tmp_path), tmp_path / "out/config.ini"
    config(tmp_path, paths)
    path.write_text(path.read_text().replace("max-q = 20", "; Mine.\nmax-q = 5"))
    cp = config(tmp_path, paths, "--config-overrides", "static_params:approximant:IMRPhenomXP")
    assert (cp.get("prior-q", "max-q"), cp.get("static_params", "approximant")) == (
        "5",
        "IMRPhenomXP",
    )
    assert "; Mine.\nmax-q = 5" in path.read_text()
    assert "For black holes" not in path.read_text()
    assert event(tmp_path, paths, "--mchirp", 20) == 2
    assert "holds config.ini from a different analysis" in capsys.readouterr().err
    assert json.loads((tmp_path / "out" / "event.json").read_text())["bounds"]["max-q"] == 20


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--strain absent.hdf5", "there is no file"),
        ("--approximant IMRPhenomXPHN", "Did you mean IMRPhenomXP"),
        ("--mchirp -3", "Give one from"),
        ("--psd {0}", "give each detector one file"),
        ("--psd V1:{0}", "--psd names V1"),
        ("--workflow --no-report", "do not apply"),
    ],
)
def test_a_mistake_is_explained(tmp_path, capsys, words, message):
    paths = files(tmp_path)
    assert event(tmp_path, paths, *words.format(*paths).split()) == 2
    assert message in capsys.readouterr().err


def test_one_failed_event_does_not_stop_the_rest(tmp_path, found, capsys):
    words = ("--strain", *files(tmp_path), "--output-dir", tmp_path / "out", *QUICK)
    assert command("event", GPS + 1000, GPS, *words, "--stop-after", "posterior") == 1
    table = capsys.readouterr().out
    assert re.search(rf"^{GPS} +\d+\.\d \+", table, re.MULTILINE)
    assert f"{GPS + 1000}: failed: No detector has good data" in table
    assert "No detector has good data" in (tmp_path / "out/index.html").read_text()


def test_a_workflow_of_events(tmp_path, found):
    pytest.importorskip("htcondor2", reason="needs the condor extra")
    words = ("--strain", *files(tmp_path), "--output-dir", tmp_path / "out", *QUICK)
    assert command("event", GPS, GPS + 1000, *words, "--workflow") == 1
    assert f"analyze {GPS} inference" in (tmp_path / "out/workflow/workflow.dag").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gps", "pattern", "published"),
    [(1126259462.4, "*V2*.hdf5", (29.5, 32.6)), (1187008882, "*GW170817*", (1.19744, 1.19767))],
)
def test_real_strain_gives_the_published_chirp_mass(
    reference_problem, tmp_path, gps, pattern, published
):
    paths = reference_problem("gw150914").parents[1].glob(f"data/{pattern}")
    assert event(tmp_path, paths, gps=gps) == 0
    with h5py.File(tmp_path / "out/posterior_samples.h5") as file:
        assert published[0] < np.median(file["posterior_samples"]["chirp_mass"]) < published[1]


@pytest.mark.slow
def test_a_faint_event_is_not_lost_to_a_false_peak_of_heavy_binaries(reference_problem, tmp_path):
    paths = reference_problem("gw150914").parents[1].glob("events/GWC170402/*.hdf5")
    assert event(tmp_path, paths, "--config-only", gps=1175205128.567) == 0
    model = build_model(read_config([tmp_path / "out/config.ini"]))
    assert np.median([p["mchirp"] for p in core_of(model).exploration.pilot.points]) < 60
