"""The ``pycbc_relbin`` program.

Each command is a module with ``add_arguments(parser)`` and ``main(args)``. Only the one asked for
is imported, since importing PyCBC takes seconds.
"""

import argparse
import ast
import gc
import importlib
import logging
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from pycbc_relbin.cli.explanations import explain
from pycbc_relbin.console import console

COMMANDS = (
    "event",
    "run",
    "reweight",
    "examples",
    "bins",
    "check",
    "campaign",
    "workflow",
    "status",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser(words[0] if words else None).parse_args(words)
    args.words = words
    try:
        with console(args.verbose):
            return int(args.command_main(args))
    except (Exception, KeyboardInterrupt) as error:
        explained = explain(error)
        if explained is None:
            raise
        status, message = explained
        if args.verbose:
            sys.excepthook(type(error), error, error.__traceback__)
        print(f"pycbc_relbin {args.command}: {message}", file=sys.stderr)
        return status


def _imported(name: str) -> ModuleType:
    """Modules make many objects and no garbage, so searching them for it only costs a second."""
    if name not in sys.modules:
        gc.disable()
        # Without a handler, a waveform plugin that logs as it loads would add its own for good.
        logging.root.addHandler(silent := logging.NullHandler())
        try:
            importlib.import_module(name)
        finally:
            logging.root.removeHandler(silent)
            gc.freeze()
            gc.enable()
    return sys.modules[name]


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pycbc_relbin", description="Relative binning for PyCBC Inference."
    )
    parser.add_argument("--version", action="version", version=version("pycbc-relbin"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in (chosen,) if chosen in COMMANDS else COMMANDS:
        source = Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
        summary = (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = _imported(f"{__name__}.{name}")
            module.add_arguments(command)
            command.add_argument(
                "--verbose", action="store_true", help="show PyCBC's log, and tracebacks"
            )
            command.set_defaults(command_main=module.main)
    return parser
