"""Every approximant that PyCBC lists, against gaussian_noise with the same config.

    python tests/waveforms/sweep.py [--nprocesses N] [APPROXIMANT ...]

Each case runs in a process of its own, so that a crash in LAL is a finding. It prints a line for
each case, and exits with 1 if any is neither right nor refused.
"""

import argparse
import faulthandler
import logging
import multiprocessing
import os
import re
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from pycbc.types import FrequencySeries
from pycbc.waveform import fd_approximants, td_approximants
from simulate import BBH, TC, Event, at

from pycbc_relbin import InputError
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.waveforms.generator import MULTIBANDED

TOLERANCE = 0.01
SLOW = 0.05  # seconds a call, above which only the plain case is tried
MOST_SECONDS, MOST_SECONDS_IN_PYCBC = 100, 10
VIEW = {"tc": TC, "ra": 2.0, "dec": -1.2, "polarization": 0.9, "inclination": 0.9}
VIEW |= {"coa_phase": 1.1, "distance": 100.0}
NEEDS = {
    "TaylorF2NL": {"f0": 50.0, "amplitude": 1e-8, "n": 0.5},
    "multiband": {"base_approximant": "IMRPhenomD", "bands": "60", "lengths": "1", "overlap": 5},
}
EXPENSIVE = "EOB|TaylorT2"
TILTED = {"spin1x": 0.4, "spin1y": 0.2}
VARIANTS = {
    "plain": lambda p: {},
    "aligned spins": lambda p: {"spin1z": 0.3},
    "equal masses": lambda p: {"mass2": p["mass1"], "spin1z": 0.3},
    "precession": lambda p: TILTED | {"spin1z": 0.3},
    "tides": lambda p: {"lambda1": 0.0, "lambda2": 800.0},
    "mode_array": lambda p: {"mode_array": "22 33"},
    "no f_ref": lambda p: {"f_ref": None, "f_lower": p["f_lower"] + 2.1},
    "f_ref off the grid": lambda p: {"f_ref": p["f_ref"] + 0.33},
    "non-GR": lambda p: {"dchi3": 0.05},
    "quadrupole moment": lambda p: {"dquad_mon1": 1.0, "spin1z": 0.3},
    "orders": lambda p: {"phase_order": 6, "amplitude_order": 0},
    "eccentricity": lambda p: {"eccentricity": 0.05},
    "f_final": lambda p: {"f_final": 300.0},
    "taper": lambda p: {"taper": "start"},
}
IN_FREQUENCY, IN_TIME = ("f_final",), ("taper",)


@dataclass(frozen=True)
class Case:
    approximant: str
    domain: str = "fd"
    variant: str = "plain"

    def event(self):
        name, low, rate = self.approximant, 25.0, 2048
        body = {"mass1": 36.0, "mass2": 18.0}
        if re.search("NSBH|Lackey", name):
            body, low = {"mass1": 6.0, "mass2": 1.6, "lambda2": 400.0}, 60.0
        elif re.search(r"Tid|NL|Resum_|v\dT", name):
            body, low = {"mass1": 1.8, "mass2": 1.5, "lambda1": 100.0, "lambda2": 400.0}, 90.0
        elif re.search("Taylor|Eccentric|SpinDom", name):
            body, low = {"mass1": 9.0, "mass2": 5.0}, 40.0
        transformed = self.domain == "td" and name in fd_approximants()
        if transformed and "HM" in name:  # PyCBC's length for these grows with the highest m
            low = 40.0
        if low > 40 and self.domain == "td":
            rate = 16384
        params = {"approximant": name, "f_lower": low - 2, "f_ref": low, **body, **VIEW}
        params |= NEEDS.get(name, {}) | ({"preferred_domain": "td"} if self.domain == "td" else {})
        params = {
            n: v for n, v in (params | VARIANTS[self.variant](params)).items() if v is not None
        }
        priors = {name: BBH.priors[name] for name in ("tc", "distance", "coa_phase")}
        # A free mass costs set-up some hundreds of calls, which are dear in time.
        cheap = self.domain == "fd" or (self.variant == "plain" and not re.search(EXPENSIVE, name))
        if cheap and params["mass1"] > params["mass2"]:
            priors["mass1"] = (0.999 * params["mass1"], 1.001 * params["mass1"])
        # PyCBC pads the waveforms that it transforms from frequency.
        duration = 16 if transformed else 4
        low += 0.1 * ("f_ref" not in params)
        return Generated(params, priors, snr=15.0, duration=duration, rate=rate, low=low)


@dataclass(frozen=True, eq=False)
class Generated(Event):
    """The signal is gaussian_noise's own template."""

    @cached_property
    def templates(self):
        blank = Noise.like(self).but(priors={"distance": (1, 1e5)})
        model = blank.model("gaussian_noise")
        model.update(distance=self.params["distance"])
        return model.get_waveforms()

    def strain(self, params, det):
        size = len(self.frequencies(det))
        template = np.pad(self.templates[det].numpy()[:size], (0, size))[:size]
        return template * (self.params["distance"] / params["distance"])


