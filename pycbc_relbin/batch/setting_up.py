"""What the pipeline is given for one analysis of a batch. The working folder is the batch's."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from pycbc_relbin.arrays import Params
from pycbc_relbin.batch import layout
from pycbc_relbin.batch.injections import read_injections, write_injections
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.simulate import simulate
from pycbc_relbin.inputs.config import input_files, read_config, with_paths
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.products import INFERENCE, POSTERIOR
from pycbc_relbin.store.kept_inputs import config_of

# Samplers that checkpoint by the clock, and only if this option says how often.
_TIMED_SAMPLERS = ("relbin", "dynesty")
_INTERVAL = "checkpoint_time_interval"
_NOISE, _SAMPLING = range(2)


def analysis_of(
    manifest: Manifest, name: str, may_sample: bool, checkpoint_seconds: float | None
) -> Analysis:
    """A job that may not sample needs no config: its result has one."""
    work, setup = layout.work_folder(name), manifest.setup(name)
    if may_sample:
        cp, given = config_and_data(manifest, name)
        timed = cp.get("sampler", "name") in _TIMED_SAMPLERS
        if checkpoint_seconds and timed and not cp.has_option("sampler", _INTERVAL):
            cp.set("sampler", _INTERVAL, f"{checkpoint_seconds:g}")
        if setup.bounds and (work / INFERENCE).exists():
            _take_prior(cp, config_of(work / INFERENCE))
    else:
        cp, given = config_of(result_in(work)), {}
    return Analysis(
        cp,
        work,
        manifest.label(name),
        seed=_seed(manifest, name, _SAMPLING),
        given=given,
        chosen_bounds=dict(setup.bounds),
        notes=list(setup.notes),
        in_campaign=manifest.campaign is not None,
    )


def result_in(work: Path) -> Path:
    return work / (POSTERIOR if (work / POSTERIOR).exists() else INFERENCE)


def config_and_data(manifest: Manifest, name: str) -> tuple[Any, Params]:
    """The config to run, and for an injection its ``data`` and ``psds``."""
    cp = read_config([manifest.setup(name).config])
    # The result keeps the config, and outlasts the folder that this job runs in.
    inputs, here = input_files(cp), Path.cwd()
    cp = with_paths(cp, {path: os.path.relpath(path, here) for path in inputs})
    if manifest.campaign is None:
        return cp, {}
    cp.remove_option("model", "no-save-data")  # the later stages could not simulate them alike
    index, path = int(name), layout.injection_file(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_injections(path, read_injections(layout.INJECTIONS)[index : index + 1])
    return simulate(cp, path, manifest.campaign.noise, _seed(manifest, name, _NOISE))


def _take_prior(cp: Any, sampled: Any) -> None:
    """Samples go on under their own prior, even if the tries that widened it were deleted."""
    for section in (name for name in cp.sections() if name.startswith("prior-")):
        for option in cp.options(section):
            cp.set(section, option, sampled.get(section, option, raw=True))


def _seed(manifest: Manifest, name: str, purpose: int) -> int:
    """Depends on the analysis's name, and not on what else the batch holds."""
    entropy = [manifest.seed, purpose, *name.encode()]
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])
