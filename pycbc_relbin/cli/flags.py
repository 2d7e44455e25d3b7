"""Command-line arguments that several commands share."""

import argparse
import os
from collections.abc import Callable

from pycbc_relbin.workers import MAX_PROCESSES


def add_configs(parser: argparse.ArgumentParser, nargs: str = "+") -> None:
    """Add ``configs`` and ``config_overrides``, the arguments of `configs.load`."""
    parser.add_argument(
        "configs", nargs=nargs, metavar="CONFIG", help="a config file, or a bundled example's name"
    )
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    """Add ``config_overrides``."""
    parser.add_argument(
        "--config-overrides",
        nargs="+",
        action="extend",
        default=[],
        metavar="SECTION:OPTION:VALUE",
        help="set options, as in PyCBC's programs",
    )


def add_calibration(parser: argparse.ArgumentParser) -> None:
    """Add ``calibration``."""
    parser.add_argument(
        "--calibration",
        nargs="+",
        action="extend",
        default=[],
        metavar="DET:FILE",
        help="a detector's calibration envelope; add :data or :template to say what it corrects "
        "(default: the data, but for V1 the template)",
    )


def add_nprocesses(parser: argparse.ArgumentParser, default: int) -> None:
    """Add ``nprocesses``."""
    parser.add_argument(
        "--nprocesses",
        type=whole_number(1, MAX_PROCESSES),
        default=default,
        metavar="N",
        help="processes to use (default: %(default)s)",
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add ``seed``."""
    parser.add_argument(
        "--seed",
        type=whole_number(0, 2**32 - 1),
        default=0,
        metavar="N",
        help="seed of the random numbers (default: %(default)s)",
    )


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def whole_number(lowest: int, highest: int) -> Callable[[str], int]:
    """An argparse type for an integer within limits."""

    def parse(text: str) -> int:
        if not text.isdecimal() or not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number from {lowest:,} to {highest:,}"
            )
        return int(text)

    return parse
