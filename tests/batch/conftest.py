import pytest
from batch.small_batch import write_small_event

from pycbc_relbin.cli import main


@pytest.fixture
def workflow(tmp_path, monkeypatch):
    """Run the command on the small config, into tmp_path/out."""
    pytest.importorskip("htcondor2", reason="needs the condor extra")
    config = write_small_event(tmp_path)
    monkeypatch.setattr(
        "pycbc_relbin.batch.submission.rehearse", lambda *_: None
    )  # it takes seconds

    def write(*options, folder="out"):
        return main(["workflow", str(config), "--output-dir", str(tmp_path / folder), *options])

    return write
