import shutil
import subprocess
import sys

import h5py
import pytest
from tiny_runs import command, contents, forked, pycbc_program

from pycbc_relbin import cli
from pycbc_relbin.errors import InputError
from pycbc_relbin.pipeline import configs


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_and_the_listing_do_not_import_pycbc():
    script = "import sys; from pycbc_relbin.cli import main; main(['examples'])\n"
    script += "try: main(['--help'])\nfinally: assert 'pycbc' not in sys.modules"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for word in (*configs.examples(), *cli.COMMANDS):
        assert word in done.stdout


def test_every_example_opens_with_a_line_on_what_it_is():
    for example in configs.examples().values():
        assert example.configs[0].read_text().startswith(("; ", "# "))


def test_a_new_file_is_a_new_example(tmp_path, monkeypatch, capsys):
    (tmp_path / "ini").mkdir()
    (tmp_path / "ini/novel.ini").write_text("; Something new.\n[sampler]\nname = emcee\n")
    monkeypatch.setattr(configs, "BUNDLED", tmp_path / "ini")
    assert command("examples") == 0
    assert capsys.readouterr().out == "novel  Something new.\n"
    assert configs.load(["novel"]).get("sampler", "name") == "emcee"


def test_a_copy_is_complete_and_edits_to_it_are_safe(tmp_path, capsys):
    assert command("examples", "bbh", "my folder") == 0
    assert contents(tmp_path / "my folder") == contents(configs.BUNDLED / "bbh")
    (tmp_path / "my folder/prior.ini").write_text("edited")
    assert command("examples", "bbh", "my folder") == 2
    assert "prior.ini exists" in capsys.readouterr().err
    assert (tmp_path / "my folder/prior.ini").read_text() == "edited"


@pytest.mark.parametrize("sampler", ["relbin", "dynesty", "emcee_pt"])
def test_a_named_sampler_replaces_an_examples_own(sampler):
    cp = configs.load(["bns", sampler])
    assert cp.get("sampler", "name") == sampler
    assert cp.get("model", "name") == "relbin"


def test_an_example_keeps_its_own_injection_beside_a_copy_of_another():
    command("examples", "bns", ".")
    injection = configs.load(["bbh"]).get("data", "injection-file")
    assert str(configs.BUNDLED / "bbh") in injection


def test_a_misspelt_example_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean dynesty"):
        configs.load(["bns", "dinesty"])


def test_a_copy_is_not_mistaken_for_the_bundled_example(tmp_path):
    (tmp_path / "bbh").mkdir()
    assert configs.load(["bbh"]).has_section("data")  # As when it is the output folder.
    command("examples", "bbh", "bbh")
    with pytest.raises(InputError, match=r"bbh/\*\.ini"):
        configs.load(["bbh"])


@pytest.mark.parametrize("recipe", sorted(configs.BUNDLED.glob("*/injection.cfg")))
def test_an_injection_file_is_what_its_recipe_makes(recipe):
    shutil.copy(recipe, ".")
    assert forked(pycbc_program, *recipe.read_text().splitlines()[1].lstrip("; ").split()) == 0
    with h5py.File("injection.hdf") as made, h5py.File(recipe.with_suffix(".hdf")) as shipped:
        names = made.attrs["static_args"]
        assert set(names) == set(shipped.attrs["static_args"])
        assert [made.attrs[name] for name in names] == [shipped.attrs[name] for name in names]
