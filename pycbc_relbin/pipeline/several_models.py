"""Several waveform models of one event, each in a folder of its own, and their mixture."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pycbc_relbin.pipeline.products import CORNER, MODELS, REPORT, SAMPLES
from pycbc_relbin.pipeline.result import MixedResult
from pycbc_relbin.report.comparison import write_comparison
from pycbc_relbin.store import files
from pycbc_relbin.store.table import read_table, write_table


def mix_models(folder: Path, names: Sequence[str], title: str, with_report: bool) -> None:
    """In equal shares, as the catalogues do. Nothing is written until each has its table."""
    for name in (MODELS, SAMPLES, REPORT, CORNER):
        (folder / name).unlink(missing_ok=True)
    if not all((folder / name / SAMPLES).exists() for name in names):
        return
    tables = [read_table(folder / name / SAMPLES) for name in names]
    shared = [column for column in tables[0] if all(column in table for table in tables)]
    rng, size = np.random.default_rng(0), min(len(table[shared[0]]) for table in tables)
    picks = [rng.choice(len(table[shared[0]]), size, replace=False) for table in tables]
    mixed = {
        column: np.concatenate([t[column][rows] for t, rows in zip(tables, picks, strict=True)])
        for column in shared
    }
    mixed["waveform_model"] = np.repeat(np.arange(len(names)), size)
    order = rng.permutation(size * len(names))
    write_table({column: values[order] for column, values in mixed.items()}, folder / SAMPLES)
    files.write_json(folder / MODELS, {"models": list(names)})
    if with_report:
        results = MixedResult(folder).models
        rows = [
            (
                name,
                own.log_bayes_factor,
                own.log_bayes_factor_error,
                own.effective_samples,
                own.check,
            )
            for name, own in results.items()
        ]
        write_comparison(folder / REPORT, title, rows, tables, mixed)
