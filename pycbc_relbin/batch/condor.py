"""A batch's job graph as an HTCondor DAG: one submit file a step, however many analyses there are.

The summary is the DAG's FINAL node, so it runs even if analyses fail. It then fails too, and with
it the DAG. Without a shared file system a job's sandbox mirrors the batch's folder
(``preserve_relative_paths``), so its command is the same either way.
"""

import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.graph import MODULE, SUMMARY_JOB, Job, jobs_of
from pycbc_relbin.batch.plan import Plan
from pycbc_relbin.batch.resources import Resources
from pycbc_relbin.errors import InputError
from pycbc_relbin.exit_status import BAD_INPUT, CHECKPOINTED
from pycbc_relbin.results import files

DAG_FILE = "workflow.dag"
SUBMIT_COMMAND = ("condor_submit_dag", "-force", DAG_FILE)

# The jobs depend on these, so an extra submit line may not replace them.
_RESERVED = {
    "arguments",
    "checkpoint_exit_code",
    "executable",
    "initialdir",
    "preserve_relative_paths",
    "queue",
    "should_transfer_files",
    "transfer_checkpoint_files",
    "transfer_input_files",
    "transfer_output_files",
}


@dataclass(frozen=True)
class Pool:
    """What the user says of the pool. `python` is the interpreter as a job finds it."""

    python: str = sys.executable
    shared_filesystem: bool = False
    container_image: str | None = None
    accounting_group: str | None = None
    retries: int = 2
    checkpoint_seconds: float = 3600.0
    submit_lines: Sequence[str] = ()


def check_pool(pool: Pool, folder: Path) -> None:
    """Refuse, before anything is written, what a submit file could not carry intact."""
    _bindings()
    _extra_commands(pool.submit_lines)
    texts = {
        "--output-dir": str(folder.resolve()),
        "--python": pool.python,
        "--container-image": pool.container_image,
        "--accounting-group": pool.accounting_group,
    }
    for option, text in texts.items():
        if text is not None and not re.fullmatch(r"[\w/.:@+~-]+", text):
            raise InputError(
                f"{option}: HTCondor cannot be relied on to take {text!r} intact. "
                "Use only letters, digits and / . : @ + ~ _ -."
            )
    if (folder / f"{DAG_FILE}.lock").exists():
        raise InputError(
            f"DAGMan is at work in {folder}. Wait for it or condor_rm it; "
            f"if it is gone, delete {DAG_FILE}.lock there."
        )


def write_dag(
    folder: Path, plan: Plan, pool: Pool, requests: Mapping[str, Resources], done: Collection[str]
) -> Path:
    """Write the DAG and its submit files. ``requests`` is by step; ``done`` ones are skipped."""
    htcondor, dags = _bindings()
    names = plan.names
    finished = {index: name in done for index, name in enumerate(names)}
    dag = dags.DAG()
    previous = None
    for jobs in zip(*(jobs_of(plan, name) for name in names), strict=True):
        step = jobs[0].step
        commands = _commands(jobs[0], pool, requests[step], "$(analysis)." + step)
        commands["arguments"] = _arguments(pool, "$(job_arguments)")
        if not pool.shared_filesystem:
            commands["transfer_input_files"] = "$(job_inputs)"
        layer = dag.layer(
            name=step,
            submit_description=htcondor.Submit(commands),
            vars=[
                _variables(name, job, pool, requests[step])
                for name, job in zip(names, jobs, strict=True)
            ],
            retries=pool.retries or None,
            retry_unless_exit=BAD_INPUT,
            done=finished,
        )
        if previous is not None:
            previous.add_children(layer, edge=dags.OneToOne())
        previous = layer
    # The bindings name the FINAL node's submit file, but do not write it.
    summary = htcondor.Submit(_commands(SUMMARY_JOB, pool, requests["summary"], "summary"))
    dag.final(name=SUMMARY_JOB.step, submit_description=summary)
    files.write_text(folder / f"{SUMMARY_JOB.step}.sub", str(summary))
    return Path(dags.write_dag(dag, folder, DAG_FILE))


