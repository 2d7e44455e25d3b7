"""Relative binning for PyCBC Inference."""
