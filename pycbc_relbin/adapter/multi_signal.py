"""Several signals in the same data, as PyCBC's ``multi_signal`` model has them."""

from collections.abc import Sequence
from itertools import combinations

from pycbc_relbin.adapter.core import Core
from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.overlaps.pair import PairOverlap


def check_can_overlap(core: Core) -> None:
    if marginalized := core.marginalized_params:
        raise InputError(
            "Overlapping signals cannot be marginalised one by one, but this one has "
            f"{', '.join(marginalized)} marginalised. Set marginalize_phase = "
            "false, and remove the other marginalize options."
        )
    if core.problem.has_nodes_in_time:
        raise InputError(
            "Overlapping signals need nodes in frequency: give epsilon or basis = svd, or a "
            "frequency-domain model."
        )


def cross_terms(signals: Sequence[tuple[Core, Params]]) -> float:
    """The sum of <h_i|h_j> over all pairs."""
    total = 0.0
    for (first, here), (second, there) in combinations(signals, 2):
        if (other := second.likelihood) not in first.pairs:
            bases = first.plan.basis, second.plan.basis
            first.pairs[other] = PairOverlap((first.likelihood.binned, other.binned), bases)
        total += first.pairs[other](here, there)
    return total
