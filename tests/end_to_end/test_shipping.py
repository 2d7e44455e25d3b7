"""The package as a user gets it, and the example that needs a download."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pycbc.frame import write_frame
from pycbc.inject import InjectionSet
from pycbc.noise.reproduceable import noise_from_string
from tiny_runs import columns, command

from pycbc_relbin.pipeline import configs

CHECKOUT = Path(__file__).parents[2]

pytestmark = pytest.mark.slow


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="needs a git checkout")
@pytest.mark.parametrize("source", ["wheel", "git URL"])
def test_the_last_commit_installs_and_runs_outside_the_checkout(tmp_path, source):
    def run(*words):
        subprocess.run(words, cwd=tmp_path, check=True)

    run(sys.executable, "-m", "venv", "fresh")
    requirement = f"git+{CHECKOUT.as_uri()}"
    if source == "wheel":
        run("fresh/bin/pip", "wheel", "--no-deps", requirement)
        (requirement,) = tmp_path.glob("*.whl")
    run("fresh/bin/pip", "install", "--quiet", requirement)
    run("fresh/bin/pycbc_relbin", "run", "bbh", "--output-dir", "out")
    assert "Tolerance met" in (tmp_path / "out/report.html").read_text()


def test_the_gwosc_example_runs_on_simulated_frames_of_the_same_layout(tmp_path):
    assert command("examples", "gw170817", tmp_path) == 0
    injection = InjectionSet(str(configs.BUNDLED / "bns/injection.hdf"))
    downloads = re.findall(r"curl -LO \S+/(\S+)", (tmp_path / "data.ini").read_text())
    for seed, name in enumerate(downloads):
        detector, start, duration = re.fullmatch(r".-(..)_.*-(\d+)-(\d+)\.gwf", name).groups()
        span = int(start), int(start) + int(duration)
        strain = noise_from_string(
            "aLIGOMidLowSensitivityP1200087", *span, seed, sample_rate=4096, low_frequency_cutoff=15
        )
        injection.apply(strain, detector)
        write_frame(str(tmp_path / name), f"{detector}:LOSC-STRAIN", strain)
    parts = tmp_path.glob("*.ini")
    assert (
        command("run", *parts, "--output-dir", tmp_path / "out", "--stop-after", "posterior") == 0
    )
    mchirp = columns(tmp_path / "out/posterior.hdf")["mchirp"]
    assert np.median(mchirp) == pytest.approx(injection.table.mchirp[0], abs=5e-4)
