"""How often the search finds the peak, over injections of SNR 10 to 100.

The peak is taken to be the best of the injection, the search, and a search that starts from the
injection. Usage: python tests/benchmarks/search.py [COUNT [FIRST_SEED]]
"""

import sys
import time
import warnings

import numpy as np
from events import trigger

from pycbc_relbin.adapter.core import core_of


def main(count=100, first=0):
    warnings.simplefilter("ignore")
    found, seconds = 0, []
    for seed in range(first, first + count):
        event = trigger(np.random.default_rng(seed))
        start = time.process_time()
        blind = event.model(epsilon=0.5, marginalize_phase=True)
        seconds.append(time.process_time() - start)
        told = event.model(epsilon=0.5, fiducial_params=event.truth)
        told.update(**event.truth)
        injected = sum(told.det_cplx_loglr(det).real for det in event.data)
        shortfall = max(injected, core_of(told).tuning.loglr) - core_of(blind).tuning.loglr
        found += shortfall < 1
        print(
            f"{seed:3} mchirp {event.truth['mchirp']:5.2f} {'+'.join(event.data):8} injection "
            f"{injected:7.1f} found {core_of(blind).tuning.loglr:7.1f} short by {shortfall:6.2f} "
            f"{seconds[-1]:4.1f} s",
            *(message[:24] for message in core_of(blind).tuning.warnings),
            flush=True,
        )
    print(
        f"{found} of {count} within 1 of the peak; CPU s: median {np.median(seconds):.1f}, most "
        f"{max(seconds):.1f}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
