"""A three-parameter analysis of the `bbh` example's data, and ways to run and kill programs."""

import multiprocessing
import os
import runpy
import signal
import sys
import sysconfig
from pathlib import Path

import h5py

from pycbc_relbin import cli
from pycbc_relbin.inputs.config import write_config
from pycbc_relbin.pipeline import configs

INJECTED = {"mchirp": 29.726, "distance": 1500, "tc": 1126259462.41}

PRIOR = """
[variable_params]
mchirp =
distance =
tc =

[static_params]
approximant = IMRPhenomXAS
f_lower = 18
f_ref = 20
q = 1.3
spin1z = 0.2
spin2z = -0.1
inclination = 2.7
polarization = 0.9
ra = 2.0
dec = -1.2

[prior-mchirp]
name = uniform
min-mchirp = 28.5
max-mchirp = 31

[prior-distance]
name = uniform
min-distance = 1200
max-distance = 2000

[prior-tc]
name = uniform
min-tc = 1126259462.408
max-tc = 1126259462.412

[waveform_transforms-mass1+mass2]
name = mchirp_q_to_mass1_mass2
"""
BAND = {"low-frequency-cutoff": 20, "high-frequency-cutoff": 500}
FIDUCIAL = {"mass1_ref": 39, "mass2_ref": 30, "tc_ref": 1126259462.41, "ra_ref": 2.0}
FIDUCIAL |= {"dec_ref": -1.2, "inclination_ref": 2.7, "polarization_ref": 0.9}
# Tuning takes longer than sampling here, so most tests are spared it.
UNTUNED = {**FIDUCIAL, "distance_ref": 1500, "optimize-fiducial": "false", "epsilon": 0.5}
QUICK = {"name": "relbin", "effective-samples": 100}
DYNESTY = {"name": "dynesty", "nlive": 60, "dlogz": 0.5}


def section(name, options):
    return f"\n[{name}]\n" + "".join(f"{option} = {value}\n" for option, value in options.items())


def tiny_config(folder, model=None, sampler=QUICK, tuned=False):
    """Write one complete config, which a bare pycbc_inference reads too."""
    path = folder / "tiny.ini"
    options = {"name": "relbin", **BAND, **(model or {})}
    if options["name"] == "relbin" and not tuned:
        options = UNTUNED | options
    path.write_text(PRIOR + section("model", options) + section("sampler", sampler))
    write_config(configs.load(["bbh/data", path]), path)
    return path


def command(*words):
    """Run pycbc_relbin in this process."""
    return cli.main([str(word) for word in words])


def pycbc_program(name, *words):
    """Run one of PyCBC's programs in this process. They change global state: use `forked`."""
    sys.argv = [name, *map(str, words)]
    runpy.run_path(str(Path(sysconfig.get_path("scripts")) / name), run_name="__main__")


def forked(function, *args):
    """The exit status of ``function(*args)`` in a child process, which need not import PyCBC."""

    def child():
        os.setpgrp()
        sys.exit(function(*args))

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    try:
        process.join(600)
    finally:
        if process.is_alive():
            os.killpg(process.pid, signal.SIGKILL)
    return process.exitcode


def die():
    """In a `forked` child: kill it and its workers, as a batch system would."""
    assert os.getpgrp() == os.getpid()
    os.killpg(os.getpid(), signal.SIGKILL)


def die_after(owner, name):
    """In a `forked` child: `die` as soon as a call of ``owner.name`` returns."""
    original = getattr(owner, name)

    def call_and_die(*args, **kwargs):
        original(*args, **kwargs)
        die()

    setattr(owner, name, call_and_die)


def columns(path):
    with h5py.File(path) as file:
        return {name: values[()] for name, values in file["samples"].items()}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)
