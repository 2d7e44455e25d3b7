"""Marginal likelihoods of a simulated event by brute force, with no code of the package."""

import numpy as np
from pycbc.detector import Detector
from scipy import fft, stats
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.special import i0e, logsumexp


def midpoints(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


def log_mean(loglr, density=1.0, axis=None):
    """Of the likelihood, under a prior that need not be normalised."""
    density = np.broadcast_to(density, np.shape(loglr))
    return logsumexp(loglr, b=density, axis=axis) - np.log(density.sum(axis=axis))


def scaled_loglr(overlap, norm, scale=1.0, any_phase=True):
    """From <h|d> and <h|h>, for ``scale`` times the waveform."""
    x = np.abs(overlap) * scale
    return (x + np.log(i0e(x)) if any_phase else overlap.real * scale) - norm * scale**2 / 2


def distance_grid(event, count=2000):
    """Scales from the injected distance, and the weights of the usual prior, uniform in volume."""
    prior = event.prior_sections()["prior-distance"]
    distances = midpoints(prior["min-distance"], prior["max-distance"], count)
    return event.truth["distance"] / distances, distances**2


def series(event, strain, det, times):
    """<h|d> as a function of the delay of ``strain``, over the range of ``times``."""
    f = event.frequencies(det)
    size = 32 * (len(f) - 1)
    values = fft.ifft(strain.conj() * event.weight(det) * event.data[det].numpy(), size) * size
    step = 1 / (size * f[1])
    rows = np.arange(int(np.min(times) / step) - 3, int(np.max(times) / step) + 4)
    return CubicSpline(rows * step, values[rows % size])


def over_time(event, params, count=4000):
    """Times across their prior, <h|d> at each, and <h|h>."""
    delays = midpoints(*np.subtract(event.priors["tc"](event.truth["tc"]), params["tc"]), count)
    overlap = sum(
        series(event, event.strain(params, det), det, delays)(delays) for det in event.detectors
    )
    return delays, overlap, event.overlaps(params)[1]


class AllExtrinsic:
    """The integral over phase, distance, time, sky, polarisation and inclination of a quadrupole.

    Quasi-random directions and orientations, and for each a sum over arrival time in the first
    detector. Directions whose delays no orientation could make likely are left out.
    """

    def __init__(self, event, power=17):
        self.event, cube = event, stats.qmc.Sobol(4, seed=0).random_base2(power).T
        ra, dec, psi = 2 * np.pi * cube[0], np.arcsin(2 * cube[1] - 1), np.pi / 2 * cube[2]
        cosine, tc = 2 * cube[3] - 1, event.truth["tc"]
        self.angles = {"ra": ra, "dec": dec, "polarization": psi, "inclination": np.arccos(cosine)}
        factors, delays = [], []
        for site in map(Detector, event.detectors):
            f_plus, f_cross = site.antenna_pattern(ra, dec, psi, tc)
            factors.append(f_plus * (1 + cosine**2) / 2 - 1j * f_cross * cosine)
            delays.append(site.time_delay_from_earth_center(ra, dec, tc))
        self.factors, self.delays = np.array(factors), np.array(delays)
        # ln L less x**2 / 2, by matched SNR x and ln(optimal SNR at the injected distance).
        scales, density = distance_grid(event, 400)
        x, log_s = np.linspace(0, 1.3 * event.snr + 7, 120), np.linspace(-4, 5, 181)
        rows = [
            log_mean(scaled_loglr(x[:, None] * s, s**2, scales), density, 1) - x**2 / 2
            for s in np.exp(log_s)
        ]
        self._table = RegularGridInterpolator((log_s, x), np.array(rows))

    def terms(self, params, step=2e-4):
        """The index of each term's angles, its tc less the injected one, and its log."""
        event, tc = self.event, self.event.truth["tc"]
        low, high = np.subtract(event.priors["tc"](tc), tc)
        arrivals = np.arange(low - 0.022, high + 0.022, step)
        snrs, sigmas = [], []
        for det in event.detectors:
            plus = event.polarizations(params | {"inclination": 0.0}, det)[0]
            plus = plus * np.exp(-2j * np.pi * event.frequencies(det) * (tc - event.epoch(det)))
            sigmas.append(np.sqrt(event.weight(det) @ np.abs(plus) ** 2))
            snrs.append(series(event, plus / sigmas[-1], det, [low - 0.07, high + 0.07]))
        amplitudes = self.factors * np.array(sigmas)[:, None]
        s, lags = np.linalg.norm(amplitudes, axis=0), self.delays - self.delays[0]
        # Bound each (arrival, lag) by adding the detectors' squared SNRs.
        shared, lag_of = np.unique(np.rint(lags / step), axis=1, return_inverse=True)
        bound = sum(
            np.abs(snr(arrivals[:, None] + lag * step)) ** 2
            for snr, lag in zip(snrs, shared, strict=True)
        )
        worth = bound / 2 > bound.max() / 2 - 14
        rows = np.flatnonzero(worth.any(axis=1))
        row, index = np.nonzero(worth[rows][:, lag_of.ravel()])
        arrival = arrivals[rows[row]]
        overlap = sum(
            amplitudes[k, index].conj() * snr(arrival + lags[k, index])
            for k, snr in enumerate(snrs)
        )
        x, times = np.abs(overlap) / s[index], arrival - self.delays[0, index]
        kept = (times > low) & (times < high) & (x**2 > x.max() ** 2 - 30)
        x, index, times = x[kept], index[kept], times[kept]
        loglr = self._table((np.log(s[index]).clip(-4, 5), x)) + x**2 / 2
        return index, times, loglr + np.log(step / (high - low) / len(s))

    def loglr(self, params):
        return logsumexp(self.terms(params)[2])
