"""What HTCondor is to do with a job that is held, or that outgrows its requests.

DAGMan waits for a held job for ever. So one is released a few times, which keeps its checkpoint,
and then removed, which DAGMan counts as a failed try. A hold that a person made is left alone.
"""

from collections.abc import Collection, Iterable

# Values of HoldReasonCode.
BY_A_PERSON = (1, 15, 16)  # condor_hold, submitted on hold, input still being spooled
CANNOT_START = (6, 35, 45)  # no interpreter, a bad Docker image, a container that fails its test
OUT_OF_RESOURCES = 34

_RELEASES, _SECONDS_HELD = 3, 30
_MOST_DOUBLINGS = 3


def commands(memory_mb: int, disk_mb: int) -> dict[str, str]:
    """Submit commands, with the first requests. The macros are those of `retry_macros`."""
    held = f"JobStatus == 5 && !member(HoldReasonCode ?: 0, {_set(BY_A_PERSON)})"
    hopeless = (
        f"((NumHolds ?: 0) > {_RELEASES} || member(HoldReasonCode ?: 0, {_set(CANNOT_START)}))"
    )
    shortages = "$(memory_shortages:0) + (NumHoldsByReason.JobOutOfResources ?: 0)"
    doubled = f"{memory_mb} * pow(2, min({{{shortages}, {_MOST_DOUBLINGS}}}))"
    return {
        # A job that is killed at its limit may not have had its last usage recorded.
        "request_memory": f"max({{{doubled}, 3 * (MemoryUsage ?: 0) / 2}})",
        "request_disk": f"max({{{1024 * disk_mb}, 3 * (DiskUsage ?: 0) / 2}})",  # in KiB
        "periodic_release": (
            f"{held} && !{hopeless} && time() - (EnteredCurrentStatus ?: 0) >= {_SECONDS_HELD}"
        ),
        "periodic_remove": f"{held} && {hopeless}",
        "requirements": "$(elsewhere:True)",
    }


def retry_macros(memory_shortages: int, machines: Collection[str], until: float) -> str:
    """For a try that avoids ``machines``; not for ever, since the pool may have no other."""
    lines = [f"memory_shortages = {memory_shortages}"]
    if machines:
        names = _set(f'"{machine}"' for machine in sorted(machines))
        lines.append(f"elsewhere = (time() > {until:.0f} || !member(TARGET.Machine, {names}))")
    return "".join(f"{line}\n" for line in lines)


def _set(members: Iterable[object]) -> str:
    return f"{{{', '.join(map(str, members))}}}"
