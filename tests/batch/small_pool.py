"""A stand-in for DAGMan and its execute machines, written from HTCondor's manual and source.

It knows only the commands that were checked there, and fails on any other. Submit files are parsed,
and their macros expanded, by HTCondor's own library.
"""

import contextlib
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from pathlib import Path

from tiny_runs import forked

from pycbc_relbin.batch import job
from pycbc_relbin.batch.tries import bindings

BOOLEAN = "(?i:true|false)"
PATH = r"[\w./:@+~-]+"
PATHS = f"{PATH}(,{PATH})*"
EXPRESSION = ".+"
# The forms that the manual's "Job Description Language" page gives.
SUBMIT_COMMANDS = {
    "universe": "vanilla|container",
    "executable": PATH,
    "arguments": '"[^"\']*"',
    "environment": '".*"',
    "transfer_executable": BOOLEAN,
    "request_cpus": r"\d+",
    "request_memory": EXPRESSION,
    "request_disk": EXPRESSION,
    "periodic_release": EXPRESSION,
    "periodic_remove": EXPRESSION,
    "requirements": EXPRESSION,
    "log": PATH,
    "output": PATH,
    "error": PATH,
    "should_transfer_files": "YES|NO",
    "when_to_transfer_output": "ON_EXIT",
    "preserve_relative_paths": BOOLEAN,
    "transfer_input_files": PATHS,
    "transfer_output_files": PATHS,
    "transfer_checkpoint_files": PATHS,
    "checkpoint_exit_code": r"\d+",
    "container_image": PATH,
    "transfer_container": BOOLEAN,
    "accounting_group": PATH,
}
NODE = r"[^\s.+]+"
CLUSTERS = itertools.count(1)


@dataclass
class Node:
    name: str
    submit_file: Path
    done: bool = False
    macros: dict = field(default_factory=dict)
    parents: list = field(default_factory=list)
    retries: int = 0
    unless_exit: int | None = None
    pre: str | None = None
    pre_skip: int | None = None

    def commands(self, cluster=0):
        text = self.submit_file.read_text()
        assert text.splitlines().count("queue") == 1
        assert text.endswith("\nqueue\n")
        macros = "".join(f"{name} = {value}\n" for name, value in self.macros.items())
        with contextlib.chdir(self.submit_file.parent):
            submit = bindings()[0].Submit(macros + text.replace("$(Cluster)", str(cluster)))
        names = re.findall(r"(?m)^(\S+) ?=", text)
        commands = {name: submit.expand(name) for name in names}
        for name, value in commands.items():
            assert name.startswith("MY.") or re.fullmatch(SUBMIT_COMMANDS[name], value), name
        return commands

    def is_skipped(self, retry=0):
        """Run its PRE script."""
        if self.pre is None:
            return False
        words = self.pre.replace("$JOB", self.name).replace("$RETRY", str(retry)).split()
        code = subprocess.run(words, cwd=self.submit_file.parent, env={}).returncode
        assert code in (0, self.pre_skip)
        assert not (self.submit_file.parent / "logs" / "before_job.err").read_text()
        return code != 0


def read_dag(path):
    """The ordinary nodes by name, and the FINAL one."""
    nodes, finals = {}, []
    for line in path.read_text().splitlines():
        if job := re.fullmatch(rf"(JOB|FINAL) ({NODE}) (\S+)( DONE)?", line):
            assert job[2] not in nodes
            nodes[job[2]] = Node(job[2], path.parent / job[3], done=bool(job[4]))
            finals += [job[2]] * (job[1] == "FINAL")
        elif macros := re.fullmatch(rf'VARS ({NODE})((?: (?!queue)\w+="[^"\\]*")+)', line):
            nodes[macros[1]].macros = dict(re.findall(r'(\w+)="([^"]*)"', macros[2]))
        elif retry := re.fullmatch(rf"RETRY ({NODE}) (\d+) UNLESS-EXIT (\d+)", line):
            nodes[retry[1]].retries, nodes[retry[1]].unless_exit = int(retry[2]), int(retry[3])
        elif script := re.fullmatch(rf"SCRIPT PRE ({NODE}) (.+)", line):
            nodes[script[1]].pre = script[2]
        elif skip := re.fullmatch(rf"PRE_SKIP ({NODE}) (\d+)", line):
            nodes[skip[1]].pre_skip = int(skip[2])
        else:
            assert re.fullmatch(rf"#.*|PARENT {NODE} CHILD {NODE}", line), line
    for parent, child in re.findall(r"(?m)^PARENT (\S+) CHILD (\S+)$", path.read_text()):
        assert parent in nodes
        nodes[child].parents.append(parent)
    (final,) = finals
    return nodes, nodes.pop(final)


