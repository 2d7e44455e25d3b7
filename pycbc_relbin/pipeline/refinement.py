"""Another try after a failed check, with a set-up that must serve the points where it failed."""

import logging
from collections.abc import Sequence
from pathlib import Path

from pycbc_relbin.arrays import Params
from pycbc_relbin.store import files
from pycbc_relbin.tuning.problem import Failures

MOST_TRIES = 3
TRIES = "try-*"
_POINTS = "points.json"

logger = logging.getLogger(__name__)


def earlier_failures(folder: Path) -> Failures | None:
    """What the model must take into account of the earlier tries."""
    paths = sorted(folder.glob(f"{TRIES}/{_POINTS}"))
    tries = [files.read_json(path) for path in paths]
    points = [point for each in tries for point in each["points"]]
    return Failures(points, not all(each["only_nodes"] for each in tries)) if points else None


def set_aside(
    folder: Path, points: Sequence[Params], names: Sequence[str], cause: str, only_nodes: bool
) -> bool:
    """Move the files ``names``, in order, to a folder of this try's; unless it was the last.

    Unless ``only_nodes`` were at fault, the next try looks at every arrival time.
    """
    number = len(list(folder.glob(f"{TRIES}/{_POINTS}"))) + 1
    if not points or number >= MOST_TRIES:
        return False
    kept = folder / TRIES.replace("*", str(number))
    logger.warning("%s Refining the model and sampling again; this try is kept in %s.", cause, kept)
    kept.mkdir(exist_ok=True)
    files.write_json(kept / _POINTS, {"points": list(points), "only_nodes": only_nodes})
    for path in (path for name in names for path in sorted(folder.glob(name))):
        path.replace(kept / path.name)
    return True
