"""An output folder holds all that it needs, wherever it is and whatever it is called."""

import shutil
from contextlib import chdir

import numpy as np
import pytest
from pycbc.workflow import WorkflowConfigParser
from tiny_runs import columns, command, tiny_config

import pycbc_relbin
from pycbc_relbin.inputs.config import input_files, read_config, tidy
from pycbc_relbin.pipeline.amendments import amend, widen_prior
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.diagnosis import Diagnosis, Widening
from pycbc_relbin.pipeline.runner import claiming
from pycbc_relbin.pipeline.widening import Edge, bounds_of
from pycbc_relbin.store.kept_inputs import config_of

NAMES = ["run #1", "a# b", "x ;y", "5% done"]
UNIFORM = "name = uniform\nmin-distance = 1200\nmax-distance = 2000"


def write_table(path, farthest=2000):
    distances = np.linspace(1200, farthest, 50)
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.transpose([distances, 0 * distances + 1 / np.ptp(distances)]))


def config_with_table(folder, table):
    write_table(table)
    config = tiny_config(folder)
    prior = f"name = external_func_fromfile\nfile_path = '{table}'\ncolumn_index = 1"
    config.write_text(config.read_text().replace(UNIFORM, prior))
    return config


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    """A colleague's copy. The original is gone, and another table has taken its table's place."""
    home = tmp_path_factory.mktemp("home")
    config = config_with_table(home, home / "my #2 priors" / "table.txt")
    pycbc_relbin.run(config, home / NAMES[0], no_report=True)
    write_table(home / "my #2 priors" / "table.txt", farthest=1300)
    return shutil.move(home / NAMES[0], tmp_path_factory.mktemp("away") / "as received"), home


def test_a_result_keeps_the_prior_that_it_had(sent, tmp_path):
    folder, _ = sent
    assert bounds_of(config_of(folder / "posterior.hdf"))["max-distance"] == 2000
    words = ("--samples", 10, "--plot", tmp_path / "errors.png", "--nprocesses", 1)
    assert command("check", folder / "posterior.hdf", *words) == 0


def test_a_folder_goes_on_without_the_files_that_it_was_made_from(sent, tmp_path):
    folder, home = sent
    shutil.rmtree(home)
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "posterior.hdf").unlink()
    assert pycbc_relbin.run(copy / "config.ini", copy, no_report=True).check.passed
    np.testing.assert_equal(columns(copy / "posterior.hdf"), columns(folder / "posterior.hdf"))


@pytest.mark.parametrize("name", NAMES)
def test_a_config_names_the_files_of_the_folder_that_it_is_in(tmp_path, name):
    old, new = tmp_path / name, tmp_path / f"{name} again"
    with claiming(old, read_config([config_with_table(tmp_path, old / "table.txt")]), seed=0):
        pass
    shutil.copytree(old, new)
    for folder in (old, new):
        assert folder / "table.txt" in input_files(read_config([folder / "config.ini"]))
    with chdir(old):  # PyCBC opens no config with a # in its path
        as_pycbc_reads_it = tidy(WorkflowConfigParser(["config.ini"]))
    assert as_pycbc_reads_it.get("prior-distance", "file_path") == str(old / "table.txt")


def test_a_wider_table_leaves_the_narrower_and_is_found_again(tmp_path):
    out = tmp_path / "out"
    config = config_with_table(tmp_path, out / "table.txt")

    def analysis():
        return Analysis(read_config([config]), out, "", chosen_bounds={"max-distance": 2000.0})

    with claiming(out, read_config([config]), seed=0):
        amend(analysis(), Diagnosis("", Widening([Edge("distance", "max", 2000.0, 4000.0)])))
    widen_prior(resumed := analysis())
    moved = out.rename(tmp_path / "moved")
    assert "widened to 4000" in resumed.notes[0]
    assert bounds_of(read_config([moved / "config.ini"]))["max-distance"] == 4000
    assert np.loadtxt(moved / "table.txt")[-1, 0] == 2000
