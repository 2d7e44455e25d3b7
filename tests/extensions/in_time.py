"""Time-domain models as a user would register them, and an event made by a plain FFT."""

from dataclasses import dataclass

import lal
import numpy as np
from pycbc.types import TimeSeries
from pycbc.waveform import get_td_waveform
from simulate import BBH, Event, masses_of

EARLY = 10.5  # Hz; a start so far below the band that its taper is not felt there


def _masses(p):
    total = p["mass1"] + p["mass2"]
    return total * lal.MTSUN_SI, (p["mass1"] * p["mass2"]) ** 0.6 / total**0.2 * lal.MTSUN_SI


def chirp_at_times(times, **p):
    """A Newtonian chirp that turns smoothly into a damped ring."""
    total, chirp = _masses(p)
    before = 8 * total * np.logaddexp(0, -times / (8 * total))
    after, left = times + before, (before + 30 * total) / (5 * chirp)
    phase = -2 * left ** (5 / 8) + 0.5 * after / total + 2 * p["coa_phase"]
    size = chirp * lal.C_SI / (1e6 * lal.PC_SI * p["distance"]) / left**0.25
    size, cosine = size * np.exp(-after / (12 * total)), np.cos(p["inclination"])
    return size * (1 + cosine**2) / 2 * np.cos(phase), size * cosine * np.sin(phase)


def chirp(**p):
    total, chirp = _masses(p)
    length, step = 5 / 256 * chirp ** (-5 / 3) * (np.pi * p["f_lower"]) ** (-8 / 3), p["delta_t"]
    times = step * np.arange(-int(length / step), int(300 * total / step))
    return [TimeSeries(h, step, epoch=times[0]) for h in chirp_at_times(times, **p)]


chirp.at_times = chirp_at_times


def uniform_phenomxpy(**p):
    """phenomxpy's IMRPhenomT on the grid that it chooses itself, for gaussian_noise."""
    from phenomxpy.phenomt.phenomt import IMRPhenomT

    total = p["mass1"] + p["mass2"]
    model = IMRPhenomT(
        eta=p["mass1"] * p["mass2"] / total**2, s1=[0, 0, p["spin1z"]], s2=[0, 0, p["spin2z"]],
        total_mass=total, f_min=p["f_lower"], f_ref=p["f_ref"], distance=p["distance"],
        inclination=p["inclination"], phi_ref=p["coa_phase"], delta_t=p["delta_t"],
        numba_ansatze=False,
    )  # fmt: skip
    plus, cross, times = model.compute_polarizations()
    return [TimeSeries(h, p["delta_t"], epoch=float(times[0])) for h in (plus, cross)]


PLUGINS = {"ToyChirp": chirp, "UniformPhenomxpy": uniform_phenomxpy}
UNIFORM_NAME = {"IMRPhenomT_phenomxpy": "UniformPhenomxpy"}


@dataclass(frozen=True, eq=False)
class TimeEvent(Event):
    def polarizations(self, params, det):
        name, f, rate = params["approximant"], self.frequencies(det), 4096
        own = {"approximant": UNIFORM_NAME.get(name, name), "f_lower": EARLY, "delta_t": 1 / rate}
        pair = []
        for series in get_td_waveform(**masses_of(params) | own):
            strain = (
                series.numpy()
                * np.sin(np.minimum(np.arange(len(series)) / rate, 1) * np.pi / 2) ** 2
            )
            spectrum = np.fft.rfft(strain, 4 * self.duration * rate)[::4][: len(f)] / rate
            pair.append(spectrum * np.exp(-2j * np.pi * f * float(series.start_time)))
        return np.array(pair)

    def full_grid(self):
        cp, own = self.config("gaussian_noise"), self.params["approximant"]
        cp.set("static_params", "approximant", UNIFORM_NAME.get(own, own))
        return self.model_of(cp)


def heavy(approximant):
    """With an early start and a long taper: LAL's short one rings by 2% at 20 Hz."""
    params = BBH.params | {"approximant": approximant, "mchirp": 40.0, "f_lower": EARLY}
    params |= {"taper": "start", "taper_method": "constant", "taper_window": 1}
    return TimeEvent(params, BBH.priors | {"mchirp": (33, 48)}, rate=2048)
