"""Integrals of the likelihood over extrinsic parameters, and draws of those parameters."""
