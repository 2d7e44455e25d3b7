"""Several events: one table of their results, or one workflow for them all."""

import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path

from pycbc_relbin.batch.layout import EVENTS_WORKFLOW
from pycbc_relbin.batch.pool import Pool
from pycbc_relbin.batch.prepare import events_batch
from pycbc_relbin.batch.submission import WrittenWorkflow, write_workflow
from pycbc_relbin.errors import InputError
from pycbc_relbin.event.request import Request
from pycbc_relbin.exit_status import TOLERANCE_MISSED
from pycbc_relbin.pipeline.products import REPORT, SAMPLES
from pycbc_relbin.pipeline.runner import RunFlags
from pycbc_relbin.report.pages import template
from pycbc_relbin.report.quoted import table_of, table_row
from pycbc_relbin.report.text_tables import as_text
from pycbc_relbin.store import files
from pycbc_relbin.store.claim import CONFIG
from pycbc_relbin.store.table import read_table

PAGE = "index.html"
Outcome = tuple[int, str]  # an exit status, and the error if there was one


def check_workflow_flags(flags: RunFlags) -> None:
    if flags.stop_after or flags.no_report or flags.no_skymap:
        raise InputError("--stop-after, --no-report and --no-skymap do not apply to --workflow.")


def write_events_workflow(
    folder: Path, requests: Sequence[Request], flags: RunFlags
) -> tuple[WrittenWorkflow, list[str]]:
    """For the events whose folders are in ``folder``. The words are the same as a command."""
    target, paths = folder / EVENTS_WORKFLOW, {}
    for request in requests:
        for own in request.by_model(folder / request.event):
            paths["-".join(own.relative_to(folder).parts)] = [own / CONFIG]
    words = ["pycbc_relbin", "workflow", "--output-dir", str(target), "--seed", str(flags.seed)]
    words += ["--request-cpus", str(flags.nprocesses)]
    words += [word for name, (path,) in paths.items() for word in ("--event", name, str(path))]
    batch = events_batch(paths, (), flags.seed)
    return write_workflow(target, batch, Pool(), words, cpus=flags.nprocesses), words


def unexplained(error: Exception) -> str:
    """Show the traceback of a bug, and give its last line."""
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


def write_table(folder: Path, outcomes: Mapping[str, Outcome]) -> str:
    """Write the page; and return the same as text. Each event's folder has its name."""
    rows = {
        name: table_row(read_table(path))
        if not error and (path := folder / name / SAMPLES).exists()
        else {}
        for name, (_, error) in outcomes.items()
    }
    remarks = {
        name: f"failed: {error}" if error else "check failed" if status == TOLERANCE_MISSED else ""
        for name, (status, error) in outcomes.items()
    }
    table = table_of(rows)
    reports = {name for name in outcomes if (folder / name / REPORT).exists()}
    page = template("events.html").render(
        table=table, remarks=remarks, reports=reports, page=REPORT
    )
    files.write_text(folder / PAGE, page)
    lines = [f"{name}: {remark}" for name, remark in remarks.items() if remark]
    return "\n".join([as_text(table), *lines])
