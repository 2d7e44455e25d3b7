"""A P-P test of faint signals: draws from the prior of faint.ini with an SNR of 7 to 12.

The cut in SNR is part of the injections' prior. So each posterior gets the same cut, with SNRs
from PyCBC alone, before the truth is ranked in it. The campaign's own plot lacks that cut.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from pycbc.detector import Detector
from pycbc.psd import from_string
from pycbc.waveform import get_fd_waveform

from pycbc_relbin import cli
from pycbc_relbin.batch.injections import draw_injections, write_injections
from pycbc_relbin.batch.pp import pp_test, rank_of
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.store.samples import read_samples

CONFIG = Path(__file__).with_name("faint.ini")
LEAST, MOST, SAMPLES = 7, 12, 600


def is_faint(cp, table):
    """Whether each row's optimal SNR is in range."""
    pairs = (word.split(":") for word in cp.get("data", "psd-model").split())
    psds = {det: from_string(model, 251, 2.0, 20.0).numpy()[10:250] for det, model in pairs}
    names, powers = ("mass1", "mass2", "spin1z", "spin2z", "distance"), []
    for row in zip(*(table[name] for name in names), strict=True):
        params = dict(zip(names, row, strict=True))
        plus = get_fd_waveform(
            approximant="IMRPhenomXAS", delta_f=2, f_lower=20, f_final=512, **params
        )[0]
        powers.append(np.abs(plus.numpy()[10:250]) ** 2)
    cosine, squares = np.cos(table["inclination"]), 0
    for det, psd in psds.items():
        angles = (table[name] for name in ("ra", "dec", "polarization", "tc"))
        f_plus, f_cross = Detector(det).antenna_pattern(*angles)
        gain = (f_plus * (1 + cosine**2) / 2) ** 2 + (f_cross * cosine) ** 2
        squares += gain * 8 * (np.array(powers) @ (1 / psd))
    return (squares > LEAST**2) & (squares < MOST**2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--injections", type=int, default=200)
    parser.add_argument("--nprocesses", default="2")
    args = parser.parse_args()
    cp, file = read_config([CONFIG]), args.output.with_suffix(".hdf")
    drawn = draw_injections(cp, 12 * args.injections, seed=0)
    truths = drawn[np.flatnonzero(is_faint(cp, drawn))[: args.injections]]
    if not file.exists():
        write_injections(file, truths)
    words = ["--injection-file", file, "--noise", "full", "--nprocesses", args.nprocesses]
    status = cli.main([str(w) for w in ("campaign", CONFIG, *words, "--output-dir", args.output)])

    ranks, errors, kept = {name: [] for name in cp.options("variable_params")}, [], []
    for path in sorted(args.output.glob("posteriors/*.hdf")):
        samples = {name: values[:SAMPLES] for name, values in read_samples(path).items()}
        kept.append((inside := is_faint(cp, samples)).sum())
        for name, found in ranks.items():
            found.append(rank_of(truths[name][int(path.stem)], samples[name][inside]))
        record = json.loads((args.output / "records" / f"{path.stem}.json").read_text())
        errors.append(record["likelihood_error"])
    test = pp_test({name: np.array(found) for name, found in ranks.items()}, len(truths))
    print(f"exit status {status}; {len(errors)} of {len(truths)} finished")
    print(f"samples within the cut: least {min(kept)}, median {np.median(kept):.0f}")
    missed = np.sum(np.array(errors) > 0.01)
    print(f"{missed} missed the tolerance; the worst error is {max(errors):.2g}")
    for name, found in ranks.items():
        inside = np.mean(np.abs(np.array(found) - 0.5) < 0.45)
        print(f"{name}: p = {test.p_values[name]:.3f}, {inside:.0%} in the 90% interval")
    print(f"combined p = {test.combined:.3f}")


if __name__ == "__main__":
    main()
