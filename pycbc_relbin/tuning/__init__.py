"""From the data and the prior to a plan: the fiducial, the nodes and the extrinsic points."""
