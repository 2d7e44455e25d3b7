"""The ``[data]`` section as PyCBC's options, with each mistake named.

PyCBC joins the section into a command line, splits that on white space and gives it to argparse,
which exits on a mistake. So paths are kept out of it, and put into the options afterwards.
"""

import argparse
import contextlib
import io
import os
import re
import shlex
from collections.abc import Iterable, Iterator
from configparser import ConfigParser
from pathlib import Path
from typing import Any

from pycbc.inference.models.data_utils import create_data_parser, data_opts_from_config
from pycbc.inference.models.gaussian_noise import get_values_from_injection
from pycbc.psd import get_psd_model_list
from pycbc.types import MultiDetOptionAction, copy_opts_for_single_ifo
from pycbc.workflow.configuration import WorkflowConfigParser

from pycbc_relbin.errors import InputError, did_you_mean
from pycbc_relbin.inputs.config import set_value, tidy
from pycbc_relbin.inputs.paths import FRAME_OPTIONS, Entry, locate, names_files, split_entries
from pycbc_relbin.inputs.text import NUMBER

_COLUMN = "psd-column"  # the one option of [data] that PyCBC does not have
# A detector needs one option of each group.
_NEEDED_BY_EACH = (
    ("analysis-start-time",),
    ("analysis-end-time",),
    ("channel-name",),
    (
        "frame-files",
        "frame-cache",
        "frame-type",
        "hdf-store",
        "fake-strain",
        "fake-strain-from-file",
    ),
    ("psd-model", "psd-file", "asd-file", "psd-estimation"),
)


@contextlib.contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Turn the ways in which PyCBC, LAL and h5py reject input into an InputError on ``subject``."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, RuntimeError, OSError) as error:
        cause = " ".join(str(error).split())
        if cause.startswith("invalid literal for int()"):
            cause = "it must be a whole number"
        raise InputError(f"{subject}: {cause}") from error


def injection_file(cp: ConfigParser, section: str = "data") -> str | None:
    """The path of the injection file; the first, if each detector has its own."""
    for entry in _entries(tidy(cp), section).get("injection-file", ()):
        return locate(entry, [Path.cwd()], section, "injection-file")[0].path
    return None


def without_files(cp: ConfigParser, section: str = "data") -> WorkflowConfigParser:
    """A `tidy` copy of the config for PyCBC's ``from_config``, once the data have been read.

    ``FROM_INJECTION`` is filled in, and the paths in ``section`` are replaced by names that PyCBC
    can parse but not open. Give it `injection_file` as a keyword. The files need not exist.
    """
    cp = tidy(cp)
    if not cp.has_section(section):
        raise InputError(f"The config has no [{section}] section. Add one, or the file with it.")
    cp.remove_option(section, _COLUMN)
    files = _entries(cp, section)
    for option, entries in files.items():
        if option in (*FRAME_OPTIONS, "frame-cache") and not all(det for det, _ in entries):
            raise InputError(f"[{section}] {option}: give each file its detector, as in H1:FILE.")
        names = ((det, re.sub(r"^-|[^\w.-]", "_", Path(path).name)) for det, path in entries)
        cp.set(section, option, " ".join(f"{det}:{name}" if det else name for det, name in names))
    detectors = cp.get(section, "instruments", fallback="").split()
    if detectors and not cp.has_option(section, "channel-name"):  # only frames need the true one
        cp.set(section, "channel-name", " ".join(f"{det}:STRAIN" for det in detectors))
    for name in cp.sections():
        for option, value in cp.items(name):
            try:
                shlex.split(value)  # as PyCBC is about to, without saying where it fails
            except ValueError as error:
                cure = "Close it, or remove it."
                if names_files(name, option):
                    cure = "PyCBC cannot take such a path: move the file, or name a link to it."
                raise InputError(f"[{name}] {option} = {value}: {error}. {cure}") from None
    injections = files.get("injection-file")
    with blaming("Cannot fill in FROM_INJECTION"):
        path = os.path.expanduser(injections[0].path) if injections else None
        for name, option, value in get_values_from_injection(cp, path, update_cp=False):
            set_value(cp, name, option, value)
    return cp


def cutoffs(cp: ConfigParser, option: str) -> Any:
    """``[model]``'s low or high cut-off: a dict that has None for a detector without one."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--hertz", type=float, nargs="+", action=MultiDetOptionAction)
    value = cp.get("model", option, fallback="")
    if not all(re.fullmatch(rf"(\w+:)?{NUMBER}", word) for word in value.split()):
        raise InputError(
            f"[model] {option} = {value}: give a number, or one for each detector, as in H1:20 "
            "L1:30."
        )
    with blaming(f"[model] {option} = {value}"), _argparse_errors():
        return parser.parse_args(["--hertz", *value.split()] if value else []).hertz


def data_options(cp: ConfigParser, section: str) -> argparse.Namespace:
    """PyCBC's options for all detectors, with GPS times, but not yet with the true paths."""
    cp = without_files(cp, section)
    _check_each_option(cp, section)
    low = cutoffs(cp, "low-frequency-cutoff")
    for det in cp.get(section, "instruments", fallback="").split():
        if low[det] is None:
            raise InputError(f"[model] low-frequency-cutoff has no value for {det}. Give one.")
    with blaming(f"[{section}]"), _argparse_errors():
        return data_opts_from_config(cp, section, low)


