"""Imports point one way, as the table in docs/architecture.md has it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pycbc_relbin"
TOP_DOWN = [
    "cli",
    "event",
    "batch",
    "results",
    "sampling",
    "model",
    "assembly",
    "tuning",
    "extrinsic",
    "parameters",
    "likelihood",
    "waveforms",
    "options",
    "inputs",
    "importance",
    "binning",
    "plugin arrays caches compiled errors exit_status progress seeding",
]
DEPTH = {name: depth for depth, layer in enumerate(TOP_DOWN) for name in layer.split()}


def parts_imported_by(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    return {module.split(".")[1] for module in modules if module.startswith("pycbc_relbin.")}


@pytest.mark.parametrize("part", DEPTH)
def test_nothing_is_imported_from_above(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/*.py")]
    assert paths
    for path in paths:
        assert {name for name in parts_imported_by(path) if DEPTH[name] < DEPTH[part]} == set()
