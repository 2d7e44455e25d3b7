import base64
import errno
import json
import os
import re
import resource
import shutil
import signal
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
from pycbc.conversions import mchirp_from_mass1_mass2
from pycbc.inject import InjectionSet
from simulate import BBH
from tiny_runs import DYNESTY, QUICK, columns, command, contents, die, forked, tiny_config, truncate

from pycbc_relbin.inputs.config import write_config
from pycbc_relbin.pipeline import configs
from pycbc_relbin.store import files
from pycbc_relbin.store.samples import RunNotes, write_notes

STAGES = ("inference.hdf", "posterior.hdf", "posterior_samples.h5", "check.json")
STAGES += ("corner.png", "report.html")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    config = tiny_config(folder, {"marginalize_distance": "true"})
    assert command("run", config, "--output-dir", folder / "out") == 0
    return folder / "out"


@pytest.fixture
def out(finished, tmp_path):
    """A copy of the finished run, to spoil."""
    return shutil.copytree(finished, tmp_path / "out")


def again(out, *options):
    return command("run", out / "config.ini", "--output-dir", out, *options)


def remove_from(out, first):
    for name in STAGES[STAGES.index(first) :]:
        (out / name).unlink()


@pytest.mark.parametrize("example", ["bbh", pytest.param("bns", marks=pytest.mark.slow)])
def test_an_example_recovers_every_parameter_of_its_injection(example, tmp_path, capsys):
    fewer = ("--config-overrides", "sampler:effective-samples:500")
    assert (
        command("run", example, "--output-dir", tmp_path, "--no-report", "--no-skymap", *fewer) == 0
    )
    printed = capsys.readouterr().out
    posterior = columns(tmp_path / "posterior.hdf")
    injection = InjectionSet(str(configs.BUNDLED / example / "injection.hdf")).table
    for name in (*configs.load([example]).options("variable_params"), "coa_phase", "mass1"):
        assert 0.001 < np.mean(posterior[name] < injection[name][0]) < 0.999, name
        assert name == "mass1" or re.search(rf"^{name} +-?\d", printed, re.MULTILINE)
    assert "Tolerance met" in printed
    assert not (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_a_run_maps_the_sky_unless_told_not_to(tmp_path, capsys):
    pytest.importorskip("ligo.skymap", reason="needs the skymap extra")
    words = ("run", "bbh", "--output-dir", tmp_path, "--no-report")
    assert command(*words, "--no-skymap") == 0
    assert not (tmp_path / "skymap.fits").exists()
    assert command(*words) == 0
    assert f"Sky map: {tmp_path / 'skymap.fits'}" in capsys.readouterr().out


def test_a_run_leaves_the_documented_files(finished):
    assert set(contents(finished)) == {*STAGES, "config.ini", ".lock"}
    posterior = columns(finished / "posterior.hdf")
    derived = mchirp_from_mass1_mass2(posterior["mass1"], posterior["mass2"])
    assert derived == pytest.approx(posterior["mchirp"])
    assert len(set(posterior["distance"])) > 0.9 * len(posterior["distance"])
    assert json.loads((finished / "check.json").read_text())["passed"] is True


def test_the_report_is_self_contained_and_agrees_with_the_files(finished):
    page = Page(finished / "report.html")
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    images = [base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in links]
    assert (finished / "corner.png").read_bytes() in images
    # The data, the noise, the masses, the distance and the errors; the sky and spins are fixed.
    assert [image[:4] for image in images] == [b"\x89PNG"] * 5
    assert page.text.index("Primary mass") < page.text.index("Tolerance met")
    assert f"{np.median(columns(finished / 'posterior.hdf')['mchirp']):.3f}" in page.text
    for text in ("Tolerance met", "Sampling", "lalsuite", "approximant = IMRPhenomXAS"):
        assert text in page.text


def test_the_users_text_stays_text_and_the_environment_stays_out(tmp_path, monkeypatch):
    markup = "<b>A & B</b> 5% {{7*7}} é"
    monkeypatch.setenv("RELBIN_TEST_PRIVATE", "not for the page")
    config, out = tiny_config(tmp_path), tmp_path / "<i>out"
    words = ("run", config, "--output-dir", out, "--config-overrides", f"notes:text:{markup}")
    assert command(*words, "--stop-after", "inference") == 0
    assert not (out / "posterior.hdf").exists()
    with h5py.File(out / "inference.hdf", "a") as file:
        write_notes(file, RunNotes(warnings=["<u>warned</u>"]))
    assert command(*words) == 0
    page = Page(out / "report.html")
    assert not {"b", "i", "u"} & {tag for tag, _ in page.tags}
    for text in ("<b>A & B</b>", "{{7*7}} é", "<i>out", "<u>warned</u>"):
        assert text in page.text
    assert "not for the page" not in page.text


def test_a_missed_tolerance_and_the_models_warnings_reach_the_report(tmp_path, capsys):
    coarse = {"degree": 1, "epsilon": 8}
    beside_the_peak = ("--config-overrides", "prior-mchirp:max-mchirp:29.4")
    config = tiny_config(tmp_path, coarse, {**DYNESTY, "nlive": 20, "dlogz": 2}, tuned=True)
    assert command("run", config, "--output-dir", tmp_path / "out", *beside_the_peak) == 3
    warnings = re.findall(r"Warning: (.*mchirp.*)", capsys.readouterr().err)
    page = Page(tmp_path / "out/report.html")
    assert "Tolerance missed" in page.text
    assert warnings[0] in page.text


def test_a_sampler_that_gave_up_goes_on_with_more_calls(tmp_path, capsys):
    config = tiny_config(tmp_path, sampler={"name": "relbin", "effective-samples": 1500})
    words = ("run", config, "--output-dir", tmp_path / "out", "--stop-after", "inference")
    assert command(*words, "--config-overrides", "sampler:max-calls:1000") == 2
    assert "dynesty" in capsys.readouterr().err
    assert not (tmp_path / "out/inference.hdf").exists()
    assert command(*words, "--config-overrides", "sampler:max-calls:100000") == 0


def test_a_finished_run_is_not_redone(out):
    written = {name: (out / name).stat().st_mtime_ns for name in STAGES}
    assert again(out) == 0
    assert written == {name: (out / name).stat().st_mtime_ns for name in STAGES}


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.lengthy
def test_a_kill_while_a_file_is_written_costs_nothing(out, finished, stage):
    def run_until_killed():
        publish = files.Path.replace

        def replace(written, target):
            if target.name == stage:
                truncate(written)
                die()
            return publish(written, target)

        files.Path.replace = replace
        return again(out)

    remove_from(out, stage)
    assert forked(run_until_killed) == -signal.SIGKILL
    assert not (out / stage).exists()
    assert again(out) == 0
    assert set(contents(out)) == set(contents(finished))
    resumed, first = columns(out / "posterior.hdf"), columns(finished / "posterior.hdf")
    np.testing.assert_equal(resumed, first)


@pytest.mark.parametrize("stage", ["inference.hdf", "posterior.hdf", "corner.png"])
@pytest.mark.lengthy
def test_a_full_disk_is_explained_and_the_run_goes_on_later(out, stage, capfd):
    def run_without_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        return again(out)

    remove_from(out, stage)
    before = contents(out)
    assert forked(run_without_room) == 1
    message = capfd.readouterr().err
    assert "no room to write" in message
    assert os.strerror(errno.EFBIG) in message
    assert "Traceback" not in message
    assert contents(out).items() >= before.items()
    assert again(out, "--no-report") == 0


def test_sampling_does_not_start_on_a_disk_that_is_nearly_full(out, monkeypatch, capsys):
    usage = shutil.disk_usage(out)._replace(free=500_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    remove_from(out, "inference.hdf")
    assert again(out) == 1
    assert "no room to write" in capsys.readouterr().err
    assert not list(out.glob("inference*"))


@pytest.mark.parametrize("name", ["inference.hdf", "posterior.hdf", "check.json"])
def test_a_truncated_result_is_named_and_left_alone(out, name, capsys):
    truncate(out / name)
    before = contents(out)
    assert again(out) == 2
    assert f"{name} is truncated or damaged" in capsys.readouterr().err
    assert contents(out) == before


def test_another_configs_folder_is_left_alone(out, capsys):
    before = contents(out)
    assert again(out, "--config-overrides", "model:tolerance:0.1") == 2
    assert "different analysis: [model] tolerance" in capsys.readouterr().err
    assert contents(out) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("bbh --config-overrides model:name:relbn", "Did you mean relbin"),
        ("bbh --config-overrides sampler:name:dinesty", "Did you mean dynesty"),
        ("bbh --config-overrides model:tolerence:1", "tolerance"),
        ("bbh --config-overrides prior-q:name:unifrom", "unifrom"),
        ("bbh --config-overrides sampler:checkpoint-signal:USR2", "checkpoint-signal"),
        ("bbh --config-overrides sampler:efective-samples:200", "Did you mean effective"),
        ("bbh --config-overrides static_params:spin_1x:0.3", "Did you mean spin1x"),
        ("bbh --config-overrides model:name:relative model:earth_rotation:", "cannot be checked"),
        ("multi-signal --config-overrides two__model:earth-rotation:yes", "cannot be checked"),
        ("bbh/data bbh/prior bbh/model", "no [sampler] name"),
        ("missing.ini", "missing.ini is neither a file nor"),
    ],
)
def test_a_mistake_is_explained_before_sampling(tmp_path, words, message, capsys):
    assert command("run", *words.split(), "--output-dir", tmp_path) == 2
    error = capsys.readouterr().err
    assert message in error.partition("pycbc_relbin run: error: ")[2]
    assert "Traceback" not in error
    assert not list(tmp_path.glob("inference*"))


def test_with_every_parameter_marginalised(tmp_path):
    event = BBH.sampling("distance", "coa_phase")
    cp = event.config(marginalize_distance=True, marginalize_phase=True, epsilon=0.5)
    cp.read_dict({"sampler": QUICK, "data": {"fake-strain-sample-rate": 1024}})
    write_config(cp, path := tmp_path / "all.ini")
    assert command("run", path, "--output-dir", tmp_path / "out", "--no-report") == 0
    assert {"distance", "coa_phase"} <= set(columns(tmp_path / "out" / "posterior.hdf"))


def test_the_bayes_factor_is_printed(out, capsys):
    assert again(out) == 0
    printed = re.search(r"Log Bayes factor against noise: (\S+)", capsys.readouterr().out)
    with h5py.File(out / "inference.hdf") as file:
        expected = file.attrs["log_evidence"] - file["samples"].attrs["lognl"]
    assert float(printed[1]) == pytest.approx(expected, abs=0.01)
