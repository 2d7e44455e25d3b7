"""The commands as Python functions. Each imports what it needs, so that `load` is quick."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.manifest import read_manifest
from pycbc_relbin.console import console
from pycbc_relbin.errors import InputError
from pycbc_relbin.pipeline.products import POSTERIOR
from pycbc_relbin.pipeline.result import Result
from pycbc_relbin.seeding import keeping_state

Name = str | os.PathLike[str]
Files = Name | Sequence[Name] | Mapping[str, Name]
Overrides = Mapping[str, Mapping[str, Any]] | Sequence[str]


def run(
    config: Name | Sequence[Name],
    output_dir: Name,
    *,
    overrides: Overrides = (),
    nprocesses: int = 1,
    seed: int = 0,
    stop_after: str | None = None,
    no_report: bool = False,
    no_skymap: bool = False,
    verbose: bool = False,
) -> Result:
    """Sample a posterior, check it and write a report, as ``pycbc_relbin run`` does.

    Called again, it resumes; with a higher ``effective-samples``, it adds to the samples.

    Parameters
    ----------
    config : path or sequence of paths
        Config files, or the names of bundled examples.
    output_dir : path
        The folder for the results.
    overrides : dict, optional
        Options by section, as in ``{"sampler": {"effective-samples": 500}}``; or the words of
        ``--config-overrides``.
    nprocesses, seed, stop_after, no_report, no_skymap : optional
        As the flags of the same names.
    verbose : bool, optional
        Show the log on standard error, PyCBC's too.

    Returns
    -------
    Result
        If the check failed, there is a `RelbinWarning`, and ``check.passed`` is false.

    Raises
    ------
    InputError
        For whatever makes the command exit with status 2.
    """
    with _as_a_guest(verbose):
        from pycbc_relbin.pipeline import configs
        from pycbc_relbin.pipeline.runner import RunFlags, run_in_folder

        flags, folder = (
            RunFlags(nprocesses, seed, stop_after, no_report, no_skymap),
            _path(output_dir),
        )
        run_in_folder(configs.load(_words(config), _override_words(overrides)), folder, flags)
    return Result(folder)


def run_event(
    event: str | float,
    output_dir: Name,
    *,
    strain: Files = (),
    psd: Files = (),
    approximant: str | None = None,
    mchirp: float | None = None,
    config_only: bool = False,
    workflow: bool = False,
    overrides: Overrides = (),
    nprocesses: int = 1,
    seed: int = 0,
    stop_after: str | None = None,
    no_report: bool = False,
    no_skymap: bool = False,
    verbose: bool = False,
) -> Result:
    """Analyse one real event, as ``pycbc_relbin event`` does.

    Parameters
    ----------
    event : str or float
        Its name, or its GPS time.
    output_dir : path
        The folder for the results.
    strain : sequence of paths, or dict, optional
        Local files in place of a download. A dict gives each detector's.
    psd : dict, optional
        Each detector's PSD file. The default is an estimate from the strain.
    approximant, mchirp, config_only, workflow : optional
        As the flags of the same names.
    overrides, nprocesses, seed, stop_after, no_report, no_skymap, verbose : optional
        As for `run`.

    Returns
    -------
    Result
        With ``config_only`` or ``workflow``, one that has no samples yet.

    Raises
    ------
    InputError
        For whatever makes the command exit with status 2.
    """
    with _as_a_guest(verbose):
        from pycbc_relbin.event.configure import analyse_event
        from pycbc_relbin.event.request import requests_for
        from pycbc_relbin.event.several import check_workflow_flags, write_events_workflow
        from pycbc_relbin.pipeline.runner import RunFlags

        flags, top = RunFlags(nprocesses, seed, stop_after, no_report, no_skymap), _path(output_dir)
        mchirp = None if mchirp is None else float(mchirp)
        (request,) = requests_for([str(event)], _words(strain), _words(psd), approximant, mchirp)
        if workflow:
            check_workflow_flags(flags)
        folder = top / request.event if workflow else top
        analyse_event(request, folder, flags, _override_words(overrides), config_only or workflow)
        if workflow:
            write_events_workflow(top, [request.event], flags)
    return Result(folder)


def load(folder: Name, name: str | None = None) -> Result:
    """Open the result in a folder, of this release or an earlier one.

    Parameters
    ----------
    folder : path
        The ``output_dir`` of a run, an event, a workflow or a campaign.
    name : str, optional
        Which analysis of a workflow or a campaign, if it has several.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the folder holds no posterior, or a damaged one.
    """
    folder = _path(folder)
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Name the output folder of an analysis.")
    for batch in (folder, folder / layout.EVENTS_WORKFLOW):
        if (batch / layout.MANIFEST).exists():
            return _of_batch(batch, name)
    folder = folder / name if name else folder
    if (folder / POSTERIOR).exists():
        return Result(folder)
    if inner := sorted(path.parent.name for path in folder.glob(f"*/{POSTERIOR}")):
        cure = f"These folders in it have one: {', '.join(inner)}."
    else:
        cure = "Run the analysis to its end, or name another folder."
    raise InputError(f"{folder} has no {POSTERIOR}. {cure}")


def _of_batch(folder: Path, label: str | None) -> Result:
    manifest = read_manifest(folder)
    names = {manifest.label(name): name for name in manifest.names}
    if label is None and len(names) == 1:
        (label,) = names
    if label not in names:
        listed = ", ".join(list(names)[:10]) + ", ..." * (len(names) > 10)
        raise InputError(f"{folder} holds the analyses {listed}. Give load the name of one.")
    if not (posterior := folder / layout.posterior_file(names[label])).exists():
        raise InputError(f"{label} has no posterior yet. pycbc_relbin status {folder} says why.")
    result = Result(folder / layout.report_file(names[label]).parent, posterior)
    result.name = label
    return result


@contextmanager
def _as_a_guest(verbose: bool) -> Iterator[None]:
    """Leave the caller's process as it was."""
    with keeping_state(), console(verbose=True) if verbose else nullcontext():
        yield


def _path(name: Name) -> Path:
    return Path(name).expanduser()


def _words(files: Files) -> list[str]:
    """As the command line has them."""
    if isinstance(files, Mapping):
        return [f"{det}:{word}" for det, own in files.items() for word in _words(own)]
    if isinstance(files, str | os.PathLike):
        return [os.fspath(files)]
    return [os.fspath(each) for each in files]


def _override_words(overrides: Overrides | None) -> list[str]:
    if not isinstance(overrides, Mapping):
        return _words(overrides or ())
    words = []
    for section, options in overrides.items():
        if not isinstance(options, Mapping):
            raise InputError(
                f"overrides[{section!r}] is {options!r}. Give a dict of options for each section, "
                'as in {"sampler": {"effective-samples": 500}}.'
            )
        words += [f"{section}:{option}:{_text(value)}" for option, value in options.items()]
    return words


def _text(value: Any) -> str:
    """As a config would have it."""
    if isinstance(value, Mapping):
        return " ".join(f"{det}:{_text(own)}" for det, own in value.items())
    if isinstance(value, list | tuple):
        return " ".join(map(_text, value))
    return "" if value is None else str(value)
