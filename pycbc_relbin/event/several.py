"""Several events in turn, and one table of their results."""

import multiprocessing
import sys
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from pycbc_relbin.exit_status import TOLERANCE_MISSED
from pycbc_relbin.pipeline.runner import REPORT, SAMPLES
from pycbc_relbin.report.pages import template
from pycbc_relbin.report.quoted import table_of, table_row
from pycbc_relbin.report.text_tables import as_text
from pycbc_relbin.store import export, files
from pycbc_relbin.workers import follow_parent

PAGE = "index.html"
Outcome = tuple[int, str]  # an exit status, and the error if there was one
_work: Callable[[str], int]


def in_own_process(work: Callable[[str], int], name: str) -> int:
    """So that an event that crashes, or fills the memory, takes no other with it."""
    global _work
    _work = work  # a forked process inherits it, so it need not pickle
    sys.stdout.flush()
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork"), follow_parent) as pool:
        try:
            return pool.submit(_call, name).result()
        except KeyboardInterrupt:
            for process in multiprocessing.active_children():
                process.kill()
            raise


def _call(name: str) -> int:
    try:
        return _work(name)
    finally:
        sys.stdout.flush()


def unexplained(error: Exception) -> str:
    """Show the traceback of a bug, and give its last line."""
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


def write_table(folder: Path, outcomes: Mapping[str, Outcome]) -> str:
    """Write the page; and return the same as text. Each event's folder has its name."""
    rows = {
        name: table_row(export.read_table(path))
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
