"""From the search's peaks to a plan: the fiducial, the pilot sample and the nodes."""
