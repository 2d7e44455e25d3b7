"""The aliasing penalty.

With a few dozen nodes, a waveform far from the fiducial can turn by whole cycles between them and
pass for a near one. So a probe is put close beside each of three nodes. It adds nothing to the
interpolant, but where it disagrees with it <h|h> is raised: one cycle missed between nodes
doubles the norm. Near the peak the penalty is far below the tolerance, and is measured with it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.binning.basis import Basis, Matrix, SvdBasis, dense

_WATCHED = ((0.01, 0.25), (0.25, 0.75), (0.85, 0.995))  # shares of the squared SNR


@dataclass(frozen=True)
class PenalizedBasis:
    core: Basis
    probes: FloatArray

    @classmethod
    def of(cls, core: Basis, points: FloatArray, power: FloatArray) -> "PenalizedBasis":
        """The probes are among ``points``, as the core's nodes are."""
        indices = np.searchsorted(points, core.nodes)
        shares = (np.cumsum(power) / power.sum())[indices]
        beside = np.clip(indices[:, None] + np.array([-1, 1]), 0, len(points) - 1)
        gaps = np.abs(points[beside] - core.nodes[:, None]) / np.gradient(core.nodes)[:, None]
        gaps[np.isin(beside, indices)] = np.inf
        probes = []
        for low, high in _WATCHED:
            outside = np.abs(shares - np.clip(shares, low, high))[:, None]
            best = np.unravel_index(np.argmin(gaps + 10 * outside), gaps.shape)
            if np.isfinite(gaps[best]):
                probes.append(points[beside[best]])
        if isinstance(core, SvdBasis) and probes:
            # Its nodes are so sparse at the top that a waveform can leave its span between them.
            share = np.cumsum(power) / power.sum()
            distance = np.abs(np.log(points[:, None] / core.nodes)).min(axis=1)
            high = (share > 0.93) & (share < 0.995)
            probes.append(points[np.argmax(distance * (1e-6 + high))])
        return cls(core, np.setdiff1d(probes, core.nodes))

    @property
    def nodes(self) -> FloatArray:
        return np.union1d(self.core.nodes, self.probes)

    def matrix(self, frequencies: FloatArray) -> Matrix:
        """From values at the nodes to values at ``frequencies``, as (frequency, node)."""
        count = len(self.core.nodes)
        places = (np.arange(count), np.searchsorted(self.nodes, self.core.nodes))
        return self.core.matrix(frequencies) @ sparse.csr_array(
            (np.ones(count), places), shape=(count, len(self.nodes))
        )

    def misses(self) -> Matrix:
        """From values at the nodes to each probe's disagreement, in cycles missed between nodes."""
        rows = -dense(self.matrix(self.probes))
        rows[np.arange(len(rows)), np.searchsorted(self.nodes, self.probes)] = 1
        distances = np.abs(self.probes[:, None] - self.core.nodes)
        spacing = np.gradient(self.core.nodes)[distances.argmin(axis=1)]
        return rows / np.minimum(2 * np.pi * distances.min(axis=1) / spacing, 1)[:, None]


FrequencyBasis = Basis | PenalizedBasis
