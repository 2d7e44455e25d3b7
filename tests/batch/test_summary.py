import json

import numpy as np
import pytest

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.manifest import Campaign, Manifest, Setup
from pycbc_relbin.batch.records import Estimate, Record, read_record, write_record
from pycbc_relbin.batch.summary_page import FACTS, PAGE, PLOT, as_text, summarize
from pycbc_relbin.errors import InputError


@pytest.fixture
def folder(tmp_path):
    (tmp_path / layout.RECORDS).mkdir()
    return tmp_path


def campaign(count):
    return Manifest(
        0, (Setup("campaign", "campaign", "", ()),), Campaign(count, "summary", "prior")
    )


def done(truth, rank, snr=20.0):
    estimates = {"x": Estimate(-1.0, 0.0, 1.0, truth, rank)}
    return Record("done", snr=snr, likelihood_error=0.001, tolerance=0.01, estimates=estimates)


def test_the_table_and_the_failures(folder):
    for name, record in enumerate([done(-2.0, 0.01), done(0.5, 0.7), done(0.0, 0.5, snr=5.0)]):
        write_record(folder, f"{name:05d}", record)
    write_record(folder, "00003", Record("failed", error="It <broke>."))
    summary = summarize(folder, campaign(5))
    row = summary.parameters["x"]
    assert (row.coverage, row.median_width, row.median_error) == (2 / 3, 2, 0)
    assert row.rms_error == pytest.approx(np.sqrt(4.25 / 3))
    assert summary.failures == {"00003": "It <broke>.", "00004": "It did not finish."}
    assert summary.worst_combined_p_value < summary.combined_p_value
    for text in (as_text(summary), (folder / PAGE).read_text()):
        assert "3 of 5 analyses finished" in text
        assert "leaves out the 2 without a result" in text
        assert "SNR is under 8 for 1 of 3" in text
    assert "It &lt;broke&gt;." in (folder / PAGE).read_text()
    assert json.loads((folder / FACTS).read_text())["format_version"] == 1
    assert (folder / PLOT).exists()


def test_a_campaign_with_no_result_has_no_p_value(folder):
    summary = summarize(folder, campaign(2))
    assert (summary.done, summary.combined_p_value) == (0, None)
    assert not (folder / PLOT).exists()


def test_a_record_cut_anywhere_is_unfinished(folder):
    write_record(folder, "00000", done(0.0, 0.5))
    path = folder / layout.record_file("00000")
    whole = path.read_bytes()
    assert read_record(folder, "00000") == done(0.0, 0.5)
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        assert read_record(folder, "00000") == Record()


def test_a_newer_record_is_refused(folder):
    write_record(folder, "00000", Record())
    path = folder / layout.record_file("00000")
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match="Upgrade"):
        read_record(folder, "00000")
