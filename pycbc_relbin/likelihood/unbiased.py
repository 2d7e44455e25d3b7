"""An estimate of an integral that takes more points where it needs them, and yet has no bias.

To stop once a sum's own error looks small would bias it low: a sum that has missed its large
terms looks precise, and one that has found them goes on and dilutes them. So each half of a block
of points is judged by the other half alone. A half that does not count leaves its share of the
estimate to the next block.
"""

import math
from collections.abc import Callable

from pycbc_relbin.likelihood.integral import Integral, Terms, log_moments

_ENOUGH = 0.35  # of the effective points that the error asks for, in one half
_LARGEST_BLOCK = 1280
_MARGIN = 1.6  # on the points that seem to be needed, so that the next block is mostly the last


def unbiased_estimate(
    block: Callable[[int], Terms], count: int, most: int, allowed: Callable[[float], float]
) -> Integral:
    """From a ``block`` of ``count`` points, and then from more, until ``most`` are spent.

    A block may learn from the earlier ones. ``allowed`` gives the error that is wanted at an lnL.
    """
    integral, share = None, 1.0
    while share:
        terms, most = block(count), most - count
        integral = integral or Integral(terms.series.shift)
        surpluses = [_surplus(terms, other, allowed) for other in (1, 0)]
        counts = [most <= 0 or not surplus < _ENOUGH for surplus in surpluses]
        for half, does_count in enumerate(counts):
            log_factor = math.log(share / count) if does_count else -math.inf
            terms.log_terms[half::2] += log_factor
            terms.projection.points.log_weights[half::2] += log_factor
        if any(counts):
            integral.add(terms)
        share *= counts.count(False) / 2
        count = min(int(_MARGIN * count / min(max(sum(surpluses), 1e-3), 1)), _LARGEST_BLOCK)
    assert integral is not None
    return integral


def _surplus(terms: Terms, half: int, allowed: Callable[[float], float]) -> float:
    """The effective points of one half, over those that are wanted of a whole block."""
    log_terms = terms.log_terms[half::2].copy()
    log_sum, log_squares = log_moments(log_terms)
    if not log_sum > -math.inf:
        return math.inf
    return math.exp(2 * log_sum - log_squares) * allowed(log_sum - math.log(len(log_terms))) ** 2
