"""The config for PyCBC's own workflow, as far as the abstract workflow: nothing is planned."""

import os
import subprocess
import sys
from pathlib import Path

import yaml

from pycbc_relbin.cli import main
from pycbc_relbin.inputs.config import input_files, read_config


def test_pycbc_writes_a_workflow_that_runs_our_model(tmp_path):
    assert main(["examples", "pegasus", str(tmp_path)]) == 0
    assert main(["examples", "bbh", str(tmp_path / "bbh")]) == 0
    # PyCBC looks for this only to find where Pegasus is installed.
    planner = tmp_path / "bin" / "pegasus-plan"
    planner.parent.mkdir()
    planner.write_text("#!/bin/sh\nexit 1\n")
    planner.chmod(0o755)
    path = os.pathsep.join(
        [str(planner.parent), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    command = "pycbc_make_inference_workflow --workflow-name relbin"
    command += " --config-files pegasus.ini --output-dir dax"
    environment = {"PATH": path, "PWD": str(tmp_path), "HOME": str(Path.home())}
    run = subprocess.run(
        command.split(), cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr

    workflow = yaml.safe_load((tmp_path / "dax" / "bbh.dax").read_text())
    jobs = {job["name"].split("_ID")[0]: job for job in workflow["jobs"]}
    assert {"inference", "extract_posterior", "plot_posterior", "table_summary"} <= set(jobs)
    children = {edge["id"]: edge["children"] for edge in workflow["jobDependencies"]}
    assert jobs["extract_posterior"]["id"] in children[jobs["inference"]["id"]]
    arguments = jobs["inference"]["arguments"]
    config = arguments[arguments.index("--config-file") + 1]
    cp = read_config([tmp_path / "dax" / "config_files" / config])
    assert cp.get("model", "name") == cp.get("sampler", "name") == "relbin"
    assert input_files(cp) == [(tmp_path / "bbh" / "injection.hdf").resolve()]