class EventLog:
    """One job's events, as HTCondor 25 writes them."""

    def __init__(self, path, node, cluster):
        self._path, self._cluster = path, cluster
        self._write(0, f"Job submitted from host: <127.0.0.1:9618>\n    DAG Node: {node}")

    def _write(self, number, text):
        when = time.strftime("%Y-%m-%d %H:%M:%S")
        with self._path.open("a") as file:
            file.write(f"{number:03d} ({self._cluster:03d}.000.000) {when} {text}\n...\n")

    def started(self, machine):
        text = f"Job executing on host: <127.0.0.1:9618>\n\tSlotName: slot1_1@{machine}"
        self._write(1, text)

    def held(self, reason, code):
        self._write(12, f"Job was held.\n\t{reason}\n\tCode {code} Subcode 0")

    def released(self):
        self._write(13, "Job was released.\n\tPeriodicRelease")

    def removed(self):
        self._write(9, "Job was aborted.\n\tPeriodicRemove")

    def ended(self, code):
        how = f"(1) Normal termination (return value {code})"
        if code < 0:
            how = f"(0) Abnormal termination (signal {-code})\n\t(0) No core file"
        kinds = ("Run Remote", "Run Local", "Total Remote", "Total Local")
        usage = "".join(f"\n\t\tUsr 0 00:00:00, Sys 0 00:00:00  -  {kind} Usage" for kind in kinds)
        self._write(5, f"Job terminated.\n\t{how}{usage}")


def in_a_fork(commands, where, out, err):
    """As `as_written`, but with no time spent on imports. What a test has patched stays so."""

    def work():
        os.chdir(where)
        sys.stdout, sys.stderr = out, err
        words = shlex.split(commands["arguments"][1:-1])
        return job.main(words[words.index("-m") + 2 :])

    return forked(work)


def as_written(commands, where, out, err):
    """With no home, and only the environment that the submit file gives."""
    argv = [commands["executable"], *shlex.split(commands["arguments"][1:-1])]
    environment = {"HOME": "/nonexistent", "OMP_NUM_THREADS": "1"}
    # As on a machine that has run a job before: compiling would take most of the tests' time.
    environment["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME", f"{Path.home()}/.cache")
    words = shlex.split(commands.get("environment", '""')[1:-1])
    environment |= dict(word.split("=", 1) for word in words)
    return subprocess.run(argv, cwd=where, env=environment, stdout=out, stderr=err).returncode


def run_dag(path, execute=in_a_fork, evictions=0):
    """Each node's exit codes, checkpoints and retries included; none if it did not run.

    A job that is killed is evicted, as it is at each checkpoint: it starts again in a new folder.
    """
    nodes, final = read_dag(path)
    codes, done = {name: [] for name in nodes}, set()
    for name in TopologicalSorter({n: node.parents for n, node in nodes.items()}).static_order():
        node = nodes[name]
        for retry in range((node.retries + 1) * done.issuperset(node.parents)):
            if not (node.done or node.is_skipped(retry)):
                codes[name] += run_job(node, execute, evictions)
            if codes[name][-1:] in ([], [0]):
                done.add(name)
            if name in done or codes[name][-1] == node.unless_exit:
                break
    assert not final.is_skipped()
    return codes | {"FINAL": run_job(final, execute)}


def run_job(node, execute=in_a_fork, evictions=0):
    """For the first ``evictions`` starts, it is as if the time for a checkpoint had come."""
    folder, cluster = node.submit_file.parent, next(CLUSTERS)
    commands = node.commands(cluster)
    assert commands["transfer_executable"] == "False"
    log, codes = EventLog(folder / commands["log"], node.name, cluster), []
    log.started(f"node{cluster}.test")
    with (
        (folder / commands["output"]).open("w", buffering=1) as out,
        (folder / commands["error"]).open("w", buffering=1) as err,
        tempfile.TemporaryDirectory() as spool,
    ):
        if commands["should_transfer_files"] == "NO":
            codes.append(execute(commands, folder, out, err))
        while not codes or (codes[-1] in (85, -9) and "transfer_input_files" in commands):
            assert len(codes) < 9
            arguments = commands["arguments"]
            if len(codes) < evictions:
                arguments = re.sub(r"(--checkpoint-seconds) \d+", r"\1 0", arguments)
            own = commands | {"arguments": arguments}
            codes.append(_in_a_sandbox(own, folder, Path(spool, "spool"), execute, out, err))
    log.ended(codes[-1])
    return codes


def _in_a_sandbox(commands, folder, spool, execute, out, err):
    assert commands["preserve_relative_paths"] == "True"
    with tempfile.TemporaryDirectory() as name:
        sandbox = Path(name)
        _transfer(commands["transfer_input_files"], folder, sandbox)
        if spool.exists():
            _transfer(commands["transfer_checkpoint_files"], spool, sandbox)
        code = execute(commands, sandbox, out, err)
        if str(code) == commands.get("checkpoint_exit_code"):
            shutil.rmtree(spool, ignore_errors=True)
            _transfer(commands["transfer_checkpoint_files"], sandbox, spool)
        elif code != -9:
            _transfer(commands["transfer_output_files"], sandbox, folder)
    return code


def _transfer(listed, source, target):
    """A missing file raises here, where HTCondor would hold the job."""
    for name in listed.split(","):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name, dirs_exist_ok=True)
        else:
            shutil.copy(source / name, target / name)
