import re

import pytest
from pycbc.inference import models
from tiny_runs import command, tiny_config

from pycbc_relbin.pipeline import configs


def test_the_printed_fiducial_has_the_printed_loglr_and_snr(tmp_path, capsys):
    assert command("bins", tiny_config(tmp_path, tuned=True), "--plot", tmp_path / "bins.png") == 0
    printed = capsys.readouterr().out
    assert (tmp_path / "bins.png").read_bytes().startswith(b"\x89PNG")

    def figure(label):
        return float(re.search(rf"^{label} +([\d.]+)", printed, re.MULTILINE)[1])

    fiducial = dict(re.findall(r"^(\w+)_ref += (\S+)$", printed, re.MULTILINE))
    exact = models.read_from_config(
        configs.load([tiny_config(tmp_path, {"name": "marginalized_phase"})])
    )
    exact.update(**{name: float(fiducial[name]) for name in exact.variable_params})
    assert exact.loglr == pytest.approx(figure("loglr at the fiducial"), abs=0.02)
    snr_squared = sum(exact.current_stats[f"{name}_optimal_snrsq"] for name in exact.detectors)
    assert snr_squared**0.5 == pytest.approx(figure("Optimal SNR"), abs=0.06)
    assert len(re.search(r"Nodes \(Hz\): ([\d.\s]*)", printed)[1].split()) == figure("Nodes")


def test_another_model_is_refused(tmp_path, capsys):
    config = tiny_config(tmp_path, {"name": "relative"})
    assert command("bins", config, "--plot", tmp_path / "bins.png") == 2
    assert "It takes relbin" in capsys.readouterr().err
