"""The paper's summary data for one detector, and their general form: weights on nodes."""

from dataclasses import dataclass, replace

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.binning.basis import Basis, dense
from pycbc_relbin.binning.noise import matrix_root, unit_noise
from pycbc_relbin.binning.quadrature import fold, gauss_points
from pycbc_relbin.errors import InputError


@dataclass(frozen=True)
class SummaryData:
    """The paper's A0, A1, B0 and B1, one of each for every bin."""

    edges: FloatArray
    a0: ComplexArray
    a1: ComplexArray
    b0: FloatArray
    b1: FloatArray

    def overlaps(self, ratio: ComplexArray) -> tuple[complex, float]:
        """The paper's Z[d, h] and Z[h, h], from ``h / fiducial`` at the edges."""
        r0, r1 = (ratio[1:] + ratio[:-1]) / 2, np.diff(ratio) / np.diff(self.edges)
        norm = self.b0 @ np.abs(r0) ** 2 + 2 * self.b1 @ (r0 * r1.conj()).real
        return complex(self.a0 @ r0.conj() + self.a1 @ r1.conj()), float(norm)


@dataclass(frozen=True)
class NodeWeights:
    """Summary data of any basis, folded onto its nodes; components lie end to end."""

    nodes: FloatArray
    _overlap: ComplexArray
    _gram: ComplexArray
    _noise_root: ComplexArray

    def overlaps(self, ratio: ComplexArray) -> tuple[complex, float]:
        """The paper's Z[d, h] and Z[h, h], from ``h / fiducial`` as ([component,] node)."""
        ratio = np.ravel(ratio)
        return complex(np.vdot(ratio, self._overlap)), float(
            np.vdot(ratio, self._gram @ ratio).real
        )

    def with_noise(self, rng: np.random.Generator) -> "NodeWeights":
        """The weights of the same data plus a new realisation of Gaussian noise."""
        noise = self._noise_root @ unit_noise(rng, self._overlap.shape)
        return replace(self, _overlap=self._overlap + noise)


def summary_data(
    frequencies: FloatArray,
    data: ComplexArray,
    psd: FloatArray,
    fiducial: ComplexArray,
    edges: FloatArray,
) -> SummaryData:
    """Sum evenly spaced frequencies, from the first edge up to the last, into bins.

    Raises
    ------
    ValueError
        If the arrays differ in length, or the PSD is not positive between the edges.
    """
    band, weight = _band(frequencies, data, psd, fiducial, edges)
    bins = np.searchsorted(edges, frequencies[band], side="right") - 1
    offset = frequencies[band] - (edges[bins] + edges[bins + 1]) / 2

    def total(terms: ComplexArray) -> ComplexArray:
        real, imag = (np.bincount(bins, x, len(edges) - 1) for x in (terms.real, terms.imag))
        return real + 1j * imag

    a = weight * data[band] * fiducial[band].conj()
    b = weight * np.abs(fiducial[band]) ** 2
    return SummaryData(edges, total(a), total(a * offset), total(b).real, total(b * offset).real)


def node_weights(
    frequencies: FloatArray,
    data: ComplexArray,
    psd: FloatArray,
    fiducial: ComplexArray,
    basis: Basis,
) -> NodeWeights:
    """Fold evenly spaced frequencies onto the nodes of ``basis``, over the band that it covers.

    ``fiducial`` is ([component,] frequency).

    Raises
    ------
    ValueError
        If the arrays differ in length, or the PSD is not positive in the band.
    """
    edges, order = getattr(basis, "frequencies", basis.nodes), 12
    edges = np.union1d(edges, np.sqrt(edges[1:] * edges[:-1]))  # an even degree's knots
    band, weight = _band(frequencies, data, psd, fiducial, edges)
    carriers = np.atleast_2d(fiducial)[:, band]
    matrix = dense(basis.matrix(gauss_points(edges, order)))
    adjoint = matrix.conj().T

    def folded(series: ComplexArray) -> ComplexArray:
        return fold(frequencies[band], weight * carriers.conj() * series, edges, order)

    overlap = (folded(data[band]) @ adjoint.T).ravel()
    gram = np.hstack([np.vstack([adjoint * w @ matrix for w in folded(h)]) for h in carriers])
    return NodeWeights(basis.nodes, overlap, gram, matrix_root(gram))


def _band(
    frequencies: FloatArray,
    data: ComplexArray,
    psd: FloatArray,
    fiducial: ComplexArray,
    edges: FloatArray,
) -> tuple[slice, FloatArray]:
    lengths = [np.shape(array)[-1] for array in (frequencies, data, psd, fiducial)]
    if len(set(lengths)) > 1:
        raise InputError(
            f"frequencies, data, psd and fiducial have lengths {lengths}: put them on one grid."
        )
    band = slice(*np.searchsorted(frequencies, [edges[0], edges[-1]]))
    if not np.all(psd[band] > 0):
        raise InputError("psd is zero, negative or NaN in the band: narrow the band or mend it.")
    return band, 4 * (frequencies[1] - frequencies[0]) / psd[band]
