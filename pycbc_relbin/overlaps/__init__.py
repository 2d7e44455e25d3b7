"""<d|h> and <h|h> for a network: on the nodes, on a quadrature, or on the full grid."""
