"""Random analyses, each written in several ways that must give one posterior and one evidence.

The prior is always uniform in the two masses, between bounds on the chirp mass and the mass ratio,
with the same spins and tides for either body, and uniform in Euclidean volume.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from simulate import TC, Event, bounded, config_of

KINDS = {"black holes": 0.35, "light black holes": 0.25, "neutron stars": 0.22, "precessing": 0.18}
NETWORKS = (("L1",), ("H1", "L1"), ("H1", "L1"), ("H1", "L1", "V1"))
WRITINGS = ("chirp mass", "components", "second heavier", "source frame")
WINDOW, TURN = 0.05, 2 * np.pi


@dataclass(frozen=True)
class Problem:
    kind: str
    event: Event
    mchirp: tuple
    most_q: float
    most_spin: float
    most_tide: float

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng([seed, 23])
        kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
        # The chirp mass's range and the prior's width; the bounds on q, spins and tides.
        (low, high), width, q, spin, tide = {
            "black holes": ((18, 50), 0.4, 6, 0.9, 0),
            "light black holes": ((7, 12), 0.08, 10, 0.9, 0),
            "neutron stars": ((1.15, 1.4), 0.003, 2, 0.05, 5000),
            "precessing": ((20, 45), 0.35, 5, 0.9, 0),
        }[kind]
        approximant = str(
            rng.choice(
                {
                    "neutron stars": ["TaylorF2", "IMRPhenomD_NRTidalv2"],
                    "precessing": ["IMRPhenomXP", "IMRPhenomXP", "IMRPhenomXPHM"],
                }.get(kind, ["IMRPhenomXAS", "IMRPhenomD"])
            )
        )
        mchirp = rng.uniform(low, high)
        centre = mchirp * (1 + width * rng.uniform(-0.4, 0.4))
        band = {"low": 60.0, "high": 800.0, "rate": 2048, "duration": 16} if tide else {}
        band |= {"low": 25.0, "duration": 8} if kind == "light black holes" else {}
        params = {"approximant": approximant, "f_lower": band.get("low", 20.0) - 2, "f_ref": 25.0}
        params |= {"mchirp": mchirp, "q": q ** (0.9 * rng.random() ** 2), "distance": 100.0}
        for n in "12":
            direction = rng.standard_normal(3) if kind == "precessing" else [0, 0, rng.normal()]
            vector = spin * rng.random() * np.divide(direction, np.linalg.norm(direction))
            params |= {f"spin{n}{axis}": x for axis, x in zip("xyz", vector, strict=True) if x}
            params |= {f"lambda{n}": rng.uniform(0, tide / 4)} if tide else {}
        params |= {name: rng.uniform(0, TURN) for name in ("ra", "polarization", "coa_phase")}
        params |= {"dec": np.arcsin(rng.uniform(-1, 1)), "tc": TC}
        params |= {"inclination": np.arccos(rng.uniform(-1, 1))}
        snr, detectors = 7 * (60 / 7) ** rng.random(), NETWORKS[rng.integers(len(NETWORKS))]
        event = Event(params, {}, snr, seed, detectors, **band)
        return cls(kind, event, (centre * (1 - width), centre * (1 + width)), q, spin, tide)

    def __str__(self):
        event = self.event
        where = "".join(event.detectors)
        return f"{self.kind}, {event.params['approximant']}, SNR {event.snr:.0f} in {where}"

    @cached_property
    def distance(self):
        return self.event.truth["distance"] / 8, 4 * self.event.truth["distance"]

    def config(self, writing, folder, effective_samples):
        """Any file that it needs goes into ``folder``."""
        config = _Config()
        options = _WRITERS[writing](self, config, folder) or {}
        static = {name: self.event.params[name] for name in ("approximant", "f_lower", "f_ref")}
        return config_of(
            self.event.model_sections(**options)
            | {"sampler": {"name": "relbin", "effective-samples": effective_samples}}
            | {"static_params": static, "variable_params": dict.fromkeys(config.names, "")}
            | config.sections
        )


class _Config:
    def __init__(self):
        self.names, self.sections = [], {}

    def prior(self, name, distribution, *bounds, **more):
        self.names.append(name)
        section = bounded(distribution, name, *bounds) if bounds else {"name": distribution}
        self.sections[f"prior-{name}"] = section | more

    def derive(self, inputs, **formulas):
        section = {"name": "custom", "inputs": inputs, **formulas}
        self.sections[f"waveform_transforms-{'+'.join(formulas)}"] = section

    def constrain(self, formula):
        section = {"name": "custom", "constraint_arg": formula}
        self.sections[f"constraint-{len(self.sections)}"] = section

    def between(self, formula, low, high):
        self.constrain(f"({formula} > {low}) & ({formula} < {high})")

    def angle(self, name, start=0.0, unit=None):
        """A full turn from ``start``, in radians or with ``unit`` to a turn."""
        if unit is None and not start:
            return self.prior(name, "uniform_angle")
        if unit is None:
            return self.prior(name, "uniform", start, start + TURN)
        self.prior(f"{name}_in_units", "uniform", start, start + unit)
        return self.derive(f"{name}_in_units", **{name: f"{name}_in_units * {TURN / unit}"})


def _bodies(problem, config, **azimuths):
    for n in "12":
        if problem.most_tide:
            config.prior(f"lambda{n}", "uniform", 0, problem.most_tide)
        if problem.kind != "precessing":
            config.prior(f"spin{n}z", "uniform", -problem.most_spin, problem.most_spin)
            continue
        size, tilt, azimuth = f"spin{n}_a", f"spin{n}_polar", f"spin{n}_azimuthal"
        config.prior(size, "uniform", 0, problem.most_spin)
        config.prior(tilt, "sin_angle")
        config.angle(azimuth, **azimuths)
        axes = {axis: f"spin{n}{axis}" for axis in "xyz"}
        config.sections[f"waveform_transforms-{'+'.join(axes.values())}"] = axes | {
            "name": "spherical_to_cartesian",
            "radial": size,
            "polar": tilt,
            "azimuthal": azimuth,
        }


def _usual_view(config, start=0.0):
    config.prior("tc", "uniform", TC - WINDOW, TC + WINDOW)
    config.prior("inclination", "sin_angle")
    config.prior("dec", "cos_angle")
    for name in ("ra", "polarization", "coa_phase"):
        config.angle(name, start)


def _chirp_mass(problem, config, _):
    """As our own examples are written."""
    config.prior("mchirp", "mchirp_from_uniform_mass1_mass2", *problem.mchirp)
    config.prior("q", "q_from_uniform_mass1_mass2", 1, problem.most_q)
    config.sections["waveform_transforms-mass1+mass2"] = {"name": "mchirp_q_to_mass1_mass2"}
    config.prior("distance", "uniform_radius", *problem.distance)
    _bodies(problem, config)
    _usual_view(config)
    vector = "tc, ra, dec, polarization" + ", inclination" * (problem.kind != "precessing")
    return {"marginalize_distance": True, "marginalize_vector_params": vector}


def _components(problem, config, _):
    """Either body may be the heavier, and angles start at -pi."""
    (low, high), q = problem.mchirp, problem.most_q
    lighter = (1 + q) ** 0.2 / q**0.6
    for name in ("mass1", "mass2"):
        config.prior(name, "uniform", 0.99 * low * lighter, 1.01 * high * lighter * q)
    config.between("mchirp_from_mass1_mass2(mass1, mass2)", low, high)
    config.between("mass1 / mass2", 1 / q, q)
    config.prior("distance", "uniform_radius", *problem.distance)
    _bodies(problem, config, start=-np.pi)
    _usual_view(config, -np.pi)


def _second_heavier(problem, config, _):
    """In the total mass, the volume, cosines, degrees and an offset in time."""
    (low, high), q = problem.mchirp, problem.most_q
    config.prior(
        "total", "uniform_power_law", low * 4**0.6, high * ((1 + q) ** 2 / q) ** 0.6, dim=2
    )
    config.prior("share", "uniform", 1 / (1 + q), 0.5)
    config.derive("total, share", mass1="total * share", mass2="total * (1 - share)")
    config.between("total * (share * (1 - share)) ** 0.6", low, high)
    config.prior("volume", "uniform", *np.power(problem.distance, 3))
    config.derive("volume", distance="volume ** (1 / 3)")
    config.prior("delay", "uniform", -WINDOW, WINDOW)
    config.derive("delay", tc=f"{TC} + delay")
    config.prior("cos_iota", "uniform", -1, 1)
    config.derive("cos_iota", inclination="arccos(cos_iota)")
    config.prior("sin_dec", "uniform", -1, 1)
    config.derive("sin_dec", dec="arcsin(sin_dec)")
    config.angle("ra", 0, 24)
    config.prior("polarization", "uniform", 0, np.pi)
    config.angle("coa_phase")
    _bodies(problem, config, start=-90, unit=360)


def _source_frame(problem, config, folder):
    """With z = distance / scale. The Jacobian, (1 + z) ** 2, goes into a table of the prior."""
    (low, high), (near, far) = problem.mchirp, problem.distance
    scale = max(4400.0, far)
    distances, table = np.linspace(near, far, 2000), folder / "distance.txt"
    np.savetxt(table, np.c_[distances, (distances * (1 + distances / scale)) ** 2])
    config.prior("distance", "external_func_fromfile", file_path=table, column_index=1)
    bounds = low / (1 + far / scale), high / (1 + near / scale)
    config.prior("srcmchirp", "uniform_power_law", *bounds, dim=2)
    config.prior("q", "q_from_uniform_mass1_mass2", 1, problem.most_q)
    redshifted = f"srcmchirp * (1 + distance / {scale})"
    masses = {f"mass{n}": f"mass{n}_from_mchirp_q({redshifted}, q)" for n in "12"}
    config.derive("srcmchirp, q, distance", **masses)
    config.between(redshifted, low, high)
    _bodies(problem, config)
    _usual_view(config)


_WRITERS = dict(
    zip(WRITINGS, (_chirp_mass, _components, _second_heavier, _source_frame), strict=True)
)
