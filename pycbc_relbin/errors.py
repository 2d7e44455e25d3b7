"""What the package raises and warns with."""


class InputError(ValueError):
    """A mistake in the user's input. The message names the option or file, and the cure."""


class ToleranceError(InputError):
    """The accuracy asked for cannot be reached. The message says what was."""


class RelbinWarning(UserWarning):
    """The analysis can go on, but its result may not be what the user wants."""


class ConvergenceError(InputError):
    """The relbin sampler cannot vouch for its samples. The message names another sampler."""