@dataclass(frozen=True, eq=False)
class Noise(Event):
    """No signal, for a config that gaussian_noise cannot run."""

    @classmethod
    def like(cls, event):
        return cls(**{field.name: getattr(event, field.name) for field in fields(event)})

    @cached_property
    def truth(self):
        return self.params

    @cached_property
    def data(self):
        return {
            det: FrequencySeries(np.zeros(len(psd), complex), psd.delta_f, epoch=self.epoch(det))
            for det, psd in self.psds.items()
        }


@dataclass(frozen=True)
class Outcome:
    """``verdict`` is nodes, full grid, refused, unchecked or not tried; or else a fault."""

    verdict: str
    error: float = np.nan
    reason: str = ""
    pycbc_runs: bool = True
    seconds: float = 0.0

    @property
    def is_fault(self):
        return self.verdict not in ("nodes", "full grid", "refused", "unchecked", "not tried")


def _judge(case, send):
    """Fixed bins are cheap but promise nothing, so a miss on them is tried on chosen nodes."""
    if case.variant != "plain":
        outcome = _judge_with(case, send, epsilon=0.1)
        if outcome.verdict != "wrong":
            return outcome
    return _judge_with(case, send)


def _judge_with(case, send, **bins):
    event, seconds = case.event(), 0.0
    try:
        full = event.model("gaussian_noise")
        start = time.process_time()
        runs = bool(np.isfinite(at(full, event.truth)) and np.isfinite(event.truth["distance"]))
        seconds = time.process_time() - start
    except Exception:
        runs = False
    send(Outcome("crash", pycbc_runs=runs))
    if not runs:
        event, bins = Noise.like(event), {"epsilon": 0.1}
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            model = event.at_truth(marginalize_phase=False, **bins)
    except InputError as error:
        return Outcome("refused", reason=str(error), pycbc_runs=runs)
    if not runs:
        told = [str(each.message) for each in warned if "gaussian_noise" in str(each.message)]
        return Outcome("unchecked" if told else "silent", reason="".join(told), pycbc_runs=False)
    errors, core = [], core_of(model)
    for point in event.near_peak(model, drop=2.0) if seconds < SLOW else [event.truth]:
        errors.append(abs(at(model, point) - at(full, point)))
        if errors[-1] > TOLERANCE and case.approximant in MULTIBANDED:
            exact = core.likelihood.exact(model.current_params, multibanding=False)
            errors[-1] = max(abs(model.loglr - exact), abs(model.exact_loglr - full.loglr))
    right = "full grid" if core.tuning.full_grid else "nodes"
    worst = float(np.max(errors))  # unlike max, it keeps a NaN
    return Outcome(right if worst <= TOLERANCE else "wrong", worst, seconds=seconds)


def _child(case, connection):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(1, 2)
    faulthandler.disable()  # a crash is a finding, and its trace is of no use
    logging.disable(logging.WARNING)
    try:
        connection.send(_judge(case, connection.send))
    except Exception as error:
        connection.send(Outcome("exception", reason=repr(error)))


def outcome_of(case):
    """If PyCBC's own generator crashes, the case is tried again without it."""
    outcome = _in_a_process(_child, case)
    if outcome is None:
        outcome = _in_a_process(_child_alone, case) or Outcome("crash", pycbc_runs=False)
    return outcome


def _child_alone(case, connection):
    Generated.templates = None  # so that gaussian_noise is taken to fail
    _child(case, connection)


def _in_a_process(function, case):
    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(duplex=False)
    process = context.Process(target=function, args=(case, sending))
    process.start()
    sending.close()
    outcome = None
    try:
        while receiving.poll(MOST_SECONDS if outcome else MOST_SECONDS_IN_PYCBC):
            outcome = receiving.recv()
        process.kill()
        outcome = Outcome("too slow" if outcome else "not tried", pycbc_runs=bool(outcome))
    except EOFError:
        pass
    process.join()
    return outcome


def sweep(names):
    for name in names:
        for domain, listed in (("fd", fd_approximants()), ("td", td_approximants())):
            for variant in VARIANTS if name in listed else ():
                if variant in (IN_TIME if domain == "fd" else IN_FREQUENCY):
                    continue
                outcome = outcome_of(case := Case(name, domain, variant))
                yield case, outcome
                unusable = re.search("LAL_DATA_PATH|crashes|erratically", outcome.reason)
                slow = outcome.seconds > SLOW or outcome.verdict in (
                    "too slow",
                    "unchecked",
                    "not tried",
                )
                if variant == "plain" and (unusable or slow):
                    break


def _one_model(name):
    results = []
    for case, outcome in sweep([name]):
        results.append((case, outcome))
        print(*vars(case).values(), *vars(outcome).values(), sep="\t", flush=True)
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="APPROXIMANT")
    parser.add_argument("--nprocesses", type=int, default=1)
    args = parser.parse_args()
    at(BBH.sampling("mchirp", "tc").model(), BBH.truth)  # each process inherits what this loads
    results = []
    names = args.names or sorted({*fd_approximants(), *td_approximants()})
    with ProcessPoolExecutor(args.nprocesses, multiprocessing.get_context("fork")) as pool:
        for found in pool.map(_one_model, names):
            results += found
    print(Counter((outcome.verdict, outcome.pycbc_runs) for _, outcome in results))
    return int(any(outcome.is_fault for _, outcome in results))


if __name__ == "__main__":
    sys.exit(main())
