"""The jobs of a batch: what each runs, reads and writes. Both runners take them from here.

Each analysis is one job, since a failed check or a narrow prior sends it back to sampling. Then one
summary runs, whether or not they all succeeded.
"""

from dataclasses import dataclass
from pathlib import Path

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.manifest import Manifest

# The words of a job's command. The DAGs of the first releases have a node for each, of an event.
STAGES = ("inference", "reconstruct", "check")
MODULE = "pycbc_relbin.batch"


@dataclass(frozen=True)
class Job:
    """``python -m pycbc_relbin.batch *arguments``, run in the batch's folder or a copy of it."""

    step: str
    arguments: tuple[str, ...]
    inputs: tuple[Path, ...]
    output_folders: tuple[Path, ...]


SUMMARY_JOB = Job("summary", ("summary",), (layout.MANIFEST, layout.RECORDS), (layout.SUMMARY,))


def step_of(manifest: Manifest) -> str:
    """What its jobs are called, in the DAG and in the names of their logs."""
    return "injection" if manifest.campaign else "analysis"


def job_of(manifest: Manifest, name: str) -> Job:
    """The record comes back last, so that it never speaks of a file that has not arrived."""
    inputs = [layout.MANIFEST, layout.record_file(name), *manifest.setup(name).files]
    outputs = [layout.INFERENCE, layout.POSTERIORS]
    if manifest.campaign:
        inputs.append(layout.INJECTIONS)
    else:
        outputs.append(layout.REPORTS)
    return Job(
        step_of(manifest),
        ("analyze", name, *STAGES),
        (*inputs, layout.work_folder(name), layout.COMPILED),
        (*outputs, layout.COMPILED, layout.RECORDS),
    )
