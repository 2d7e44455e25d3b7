"""Configs, strain and noise spectra as people write them, turned into what PyCBC expects."""
