"""DAGMan's PRE script, run in the batch's folder before each try of each job.

It makes a DAG safe to submit again: a job whose result is there is skipped. It imports little,
since it runs on the access point once for every job.
"""

import os
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from pycbc_relbin.batch import environment, layout, policy
from pycbc_relbin.batch.graph import STAGES, SUMMARY_JOB
from pycbc_relbin.batch.manifest import Manifest, read_manifest
from pycbc_relbin.batch.records import read_record, write_record
from pycbc_relbin.batch.remaining import make_ready, must_run
from pycbc_relbin.batch.tries import cause_of_failure, read_tries
from pycbc_relbin.batch.work_folder import discard_work, gather_work
from pycbc_relbin.store import files

SKIP = 99  # an exit code that neither Python nor the shell uses
ARGUMENTS = ("$JOB", "$RETRY")  # DAGMan fills these in
_SECONDS_ELSEWHERE = 180  # a few rounds of the pool's matchmaking


def shell_script() -> str:
    """DAGMan passes on little of the environment. If this fails, the job still knows its work."""
    folders = environment.search_paths(in_container=False).get("PYTHONPATH")
    setting = f"PYTHONPATH={shlex.quote(os.pathsep.join(folders))} " if folders else ""
    command = f'{setting}{shlex.quote(sys.executable)} -m {__name__} "$@"'
    return (
        f"# DAGMan runs this before each job, and skips the job if it exits with {SKIP}.\n"
        f"{command} 2>> {layout.LOGS}/before_job.err\n"
        f"[ $? -ne {SKIP} ] || exit {SKIP}\n"
    )


def main(folder: Path, node: str, retry: int) -> int:
    """``node`` is a step and an analysis's number, as in ``analysis:0``."""
    manifest = read_manifest(folder)
    step, _, number = node.partition(":")
    if step == SUMMARY_JOB.step:
        for name in manifest.names:
            _record_the_outcome(folder, manifest, name)
        return 0
    name = manifest.names[int(number)]
    if not must_run(step, make_ready(folder, manifest, name)):
        return SKIP
    if step in STAGES[1:]:  # such a node is sent the published result, and sampling is over
        discard_work(folder, name)
    else:
        gather_work(folder, manifest, name)
    # So that an error in the record is always that of the last try.
    if (record := read_record(folder, name)).status == "failed":
        write_record(folder, name, replace(record, status="unfinished", error=None))
    _learn_from_tries(folder, name, retry)
    return 0


def _learn_from_tries(folder: Path, name: str, count: int) -> None:
    path = folder / layout.retry_file(name)
    path.unlink(missing_ok=True)
    if count and (tries := read_tries(folder, name)[-count:]):
        machines = {job.machine for job in tries if job.machine and job.may_blame_machine}
        shortages = sum(job.memory_shortages for job in tries)
        until = tries[-1].time + _SECONDS_ELSEWHERE
        files.write_text(path, policy.retry_macros(shortages, machines, until))


def _record_the_outcome(folder: Path, manifest: Manifest, name: str) -> None:
    """The summary is given only the records, and a job that was killed has left none."""
    left, record = make_ready(folder, manifest, name), read_record(folder, name)
    if left and record.status == "unfinished":
        for last in read_tries(folder, name)[-1:]:
            if last.has_failed:
                cause = cause_of_failure(folder, name, last)
                write_record(folder, name, replace(record, status="failed", error=cause))


if __name__ == "__main__":
    sys.exit(main(Path(), sys.argv[1], int(sys.argv[2])))
