"""Adaptive importance sampling on plain arrays."""
