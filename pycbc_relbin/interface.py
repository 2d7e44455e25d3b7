"""The commands as Python functions. Each imports what it needs, so that `load` is quick."""

from collections.abc import Sequence
from pathlib import Path

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.manifest import read_manifest
from pycbc_relbin.errors import InputError
from pycbc_relbin.pipeline.keywords import (
    Files,
    Name,
    Overrides,
    as_a_guest,
    as_path,
    override_words,
    words,
)
from pycbc_relbin.pipeline.products import MODELS, POSTERIOR
from pycbc_relbin.pipeline.result import Result, result_in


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
    with as_a_guest(verbose):
        from pycbc_relbin.pipeline import configs
        from pycbc_relbin.pipeline.runner import RunFlags, run_in_folder

        flags, folder = (
            RunFlags(nprocesses, seed, stop_after, no_report, no_skymap),
            as_path(output_dir),
        )
        run_in_folder(configs.load(words(config), override_words(overrides)), folder, flags)
    return Result(folder)


def run_event(
    event: str | float,
    output_dir: Name,
    *,
    strain: Files = (),
    psd: Files = (),
    calibration: Files = (),
    approximant: str | Sequence[str] | None = None,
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
    calibration : dict, optional
        Each detector's calibration envelope.
    approximant : str or sequence of str, optional
        The waveform. With several, the result is their mixture, and has each in ``models``.
    mchirp, config_only, workflow : optional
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
    with as_a_guest(verbose):
        from pycbc_relbin.event.configure import analyse_event
        from pycbc_relbin.event.request import requests_for
        from pycbc_relbin.event.several import check_workflow_flags, write_events_workflow
        from pycbc_relbin.pipeline.runner import RunFlags

        flags, top = (
            RunFlags(nprocesses, seed, stop_after, no_report, no_skymap),
            as_path(output_dir),
        )
        mchirp = None if mchirp is None else float(mchirp)
        names = None if approximant is None else ",".join(words(approximant))
        files = words(strain), words(psd), words(calibration)
        (request,) = requests_for([str(event)], *files, names, mchirp)
        if workflow:
            check_workflow_flags(flags)
        folder = top / request.event if workflow else top
        analyse_event(request, folder, flags, override_words(overrides), config_only or workflow)
        if workflow:
            write_events_workflow(top, [request], flags)
    return result_in(folder)


def load(folder: Name, name: str | None = None) -> Result:
    """Open the result in a folder, of this release or an earlier one.

    Parameters
    ----------
    folder : path
        The ``output_dir`` of a run, an event, a workflow or a campaign.
    name : str, optional
        Which analysis of a workflow or a campaign, or which model of an event, if it has several.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the folder holds no posterior, or a damaged one.
    """
    folder = as_path(folder)
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Name the output folder of an analysis.")
    for batch in (folder, folder / layout.EVENTS_WORKFLOW):
        if (batch / layout.MANIFEST).exists():
            return _of_batch(batch, name)
    folder = folder / name if name else folder
    if (folder / POSTERIOR).exists() or (folder / MODELS).exists():
        return result_in(folder)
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
