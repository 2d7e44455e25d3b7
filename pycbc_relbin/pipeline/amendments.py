"""Carrying an amendment out. Each is kept with the try that it follows, so that a run resumes."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.diagnosis import Diagnosis, MoreSamples, Refinement, Widening
from pycbc_relbin.pipeline.products import (
    CHECKPOINTS,
    DERIVED,
    INFERENCE,
    NARROWER_TRIES,
    PRODUCTS,
    REFINED_TRIES,
    RESULTS,
)
from pycbc_relbin.pipeline.widening import Edge, bounds_of
from pycbc_relbin.store import files
from pycbc_relbin.store.checkpoints import Checkpoints
from pycbc_relbin.store.claim import amend_claim
from pycbc_relbin.tuning.problem import Failures

_POINTS, _EDGES = f"{REFINED_TRIES}/points.json", f"{NARROWER_TRIES}/edges.json"

logger = logging.getLogger(__name__)


def count_amendments(folder: Path) -> tuple[int, int]:
    """The refinements under the present prior, and the widenings."""
    return len(list(folder.glob(_POINTS))), len(list(folder.glob(NARROWER_TRIES)))


def amend(analysis: Analysis, diagnosis: Diagnosis) -> None:
    """Make the folder ready for the next try."""
    folder, (refinements, widenings) = analysis.folder, count_amendments(analysis.folder)
    analysis.model_at_hand = None  # two would double the memory
    match diagnosis.amendment:
        case MoreSamples():
            logger.info("%s Sampling goes on.", diagnosis.cause)
            for name in DERIVED:
                (folder / name).unlink(missing_ok=True)
            Checkpoints(folder / INFERENCE).reopen()
        case Refinement(points, only_nodes):
            record = folder / _POINTS.replace("*", str(refinements + 1))
            action = "Refining the model and sampling again"
            logger.warning("%s %s; this try is kept in %s.", diagnosis.cause, action, record.parent)
            record.parent.mkdir(exist_ok=True)
            files.write_json(record, {"points": list(points), "only_nodes": only_nodes})
            _move(folder, (*RESULTS, CHECKPOINTS), record.parent)
        case Widening(edges):
            record = folder / _EDGES.replace("*", str(widenings + 1))
            logger.warning(
                "%s Sampling again; this try is kept in %s.", diagnosis.cause, record.parent
            )
            record.parent.mkdir()
            # The record comes last, or a kill could leave these files under the wider prior.
            _move(folder, PRODUCTS, record.parent)
            files.write_json(record, {"edges": [asdict(edge) for edge in edges]})
            widen_prior(analysis)


def widen_prior(analysis: Analysis) -> None:
    """Bring the config, and any ``config.ini``, up to the widenings that the folder records."""
    cp, comments = analysis.config, {}
    for path in sorted(analysis.folder.glob(_EDGES)):
        for edge in (Edge(**each) for each in files.read_json(path)["edges"]):
            if analysis.chosen_bounds.get(edge.key) != edge.bound:
                continue
            if bounds_of(cp).get(edge.key) == edge.bound:
                edge.widen(cp, analysis.folder)
                comments[edge.option] = edge.note
            analysis.chosen_bounds[edge.key] = edge.wider
            analysis.notes.append(edge.note)
    if comments:
        amend_claim(analysis.folder, cp, comments)


def earlier_failures(folder: Path) -> Failures | None:
    """What set-up must take into account."""
    tries = [files.read_json(path) for path in sorted(folder.glob(_POINTS))]
    points = [point for each in tries for point in each["points"]]
    return Failures(points, not all(each["only_nodes"] for each in tries)) if points else None


def _move(folder: Path, patterns: Sequence[str], kept: Path) -> None:
    for path in [path for pattern in patterns for path in sorted(folder.glob(pattern))]:
        path.replace(kept / path.name)
