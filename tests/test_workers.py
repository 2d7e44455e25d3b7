import os

import pytest

from pycbc_relbin.errors import InputError
from pycbc_relbin.workers import map_with_progress


def test_workers_run_a_closure_and_keep_the_order(capsys):
    offset = 3
    results = map_with_progress(lambda n: (n + offset, os.getpid()), range(500), 2, "Adding")
    values, pids = zip(*results, strict=True)
    assert values == tuple(range(3, 503))
    assert os.getpid() not in pids
    assert "Adding: 100%" in capsys.readouterr().err


def test_a_workers_error_reaches_the_caller():
    def refuse(_):
        raise InputError("no waveform")

    with pytest.raises(InputError, match="no waveform"):
        map_with_progress(refuse, range(4), 2, "")
