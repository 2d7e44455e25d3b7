"""What the benchmarks share: the paper's setting, the reference problems, a clock and tables.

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
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import numpy as np
from pycbc import distributions, transforms
from pycbc.conversions import mchirp_from_mass1_mass2
from pycbc.detector import Detector
from pycbc.inference import models
from pycbc.inference.sampler import samplers
from pycbc.psd import from_string
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform
from pycbc.workflow import WorkflowConfigParser
from threadpoolctl import threadpool_limits

from pycbc_relbin import RelativeBinning

DETECTORS = ("H1", "L1")
LOW, SAMPLE_RATE, AFTER_MERGER = 23.0, 4096, 6
SOURCE = {
    "mass1": 1.48, "mass2": 1.28, "spin1z": 0.01, "spin2z": 0.0, "lambda1": 200.0,
    "lambda2": 450.0, "inclination": 2.6, "polarization": 0.7, "ra": 3.44616, "dec": -0.408084,
    "tc": 1187008882.43,
}  # fmt: skip
MARGINALIZE_ALL = {
    "marginalize_distance": "true",
    "marginalize_vector_params": "tc, ra, dec, polarization, inclination",
}


@dataclass(frozen=True)
class Setting:
    """A signal in Gaussian noise, with its prior."""

    data: dict
    psds: dict
    high: float
    static: dict
    injection: dict
    prior: distributions.JointDistribution

    def model(self, name="relbin", **options):
        """A model of these data; all but ``gaussian_noise`` marginalise the phase."""
        kind = RelativeBinning if name == "relbin" else models.get_model(name)
        return kind(
            self.prior.variable_args,
            dict(self.data),
            dict.fromkeys(DETECTORS, LOW),
            psds=dict(self.psds),
            high_frequency_cutoff=dict.fromkeys(DETECTORS, self.high),
            static_params=dict(self.static),
            prior=self.prior,
            waveform_transforms=[transforms.MchirpQToMass1Mass2()],
            **options,
        )


def simulate(duration=2048, snr=33, approximant="TaylorF2", high=1000.0, sky_fixed=True, seed=1):
    """By default the paper's setting: a signal like GW170817, made in the frequency domain."""
    rng = np.random.default_rng(seed)
    length, step = duration * SAMPLE_RATE // 2 + 1, 1 / duration
    start = int(SOURCE["tc"]) + AFTER_MERGER - duration
    frequencies = np.arange(length) * step
    band = (frequencies >= LOW) & (frequencies < high)
    static = {"approximant": approximant, "f_lower": 21.0, "f_ref": LOW}
    plus, cross = get_fd_waveform(**SOURCE, **static, coa_phase=1.0, distance=1.0, delta_f=step)
    plus.resize(length)
    cross.resize(length)
    psd = from_string("aLIGOMidLowSensitivityP1200087", length + 1, step, 15.0).numpy()[:length]
    psd[psd == 0] = np.inf
    signals, sky = {}, (SOURCE["ra"], SOURCE["dec"])
    for name in DETECTORS:
        detector = Detector(name)
        delay = detector.time_delay_from_earth_center(*sky, SOURCE["tc"])
        f_plus, f_cross = detector.antenna_pattern(*sky, SOURCE["polarization"], SOURCE["tc"])
        shift = np.exp(-2j * np.pi * frequencies * (SOURCE["tc"] - start + delay))
        signals[name] = (f_plus * plus.numpy() + f_cross * cross.numpy()) * shift
    power = sum(4 * step * np.sum(np.abs(h[band]) ** 2 / psd[band]) for h in signals.values())
    distance = math.sqrt(power) / snr
    sigma = np.where(np.isfinite(psd), np.sqrt(psd * duration / 4), 0)
    data = {
        name: FrequencySeries(h / distance + sigma * unit_noise(rng, length), step, epoch=start)
        for name, h in signals.items()
    }
    injection = SOURCE | {
        "distance": distance,
        "mchirp": mchirp_from_mass1_mass2(SOURCE["mass1"], SOURCE["mass2"]),
        "q": SOURCE["mass1"] / SOURCE["mass2"],
    }
    if sky_fixed:
        static |= {"ra": SOURCE["ra"], "dec": SOURCE["dec"]}
    psds = {name: FrequencySeries(psd, step) for name in DETECTORS}
    return Setting(data, psds, high, static, injection, _prior(distance, sky_fixed))


def unit_noise(rng, length):
    return rng.standard_normal(2 * length).view(complex)


def _prior(distance, sky_fixed):
    parts = [
        distributions.Uniform(mchirp=(1.19, 1.205), q=(1, 2)),
        distributions.Uniform(spin1z=(-0.05, 0.05), spin2z=(-0.05, 0.05)),
        distributions.Uniform(lambda1=(0, 5000), lambda2=(0, 5000)),
        distributions.Uniform(tc=(SOURCE["tc"] - 0.1, SOURCE["tc"] + 0.1)),
        distributions.UniformRadius(distance=(distance / 4, 2.5 * distance)),
        distributions.SinAngle(inclination=None),
        distributions.UniformAngle(polarization=None),
    ]
    if not sky_fixed:
        parts += [distributions.UniformAngle(ra=None), distributions.CosAngle(dec=None)]
    return distributions.JointDistribution([n for part in parts for n in part.params], *parts)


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


def add_problems(parser):
    parser.add_argument(
        "--problems",
        type=Path,
        default=Path(__file__).resolve().parents[3] / "shared" / "problems",
        help="folder with bns.ini, bns_baseline.ini and bns_injection.hdf",
    )


def has_problems(folder):
    """Whether the reference problem is there; says so if not."""
    for name in ("bns.ini", "bns_baseline.ini", "bns_injection.hdf"):
        if not (folder / name).is_file():
            print(f"\nSkipped what needs bns.ini: {folder} has no {name}. Give --problems FOLDER.")
            return False
    return True


def bns_config(folder, baseline=False, **options):
    """bns.ini, for relbin or with bns_baseline.ini, and with further options of [model]."""
    names = ["bns.ini", "bns_baseline.ini"] if baseline else ["bns.ini"]
    cp = WorkflowConfigParser([str(folder / name) for name in names])
    cp.set("data", "injection-file", str(folder.resolve() / "bns_injection.hdf"))
    for name, value in (options if baseline else {"name": "relbin"} | options).items():
        cp.set("model", name, str(value))
    return cp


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