def detector_options(
    cp: ConfigParser, section: str, options: argparse.Namespace, det: str
) -> argparse.Namespace:
    """The `data_options` of one detector, with the true paths."""
    one = copy_opts_for_single_ifo(options, det)
    for option, entries in _entries(cp, section).items():
        own = [entry for entry in entries if entry.detector in ("", det)]
        paths = [file.path for e in own for file in locate(e, [Path.cwd()], section, option)]
        if option in (*FRAME_OPTIONS, "frame-cache"):
            setattr(one, option.replace("-", "_"), paths or None)
        elif len(paths) > 1:
            raise InputError(f"[{section}] {option} names {len(paths)} files for {det}. Keep one.")
        else:
            setattr(one, option.replace("-", "_"), paths[0] if paths else None)
    one.psd_column = _psd_column(cp, section, options.instruments, det)
    if one.psd_column and not (one.psd_file or one.asd_file or one.fake_strain_from_file):
        raise InputError(
            f"[{section}] {_COLUMN}: {det} has no psd-file, asd-file or fake-strain-from-file to "
            "pick from. Remove it, or give it only to the detectors that have, as in H1:2."
        )
    models = get_psd_model_list()
    for option, name, known in (
        ("psd-model", one.psd_model, models),
        ("fake-strain", one.fake_strain, [*models, "zeroNoise"]),
        ("psd-estimation", one.psd_estimation, ["mean", "median", "median-mean"]),
    ):
        if name and name not in known:
            raise InputError(f"[{section}] {option}: there is no {name}. {_nearest(name, known)}")
    for option, gates in (("gate", one.gate), ("psd-gate", one.psd_gate)):
        for gate in gates or ():
            if not re.fullmatch(rf"\w+(:{NUMBER}){{3}}", gate):
                raise InputError(
                    f"[{section}] {option} = {gate}: write DETECTOR:GPS_TIME:HALF_WIDTH:TAPER."
                )
    return one


def _psd_column(cp: ConfigParser, section: str, detectors: list[str], det: str) -> str | None:
    value = cp.get(section, _COLUMN, fallback=None)
    if value is None:
        return None
    words = value.split()
    if len(words) == 1 and ":" not in value:
        return words[0]
    columns = dict(word.partition(":")[::2] for word in words)
    if not words or len(columns) < len(words) or not all(columns.values()):
        raise InputError(
            f"[{section}] {_COLUMN} = {value}: give one number or name, or one for each detector, "
            "as in H1:2 L1:3."
        )
    # As in PyCBC's options, a detector that is not analysed may stay; a misspelt one may not.
    for name in columns:
        if name not in detectors and not re.fullmatch(r"[A-Z]\d", name):
            raise InputError(f"[{section}] {_COLUMN}: {name} is not in instruments. Correct it.")
    return columns.get(det)


def _entries(cp: ConfigParser, section: str) -> dict[str, list[Entry]]:
    # The rules of [data] hold whatever the section is called.
    return {
        option: split_entries("data", value)
        for option, value in cp.items(section)
        if names_files("data", option)
    }


def _check_each_option(cp: ConfigParser, section: str) -> None:
    parser = create_data_parser()
    actions = {flag[2:]: a for a in parser._actions[1:] for flag in a.option_strings}
    required = [option for option, action in actions.items() if action.required]
    for option in required:
        actions[option].required = False
    parsed = argparse.Namespace(instruments=[])
    for option, value in sorted(cp.items(section), key=lambda item: item[0] != "instruments"):
        if option not in actions:
            advice = _nearest(option, [*actions, _COLUMN])
            raise InputError(f"[{section}] has no option {option}. {advice}")
        with blaming(f"[{section}] {option} = {value}"), _argparse_errors():
            parser.parse_args([f"--{option}", *value.split()], parsed)
    for option in required:
        if option not in cp[section]:
            raise InputError(f"[{section}] needs the option {option}. Add it.")
    for det in parsed.instruments:
        if parsed.instruments.count(det) > 1:
            raise InputError(f"[{section}] instruments names {det} twice. Keep one.")
        if re.fullmatch(r"[a-z]\d", det):
            raise InputError(f"[{section}] instruments: write {det.upper()}, not {det}.")
        for needed in _NEEDED_BY_EACH:
            given = [option for option in needed if option in cp[section]]
            if given and not any(_has_value(getattr(parsed, actions[o].dest), det) for o in given):
                raise InputError(
                    f"[{section}] {' or '.join(given)} has no value for {det}. Give one, or mend "
                    "instruments."
                )


def _has_value(by_detector: Any, det: str) -> bool:
    try:  # not `in`, which misses the value that PyCBC keeps for all detectors as a default
        return by_detector[det] not in (None, [])
    except KeyError:
        return False


@contextlib.contextmanager
def _argparse_errors() -> Iterator[None]:
    printed = io.StringIO()
    try:
        with contextlib.redirect_stderr(printed):
            yield
    except SystemExit:
        cause = printed.getvalue().rpartition("error: ")[2]
        raise ValueError(cause.replace("--", "")) from None


def _nearest(name: str, known: Iterable[str]) -> str:
    return did_you_mean(name, known, 0.5) or "Correct or remove it."
