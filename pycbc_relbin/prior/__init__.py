"""The prior as a space to search and sample, and cheap forms of PyCBC's priors and transforms."""
