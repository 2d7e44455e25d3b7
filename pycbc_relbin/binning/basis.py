"""How a ratio is filled in between its values at the nodes."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import make_interp_spline

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.errors import InputError

# Half this many nodes from its own, a quintic cardinal spline has fallen below rounding.
_REACH = 80
Matrix: TypeAlias = Any  # a numpy array, or scipy's sparse one for many nodes


def dense(matrix: Matrix) -> ComplexArray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@dataclass(frozen=True)
class SplineBasis:
    """A spline through the nodes: in f for degree 1, as in the paper, and in ln f above."""

    nodes: FloatArray
    degree: int

    def matrix(self, frequencies: FloatArray) -> Matrix:
        """From values at the nodes to values at ``frequencies``, as (frequency, node)."""
        count = len(self.nodes)
        knots, x = self.nodes, frequencies
        if self.degree > 1:
            knots, x = np.log(knots), np.log(x)
        # Nodes that are far apart share a column of one solve, which keeps the cost linear.
        colours = count if count <= 4 * _REACH else 4 if self.degree == 1 else _REACH
        unit = np.arange(count)[:, None] % colours == np.arange(colours)
        values = make_interp_spline(knots, unit.astype(float), k=self.degree)(x)
        if colours == count:
            return values
        first = np.clip(np.searchsorted(knots, x) - colours // 2, 0, count - colours)[:, None]
        columns = first + (np.arange(colours) - first) % colours
        starts = np.arange(len(x) + 1) * colours
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(x), count))


@dataclass(frozen=True)
class SvdBasis:
    """Functions, tabulated as (frequency, node), that are 1 at one node and 0 at the others."""

    nodes: FloatArray
    frequencies: FloatArray
    functions: ComplexArray

    def matrix(self, frequencies: FloatArray) -> Matrix:
        """From values at the nodes to values at ``frequencies``, as (frequency, node)."""
        rows = np.minimum(np.searchsorted(self.frequencies, frequencies), len(self.frequencies) - 1)
        if np.array_equal(self.frequencies[rows], frequencies):
            return self.functions[rows]
        return make_interp_spline(self.frequencies, self.functions)(frequencies)


Basis = SplineBasis | SvdBasis


def rising(name: str, frequencies: FloatArray) -> FloatArray:
    """A copy of the caller's frequencies, once they are seen to be in order."""
    values = np.asarray(frequencies).astype(float)
    if values.ndim != 1 or len(values) < 2 or not np.all(np.diff(values, prepend=0) > 0):
        raise InputError(f"{name} must be two or more positive, rising frequencies: sort them.")
    return values


def spline_basis(nodes: FloatArray, degree: int = 3) -> SplineBasis:
    """Interpolation by a spline, for `node_weights`.

    Parameters
    ----------
    nodes : numpy.ndarray
        Rising frequencies, in Hz.
    degree : int, optional
        From 1 to 5. The spline is in f for degree 1, as in the paper, and in ln f above.

    Returns
    -------
    SplineBasis
        With the attribute ``nodes``.

    Raises
    ------
    ValueError
        If the degree is out of range, or the nodes are too few or not rising.
    """
    nodes = rising("nodes", nodes)
    if degree not in range(1, 6):
        raise InputError(f"degree = {degree}: give a whole number from 1 to 5.")
    if len(nodes) <= degree:
        raise InputError(f"degree = {degree} needs more than {len(nodes)} nodes: add nodes.")
    return SplineBasis(nodes, int(degree))


def svd_basis(
    frequencies: FloatArray, ratios: ComplexArray, size: int, power: FloatArray | None = None
) -> SvdBasis:
    """The functions that best span some example ratios, for `node_weights`.

    Parameters
    ----------
    frequencies : numpy.ndarray
        Rising, in Hz, and close enough together to resolve the ratios.
    ratios : numpy.ndarray
        Waveforms over the fiducial, as (example, frequency).
    size : int
        The number of functions, and so of nodes.
    power : numpy.ndarray, optional
        The squared SNR at each frequency, by which errors are weighed. The default is uniform.

    Returns
    -------
    SvdBasis
        With the attribute ``nodes``, which are chosen among ``frequencies``.

    Raises
    ------
    ValueError
        If the shapes disagree, or there are fewer examples or frequencies than ``size``.
    """
    frequencies, ratios = rising("frequencies", frequencies), np.asarray(ratios).astype(complex)
    if ratios.shape[1:] != frequencies.shape or (
        power is not None and len(power) != len(frequencies)
    ):
        raise InputError("Give each of ratios, and power, one value for each of frequencies.")
    if not 0 < size <= min(ratios.shape):
        raise InputError(f"size = {size}: ratios of shape {ratios.shape} give no such basis.")
    return SingularVectors.of(frequencies, ratios, power).basis(size)


@dataclass(frozen=True)
class SingularVectors:
    """The singular vectors of weighted ratios, from which a basis of any size is cut."""

    frequencies: FloatArray
    scale: FloatArray
    vectors: ComplexArray

    @classmethod
    def of(
        cls, frequencies: FloatArray, ratios: ComplexArray, power: FloatArray | None
    ) -> "SingularVectors":
        power = np.ones(len(frequencies)) if power is None else np.abs(power)
        scale = np.sqrt(power + 1e-8 * power.max())
        return cls(frequencies, scale, linalg.svd(ratios * scale, full_matrices=False)[2])

    def basis(self, size: int) -> SvdBasis:
        vectors = self.vectors[:size]
        chosen = np.sort(linalg.qr(vectors, mode="r", pivoting=True)[1][:size])
        functions = linalg.solve(vectors[:, chosen], vectors).T
        functions *= self.scale[chosen] / self.scale[:, None]
        return SvdBasis(self.frequencies[chosen], self.frequencies, functions)
