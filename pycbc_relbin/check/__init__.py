"""The check of a result: its likelihood, rows and extrinsic integral, and lost weight."""
