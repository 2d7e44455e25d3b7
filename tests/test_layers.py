"""Imports point one way, as the table in docs/architecture.md has it; and a name stands once."""

import ast
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pycbc_relbin"
TOP_DOWN = [
    "cli",
    "interface",
    "event",
    "batch",
    "pipeline",
    "report",
    "check",
    "store",
    "sampling",
    "model",
    "adapter",
    "tuning",
    "search",
    "likelihood",
    "prior",
    "overlaps",
    "waveforms",
    "options",
    "inputs",
    "importance",
    "binning",
    "plugin arrays caches compiled console errors exit_status progress seeding workers",
]
DEPTH = {name: depth for depth, layer in enumerate(TOP_DOWN) for name in layer.split()}
MODULES = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]


def parts_imported_by(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("pycbc_relbin.")}


@pytest.mark.parametrize(
    "source",
    [
        "import pycbc_relbin.cli",
        "import os, pycbc_relbin.cli.run as run",
        "from pycbc_relbin import cli",
        "from pycbc_relbin.cli import run",
        "def late():\n    from pycbc_relbin.cli.run import main",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert parts_imported_by(source) == {"cli"}


def test_every_part_has_a_layer():
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in MODULES} == {*DEPTH}


@pytest.mark.parametrize("part", DEPTH)
def test_nothing_is_imported_from_above(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/*.py")]:
        # The package's own public names are above every part.
        above = {n for n in parts_imported_by(path.read_text()) if DEPTH.get(n, -1) < DEPTH[part]}
        assert above == set(), path


def test_no_two_files_or_classes_have_one_name():
    classes = [
        node.name
        for path in MODULES
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    ]
    counts = Counter([*(path.name for path in MODULES), *classes])
    assert [name for name, count in counts.items() if count > 1] == []
