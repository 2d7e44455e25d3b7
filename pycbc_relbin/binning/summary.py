"""The paper's summary data for one detector, and their general form: weights on nodes."""

from dataclasses import dataclass, replace

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.binning.basis import Basis, dense, rising
from pycbc_relbin.binning.noise import matrix_root, unit_noise
from pycbc_relbin.binning.quadrature import fold, gauss_points
from pycbc_relbin.errors import InputError


@dataclass(frozen=True)
class SummaryData:
    """The paper's summary data, from `summary_data`.

    Attributes
    ----------
    edges : numpy.ndarray
        Of the bins, in Hz.
    a0, a1 : numpy.ndarray
        The paper's complex A0 and A1, one for each bin.
    b0, b1 : numpy.ndarray
        Its real B0 and B1.
    """

    edges: FloatArray
    a0: ComplexArray
    a1: ComplexArray
    b0: FloatArray
    b1: FloatArray

    def overlaps(self, ratio: ComplexArray) -> tuple[complex, float]:
        """The two terms of the log likelihood ratio, Re Z[d, h] - Z[h, h] / 2.

        Parameters
        ----------
        ratio : numpy.ndarray
            The waveform over the fiducial, at the ``edges``.

        Returns
        -------
        d_h : complex
            The paper's Z[d, h].
        h_h : float
            Its Z[h, h], the squared optimal SNR.
        """
        ratio = _flat(ratio, len(self.edges))
        r0, r1 = (ratio[1:] + ratio[:-1]) / 2, np.diff(ratio) / np.diff(self.edges)
        norm = self.b0 @ np.abs(r0) ** 2 + 2 * self.b1 @ (r0 * r1.conj()).real
        return complex(self.a0 @ r0.conj() + self.a1 @ r1.conj()), float(norm)


