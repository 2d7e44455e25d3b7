"""Relative binning (arXiv:1806.08792) on plain arrays, with neither PyCBC nor LAL."""

from .basis import spline_basis, svd_basis
from .edges import bin_edges
from .summary import node_weights, summary_data

__all__ = ["bin_edges", "node_weights", "spline_basis", "summary_data", "svd_basis"]
