"""Whole `pycbc_relbin event` commands on one event, for each of several waveform models.

With --release, the first row is IMRPhenomXPHM at an earlier release: see whole_runs.py. Flags that
this script does not know, such as --strain and --calibration, are passed on.
"""

import argparse
import tempfile
from pathlib import Path

import h5py
from whole_runs import CHECKOUT, timed


def row(name, words, source, folder):
    status, seconds, megabytes, evidence = timed(["event", *words, "--no-skymap"], source, folder)
    calls = "none"
    if (folder / "inference.hdf").exists():
        with h5py.File(folder / "inference.hdf") as file:
            sampler = file["sampler_info"].attrs
            calls = f"{sampler['ncalls'] / sampler['effective_samples']:.1f}"
    tries = 1 + len([*folder.glob("try-*"), *folder.glob("narrower-*")])
    print(name, status, tries, seconds, megabytes, calls, evidence, sep=" | ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("event")
    parser.add_argument("--models", nargs="*", default=["IMRPhenomXPHM"])
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the results")
    args, others = parser.parse_known_args()
    print("Model | Exit | Tries | CPU s | MB | Calls for each effective sample | ln B")
    with tempfile.TemporaryDirectory() as scratch:
        top, words = args.keep or Path(scratch), [args.event, *others]
        if args.release:
            row("The release", words, args.release, top / "release")
        for name in args.models:
            row(name, [*words, "--approximant", name], CHECKOUT, top / name)


if __name__ == "__main__":
    main()
