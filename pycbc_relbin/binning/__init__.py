"""Relative binning (arXiv:1806.08792) on plain arrays, with neither PyCBC nor LAL."""

from pycbc_relbin.binning.basis import spline_basis, svd_basis
from pycbc_relbin.binning.edges import bin_edges
from pycbc_relbin.binning.summary import node_weights, summary_data

__all__ = ["bin_edges", "node_weights", "spline_basis", "summary_data", "svd_basis"]
