"""A batch's job graph as an HTCondor DAG: two submit files, however many analyses there are.

The summary is the DAG's FINAL node, so it runs even if analyses fail. It then fails too, and with
it the DAG. Without a shared file system a job's sandbox mirrors the batch's folder
(``preserve_relative_paths``), so its command is the same either way.
"""

import shutil
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pycbc_relbin.batch import before_job, environment, layout, policy
from pycbc_relbin.batch.folder import copy_input
from pycbc_relbin.batch.graph import MODULE, STAGES, SUMMARY_JOB, Job, job_of
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.pool import Pool
from pycbc_relbin.batch.resources import Resources
from pycbc_relbin.batch.standing import SUBMIT_COMMAND
from pycbc_relbin.batch.tries import bindings
from pycbc_relbin.errors import InputError
from pycbc_relbin.exit_status import BAD_INPUT, CHECKPOINTED
from pycbc_relbin.store import files

_NAME = "$(analysis)"
_OF_ALL = "_all"  # in the names of the summary's logs; no analysis has it


@dataclass
class Workflow:
    """``request`` is that of each analysis."""

    folder: Path
    manifest: Manifest
    pool: Pool
    request: Resources
    summary_request: Resources

    @cached_property
    def variables(self) -> dict[str, str]:
        """The jobs' environment."""
        return environment.variables(bool(self.pool.container_image), self._detectors)

    def write(self, left: Collection[str]) -> Path:
        """Write the DAG and its submit files. ``left`` are the analyses still to do."""
        htcondor, dags = bindings()
        jobs = {name: job_of(self.manifest, name) for name in self.manifest.names}
        dag, first = dags.DAG(), next(iter(jobs.values()))
        pre = dags.Script("/bin/sh", [layout.PRE_SCRIPT, *before_job.ARGUMENTS])
        submit = htcondor.Submit(self._commands(first, _NAME, "$(job_arguments)", "$(job_inputs)"))
        texts = {first.step: f"include ifexist : {layout.retry_file(_NAME)}\n{submit}"}
        dag.layer(
            name=first.step,
            submit_description=submit,
            vars=[self._macros(name, job) for name, job in jobs.items()],
            retries=self.pool.retries or None,
            retry_unless_exit=BAD_INPUT,
            pre=pre,
            pre_skip_exit_code=before_job.SKIP,
            done={index: name not in left for index, name in enumerate(jobs)},
        )
        words, inputs = " ".join(SUMMARY_JOB.arguments), self._inputs(SUMMARY_JOB)
        summary = htcondor.Submit(self._commands(SUMMARY_JOB, _OF_ALL, words, inputs))
        texts[SUMMARY_JOB.step] = str(summary)
        dag.final(name=SUMMARY_JOB.step, submit_description=summary, pre=pre)
        path = Path(dags.write_dag(dag, self.folder, str(layout.DAG)))
        # The bindings write no `include`, and no submit file for the FINAL node.
        for step, text in texts.items():
            files.write_text(self.folder / f"{step}.sub", text)
        for step in STAGES:  # of an earlier release's DAG, which this one replaces
            (self.folder / f"{step}.sub").unlink(missing_ok=True)
        files.write_text(self.folder / layout.PRE_SCRIPT, before_job.shell_script())
        for made in (*first.output_folders, *SUMMARY_JOB.output_folders):
            (self.folder / made).mkdir(exist_ok=True)
            if not self.pool.shared_filesystem and made != layout.RECORDS:
                (self.folder / layout.placeholder(made)).touch()
        return path

    @cached_property
    def _detectors(self) -> list[Path]:
        return [copy_input(self.folder, path) for path in environment.detector_files()]

    def _commands(self, job: Job, name: str, arguments: str, inputs: str) -> dict[str, str]:
        pool, request = self.pool, self.summary_request if job is SUMMARY_JOB else self.request
        # HTCondor takes a relative executable to be a file, so env looks it up on the job's PATH.
        is_path = Path(pool.python).is_absolute()
        commands = {
            "universe": "container" if pool.container_image else "vanilla",
            "executable": pool.python if is_path else "/usr/bin/env",
            "arguments": f'"{"" if is_path else f"{pool.python} "}-m {MODULE} {arguments}"',
            "transfer_executable": "False",
            "request_cpus": str(request.cpus),
            **policy.commands(request.memory_mb, request.disk_mb),
            "log": str(layout.event_log(name)),
            "output": str(layout.printed_file(name, job.step, "$(Cluster)", "out")),
            "error": str(layout.printed_file(name, job.step, "$(Cluster)", "err")),
            "should_transfer_files": "NO" if pool.shared_filesystem else "YES",
        }
        if not pool.shared_filesystem:
            commands["when_to_transfer_output"] = "ON_EXIT"
            commands["preserve_relative_paths"] = "True"
            commands["transfer_input_files"] = inputs
            commands["transfer_output_files"] = _listed(job.output_folders)
            if job is not SUMMARY_JOB:
                commands["checkpoint_exit_code"] = str(CHECKPOINTED)
                commands["transfer_checkpoint_files"] = _listed((layout.INFERENCE, layout.RECORDS))
        if pool.container_image:
            commands["container_image"] = pool.container_image
            if pool.shared_filesystem:
                commands["transfer_container"] = "False"
        if pool.accounting_group:
            commands["accounting_group"] = pool.accounting_group
        extra = dict(pool.extra_commands)
        if self.variables or "environment" in extra:
            extra["environment"] = environment.as_command(
                self.variables, extra.get("environment", "")
            )
        if "requirements" in extra:
            extra["requirements"] = f"({extra['requirements']}) && {commands['requirements']}"
        return commands | extra

    def _macros(self, name: str, job: Job) -> dict[str, str]:
        pool, arguments = self.pool, [*job.arguments, "--nprocesses", str(self.request.cpus)]
        arguments += ["--checkpoint-seconds", f"{pool.checkpoint_seconds:g}"]
        # On a shared file system a checkpoint is safe where it is written.
        arguments += [] if pool.shared_filesystem else ["--exit-at-checkpoint"]
        macros = {"analysis": name, "job_arguments": " ".join(arguments)}
        return macros if pool.shared_filesystem else macros | {"job_inputs": self._inputs(job)}

    def _inputs(self, job: Job) -> str:
        unmade = set(job.output_folders).difference(*({p, *p.parents} for p in job.inputs))
        return _listed([*job.inputs, *self._detectors, *map(layout.placeholder, sorted(unmade))])


def check_can_submit() -> None:
    if shutil.which(SUBMIT_COMMAND[0]) is None:
        raise InputError(
            f"--submit: {SUBMIT_COMMAND[0]} is not on the PATH. "
            "Run this on the pool's access point, or leave out --submit."
        )


def submit(folder: Path) -> int:
    """Hand the DAG to DAGMan."""
    return subprocess.run(SUBMIT_COMMAND, cwd=folder, check=False).returncode


def _listed(paths: Sequence[Path]) -> str:
    return ",".join(map(str, paths))
