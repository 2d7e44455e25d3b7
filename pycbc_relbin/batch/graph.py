"""The jobs of a batch: what each runs, reads and writes. Both runners take them from here.

Each analysis passes through the same steps in turn, whatever becomes of the others, and then one
summary runs, whether or not they all succeeded. An event has a job for each stage, since sampling
may take hours and several cores. An injection takes seconds, less than a pool needs to start three
jobs, so its stages share one.
"""

from dataclasses import dataclass
from pathlib import Path

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.manifest import Manifest

STAGES = ("inference", "reconstruct", "check")
MODULE = "pycbc_relbin.batch"


@dataclass(frozen=True)
class Job:
    """``python -m pycbc_relbin.batch *arguments``, run in the batch's folder or a copy of it."""

    step: str
    arguments: tuple[str, ...]
    inputs: tuple[Path, ...]
    output_folders: tuple[Path, ...]

    @property
    def samples(self) -> bool:
        """Whether it runs the sampler, and so can checkpoint and use several cores."""
        return self.step in ("injection", "inference")


SUMMARY_JOB = Job("summary", ("summary",), (layout.MANIFEST, layout.RECORDS), (layout.SUMMARY,))


def jobs_of(manifest: Manifest, name: str) -> list[Job]:
    """The jobs of one analysis; each starts when the one before it has succeeded."""
    return _injection_jobs(manifest, name) if manifest.campaign else _event_jobs(manifest, name)


def _injection_jobs(manifest: Manifest, name: str) -> list[Job]:
    inputs = (layout.INJECTIONS, *manifest.setup(name).files, layout.work_folder(name))
    return [_job("injection", name, STAGES, inputs, (layout.INFERENCE, layout.POSTERIORS))]


def _event_jobs(manifest: Manifest, name: str) -> list[Job]:
    steps = {
        "inference": ((*manifest.setup(name).files, layout.work_folder(name)), layout.INFERENCE),
        "reconstruct": ((layout.inference_file(name),), layout.POSTERIORS),
        "check": ((layout.posterior_file(name),), layout.REPORTS),
    }
    return [_job(step, name, (step,), inputs, (made,)) for step, (inputs, made) in steps.items()]


def _job(
    step: str, name: str, stages: tuple[str, ...], inputs: tuple[Path, ...], made: tuple[Path, ...]
) -> Job:
    """The record comes back last, so that it never speaks of a file that has not arrived."""
    inputs = (layout.MANIFEST, layout.record_file(name), *inputs, layout.COMPILED)
    return Job(step, ("analyze", name, *stages), inputs, (*made, layout.COMPILED, layout.RECORDS))
