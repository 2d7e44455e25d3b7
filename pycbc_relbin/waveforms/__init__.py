"""From parameters to the modes of a signal, at any frequencies."""
