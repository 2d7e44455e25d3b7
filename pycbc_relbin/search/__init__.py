"""Finding the signal in the prior: a bank of templates, matched filtering, and climbs."""
