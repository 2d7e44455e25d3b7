"""The sampler, and cheap stand-ins for PyCBC's priors and transforms."""
