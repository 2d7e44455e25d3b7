"""PyCBC's sampler class, its settings and its checkpoint."""
