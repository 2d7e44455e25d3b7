"""A problem with aligned spins, solved by nautilus on a likelihood written with LAL and NumPy.

It shares no waveform call, prior, transform or extrinsic point with the package.
"""

import lal
import lalsimulation
import numpy as np
from harness.comparison import Outcome
from harness.random_problems import TURN, WINDOW
from scipy.special import i0e, softmax
from simulate import TC

_LIGHT_TIME = 0.022


class PlainProblem:
    """Every parameter is sampled but the phase. The time is that in the first detector."""

    def __init__(self, problem):
        self.problem, event = problem, problem.event
        self.sites = [lalsimulation.DetectorPrefixToLALDetector(det) for det in event.detectors]
        weight = event.weight(event.detectors[0])
        self.band = np.flatnonzero(weight)
        self.frequencies, self.weight = event.frequencies("H1")[self.band], weight[self.band]
        self.data = [event.data[det].numpy()[self.band] * self.weight for det in event.detectors]
        self.sidereal_time = lal.GreenwichMeanSiderealTime(TC)
        self.ratios = np.linspace(1, problem.most_q, 2000)
        density = (1 + self.ratios) ** 0.4 / self.ratios**1.2
        self.shares = np.append(0, np.cumsum(density[1:] + density[:-1]))

    def params(self, cube):
        problem = self.problem
        mchirp = np.sqrt(np.interp(cube[0], [0, 1], np.square(problem.mchirp)))
        q = np.interp(cube[1], self.shares / self.shares[-1], self.ratios)
        spins = problem.most_spin * (2 * cube[2:4] - 1)
        ra, dec = TURN * cube[4], np.arcsin(2 * cube[5] - 1)
        arrival = (WINDOW + _LIGHT_TIME) * (2 * cube[6] - 1)
        delay = lal.TimeDelayFromEarthCenter(self.sites[0].location, ra, dec, TC)
        return {
            "chirp_mass": mchirp,
            "mass_ratio": 1 / q,
            "spin_1z": spins[0],
            "spin_2z": spins[1],
            "chi_eff": (q * spins[0] + spins[1]) / (1 + q),
            "ra": ra,
            "dec": dec,
            "geocent_time": TC + arrival - delay,
            "luminosity_distance": np.cbrt(
                np.interp(cube[7], [0, 1], np.power(problem.distance, 3))
            ),
            "theta_jn": np.arccos(2 * cube[8] - 1),
            "psi": np.pi / 2 * cube[9],
        }

    def loglr(self, cube):
        p, event = self.params(cube), self.problem.event
        if abs(p["geocent_time"] - TC) > WINDOW:
            return -np.inf
        mass1 = (
            p["chirp_mass"] * (1 + p["mass_ratio"]) ** 0.2 / p["mass_ratio"] ** 0.6 * lal.MSUN_SI
        )
        plus, cross = (
            series.data.data[self.band]
            for series in lalsimulation.SimInspiralChooseFDWaveform(
                *(mass1, mass1 * p["mass_ratio"], 0, 0, p["spin_1z"], 0, 0, p["spin_2z"]),
                *(p["luminosity_distance"] * 1e6 * lal.PC_SI, p["theta_jn"], 0, 0, 0, 0),
                *(1 / event.duration, event.params["f_lower"], 512.0, event.params["f_ref"], None),
                lalsimulation.GetApproximantFromString(event.params["approximant"]),
            )
        )
        overlap = norm = 0
        for site, data in zip(self.sites, self.data, strict=True):
            sky = p["ra"], p["dec"]
            factors = lal.ComputeDetAMResponse(site.response, *sky, p["psi"], self.sidereal_time)
            time = p["geocent_time"] - event.epoch("H1")
            time += lal.TimeDelayFromEarthCenter(site.location, *sky, TC)
            strain = factors[0] * plus + factors[1] * cross
            overlap += np.vdot(strain, data * np.exp(2j * np.pi * self.frequencies * time))
            norm += self.weight @ np.abs(strain) ** 2
        return np.log(i0e(abs(overlap))) + abs(overlap) - norm / 2


def by_nautilus(problem, effective_samples=4000):
    from nautilus import Sampler

    plain = PlainProblem(problem)
    sampler = Sampler(
        lambda cube: cube, plain.loglr, 10, 2000, n_networks=1, periodic=np.array([4, 9]), seed=0
    )
    sampler.run(n_eff=effective_samples, discard_exploration=True)
    cubes, log_weights, _ = sampler.posterior()
    picks = np.random.default_rng(0).choice(len(cubes), 20_000, p=softmax(log_weights))
    rows = [plain.params(cube) for cube in cubes[picks]]
    return Outcome(
        {name: np.array([row[name] for row in rows]) for name in rows[0]},
        1 / (1 / sampler.n_eff + 1 / len(picks)),
        sampler.log_z + np.log1p(_LIGHT_TIME / WINDOW),
        sampler.n_eff**-0.5,
    )
