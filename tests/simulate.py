"""Short simulated events, their configs and models, and likelihoods summed without the package."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import emcee
import numpy as np
from pycbc.detector import Detector
from pycbc.inference import models
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform
from pycbc.workflow import WorkflowConfigParser

TC = 1126259462.40625
ANGLES = {
    "coa_phase": {"name": "uniform_angle"},
    "inclination": {"name": "sin_angle"},
    "polarization": {"name": "uniform_angle"},
    "ra": {"name": "uniform_angle"},
    "dec": {"name": "cos_angle"},
}
EVERYTHING = {
    "marginalize_distance": True,
    "marginalize_vector_params": "tc, ra, dec, polarization, inclination",
}


def bounded(distribution, name, low, high, **more):
    return {"name": distribution, f"min-{name}": low, f"max-{name}": high, **more}


def config_of(sections):
    cp = WorkflowConfigParser()
    for section, options in sections.items():
        cp.add_section(section)
        for option, value in options.items():
            cp.set(section, option, str(value))
    return cp


def masses_of(params):
    """``params``, with the two masses if they are given as ``mchirp`` and ``q``."""
    if "mchirp" not in params:
        return params
    mass2 = params["mchirp"] * (1 + params["q"]) ** 0.2 / params["q"] ** 0.6
    return params | {"mass1": params["q"] * mass2, "mass2": mass2}


def at(model, params, quantity="loglr"):
    """``quantity`` of ``model`` at those of ``params`` that it samples."""
    model.update(**{name: params[name] for name in model.variable_params})
    return getattr(model, quantity)


@dataclass(frozen=True, eq=False)
class Event:
    """A signal of network ``snr``, in the noise of ``seed`` or in none.

    ``priors`` maps a parameter to a uniform range or to a prior section; other ``params`` are
    static. ``duration``, ``low`` and ``high`` may be dicts by detector. The data end ``after`` tc.
    """

    params: dict
    priors: dict
    snr: float = 20.0
    seed: int | None = 1
    detectors: tuple = ("H1", "L1")
    duration: float | dict = 4
    after: float = 0.59375
    rate: int = 1024
    low: float | dict = 20.0
    high: float | dict | None = 500.0
    sections: dict = field(default_factory=dict)

    def but(self, **changes):
        return replace(self, **changes)

    def setting(self, **params):
        """With other injected values; None removes a parameter."""
        merged = {n: v for n, v in (self.params | params).items() if v is not None}
        return self.but(params=merged, priors={n: v for n, v in self.priors.items() if n in merged})

    def sampling(self, *names, **priors):
        """With only these parameters free; the named ones keep their usual priors."""
        return self.but(priors={n: (ANGLES | self.priors)[n] for n in names} | priors)

    def also_sampling(self, *names, **priors):
        return self.sampling(*self.priors, *names, **priors)

    def _of(self, name, det):
        value = getattr(self, name)
        return value[det] if isinstance(value, dict) else value

    def epoch(self, det):
        return self.params["tc"] + self.after - self._of("duration", det)

    def frequencies(self, det):
        duration = self._of("duration", det)
        return np.arange(int(duration * self.rate) // 2 + 1) / duration

    def weight(self, det):
        """What turns a sum of ``conj(a) * b`` into an inner product: zero outside the band."""
        f, psd = self.frequencies(det), self.psds[det].numpy()
        weight = np.zeros(len(f))
        band = slice(int(self._of("low", det) / f[1]), int((self._of("high", det) or f[-1]) / f[1]))
        weight[band] = 4 * f[1] / psd[band]
        return weight

    def polarizations(self, params, det):
        """h+ and hx from PyCBC's uniform generator, on the grid of ``det``."""
        f = self.frequencies(det)
        params = masses_of(params)
        pair = np.zeros((2, len(f)), dtype=complex)
        for row, series in zip(pair, get_fd_waveform(delta_f=f[1], **params), strict=True):
            row[: len(series)] = series.numpy()[: len(f)]
        return pair

    def strain(self, params, det):
        plus, cross = self.polarizations(params, det)
        site, tc, ra, dec = Detector(det), params["tc"], params["ra"], params["dec"]
        delay = site.time_delay_from_earth_center(ra, dec, tc)
        if (frame := params.get("tc_ref_frame", "geocentric")) != "geocentric":
            delay -= Detector(frame).time_delay_from_earth_center(ra, dec, tc)
        f_plus, f_cross = site.antenna_pattern(ra, dec, params["polarization"], tc + delay)
        shift = np.exp(-2j * np.pi * self.frequencies(det) * (tc - self.epoch(det) + delay))
        return (f_plus * plus + f_cross * cross) * shift

    def overlaps(self, params):
        """The complex <h|d>, and <h|h>, of the network."""
        overlap = norm = 0
        for det in self.detectors:
            strain, weight = self.strain(params, det), self.weight(det)
            overlap += np.vdot(strain, weight * self.data[det].numpy())
            norm += weight @ np.abs(strain) ** 2
        return overlap, norm

    def loglr(self, params):
        overlap, norm = self.overlaps(params)
        return overlap.real - norm / 2

    @cached_property
    def psds(self):
        grids = {det: self.frequencies(det) for det in self.detectors}
        return {det: aLIGOZeroDetHighPower(len(f), f[1], 9.0) for det, f in grids.items()}

    @cached_property
    def truth(self):
        """``params``, at the distance that gives the SNR. With SNR 0, nothing is injected."""
        norm = sum(self.weight(d) @ np.abs(self.strain(self.params, d)) ** 2 for d in self.psds)
        return self.params | {"distance": self.params["distance"] * norm**0.5 / (self.snr or 10)}

    @cached_property
    def data(self):
        rng, data = np.random.default_rng(self.seed), {}
        for det, psd in self.psds.items():
            psd.data[-1] = psd[-2]
            strain = self.strain(self.truth, det) * bool(self.snr)
            if self.seed is not None:
                noise = rng.standard_normal((len(psd), 2)) @ [1, 1j]
                strain += noise * np.sqrt(psd.numpy() / (4 * psd.delta_f))
            data[det] = FrequencySeries(strain, delta_f=psd.delta_f, epoch=self.epoch(det))
        return data

    def prior_sections(self):
        sections = {}
        for name, prior in self.priors.items():
            if callable(prior):
                prior = prior(self.truth[name])
            section = prior if isinstance(prior, dict) else bounded("uniform", name, *prior)
            sections[f"prior-{name}"] = section
        if "mchirp" in self.params:
            sections["waveform_transforms-mass1+mass2"] = {"name": "mchirp_q_to_mass1_mass2"}
        return sections

    def model_sections(self, name="relbin", **options):
        cutoffs = {
            f"{end}-frequency-cutoff": " ".join(f"{d}:{self._of(end, d)}" for d in self.detectors)
            for end in ("low", "high")
            if getattr(self, end)
        }
        data = {
            "instruments": " ".join(self.detectors),
            "trigger-time": int(self.params["tc"]),
            "analysis-start-time": -3,
            "analysis-end-time": 1,
            "sample-rate": self.rate,
            "channel-name": " ".join(f"{det}:SIMULATED" for det in self.detectors),
            "fake-strain": "zeroNoise",
            "psd-model": "aLIGOZeroDetHighPower",
        }
        return {"model": {"name": name, **cutoffs, **options}, "data": data}

    def config(self, name="relbin", **options):
        return config_of(
            self.model_sections(name, **options)
            | {"variable_params": dict.fromkeys(self.priors, "")}
            | {"static_params": {n: v for n, v in self.truth.items() if n not in self.priors}}
            | self.prior_sections()
            | self.sections
        )

    def given(self):
        """Copies of the data, since PyCBC's models change theirs."""
        return {
            kind: {det: series.copy() for det, series in getattr(self, kind).items()}
            for kind in ("data", "psds")
        }

    def model_of(self, cp):
        return models.read_from_config(cp, **self.given())

    def model(self, name="relbin", **options):
        return self.model_of(self.config(name, **options))

    def references(self):
        return {f"{name}_ref": self.truth[name] for name in self.priors}

    def at_truth(self, **options):
        """A relbin model that takes the injection as its fiducial, and so makes no search."""
        return self.model(**self.references() | {"optimize_fiducial": False} | options)

    def quick(self, **options):
        """The cheapest relbin model: no search, and fixed bins."""
        return self.at_truth(**{"epsilon": 0.25} | options)

    def near_peak(self, model, drop=4.0):
        """The injection, and for each parameter a step from it that costs at most ``drop``."""
        top, points = at(model, self.truth), [self.truth]
        np.random.seed(0)  # noqa: NPY002 (PyCBC's priors use the global state)
        draw = model.prior_distribution.rvs(1)[0]
        for name in model.variable_params:
            for share in 0.6 ** np.arange(30):
                step = share * (draw[name] - self.truth[name])
                point = self.truth | {name: self.truth[name] + step}
                if at(model, point) > top - drop:
                    break
            points.append(point)
        return points

    def posterior(self, model, count=200, steps=400):
        """Rough posterior samples, from emcee started at the injection."""
        names, rng = model.variable_params, np.random.RandomState(0)
        near = np.array([[point[n] for n in names] for point in self.near_peak(model)])
        walkers = max(16, 4 * len(names))
        start = near[0] + rng.dirichlet(np.ones(len(near)), walkers) @ (near - near[0])

        def density(offsets):
            return at(model, dict(zip(names, near[0] + offsets, strict=True)), "logposterior")

        sampler = emcee.EnsembleSampler(walkers, len(names), density)
        sampler.run_mcmc(start - near[0], steps, rstate0=rng.get_state())
        late = near[0] + sampler.chain[:, steps // 2 :].reshape(-1, len(names))
        rows = late[rng.choice(len(late), count, replace=False)].tolist()
        return [self.truth | dict(zip(names, row, strict=True)) for row in rows]


def worst_difference(model, other, points):
    return max(abs(at(model, point) - at(other, point)) for point in points)


_WHERE = {"tc": TC, "ra": 2.0, "dec": -1.2, "polarization": 0.9, "inclination": 0.6}
_WHERE |= {"coa_phase": 1.1, "distance": 100.0}
_EXTRINSIC = {
    "tc": lambda tc: (tc - 0.05, tc + 0.05),
    "distance": lambda d: bounded("uniform_radius", "distance", d / 5, 3 * d),
    **ANGLES,
}
BBH = Event(
    {"approximant": "IMRPhenomXAS", "f_lower": 18.0, "f_ref": 20.0, "mchirp": 25.0, "q": 1.5}
    | {"spin1z": 0.2, "spin2z": -0.1, **_WHERE},
    {"mchirp": (20, 32), "q": (1, 4), "spin1z": (-0.7, 0.7), **_EXTRINSIC},
)
BNS = Event(
    {"approximant": "TaylorF2", "f_lower": 55.0, "f_ref": 60.0, "mchirp": 1.1975, "q": 1.15}
    | {"spin1z": 0.01, "lambda1": 200.0, "lambda2": 450.0, **_WHERE},
    {"mchirp": (1.195, 1.2), "q": (1, 1.6), "spin1z": (-0.05, 0.05), "lambda1": (0, 1500)}
    | _EXTRINSIC,
    duration=16,
    rate=2048,
    low=60.0,
    high=800.0,
)
