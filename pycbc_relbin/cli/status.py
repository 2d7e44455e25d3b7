"""Say what is done, running or failed in a workflow's or a campaign's folder, and how to resume."""

import argparse
from pathlib import Path

from pycbc_relbin.batch import layout, standing
from pycbc_relbin.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path(), metavar="DIR", help="(default: this one)"
    )


def main(args: argparse.Namespace) -> int:
    for folder in (args.folder, args.folder / layout.EVENTS_WORKFLOW):
        if (folder / layout.MANIFEST).exists():
            print(standing.report(folder))
            return 0
    raise InputError(
        f"{args.folder} has no {layout.MANIFEST}. Name the --output-dir of a workflow or a "
        "campaign."
    )
