import errno
import resource
import shutil

import pytest
from tiny_runs import command, contents, die, forked

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.pipeline import configs
from pycbc_relbin.store import files, lock
from pycbc_relbin.store.claim import claim_folder, taking_folder


def claim(folder, cp, seed=0):
    return claim_folder(folder, cp, {"--seed": seed}, ["result*"])


@pytest.fixture
def used_folder(tmp_path):
    with claim(tmp_path / "out", configs.load(["bbh"])):
        (tmp_path / "out/result.txt").write_text("dear")
    return tmp_path / "out"


def test_a_kill_in_mid_write_keeps_the_old_file_and_the_next_write_tidies_up(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")

    def write_half():
        with files.atomic_path(path) as partial:
            partial.write_text("ne")
            die()

    assert forked(write_half) == -9
    assert path.read_text() == "old"
    files.write_text(path, "new")
    assert contents(tmp_path) == {"a.txt": b"new"}


def test_a_write_that_runs_out_of_room_names_the_file_and_keeps_the_old_one(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")

    def write_too_much():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        with pytest.raises(OSError, match=r"/a\.txt") as raised:
            files.write_text(path, "x" * 1000)
        return raised.value.errno

    assert forked(write_too_much) == errno.EFBIG
    assert contents(tmp_path) == {"a.txt": b"old"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 2}', "format 2.*Upgrade"),
        ('{"format_version": 1, "a', "truncated or damaged"),
        ("", "truncated or damaged"),
        ("[1]", "truncated or damaged"),
    ],
)
def test_unreadable_json_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=rf"a\.json .*{message}"):
        files.read_json(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("overrides", "seed", "message"),
    [
        (["prior-q:max-q:3"], 0, r"\[prior-q\] max-q was '4' and is now '3'"),
        (["model:tolerance:0.1"], 0, r"tolerance was 'unset' and is now '0.1'"),
        ([], 1, "--seed was 0 and is now 1"),
    ],
)
def test_another_analysis_is_told_the_difference(used_folder, overrides, seed, message):
    before = contents(used_folder)
    cp = configs.load(["bbh"], overrides)
    with pytest.raises(InputError, match=message), claim(used_folder, cp, seed):
        pass
    assert contents(used_folder) == before


def test_input_files_count_by_their_contents_not_their_place(used_folder, tmp_path):
    moved = shutil.copytree(configs.BUNDLED / "bbh", tmp_path / "moved")
    cp = read_config(sorted(moved.glob("*.ini"), reverse=True))
    with claim(used_folder, cp):
        pass
    with claim(used_folder, read_config([used_folder / "config.ini"])):
        assert str(moved) in (used_folder / "config.ini").read_text()
    shutil.copy(configs.BUNDLED / "bns/injection.hdf", moved)
    with pytest.raises(InputError, match="different analysis"), claim(used_folder, cp):
        pass


def test_a_folder_without_work_passes_to_the_mended_config(used_folder):
    (used_folder / "result.txt").unlink()
    with claim(used_folder, configs.load(["bbh"], ["prior-q:max-q:3"])):
        assert read_config([used_folder / "config.ini"]).get("prior-q", "max-q") == "3"


@pytest.mark.parametrize("name", ["config.ini", "result.txt"])
def test_the_users_own_files_are_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("[mine]")
    with pytest.raises(InputError, match=name), claim(tmp_path, configs.load(["bbh"])):
        pass
    assert (tmp_path / name).read_text() == "[mine]"


def test_one_process_at_a_time_works_in_a_folder(used_folder, monkeypatch):
    cp = configs.load(["bbh"])
    monkeypatch.setattr(lock, "_WORKERS_END_WITHIN", 0)

    def refused():
        with pytest.raises(InputError, match="Another pycbc_relbin"), claim(used_folder, cp):
            pass

    with claim(used_folder, cp):
        assert forked(refused) == 0
        refused()  # nor another thread of a notebook


def test_a_run_and_a_campaign_exclude_each_other(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(lock, "_WORKERS_END_WITHIN", 0)
    with taking_folder(tmp_path):
        assert command("campaign", "bbh-campaign", "--injections", 1, "--output-dir", tmp_path) == 2
    assert "Another pycbc_relbin" in capsys.readouterr().err