def check_can_submit() -> None:
    if shutil.which(SUBMIT_COMMAND[0]) is None:
        raise InputError(
            f"--submit: {SUBMIT_COMMAND[0]} is not on the PATH. "
            "Run this on the pool's access point, or leave out --submit."
        )


def submit(folder: Path) -> int:
    """Hand the DAG to DAGMan. Finished analyses are marked in it, so no rescue file is needed."""
    return subprocess.run(SUBMIT_COMMAND, cwd=folder, check=False).returncode


def _bindings() -> tuple[ModuleType, ModuleType]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that no pool is configured; writing needs none
            import htcondor2
            from htcondor2 import dags
    except ImportError:
        raise InputError(
            "Writing a DAG needs HTCondor's Python bindings: pip install 'htcondor>=25'."
        ) from None
    return htcondor2, dags


def _commands(job: Job, pool: Pool, request: Resources, log_name: str) -> dict[str, str]:
    commands = {
        "universe": "container" if pool.container_image else "vanilla",
        "executable": pool.python if Path(pool.python).is_absolute() else "/usr/bin/env",
        "arguments": _arguments(pool, " ".join(job.arguments)),
        "transfer_executable": "False",
        "request_cpus": str(request.cpus),
        "request_memory": f"{request.memory_mb}MB",
        "request_disk": f"{request.disk_mb}MB",
        "log": f"{layout.LOGS}/jobs.log",
        "output": f"{layout.LOGS}/{log_name}.out",
        "error": f"{layout.LOGS}/{log_name}.err",
        "should_transfer_files": "NO" if pool.shared_filesystem else "YES",
    }
    if not pool.shared_filesystem:
        commands["when_to_transfer_output"] = "ON_EXIT"
        commands["preserve_relative_paths"] = "True"
        commands["transfer_input_files"] = _listed(job.inputs)
        commands["transfer_output_files"] = _listed(job.output_folders)
        if job.samples:
            commands["checkpoint_exit_code"] = str(CHECKPOINTED)
            commands["transfer_checkpoint_files"] = _listed((layout.INFERENCE, layout.RECORDS))
    if pool.container_image:
        commands["container_image"] = pool.container_image
        if pool.shared_filesystem:
            commands["transfer_container"] = "False"
    if pool.accounting_group:
        commands["accounting_group"] = pool.accounting_group
    return commands | _extra_commands(pool.submit_lines)


def _variables(name: str, job: Job, pool: Pool, request: Resources) -> dict[str, str]:
    arguments = list(job.arguments)
    if job.samples:
        arguments += ["--nprocesses", str(request.cpus)]
        arguments += ["--checkpoint-seconds", f"{pool.checkpoint_seconds:g}"]
        # On a shared file system a checkpoint is safe where it is written.
        arguments += [] if pool.shared_filesystem else ["--exit-at-checkpoint"]
    variables = {"analysis": name, "job_arguments": " ".join(arguments)}
    return variables if pool.shared_filesystem else variables | {"job_inputs": _listed(job.inputs)}


def _arguments(pool: Pool, arguments: str) -> str:
    # HTCondor takes a relative executable to be a file, so env looks it up on the job's PATH.
    python = "" if Path(pool.python).is_absolute() else f"{pool.python} "
    return f'"{python}-m {MODULE} {arguments}"'


def _listed(paths: Sequence[Path]) -> str:
    return ",".join(map(str, paths))


def _extra_commands(lines: Sequence[str]) -> dict[str, str]:
    commands = {}
    for line in lines:
        parts = re.fullmatch(r"\s*(\+|(?i:my)\.)?([A-Za-z_]\w*)[ \t]*=[ \t]*(.*[^\s\\])\s*", line)
        if not parts:
            raise InputError(f"--submit-line {line!r} must be one line: 'command = value'.")
        command = f"MY.{parts[2]}" if parts[1] else parts[2].lower()
        if command in _RESERVED:
            raise InputError(
                f"--submit-line: the jobs depend on their own {command}. Leave it out."
            )
        if command in commands:
            raise InputError(f"--submit-line sets {command} twice. Keep one.")
        commands[command] = parts[3]
    return commands
