"""What the package raises and warns with, and the wording that many of its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

WORKER_DIED = (
    "a worker process was killed, perhaps for want of memory. Finished files are intact. Repeat "
    "the command, with fewer --nprocesses if need be."
)


class InputError(ValueError):
    """A mistake in the user's input. The message names the option or file, and the cure."""


class ToleranceError(InputError):
    """The accuracy asked for cannot be reached. The message says what was."""


class RelbinWarning(UserWarning):
    """The analysis can go on, but its result may not be what the user wants."""


class ConvergenceError(InputError):
    """The relbin sampler cannot vouch for its samples. The message names another sampler."""


class NodesError(ConvergenceError):
    """The nodes fail at ``points`` of the posterior, for which new ones can be chosen.

    ``cause`` is the message without the ``cure``.
    """

    def __init__(self, cause: str, points: Iterable[dict[str, float]] = (), cure: str = "") -> None:
        super().__init__(f"{cause} {cure}".rstrip())
        self.cause, self.points = cause, list(points)


def did_you_mean(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A question that offers the nearest of ``known``; empty if none is near."""
    spelt = {each.lower(): each for each in sorted(known)}
    near = get_close_matches(name.lower(), spelt, 1, cutoff)
    return f"Did you mean {spelt[near[0]]}?" if near else ""


def refuse_newer_format(version: int, newest: int, source: object) -> None:
    if version > newest:
        raise InputError(
            f"{source} has format {version}, and this release reads up to {newest}. "
            "Upgrade pycbc-relbin."
        )
