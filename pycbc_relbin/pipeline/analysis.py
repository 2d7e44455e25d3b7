"""One analysis: what it is given, and what its stages hand on to each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pycbc_relbin.adapter.preparation import EarlierResult
from pycbc_relbin.pipeline.products import INFERENCE, POSTERIOR
from pycbc_relbin.store.models import restore_model


@dataclass
class Analysis:
    """Every file is made in ``folder``.

    ``given`` may hold the model's ``data`` and ``psds``. ``chosen_bounds`` are the bounds of the
    prior that we chose, and so may widen, by the names of their options. ``notes`` go into the
    report. ``after_checkpoint`` may raise, to end the run there. An analysis ``in_campaign`` keeps
    fewer samples and has a shorter check. One that reweights an ``earlier`` one starts from that.
    """

    config: Any
    folder: Path
    title: str
    nprocesses: int = 1
    seed: int = 0
    given: dict[str, Any] = field(default_factory=dict)
    chosen_bounds: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    after_checkpoint: Callable[[], None] | None = None
    in_campaign: bool = False
    earlier: EarlierResult | None = None
    model_at_hand: Any = None

    @property
    def model(self) -> Any:
        """That of the sampling, or else the same from its result."""
        if self.model_at_hand is None:
            name = INFERENCE if (self.folder / INFERENCE).exists() else POSTERIOR
            self.model_at_hand = restore_model(self.folder / name)
        return self.model_at_hand