@dataclass(frozen=True)
class NodeWeights:
    """Summary data for any basis, from `node_weights`.

    Attributes
    ----------
    nodes : numpy.ndarray
        The frequencies at which `overlaps` needs a waveform, in Hz.
    """

    nodes: FloatArray
    _overlap: ComplexArray
    _gram: ComplexArray
    _noise_root: ComplexArray

    def overlaps(self, ratio: ComplexArray) -> tuple[complex, float]:
        """The two terms of the log likelihood ratio, Re Z[d, h] - Z[h, h] / 2.

        Parameters
        ----------
        ratio : numpy.ndarray
            The waveform over the fiducial at the ``nodes``, as ([component,] node).

        Returns
        -------
        d_h : complex
            The paper's Z[d, h].
        h_h : float
            Its Z[h, h], the squared optimal SNR, with the cross terms of any components.
        """
        ratio = _flat(ratio, len(self._overlap))
        norm = np.vdot(ratio, self._gram @ ratio).real
        return complex(np.vdot(ratio, self._overlap)), float(norm)

    def with_noise(self, rng: np.random.Generator) -> "NodeWeights":
        """Add a new realisation of Gaussian noise, which is right for waveforms near the fiducial.

        Parameters
        ----------
        rng : numpy.random.Generator
            From which one complex number is drawn for each node.

        Returns
        -------
        NodeWeights
            Those of the same data plus the noise. These are left as they are.
        """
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

    Parameters
    ----------
    frequencies : numpy.ndarray
        Evenly spaced, in Hz.
    data : numpy.ndarray
        The complex strain at those frequencies, in 1/Hz.
    psd : numpy.ndarray
        The one-sided noise spectrum there, in 1/Hz. An infinite value is a notch.
    fiducial : numpy.ndarray
        A waveform near the best fit, on the same grid and in the same unit as ``data``.
    edges : numpy.ndarray
        Rising frequencies in Hz, such as those of `bin_edges`.

    Returns
    -------
    SummaryData
        Its ``overlaps`` gives the likelihood of a waveform from its values at the edges.

    Raises
    ------
    ValueError
        If the arrays are not on one even grid that covers the band, or not finite in it, or the
        PSD is not positive there.
    """
    edges = rising("edges", edges)
    frequencies, data, weight, fiducial = _in_band(frequencies, data, psd, fiducial, edges)
    if fiducial.ndim > 1:
        raise InputError("summary_data takes one fiducial: use node_weights for several.")
    bins = np.searchsorted(edges, frequencies, side="right") - 1
    offset = frequencies - (edges[bins] + edges[bins + 1]) / 2

    def total(terms: ComplexArray) -> ComplexArray:
        real, imag = (np.bincount(bins, x, len(edges) - 1) for x in (terms.real, terms.imag))
        return real + 1j * imag

    a = weight * data * fiducial.conj()
    b = weight * np.abs(fiducial) ** 2
    return SummaryData(edges, total(a), total(a * offset), total(b).real, total(b * offset).real)


def node_weights(
    frequencies: FloatArray,
    data: ComplexArray,
    psd: FloatArray,
    fiducial: ComplexArray,
    basis: Basis,
) -> NodeWeights:
    """Fold evenly spaced frequencies onto the nodes of ``basis``, over the band that it covers.

    Parameters
    ----------
    frequencies : numpy.ndarray
        Evenly spaced, in Hz.
    data : numpy.ndarray
        The complex strain at those frequencies, in 1/Hz.
    psd : numpy.ndarray
        The one-sided noise spectrum there, in 1/Hz. An infinite value is a notch.
    fiducial : numpy.ndarray
        A waveform near the best fit, in the unit of ``data``, as ([component,] frequency).
    basis : SplineBasis or SvdBasis
        From `spline_basis` or `svd_basis`.

    Returns
    -------
    NodeWeights
        Its ``overlaps`` gives the likelihood of a waveform from its values at the nodes.

    Raises
    ------
    ValueError
        If the arrays are not on one even grid that covers the band, or not finite in it, or the
        PSD is not positive there.
    """
    edges, order = getattr(basis, "frequencies", basis.nodes), 12
    edges = np.union1d(edges, np.sqrt(edges[1:] * edges[:-1]))  # an even degree's knots
    frequencies, data, weight, fiducial = _in_band(frequencies, data, psd, fiducial, edges)
    carriers = np.atleast_2d(fiducial)
    matrix = dense(basis.matrix(gauss_points(edges, order)))
    adjoint = matrix.conj().T

    def folded(series: ComplexArray) -> ComplexArray:
        return fold(frequencies, weight * carriers.conj() * series, edges, order)

    overlap = (folded(data) @ adjoint.T).ravel()
    gram = np.hstack([np.vstack([adjoint * w @ matrix for w in folded(h)]) for h in carriers])
    return NodeWeights(basis.nodes, overlap, gram, matrix_root(gram))


def _flat(ratio: ComplexArray, size: int) -> ComplexArray:
    ratio = np.ravel(ratio)
    if len(ratio) != size:
        raise InputError(f"ratio has {len(ratio)} values: give {size}, at the edges or nodes.")
    return ratio


def _in_band(
    frequencies: FloatArray,
    data: ComplexArray,
    psd: FloatArray,
    fiducial: ComplexArray,
    edges: FloatArray,
) -> tuple[FloatArray, ComplexArray, FloatArray, ComplexArray]:
    """The arrays between the outer edges, with the inner product's weight in place of the PSD."""
    frequencies, psd = np.asarray(frequencies), np.asarray(psd)
    data, fiducial = np.asarray(data), np.asarray(fiducial)
    lengths = [array.shape[-1] for array in (frequencies, data, psd, fiducial)]
    if len(set(lengths)) > 1:
        raise InputError(
            f"frequencies, data, psd and fiducial have lengths {lengths}: put them on one grid."
        )
    steps = np.diff(frequencies)
    if not (len(steps) and np.ptp(steps) < 1e-3 * (step := steps.mean())):
        raise InputError("frequencies must rise in even steps: give the grid of the data.")
    if edges[0] < frequencies[0] - step or edges[-1] > frequencies[-1] + 1.001 * step:
        raise InputError(
            f"The band is {edges[0]:g} to {edges[-1]:g} Hz, but frequencies run from "
            f"{frequencies[0]:g} to {frequencies[-1]:g} Hz: narrow the band."
        )
    band = slice(*np.searchsorted(frequencies, [edges[0], edges[-1]]))
    if not np.all(psd[band] > 0):
        raise InputError("psd is zero, negative or NaN in the band: narrow the band or mend it.")
    for name, values in {"data": data, "fiducial": fiducial}.items():
        if not np.isfinite(values[..., band].sum()):
            raise InputError(f"{name} is not finite in the band: narrow the band or mend it.")
    weight = 4 * step / psd[band].astype(float)
    return frequencies[band].astype(float), data[band], weight, fiducial[..., band]
