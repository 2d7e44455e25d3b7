"""What became of each try of a job on a pool, from HTCondor's event log."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.policy import CANNOT_START, OUT_OF_RESOURCES
from pycbc_relbin.errors import InputError

_KILLED = 9  # the signal with which the kernel answers a want of memory


@dataclass
class Try:
    """One job in the queue. HTCondor may start it several times."""

    step: str
    cluster: int
    state: Literal["idle", "running", "held", "ended"] = "idle"
    time: float = 0.0  # of its latest event
    machine: str = ""
    exit_code: int | None = None
    signal: int | None = None
    hold_reason: str = ""  # while it is held, or if it was removed so
    hold_code: int = 0
    memory_shortages: int = 0

    @property
    def has_failed(self) -> bool:
        return self.state == "ended" and self.exit_code != 0

    @property
    def may_blame_machine(self) -> bool:
        """Whether it failed in a way that another machine might not."""
        return self.has_failed and bool(self.exit_code or self.hold_code in CANNOT_START)


def bindings() -> tuple[ModuleType, ModuleType]:
    """HTCondor's ``htcondor2``, and its ``dags``."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that no pool is configured; files need none
            import htcondor2
            from htcondor2 import dags
    except ImportError:
        raise InputError(
            "A workflow needs HTCondor's Python bindings: pip install 'htcondor>=25'."
        ) from None
    return htcondor2, dags


def read_tries(folder: Path, name: str) -> list[Try]:
    """Those of all of an analysis's steps, in the order of their submission."""
    path, tries = folder / layout.event_log(name), dict[int, Try]()
    if not path.exists():
        return []
    with bindings()[0].JobEventLog(str(path)) as log:
        for event in log.events(stop_after=0):
            if event.type.name == "SUBMIT":
                node = re.search(r"DAG Node: (\w+)", event.get("LogNotes", ""))
                tries.pop(event.cluster, None)  # a queue's numbers can start again
                tries[event.cluster] = Try(node[1] if node else "", event.cluster)
            if event.cluster in tries:
                _take_in(tries[event.cluster], event)
    return list(tries.values())


def _take_in(job: Try, event: Any) -> None:
    job.time = event.timestamp
    match event.type.name:
        case "EXECUTE":
            job.state, job.machine = "running", _machine_in(event)
        case "JOB_EVICTED" | "JOB_RECONNECT_FAILED" | "SHADOW_EXCEPTION" if job.state == "running":
            job.state = "idle"
        case "JOB_RELEASED":
            job.state, job.hold_reason, job.hold_code = "idle", "", 0
        case "JOB_HELD":
            job.state, job.machine = "held", _machine_in(event) or job.machine
            job.hold_reason = event.get("HoldReason", "no reason given")
            job.hold_code = event.get("HoldReasonCode", 0)
            job.memory_shortages += job.hold_code == OUT_OF_RESOURCES
        case "JOB_TERMINATED":
            job.state, job.exit_code = "ended", event.get("ReturnValue")
            job.signal = event.get("TerminatedBySignal")
            job.memory_shortages += job.signal == _KILLED
        case "JOB_ABORTED":
            job.state = "ended"


def _machine_in(event: Any) -> str:
    texts = (str(event.get(key, "")) for key in ("SlotName", "ExecuteHost", "HoldReason"))
    found = re.search(r"(?:slot\w*(?:@[\w.-]+)*@|alias=)([\w.-]+)", " ".join(texts))
    return found[1] if found else ""


def cause_of_failure(folder: Path, name: str, job: Try) -> str:
    """For a job that could leave no record of it."""
    where = f" on {job.machine}" if job.machine else ""
    if job.signal:
        memory = ", perhaps for want of memory" * (job.signal == _KILLED)
        return f"In {job.step}: it was ended by signal {job.signal}{where}{memory}."
    if job.exit_code is None:
        held = f", having been held: {job.hold_reason.rstrip('.')}" if job.hold_reason else ""
        return f"In {job.step}: it was removed from the queue{held}."
    path = folder / layout.printed_file(name, job.step, job.cluster, "err")
    lines = path.read_text(errors="replace").strip().splitlines() if path.exists() else []
    said = f": {lines[-1].rstrip('.')}" if lines else ""
    return f"In {job.step}: it exited with code {job.exit_code}{where}{said}."
