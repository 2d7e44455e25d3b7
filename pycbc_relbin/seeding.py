"""Repeatable draws from PyCBC, which uses numpy's global generator."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def keeping_state() -> Iterator[None]:
    """Put that generator's state back after one block."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed that generator for one block."""
    with keeping_state():
        np.random.seed(seed)  # noqa: NPY002
        yield
