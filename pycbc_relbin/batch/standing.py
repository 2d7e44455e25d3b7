"""What is done, running or failed in a batch's folder, why, and the command that resumes it."""

import re
import shlex
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.graph import STAGES, step_of
from pycbc_relbin.batch.manifest import Manifest, read_manifest
from pycbc_relbin.batch.records import Record, read_record
from pycbc_relbin.batch.remaining import has_saved_work, must_run, next_stage, refuse_damaged
from pycbc_relbin.batch.tries import Try, cause_of_failure, read_tries
from pycbc_relbin.errors import InputError
from pycbc_relbin.store.lock import is_locked

# The PRE script skips what is done. A rescue file would go by a node's number, and not its files.
SUBMIT_COMMAND = ("condor_submit_dag", "-force", str(layout.DAG))
STATES = ("done", "running", "waiting", "held", "failed", "unfinished")
_NAMES_SHOWN, _LINES_SHOWN = 5, 20


@dataclass(frozen=True)
class Standing:
    """Of one analysis."""

    state: str
    remark: str = ""
    log: Path | None = None


def report(folder: Path) -> str:
    """For a terminal. Changes nothing."""
    manifest = read_manifest(folder)
    by_dagman, locally = (folder / layout.DAG_LOCK).exists(), is_locked(folder)
    standings = {
        name: _standing(folder, manifest, name, by_dagman, locally) for name in manifest.names
    }
    counts = Counter(each.state for each in standings.values())
    kind = "injection" if manifest.campaign else "event"
    totals = ", ".join(f"{counts[state]} {state}" for state in STATES if counts[state])
    lines = [f"{len(standings)} {kind}{'s' * (len(standings) != 1)}: {totals}."]
    for state in STATES:
        own = {manifest.label(n): each for n, each in standings.items() if each.state == state}
        lines += _lines(state, own)
    if by_dagman:
        advice = (
            f"DAGMan is at work. If condor_q does not show it, delete {folder / layout.DAG_LOCK}."
        )
    elif locally:
        advice = "pycbc_relbin is at work on this folder."
    elif counts["done"] == len(standings) and (folder / layout.SUMMARY_PAGE).exists():
        advice = f"Summary: {folder / layout.SUMMARY_PAGE}"
    else:
        advice = _how_to_resume(folder, manifest)
    return "\n".join([*lines, "", advice])


def submit_command(folder: Path) -> str:
    return f"cd {shlex.quote(str(folder))} && {' '.join(SUBMIT_COMMAND)}"


def _standing(
    folder: Path, manifest: Manifest, name: str, by_dagman: bool, locally: bool
) -> Standing:
    record = read_record(folder, name)
    if not (stage := next_stage(folder, manifest, name)):
        return Standing("done", _remark_on_result(record))
    try:
        refuse_damaged(folder, name)
    except InputError as error:
        return Standing("failed", str(error))
    # The DAGs of the first releases have a node, and so a submit file, for each stage of an event.
    step = stage if (folder / f"{stage}.sub").exists() else step_of(manifest)
    log = folder / layout.log_file(name)
    tries = [] if locally else [job for job in read_tries(folder, name) if job.step == step]
    if tries and tries[-1].state != "ended" and by_dagman:
        return _in_the_queue(folder, name, tries)
    if record.status == "done":
        lost = layout.posterior_file(name) if stage != "check" else layout.report_file(name)
        return Standing("unfinished", f"it had finished, but {lost} is missing")
    if (
        tries
        and tries[-1].has_failed
        and not (log.exists() and log.stat().st_mtime > tries[-1].time)
    ):
        log = folder / layout.printed_file(name, step, tries[-1].cluster, "err")
        cause = record.error or cause_of_failure(folder, name, tries[-1])
        return Standing("failed", cause, log if log.exists() else folder / layout.event_log(name))
    if record.status == "failed":
        log = log if log.exists() else folder / layout.LOGS / f"{name}.{step}.err"
        return Standing("failed", record.error or "", log if log.exists() else None)
    if locally and (folder / layout.injection_file(name)).exists():
        return Standing("running")
    if by_dagman or locally:
        return Standing("waiting", f"for its {step} job")
    saved = ", from its checkpoint" * (stage == STAGES[0] and has_saved_work(folder, name))
    return Standing("unfinished", f"{step if manifest.campaign else stage} is next{saved}")


