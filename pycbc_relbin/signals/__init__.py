"""From parameters to the pieces of a signal, at any frequencies."""
