"""A realisation of noise drawn in the summary data, against one drawn on the full grid.

For one detector of the paper's setting. The full-grid peer is as cheap as it can be made: it
draws only in the band, and summarises by one sparse product whose matrix is built beforehand.
"""

import common
import events
import numpy as np
from pycbc.waveform import get_fd_waveform
from scipy.interpolate import BSpline

from pycbc_relbin import binning


def main():
    parser = common.parser_for(__doc__)
    parser.add_argument("--duration", type=int, default=2048, help="seconds of data")
    duration = parser.parse_args().duration
    setting, rng = events.paper(duration), np.random.default_rng(1)
    band = slice(int(setting.band[0] * duration), int(setting.band[1] * duration))
    frequencies = np.arange(band.start, band.stop) / duration
    psd = setting.psds["H1"].numpy()[band]
    plus, _ = get_fd_waveform(**setting.static | setting.truth, delta_f=1 / duration)
    signal, sigma = plus.numpy()[band], np.sqrt(psd * duration / 4)
    edges = binning.bin_edges(*setting.band)
    cubic = binning.spline_basis(edges, 3)
    hats = BSpline.design_matrix(frequencies, np.pad(edges, 1, "edge"), 1, extrapolate=True)
    folding = hats.T.multiply(4 / duration * signal.conj() * sigma / psd).tocsr()

    def by_node_weights(rng):
        data = signal + sigma * events.unit_noise(rng, len(signal))
        return binning.node_weights(frequencies, data, psd, signal, cubic)

    ways = {
        "with_noise": binning.node_weights(frequencies, signal, psd, signal, cubic).with_noise,
        "Full grid, one sparse product": lambda rng: folding @ events.unit_noise(rng, len(signal)),
        "Full grid, node_weights": by_node_weights,
    }
    times = common.best_times({name: (way, [rng]) for name, way in ways.items()}, repeats=5)
    common.table(
        f"One realisation, {duration} s, {len(edges)} nodes",
        ["Way", "µs", "Over with_noise"],
        [[name, 1e6 * t, t / times["with_noise"]] for name, t in times.items()],
    )


if __name__ == "__main__":
    with common.one_thread():
        main()
