"""The submit files' expressions, evaluated by HTCondor's own library on the ads of jobs."""

import time

import pytest
from batch.small_pool import EventLog, read_dag

from pycbc_relbin.batch import layout

classad = pytest.importorskip("classad2", reason="needs the condor extra")

IDLE, RUNNING, HELD = 1, 2, 5


@pytest.fixture
def nodes(workflow, tmp_path):
    assert workflow("--request-memory", "1000", "--request-disk", "1000") == 0
    nodes, final = read_dag(tmp_path / "out" / "workflow.dag")
    return [*nodes.values(), final]


def value(node, command, **attributes):
    expression = node.commands()[command].replace("TARGET.", "")
    return classad.ExprTree(expression).eval(classad.ClassAd(attributes))


def fate(node, **attributes):
    attributes = {"JobStatus": HELD, "EnteredCurrentStatus": int(time.time()) - 600} | attributes
    verdicts = {
        name: value(node, f"periodic_{name}", **attributes) for name in ("release", "remove")
    }
    assert all(
        isinstance(verdict, bool) for verdict in verdicts.values()
    )  # undefined would hold it
    return [name for name, verdict in verdicts.items() if verdict]


def test_no_hold_lasts_for_ever_but_a_persons(nodes):
    for node in (nodes[0], nodes[-1]):
        for code in range(50):
            first, tenth = (fate(node, HoldReasonCode=code, NumHolds=n) for n in (1, 10))
            assert (len(first), tenth) == ((0, []) if code in (1, 15, 16) else (1, ["remove"]))
        assert fate(node, HoldReasonCode=34, NumHolds=1) == ["release"]
        assert fate(node, HoldReasonCode=6, NumHolds=1) == ["remove"]  # to be tried elsewhere
        assert fate(node, JobStatus=IDLE) == fate(node, JobStatus=RUNNING, NumHolds=10) == []


def test_the_requests_grow_with_need(nodes):
    def memory(holds=0, **more):
        reasons = classad.ClassAd({"JobOutOfResources": holds} if holds else {"UserRequest": 1})
        return value(nodes[0], "request_memory", NumHoldsByReason=reasons, **more)

    assert value(nodes[0], "request_memory") == memory(MemoryUsage=500) == 1000
    assert [memory(holds, MemoryUsage=10) for holds in (1, 2, 3, 9)] == [2000, 4000, 8000, 8000]
    assert memory(MemoryUsage=3000) == 4500
    assert value(nodes[0], "request_disk", DiskUsage=2_000_000) == 3_000_000


def test_a_retry_learns_from_the_tries_before(nodes, tmp_path):
    node, path = nodes[0], tmp_path / "out" / layout.event_log("event")
    for cluster, (machine, code) in enumerate([("bad.test", 1), ("small.test", -9)]):
        log = EventLog(path, node.name, cluster + 1)
        log.started(machine)
        log.ended(code)
    log = EventLog(path, node.name, 3)
    log.held("Error from slot1_2@bare.test: Failed to execute '/no/python'", 6)
    log.removed()

    assert not node.is_skipped(retry=3)

    machines = ("bad.test", "bare.test", "small.test")
    assert [value(node, "requirements", Machine=name) for name in machines] == [False, False, True]
    assert value(node, "request_memory") == 2000
    # A pool of one machine must not wait for ever.
    later = node.commands()["requirements"].replace("time()", "time() + 600").replace("TARGET.", "")
    assert classad.ExprTree(later).eval(classad.ClassAd({"Machine": "bad.test"})) is True
    assert not node.is_skipped(retry=0)
    assert (value(node, "requirements"), value(node, "request_memory")) == (True, 1000)
