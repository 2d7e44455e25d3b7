"""From the data and the prior to a plan: the search, the fiducial, the pilot sample, the nodes."""