def _remark_on_result(record: Record) -> str:
    if (record.likelihood_error or 0) > (record.tolerance or 0):
        return "the error in lnL is over the tolerance"
    return "with warnings, which the summary lists" if record.warnings else ""


def _in_the_queue(folder: Path, name: str, tries: list[Try]) -> Standing:
    job = tries[-1]
    if job.state == "held":
        return Standing("held", f"{job.step}, job {job.cluster}: {job.hold_reason}")
    failed = [earlier for earlier in tries[-2:-1] if earlier.has_failed]
    after = "".join(f". The try before failed. {cause_of_failure(folder, name, f)}" for f in failed)
    if job.state == "running":
        return Standing("running", f"{job.step}, on {job.machine or 'the pool'}{after}")
    return Standing("waiting", f"{job.step}, in the queue{after}")


def _lines(state: str, standings: dict[str, Standing]) -> list[str]:
    """Analyses with the same remark share a line, so that a large campaign fits a screen."""
    groups = defaultdict(list)
    for label, standing in standings.items():
        groups[standing.remark].append(label)
    lines = []
    for remark, labels in list(groups.items())[:_LINES_SHOWN]:
        more = f" and {len(labels) - _NAMES_SHOWN} more" * (len(labels) > _NAMES_SHOWN)
        names = ", ".join(labels[:_NAMES_SHOWN]) + more
        lines.append(f"{state:<11}{names}{f': {remark}' if remark else ''}")
        if log := standings[labels[0]].log:
            lines.append(f"{'':<11}See {log}")
    if hidden := sum(map(len, list(groups.values())[_LINES_SHOWN:])):
        lines.append(f"{state:<11}and {hidden} more")
    return lines


def _how_to_resume(folder: Path, manifest: Manifest) -> str:
    saved = folder / layout.COMMAND
    command = (
        saved.read_text(errors="replace").strip() if saved.exists() else _command(folder, manifest)
    )
    if not (folder / layout.DAG).exists():
        return f"To resume:\n  {command}"
    if _dag_can_resume(folder, manifest):
        return (
            f"To resume; finished jobs are skipped:\n  {submit_command(folder)}\n"
            f"If a config or an option must change first, change it and repeat:\n  {command}"
        )
    options = "" if saved.exists() else ", adding the pool's options that you gave before"
    submit = "" if " --submit " in command.replace(")", " ") else f"\n  {submit_command(folder)}"
    return f"To resume, write the DAG again{options}:\n  {command}{submit}"


def _dag_can_resume(folder: Path, manifest: Manifest) -> bool:
    """An earlier release's would do everything again; and one may skip what has been lost since."""
    text, names = (folder / layout.DAG).read_text(), manifest.names
    return "PRE_SKIP" in text and not any(
        must_run(step, next_stage(folder, manifest, name))
        for step, number in re.findall(r"(?m)^JOB (\w+):(\d+) \S+ DONE$", text)
        for name in names[int(number) : int(number) + 1]
    )


def _command(folder: Path, manifest: Manifest) -> str:
    """Earlier releases did not keep theirs. The folder's own configs do as well."""
    words = ["pycbc_relbin", "workflow" if (folder / layout.DAG).exists() else "campaign"]
    if campaign := manifest.campaign:
        drawn = campaign.source == "prior"
        words += [str(manifest.setups[0].config), "--noise", campaign.noise]
        words += ["--injections", str(campaign.count)] if drawn else ["--injection-file", "FILE"]
    else:
        words += [w for s in manifest.setups for w in ("--event", s.label, str(s.config))]
    words += ["--seed", str(manifest.seed), "--output-dir", "."]
    return f"(cd {shlex.quote(str(folder))} && {shlex.join(words)})"
