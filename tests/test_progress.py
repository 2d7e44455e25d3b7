"""Progress in a log file and on a terminal."""

import sys
from types import SimpleNamespace

import dynesty
import numpy as np

from pycbc_relbin import progress
from pycbc_relbin.pipeline.inference import _dynesty_log


def stop_the_clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_a_file_gets_a_line_every_so_often(monkeypatch, capsys):
    clock = stop_the_clock(monkeypatch)
    with progress.progress_bar(total=100, desc="Work") as bar:
        for _ in range(100):
            clock.now += 1
            bar.update()
            bar.refresh()
    printed = capsys.readouterr().err
    assert "\r" not in printed
    assert [line.split()[2] for line in printed.splitlines()] == [
        f"{count}/100" for count in (30, 60, 90, 100)
    ]


def test_a_terminal_gets_the_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert list(progress.progress_bar(range(3), desc="Work")) == [0, 1, 2]
    assert "\rWork: 100%" in capsys.readouterr().err


def test_dynesty_in_a_file(monkeypatch, capsys):
    clock = stop_the_clock(monkeypatch)

    def lnl(point):
        clock.now += 0.1
        return -50 * np.sum((point - 0.5) ** 2)

    rng = np.random.default_rng(0)
    sampler = dynesty.NestedSampler(lnl, lambda cube: cube, 2, nlive=50, rstate=rng)
    sampler.run_nested(dlogz=0.1, print_func=_dynesty_log())
    lines = capsys.readouterr().err.splitlines()
    assert 1 <= len(lines) <= clock.now / progress.LOG_INTERVAL
    assert all(line.startswith("dynesty: iteration") for line in lines)
