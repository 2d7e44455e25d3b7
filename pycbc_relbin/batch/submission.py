"""From a batch to a folder that is ready for ``condor_submit_dag``."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pycbc_relbin.batch import condor
from pycbc_relbin.batch.folder import Batch, prepared_folder
from pycbc_relbin.batch.pool import Pool, check_pool, warn_of_temporary_folders
from pycbc_relbin.batch.prepare import analyses_to_do, rehearse
from pycbc_relbin.batch.resources import analysis_resources, summary_resources
from pycbc_relbin.batch.tries import bindings
from pycbc_relbin.errors import InputError, RelbinWarning


@dataclass(frozen=True)
class WrittenWorkflow:
    """``left`` of its ``total`` analyses are to do. The jobs are given the ``variables``."""

    dag: Path
    left: int
    total: int
    pool: Pool
    variables: tuple[str, ...]


def write_workflow(
    folder: Path,
    batch: Batch,
    pool: Pool,
    words: Sequence[str],
    cpus: int = 1,
    memory_mb: int | None = None,
    disk_mb: int | None = None,
) -> WrittenWorkflow:
    """``words`` are the command to keep for resuming. The rest is each analysis's first request."""
    bindings()
    check_pool(pool, folder)
    for staged in batch.configs:
        _check_portable(staged.config, pool)
    warn_of_temporary_folders(pool, folder, (p for s in batch.configs for p in s.links.values()))
    names, estimate = batch.manifest.names, analysis_resources(batch.configs, cpus, pool.image_mb)
    request = replace(
        estimate, memory_mb=memory_mb or estimate.memory_mb, disk_mb=disk_mb or estimate.disk_mb
    )
    workflow = condor.Workflow(
        folder, batch.manifest, pool, request, summary_resources(len(names), pool.image_mb)
    )
    # A container is shown the folder that the job works in, but not where its links lead.
    copy_inputs = bool(pool.container_image) and pool.shared_filesystem
    with prepared_folder(folder, batch, words, copy_inputs):
        left = analyses_to_do(folder, batch)
        # An event's data may be too large to read here.
        if batch.manifest.campaign and left == names:
            rehearse(folder, batch.manifest, names)
        dag = workflow.write(set(left))
    return WrittenWorkflow(dag, len(left), len(names), pool, tuple(workflow.variables))


def _check_portable(cp: Any, pool: Pool) -> None:
    if cp.has_option("data", "frame-cache") and not pool.shared_filesystem:
        raise InputError(
            "[data] frame-cache lists files that would not be transferred. Name them in "
            "frame-files, or use --shared-filesystem."
        )
    if cp.has_option("data", "frame-type"):
        message = "[data] frame-type makes each job ask a server for frames, so it needs a network."
        warnings.warn(message, RelbinWarning, stacklevel=2)
    is_chain = cp.has_option("sampler", "nwalkers") or cp.has_option("sampler", "nchains")
    if is_chain and not cp.has_option("sampler", "checkpoint-interval"):
        message = "[sampler] has no checkpoint-interval, so an evicted job will start afresh."
        warnings.warn(message, RelbinWarning, stacklevel=2)
