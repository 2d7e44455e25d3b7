"""Fixtures that several folders use. Simulated events are in simulate.py."""

from pathlib import Path

import pytest


@pytest.fixture
def reference_problem(monkeypatch):
    """From a name to the path of a reference analysis of real strain, kept beside the checkout."""
    checkout = Path(__file__).parents[1]

    def path_of(name):
        path = checkout.parent / "shared" / "problems" / f"{name}.ini"
        if not path.exists():
            pytest.skip(f"the real strain that {path} analyses is not part of the checkout")
        monkeypatch.chdir(checkout)  # its paths are relative
        return path

    return path_of


def pytest_collection_modifyitems(items):
    """The long files go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.parent.name != "end_to_end")
