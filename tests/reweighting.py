"""The change of ln B from one waveform model to another, by LAL and NumPy alone.

Each posterior sample keeps its masses, spins, sky and inclination. Under either model the
likelihood is summed over the time, the phase, the polarisation and the distance. The mean of the
ratio is that of the two evidences.
"""

import lal
import lalsimulation
import numpy as np
from scipy.special import logsumexp

SPINS = [f"spin{n}{axis}" for n in "12" for axis in "xyz"]
DELAYS = np.linspace(-0.01, 0.01, 81)
PHASES, POLARIZATIONS = np.arange(48) * np.pi / 24, np.arange(24) * np.pi / 24


def lal_dictionary(**settings):
    dictionary = lal.CreateDict()
    for name, value in settings.items():
        getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{name}")(dictionary, value)
    return dictionary


def _binary(p):
    return p["mass1"] * lal.MSUN_SI, p["mass2"] * lal.MSUN_SI, *(p.get(n, 0.0) for n in SPINS)


def in_frequency(p, frequencies, approximant, **settings):
    """h+ and hx, on a uniform grid from 0 Hz."""
    view = p["distance"] * 1e6 * lal.PC_SI, p["inclination"], p["coa_phase"], 0, 0, 0
    pair = lalsimulation.SimInspiralChooseFDWaveform(
        *_binary(p),
        *view,
        *(frequencies[1], p["f_lower"], 0, p["f_ref"], lal_dictionary(**settings)),
        lalsimulation.GetApproximantFromString(approximant),
    )
    return np.array([np.pad(h.data.data, (0, len(frequencies)))[: len(frequencies)] for h in pair])


def in_time(p, frequencies, approximant, rate=2048):
    """The same, from a start at ``f_lower`` that is faded in over a quarter of a second."""
    view = p["distance"] * 1e6 * lal.PC_SI, p["inclination"], p["coa_phase"], 0, 0, 0
    pair = lalsimulation.SimInspiralChooseTDWaveform(
        *_binary(p),
        *view,
        *(1 / rate, p["f_lower"], p["f_ref"], None),
        lalsimulation.GetApproximantFromString(approximant),
    )
    strain, size = np.array([h.data.data for h in pair]), round(rate / frequencies[1])
    strain *= np.sin(np.pi / 2 * np.minimum(4 * np.arange(strain.shape[1]) / rate, 1)) ** 2
    laps = -(-strain.shape[1] // size)
    spectra = np.fft.rfft(strain, laps * size)[:, ::laps][:, : len(frequencies)] / rate
    return spectra * np.exp(-2j * np.pi * frequencies * float(pair[0].epoch))


def summed_loglr(event, p, waveform, distances):
    """``waveform(p, frequencies)`` gives h+ and hx. The ``distances`` are equally likely."""
    f, orders = event.frequencies(event.detectors[0]), np.arange(-5, 6)
    turns = 2 * np.pi * np.arange(len(orders)) / len(orders)
    calls = [waveform(p | {"coa_phase": turn}, f) for turn in turns]
    harmonics = np.tensordot(np.exp(-1j * np.outer(orders, turns)) / len(turns), calls, 1)
    strains = np.tensordot(np.exp(1j * np.outer(PHASES, orders)), harmonics, 1)
    sky, time = (p["ra"], p["dec"]), lal.GreenwichMeanSiderealTime(p["tc"])
    overlaps = norms = 0
    for det in event.detectors:
        site, weight = lalsimulation.DetectorPrefixToLALDetector(det), event.weight(det)
        patterns = [lal.ComputeDetAMResponse(site.response, *sky, x, time) for x in POLARIZATIONS]
        delay = p["tc"] - event.epoch(det)
        delay += lal.TimeDelayFromEarthCenter(site.location, *sky, p["tc"])
        shifts = np.exp(-2j * np.pi * np.outer(f, delay + DELAYS))
        series = (strains * weight * event.data[det].numpy().conj() @ shifts).real
        overlaps += np.einsum("qp,apt->aqt", patterns, series)
        gram = (strains * weight @ strains.conj().swapaxes(1, 2)).real
        norms += np.einsum("qp,apr,qr->aq", patterns, gram, patterns)[:, :, None]
    best = np.maximum(overlaps, 0) ** 2 / norms / 2
    near, scales = best > best.max() - 15, p["distance"] / distances[:, None]
    values = scales * overlaps[near] - scales**2 * np.broadcast_to(norms, near.shape)[near] / 2
    return logsumexp(values)


def change_of_evidence(event, rows, old, new, distances):
    """And its standard error."""
    logs = [
        summed_loglr(event, p, new, distances) - summed_loglr(event, p, old, distances)
        for p in rows
    ]
    ratios = np.exp(np.subtract(logs, np.max(logs)))
    return logsumexp(logs, b=1 / len(logs)), ratios.std() / ratios.mean() / np.sqrt(len(logs))
