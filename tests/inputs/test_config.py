"""Configs in every ordinary form mean what PyCBC reads from the clean one."""

import copy
import random
from pathlib import Path

import pytest
from pycbc.workflow.configuration import WorkflowConfigParser

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.config import input_files, read_config, tidy, with_paths, write_config

CLEAN = """\
[model]
name = relbin
low-frequency-cutoff = H1:20 L1:25
no-save-data =
marginalize_vector_params = tc, ra

[data]
instruments = H1 L1
analysis-start-time = -6
gate-overwhitened =

[variable_params]
coa_phase =

[static_params]
approximant = TaylorF2
f_lower = 18

[prior-coa_phase]
name = uniform_angle
min-coa_phase = 0
max-coa_phase = 3
cyclic-coa_phase =

[waveform_transforms-mass1]
name = custom
inputs = a, b
mass1 = f(a, scale=b)

[sampler]
checkpoint_time_interval = 60
"""


def values(cp):
    return {name: dict(cp.items(name)) for name in cp.sections() if name != "environment"}


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


@pytest.fixture
def clean(tmp_path):
    return values(WorkflowConfigParser([str(write(tmp_path / "clean.ini", CLEAN))]))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(tmp_path, clean, encoding, ending):
    text = ("; André's run\n" + CLEAN).replace("\n", ending)
    assert values(read_config([write(tmp_path / "a.ini", text, encoding)])) == clean


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "  ; it's a 5% note\n"),
        ("\n", "\t#note\n"),
        ("= 18", "= 18# Hz"),
        ("\n", "\n   "),
        ("max-coa", "    max-coa"),
        ("no-save-data =", "    no-save-data"),
        (" =\n\n", "\n\n"),
        ("no-save-data =", "no_save_data = True"),
        ("gate-overwhitened =", "gate_overwhitened = yes"),
        ("cyclic-coa_phase =", "cyclic_coa_phase = 1"),
        ("name = relbin", "name: 'relbin'\nnormalize = false\nignore_failed_waveforms = 0"),
        ("low-frequency-cutoff = H1:20 L1:25", "low_frequency_cutoff = H1: 20, L1: 25"),
        ("H1 L1", "H1,L1"),
        ("H1 L1", "['H1', 'L1']"),
        ("H1 L1", "H1  ; Hanford\n  L1"),
        ("-6", "\u22126"),
        (" = ", "\u00a0=\u00a0"),
        ("_params]", "-params]"),
        ("[prior-", "[Prior_"),
        ("[waveform_transforms", "[waveform-transforms"),
        ("min-coa_phase", "min_coa_phase"),
        ("f_lower", "f-lower"),
        ("low-frequency-cutoff", "LOW-FREQUENCY-CUTOFF"),
        ("= 3", '= "3"'),
        ("uniform_angle", "uniform-angle"),
        ("TaylorF2", '"TaylorF2"'),
        ("a, b\n", "a b\n"),
        ("a, scale", "a,\n    scale"),
        ("checkpoint_time_interval", "checkpoint-time-interval"),
    ],
)
def test_spellings(tmp_path, clean, old, new):
    assert old in CLEAN
    assert values(read_config([write(tmp_path / "a.ini", CLEAN.replace(old, new))])) == clean


def test_tidy_mends_what_pycbc_has_read(tmp_path, clean):
    text = CLEAN.replace("H1 L1", "H1, L1 ; both").replace("no-save-data =", "no_save_data = on")
    cp = WorkflowConfigParser([str(write(tmp_path / "a.ini", text))])
    assert values(tidy(cp)) == clean
    assert cp.get("data", "instruments") == "H1, L1 ; both"


def test_expansion_is_pycbcs(tmp_path, monkeypatch):
    monkeypatch.setenv("RELBIN_TEST_VALUE", "7")
    text = (
        "[a&b]\nx = ${environment|RELBIN_TEST_VALUE}\n[c]\ny = ${a|x}1\nz = ${y}2\nw = %(y)s\n"
        "[sharedoptions]\nk = a,c\n[sharedoptions-k]\nshared = 3\n"
    )
    path = str(write(tmp_path / "a.ini", text))
    ours = read_config([path], ["b:x:1:2", "d:flag"])
    assert values(ours) == values(WorkflowConfigParser([path], [("b", "x", "1:2"), ("d", "flag")]))


