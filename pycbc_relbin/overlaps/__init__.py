"""<d|h> and <h|h> for a network of detectors: on the nodes, on a quadrature, or on the full grid."""
