"""The check of a result: its likelihood, its extrinsic integral, and weight that it lacks."""
