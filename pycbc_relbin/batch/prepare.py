"""From the user's configs to a batch, with every check that needs no data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pycbc_relbin.batch.folder import Batch, file_digest, stage_config
from pycbc_relbin.batch.injections import draw_injections, load_injections
from pycbc_relbin.batch.plan import Campaign, Noise, Plan
from pycbc_relbin.batch.simulate import noise_free_config
from pycbc_relbin.results.inference import check_names
from pycbc_relbin.results.models import chosen_name


def campaign_batch(cp: Any, injections: int | Path, noise: Noise, seed: int) -> Batch:
    """A campaign of so many draws from the prior, or of the injections in a file."""
    _check_config(cp)
    cp = noise_free_config(cp)
    if isinstance(injections, Path):
        table, source = load_injections(cp, injections), file_digest(injections)
    else:
        table, source = draw_injections(cp, injections, seed), "prior"
    staged = stage_config("campaign", cp)
    return Batch(Plan(seed, (staged.setup,), Campaign(table.size, noise, source)), [staged], table)


def events_batch(events: Mapping[str, Any], seed: int) -> Batch:
    """One analysis for each config, by the event's name."""
    for cp in events.values():
        _check_config(cp)
    configs = [stage_config(label, cp) for label, cp in events.items()]
    return Batch(Plan(seed, tuple(staged.setup for staged in configs)), configs)


def _check_config(cp: Any) -> None:
    chosen_name(cp, "model", ["relbin"])
    check_names(cp)
