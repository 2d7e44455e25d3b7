"""What the benchmarks share: the examples, a clock and tables.

Times are process CPU times, and the least of several repeats. The repeats of a model and of its
peers are interleaved, so that a busy machine slows them alike: only the ratios carry over.
"""

import argparse
import logging
import math
import tempfile
import time
from configparser import ConfigParser
from contextlib import contextmanager, redirect_stderr
from io import StringIO
from pathlib import Path

import numpy as np
from pycbc.inference import models
from pycbc.inference.sampler import samplers
from threadpoolctl import threadpool_limits

from pycbc_relbin.inputs.config import read_config

EXAMPLES = Path(__file__).parents[2] / "ini"
_TIME_DOMAIN = {"name": "relative_time_dom", "epsilon": 0.1, "sample_rate": 8192}
_TIME_DOMAIN |= {"peak_snr_threshold": 4, "peak_lock_snr": 5, "peak_lock_ratio": 4000}
_TIME_DOMAIN |= {"peak_lock_region": 10, "precalculate_marginalization_points": 1e5}
_TIME_DOMAIN |= {"marginalize_phase": True, "marginalize_vector_samples": 1000}
_TIME_DOMAIN |= {
    f"marginalize_distance_{name}": value
    for name, value in {
        "param": "distance",
        "interpolator": True,
        "snr_range": "5, 50",
        "density": "200, 200",
        "samples": 1000,
    }.items()
}
MARGINALIZE_ALL = {
    "marginalize_distance": "true",
    "marginalize_vector_params": "tc, ra, dec, polarization, inclination",
}


def posterior(model, count, seed=1):
    """``count`` posterior samples of a relbin model, as dicts, from the relbin sampler."""
    cp = ConfigParser()
    cp["sampler"] = {"name": "relbin", "effective-samples": str(max(2 * count, 100))}
    np.random.seed(seed)  # noqa: NPY002 (PyCBC's samplers are seeded through it)
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        sampler = samplers["relbin"].from_config(cp, model, f"{folder}/samples.hdf")
        sampler.run()
    samples = sampler.samples
    rows = np.random.default_rng(seed).permutation(np.column_stack(list(samples.values())))
    return [dict(zip(samples, row, strict=True)) for row in rows[:count].tolist()]


def evaluate(model, points, quantity="loglr"):
    values = []
    for point in points:
        model.update(**point)
        values.append(getattr(model, quantity))
    return np.array(values)


def calls(model, points):
    """A task for ``best_times``: ``update`` and ``loglr`` at each point."""

    def call(point):
        model.update(**point)
        return model.loglr

    return call, points


def best_times(tasks, repeats=7, least_seconds=0.05):
    """CPU seconds an item, for each ``name: (function, items)``."""
    best = dict.fromkeys(tasks, math.inf)
    for function, items in tasks.values():
        function(items[0])
    for _ in range(repeats):
        for name, (function, items) in tasks.items():
            start, count = time.process_time(), 0
            while (spent := time.process_time() - start) < least_seconds:
                for item in items:
                    function(item)
                count += len(items)
            best[name] = min(best[name], spent / count)
    return best


def bns_config(**options):
    """The example `bns`, with nothing marginalised, and these options of [model]."""
    cp = read_config([EXAMPLES / "bns" / f"{part}.ini" for part in ("data", "model", "prior")])
    for name in MARGINALIZE_ALL:
        cp.remove_option("model", name)
    cp["model"].update({name: str(value) for name, value in options.items()})
    return cp


def fastest_of_pycbc(ours):
    """PyCBC's relative_time_dom on the data of ``ours``, and with the same fiducial."""
    names = ("mass1", "mass2", "spin1z", "spin2z", "lambda1", "lambda2", "tc", "ra", "dec")
    references = {f"{name}_ref": ours.fiducial_params[name] for name in names}
    return from_config(bns_config(**MARGINALIZE_ALL, **_TIME_DOMAIN, **references), ours)


def from_config(cp, like=None):
    """The model of a config, without progress bars, and with the data of the model ``like``."""
    given = {} if like is None else {"data": dict(like.data), "psds": dict(like.psds)}
    with redirect_stderr(StringIO()):
        return models.read_from_config(cp, **given)


def table(title, header, rows):
    """Print a Markdown table."""
    cells = [[_text(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        padded = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print(f"| {' | '.join(padded)} |", flush=True)


def _text(cell):
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"


def parser_for(description):
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


@contextmanager
def one_thread():
    """Run a benchmark on one thread, and end with the CPU time that this process took."""
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        yield
    print(f"\nThis process took {time.process_time():.0f} s of CPU.")
