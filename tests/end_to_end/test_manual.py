"""The manual's commands and Python examples run, and its links lead somewhere."""

import glob
import os
import re
import shlex
import sysconfig
from pathlib import Path

import pytest
from tiny_runs import command, forked, pycbc_program

from pycbc_relbin.options import Options

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# So that a page takes seconds, and not what a user's run takes.
SHORTER = {
    "run": ["--config-overrides", "sampler:effective-samples:100"],
    "check": ["--samples", "20"],
    "campaign": ["--injections", "1", "--config-overrides", "sampler:effective-samples:100"],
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
    ["commands", *(pytest.param(p, marks=pytest.mark.slow) for p in ("campaigns", "clusters"))],
)
def test_the_commands_of(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(follow(ROOT / "docs" / f"{page}.md")) == {0}


def test_the_python_of_the_options_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    exec(*blocks(ROOT / "docs" / "options.md", "python"), {})
    assert "nodes;" in capsys.readouterr().out


def test_every_option_is_documented():
    page = (ROOT / "docs" / "options.md").read_text().replace("-", "_")
    assert [name for name in vars(Options()) if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
