"""A stand-in for DAGMan and one execute machine, written from HTCondor's manual.

It knows only the commands that were checked there, and fails on any other. Submit files are parsed,
and their macros expanded, by HTCondor's own library.
"""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from pathlib import Path

BOOLEAN = "(?i:true|false)"
PATH = r"[\w./:@+~-]+"
PATHS = f"{PATH}(,{PATH})*"
# The forms that the manual's "Job Description Language" page gives.
SUBMIT_COMMANDS = {
    "universe": "vanilla|container",
    "executable": PATH,
    "arguments": '"[^"\']*"',
    "transfer_executable": BOOLEAN,
    "request_cpus": r"\d+",
    "request_memory": r"\d+[KMGT]B?",
    "request_disk": r"\d+[KMGT]B?",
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
    "requirements": ".+",
}
NODE = r"[^\s.+]+"


@dataclass
class Node:
    submit_file: Path
    done: bool = False
    macros: dict = field(default_factory=dict)
    parents: list = field(default_factory=list)
    retries: int = 0
    unless_exit: int | None = None

    def commands(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that no pool is configured
            import htcondor2

        text = self.submit_file.read_text()
        assert text.splitlines().count("queue") == 1
        assert text.endswith("\nqueue\n")
        names = list(htcondor2.Submit(text).keys())
        submit = htcondor2.Submit(text, **self.macros)
        commands = {name: submit.expand(name) for name in names}
        for name, value in commands.items():
            assert name.startswith("MY.") or re.fullmatch(SUBMIT_COMMANDS[name], value), name
        return commands


def read_dag(path):
    """The ordinary nodes by name, and the FINAL one."""
    nodes, finals = {}, []
    for line in path.read_text().splitlines():
        if job := re.fullmatch(rf"JOB ({NODE}) (\S+)( DONE)?", line):
            assert job[1] not in nodes
            nodes[job[1]] = Node(path.parent / job[2], done=bool(job[3]))
        elif macros := re.fullmatch(rf'VARS ({NODE})((?: (?!queue)\w+="[^"\\]*")+)', line):
            nodes[macros[1]].macros = dict(re.findall(r'(\w+)="([^"]*)"', macros[2]))
        elif retry := re.fullmatch(rf"RETRY ({NODE}) (\d+) UNLESS-EXIT (\d+)", line):
            nodes[retry[1]].retries, nodes[retry[1]].unless_exit = int(retry[2]), int(retry[3])
        elif final := re.fullmatch(rf"FINAL {NODE} (\S+)", line):
            finals.append(Node(path.parent / final[1]))
        else:
            assert re.fullmatch(rf"#.*|PARENT {NODE} CHILD {NODE}", line), line
    for parent, child in re.findall(r"(?m)^PARENT (\S+) CHILD (\S+)$", path.read_text()):
        assert parent in nodes
        nodes[child].parents.append(parent)
    (final,) = finals
    return nodes, final


def run_dag(path, scratch, evictions=0):
    """Each node's exit codes, checkpoints and retries included; none if it did not run."""
    nodes, final = read_dag(path)
    codes = {name: [] for name in nodes}
    for name in TopologicalSorter({n: node.parents for n, node in nodes.items()}).static_order():
        node = nodes[name]
        if node.done or not all(nodes[p].done or codes[p][-1:] == [0] for p in node.parents):
            continue
        for _ in range(node.retries + 1):
            codes[name] += run_job(node.commands(), path.parent, scratch, evictions)
            if codes[name][-1] in (0, node.unless_exit):
                break
    return codes | {"FINAL": run_job(final.commands(), path.parent, scratch)}


def run_job(commands, folder, scratch, evictions=0):
    """Run a job in an empty folder, with no home; move it to another at its first checkpoints."""
    if commands["should_transfer_files"] == "NO":
        return [_execute(commands, folder, folder)]
    assert commands["preserve_relative_paths"] == "True"
    codes, spool = [], None
    while True:
        sandbox = Path(tempfile.mkdtemp(dir=scratch))
        _transfer(commands["transfer_input_files"], folder, sandbox)
        if spool:
            _transfer(commands["transfer_checkpoint_files"], spool, sandbox)
            shutil.rmtree(spool)
        arguments = commands["arguments"]
        if len(codes) < evictions:  # as if the time for a checkpoint had come
            arguments = re.sub(r"(--checkpoint-seconds) \d+", r"\1 0", arguments)
        codes.append(_execute(commands | {"arguments": arguments}, sandbox, folder))
        if str(codes[-1]) != commands.get("checkpoint_exit_code"):
            _transfer(commands["transfer_output_files"], sandbox, folder)
            shutil.rmtree(sandbox)
            return codes
        spool = sandbox


def _execute(commands, where, folder):
    assert commands["transfer_executable"] == "False"
    argv = [commands["executable"], *shlex.split(commands["arguments"][1:-1])]
    environment = {"PATH": "/usr/bin:/bin", "HOME": "/nonexistent", "OMP_NUM_THREADS": "1"}
    # As on a machine that has run a job before: compiling would take most of the tests' time.
    environment["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME", f"{Path.home()}/.cache")
    with (
        (folder / commands["output"]).open("w") as out,
        (folder / commands["error"]).open("w") as err,
    ):
        return subprocess.run(argv, cwd=where, env=environment, stdout=out, stderr=err).returncode


def _transfer(listed, source, target):
    """A missing file raises here, where HTCondor would hold the job."""
    for name in listed.split(","):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name, dirs_exist_ok=True)
        else:
            shutil.copy(source / name, target / name)
