"""The manual's commands and Python examples run, and its links lead somewhere."""

import glob
import inspect
import re
import shlex
from pathlib import Path

import pytest
from event.strain_files import write_strain
from tiny_runs import command, forked, pycbc_program

import pycbc_relbin
from pycbc_relbin import binning
from pycbc_relbin.binning.summary import NodeWeights, SummaryData
from pycbc_relbin.options import Options

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# So that a page takes seconds, and not what a user's run takes.
FEWER = ["--config-overrides", "sampler:effective-samples:100"]
SHORTER = {
    "run": ["--no-skymap", *FEWER],
    "event": ["--approximant", "IMRPhenomXAS", "--mchirp", "30", "--no-skymap", *FEWER],
    "check": ["--samples", "20"],
    "campaign": ["--injections", "1", *FEWER],
}


def blocks(page, *languages):
    return re.findall(rf"```(?:{'|'.join(languages)})\n(.*?)```", page.read_text(), re.DOTALL)


def follow(page):
    """Run our commands and PyCBC's plotting. MPI, pools and installing have tests of their own."""
    lines = "".join(blocks(page, "bash", "sh")).replace("\\\n", " ").splitlines()
    statuses = []
    for program, *words in filter(None, map(shlex.split, lines)):
        words = [path for word in words for path in (glob.glob(word) if "*" in word else [word])]
        if program == "pycbc_relbin":
            statuses.append(command(*words, *SHORTER.get(words[0], [])))
        elif program == "pycbc_inference_plot_posterior":
            statuses.append(forked(pycbc_program, program, *words))
    return statuses


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=pytest.mark.slow) for p in ("commands", "campaigns", "clusters")],
)
def test_the_commands_of(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(follow(ROOT / "docs" / f"{page}.md")) == {0}


@pytest.mark.lengthy
def test_the_tutorial(tmp_path, monkeypatch, capsys):
    """On simulated strain under the same names."""
    monkeypatch.chdir(tmp_path)
    for det in ("H1", "L1"):
        write_strain(f"{det}.hdf5", det)
    assert follow(ROOT / "docs" / "tutorial.md") == [0] * 5
    capsys.readouterr()
    exec(*blocks(ROOT / "docs" / "tutorial.md", "python"), {})
    quoted = dict(re.findall(r"(\w+): (\S+)", capsys.readouterr().out))
    assert float(quoted["mass_1_source"]) == pytest.approx(31, abs=6)


def test_everything_public_has_a_numpydoc_docstring():
    classes = pycbc_relbin.RelativeBinning, pycbc_relbin.Result, SummaryData, NodeWeights
    things = [getattr(module, n) for module in (pycbc_relbin, binning) for n in module.__all__]
    for owner in classes:
        members = (getattr(owner, name) for name in vars(owner) if not name.startswith("_"))
        things += [each for each in members if callable(each) or isinstance(each, property)]
    for thing in things:
        assert thing.__doc__, thing
        if inspect.isroutine(thing):
            signature = inspect.signature(thing)
            described = re.findall(r"(?m)^\**([\w, ]+)(?: : .*)?$", inspect.getdoc(thing))
            assert set(signature.parameters) - {"self"} <= set(", ".join(described).split(", "))
            assert ("Returns" in described) == (signature.return_annotation is not None), thing


@pytest.mark.lengthy
def test_the_python_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks(ROOT / "docs" / "python.md", "python")), {})
    printed = capsys.readouterr().out
    assert "Tolerance met" in printed
    assert "nodes;" in printed


def test_every_option_is_documented():
    pages = (ROOT / "docs" / f"{name}.md" for name in ("options", "python"))
    page = "".join(map(Path.read_text, pages)).replace("-", "_")
    assert [name for name in vars(Options()) if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