def test_override_replaces_either_spelling(tmp_path):
    overrides = ["model:marginalize-vector-params:tc", "data:gate_overwhitened:no"]
    cp = read_config([write(tmp_path / "a.ini", CLEAN)], overrides)
    assert [v for k, v in cp.items("model") if k.startswith("marginalize")] == ["tc"]
    assert not cp.has_option("data", "gate-overwhitened")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no .section"),
        ("x = 1\n[model]", "line 1.*before any"),
        ("[model]\nsome words", "line 2.*neither"),
        ("[model\nname = relbin", "line 1.*neither"),
        ("[model]\nnoise-seed = 1\nnoise_seed = 2", "set twice.*line 2.*line 3"),
        ("[model]\nnormalize = maybe", "normalize = maybe.*true or false"),
        ("[data]\npsd-file = caf\xe9.txt", "line 2.*UTF-8"),
        ("[data]\npsd-file = H1:gone.txt", "psd-file.*no file.*gone.txt"),
        ("[a]\nx = ${b|y}", "No section: 'b'"),
        ("[a]\nx = ${y}\ny = ${a|x}", "refers to itself"),
        ("\x89HDF\r\n\x1a\n\0\0\0\0\0\0\0\0", "not a text file"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_config([write(tmp_path / "a.ini", text, "latin-1")])


def test_missing_config_and_bad_override(tmp_path):
    with pytest.raises(InputError, match=r"gone\.ini"):
        read_config([tmp_path / "gone.ini"])
    with pytest.raises(InputError, match="SECTION:OPTION:VALUE"):
        read_config([write(tmp_path / "a.ini", CLEAN)], ["model:tolerance=1"])


def test_misspelt_section_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"Did you mean \[constraint-1\]"):
        read_config([write(tmp_path / "a.ini", "[constraints-1]\nname = custom")])


@pytest.mark.parametrize(
    "value",
    [
        "H1:mes données/a b.txt L1:mes données/c.txt",
        'H1:"mes données/a b.txt", L1: mes données/c.txt ; note',
        "'H1:mes données/a b.txt'\n  'L1:mes données/c.txt'",
        "H1:mes donne\u0301es/a b.txt L1:mes données\\c.txt",
    ],
)
def test_paths_with_spaces_and_accents(tmp_path, value):
    files = [write(tmp_path / "mes données" / name, "") for name in ("a b.txt", "c.txt")]
    cp = read_config([write(tmp_path / "a.ini", f"[data]\npsd_file = {value}")])
    assert input_files(cp) == files


def test_relative_paths(tmp_path, monkeypatch):
    config = write(tmp_path / "configs/a.ini", "[data]\npsd-file = psd.txt")
    monkeypatch.chdir(tmp_path)
    here = write(tmp_path / "psd.txt", "")
    assert input_files(read_config([config])) == [here]
    beside = write(tmp_path / "configs/psd.txt", "")
    with pytest.raises(InputError, match="ambiguous"):
        read_config([config])
    assert input_files(read_config([config], ["data:psd-file:psd.txt"])) == [here]
    here.unlink()
    assert input_files(read_config([config])) == [beside]


def test_files_are_listed_and_moved(tmp_path):
    files = [write(tmp_path / name, "") for name in ("H-1.gwf", "H-2.gwf", "the start.hdf")]
    text = "[one__data]\nframe-files = H1:H-*.gwf\n[sampler]\nstart_file = the start.hdf"
    cp = read_config([write(tmp_path / "a.ini", text)])
    moved = with_paths(cp, {file: file.name for file in files})
    assert input_files(cp) == files
    assert moved.get("one__data", "frame-files") == "H1:H-1.gwf H1:H-2.gwf"
    assert moved.get("sampler", "start-file") == "the start.hdf"


def test_any_folder_survives_writing_and_both_readers(tmp_path):
    rng = random.Random(0)
    pieces = ["a", " ", "é", "'", "%", " #", " ;", ",", ":", " L1:", "[1]", "$", "=", "\\"]
    for trial in range(40):
        folder = tmp_path / f"{trial}{''.join(rng.choices(pieces, k=4))}"
        files = [write(folder / name, "") for name in ("a.txt", "b.txt")]
        text = "[data]\npsd-file = H1:a.txt L1:b.txt\n[waveform_transforms-x]\nx = y % 2"
        cp = read_config([write(folder / "a.ini", text)])
        out = tmp_path / "out.ini"
        write_config(cp, out)
        assert "environment" not in out.read_text()
        for again in (read_config([out]), tidy(copy.deepcopy(WorkflowConfigParser([str(out)])))):
            assert values(again) == values(cp)
            assert input_files(again) == files


def test_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    path = write(tmp_path / "a.ini", CLEAN)
    cp = read_config([path])

    def disk_full(self, *args, **kwargs):
        self.write_bytes(b"[mod")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", disk_full)
    with pytest.raises(OSError, match="No space"):
        write_config(cp, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == CLEAN


def test_the_names_of_a_calibration_model(tmp_path):
    cp = read_config([write(tmp_path / "a.ini", "[calibration]\nH1-n-points = 5")])
    assert values(cp) == {"calibration": {"h1_n_points": "5"}}
