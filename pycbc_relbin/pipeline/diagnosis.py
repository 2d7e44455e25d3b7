"""Why a try is not the last word, and what the next should change. Nothing here acts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pycbc_relbin.arrays import Params, Samples
from pycbc_relbin.check.verdict import Check
from pycbc_relbin.errors import NodesError
from pycbc_relbin.inputs.spelling import folded
from pycbc_relbin.options import Options
from pycbc_relbin.pipeline.widening import Edge, edges_reached
from pycbc_relbin.sampling.settings import Settings

MOST_REFINEMENTS, MOST_WIDENINGS = 2, 3
_CLEAR_EVIDENCE = 10.0  # in ln B: below it, noise fills any prior out to its edges
_FIXING_BINS = ("epsilon", "chi", "gammas")


@dataclass(frozen=True)
class Findings:
    """What one stage found. ``refusal`` is the sampler's, of the nodes."""

    refusal: NodesError | None = None
    effective_samples: float | None = None
    posterior: Samples | None = None
    log_bayes_factor: float | None = None
    check: Check | None = None


@dataclass(frozen=True)
class MoreSamples:
    """Go on from the samples that there are."""


@dataclass(frozen=True)
class Refinement:
    """A set-up that must serve the ``points``; at every arrival time, unless ``only_nodes``."""

    points: Sequence[Params]
    only_nodes: bool


@dataclass(frozen=True)
class Widening:
    edges: Sequence[Edge]


Amendment = MoreSamples | Refinement | Widening


class Diagnosis(NamedTuple):
    """Why a try failed, and what the next should change."""

    cause: str
    amendment: Amendment | None  # None if no other try could do better


def diagnose(
    findings: Findings,
    cp: Any,
    chosen_bounds: Mapping[str, float],
    refinements: int = 0,
    widenings: int = 0,
) -> Diagnosis | None:
    """None if nothing is amiss. So many ``refinements`` and ``widenings`` were made before."""
    may_refine = refinements < MOST_REFINEMENTS
    is_ours = cp.get("sampler", "name") == "relbin"

    if (refusal := findings.refusal) is not None:
        helps = may_refine and refusal.points and not _has_fixed_bins(cp)
        return Diagnosis(refusal.cause, Refinement(refusal.points, True) if helps else None)

    if is_ours and (size := findings.effective_samples) is not None:
        wanted = int(Settings.from_config(cp).effective_samples)
        if size < wanted:
            cause = f"The result has {size:.0f} effective samples, and {wanted} are asked for."
            return Diagnosis(cause, MoreSamples())

    if findings.posterior and chosen_bounds and (edges := edges_reached(cp, findings.posterior)):
        # A bound that the user set is theirs.
        ours = [edge for edge in edges if edge.wider != edge.bound == chosen_bounds.get(edge.key)]
        evidence = findings.log_bayes_factor
        if ours and widenings < MOST_WIDENINGS and (evidence is None or evidence > _CLEAR_EVIDENCE):
            return Diagnosis(" ".join(edge.note for edge in ours), Widening(ours))
        causes = (f"{edge.description} The result depends on that edge." for edge in edges)
        return Diagnosis(" ".join(causes), None)

    if (check := findings.check) and not check.passed:
        only_nodes = not (check.integral_fails or check.loses_weight)
        # Only our own sampler can be led to a peak that it lost.
        is_curable = check.integral_fails or (check.loses_weight and is_ours)
        is_curable |= check.error_99 > check.tolerance and not _has_fixed_bins(cp)
        helps = may_refine and is_curable and check.failed_points
        refinement = Refinement(check.failed_points, only_nodes) if helps else None
        return Diagnosis(check.verdict, refinement)
    return None


def _has_fixed_bins(cp: Any) -> bool:
    given = {name: text for name, text in cp.items("model") if folded(name) in _FIXING_BINS}
    return Options.parse(given).epsilon is not None
