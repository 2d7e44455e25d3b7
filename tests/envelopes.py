"""Calibration envelopes in the layout of the LVK's files."""

import numpy as np


def write_envelope(path, amplitude=1.0, phase=0.0, widths=(0.04, 0.05), band=(8, 2000)):
    f = np.geomspace(*band, 100)
    rows = [(amplitude + n * widths[0], phase + n * widths[1]) for n in (0, -1, 1)]
    np.savetxt(path, np.c_[f, np.tile(np.ravel(rows), (len(f), 1))], header="Frequency, ...")
    return path
