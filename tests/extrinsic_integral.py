"""The likelihood ratio of an aligned-spin quadrupole, integrated over all extrinsic parameters.

This is plain importance sampling with no code of the package, so that it can judge the package.
Arrival times are drawn from each detector's whole SNR series, so no peak can be overlooked, and
then the orientation and the distance from their likelihood given the times. Every step keeps a
share of its prior. Nothing adapts to earlier draws: the mean weight is unbiased at any count.

The Earth stands still during the signal, and tc is geocentric.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pycbc.detector import Detector
from pycbc.waveform import get_fd_waveform
from scipy import constants, fft, special

# Longer than light takes from the geocentre to a site, in seconds.
REACH = 0.0215
# The powers of the likelihood from which times are drawn, and the share of the draws for each.
POWERS, SHARES = np.array([0.9, 0.4, 0.0]), np.array([0.75, 0.2, 0.05])
TAPS = 20


class Estimate(NamedTuple):
    value: float
    error: float


def mean_of(log_weights):
    """The log of the mean weight, and its standard error."""
    top = log_weights.max()
    if top == -np.inf:
        return Estimate(-np.inf, np.inf)
    weights = np.exp(log_weights - top)
    mean = weights.mean()
    return Estimate(top + np.log(mean), weights.std() / mean / np.sqrt(len(weights)))


class ExtrinsicIntegral:
    """Over phase, distance (uniform in volume), tc (uniform), sky, polarisation and inclination.

    ``data`` and ``psds`` map up to three detectors to PyCBC frequency series. The cut-offs ``low``
    and ``high`` may be dicts by detector. ``tc`` and ``distance`` are the bounds of the priors.
    The methods take ``params`` for ``get_fd_waveform``, or with ``mchirp`` and ``q`` for the
    masses, and ignore any extrinsic ones.
    """

    def __init__(self, data, psds, low, high, tc, distance):
        if not 1 <= len(data) <= 3:
            raise ValueError("The integral takes one, two or three detectors.")
        self.sites = [Detector(det) for det in data]
        self.window, self.distance = tc[1] - tc[0], distance
        self.steps = [float(series.delta_f) for series in data.values()]
        self.bands = []
        for det, step in zip(data, self.steps, strict=True):
            start, stop = (end[det] if isinstance(end, dict) else end for end in (low, high))
            self.bands.append(
                slice(int(start / step), int(stop / step) if stop else len(data[det]) - 1)
            )
        self.top = max(band.stop * step for band, step in zip(self.bands, self.steps, strict=True))
        self.rate = 2 ** int(np.ceil(np.log2(2 * self.top)))
        # Times count from `lead` before the prior. The margin serves the interpolations.
        self.lead = REACH + 4 / self.rate
        self.samples = int((self.window + 2 * self.lead) * self.rate) + TAPS + 1
        self.frequencies, self.weights, self.weighted = [], [], []
        for det, band, step in zip(data, self.bands, self.steps, strict=True):
            if abs(self.rate / step - round(self.rate / step)) > 1e-6:
                raise ValueError(f"The data of {det} must last a whole number of seconds.")
            f, weight = np.arange(band.start, band.stop) * step, 4 * step / psds[det].numpy()[band]
            start = tc[0] - float(data[det].epoch) - self.lead - (TAPS // 2 - 1) / self.rate
            self.frequencies.append(f)
            self.weights.append(weight)
            self.weighted.append(weight * data[det].numpy()[band] * np.exp(2j * np.pi * f * start))

    @classmethod
    def of_event(cls, event):
        """For an ``Event`` of simulate.py."""
        priors = event.prior_sections()
        tc, distance = (
            [priors[f"prior-{name}"][f"{end}-{name}"] for end in ("min", "max")]
            for name in ("tc", "distance")
        )
        return cls(event.data, event.psds, event.low, event.high, tc, distance)

    def accurate(self, params, error=0.01, seed=0, most=2**23):
        """ln L and its standard error, below ``error`` unless ``most`` draws fall short."""
        rng, integrand = np.random.default_rng(seed), self._integrand(params)
        logs, count = [], 2**16
        while True:
            logs += [integrand.log_weights(rng, 2**12) for _ in range(count // 2**12 - len(logs))]
            estimate = mean_of(np.concatenate(logs))
            if estimate.error <= error or count >= most:
                return estimate
            count = int(min(count * np.clip(1.2 * (estimate.error / error) ** 2, 1.3, 4), most))

    def cheap(self, params, rng, count=1000):
        """The log of a noisy but unbiased estimate of L."""
        return mean_of(self._integrand(params).log_weights(rng, count)).value

    def _face_on(self, params, step):
        """h+ at 1 Mpc, where hx is -i times it."""
        if "mchirp" in params:
            mass2 = params["mchirp"] * (1 + params["q"]) ** 0.2 / params["q"] ** 0.6
            params = params | {"mass1": params["q"] * mass2, "mass2": mass2}
        params = {"f_final": self.rate / 2} | params | {"inclination": 0.0, "distance": 1.0}
        plus = get_fd_waveform(delta_f=step, **params)[0].numpy()
        padded = np.zeros(round(self.top / step), dtype=complex)
        padded[: len(plus)] = plus[: len(padded)]
        return padded

    def _integrand(self, params):
        waveforms = {step: self._face_on(params, step) for step in set(self.steps)}
        snrs, sigmas, need = [], [], 0
        for k, (band, step) in enumerate(zip(self.bands, self.steps, strict=True)):
            h, f = waveforms[step][band], self.frequencies[k]
            power = self.weights[k] * (h.real**2 + h.imag**2)
            sigmas.append(np.sqrt(power.sum()))
            product = np.zeros(round(self.rate / step), dtype=complex)
            product[band] = h.conj() * self.weighted[k]
            series = fft.ifft(product, norm="forward", overwrite_x=True)
            snrs.append(series.take(np.arange(self.samples), mode="wrap") / sigmas[-1])
            # Rates at which a cell is no wider than the peak, and a cubic errs by 0.001 in ln L.
            mean, square, fourth = (power @ g / sigmas[-1] ** 2 for g in (f, f * f, (f * f) ** 2))
            peak = np.abs(snrs[-1]).max() ** 2
            need = max(need, (peak * (square - mean**2)) ** 0.5, (24 * peak * fourth) ** 0.25)
        factor = int(2 * np.pi * need / self.rate) + 1
        fine = sliding_window_view(np.array(snrs), TAPS, axis=1) @ _upsampler(factor)
        return _Integrand(self, fine.reshape(len(snrs), -1), np.array(sigmas), self.rate * factor)


@cache
def _upsampler(factor):
    """A windowed sinc for the band from 0 to half the rate, good to about 1e-7."""
    lag = np.arange(factor) / factor - (np.arange(TAPS)[:, None] - (TAPS // 2 - 1))
    window = special.i0(15.5 * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / special.i0(15.5)
    return np.sinc(lag) * window * np.exp(0.5j * np.pi * lag)


def _abs2(z):
    return z.real**2 + z.imag**2


class _Cells:
    """Cells of time, with masses for each of ``POWERS``, to draw from within any range."""

    def __init__(self, masses):
        self.masses, self.size = masses, masses.shape[1]
        self.sums = np.zeros((len(masses), self.size + 1))
        np.cumsum(masses, axis=1, out=self.sums[:, 1:])

    def within(self, reach):
        """The mass within ``reach`` cells of each cell."""
        cells, reach = np.arange(self.size), int(reach) + 1
        ends = self.sums.take(cells + reach + 1, axis=1, mode="clip")
        return ends - self.sums.take(cells - reach, axis=1, mode="clip")

    def draw(self, uniform, power, low, high):
        """A cell that meets each range, and its probability under every power."""
        first, last = (np.clip(end.astype(int), 0, self.size - 1) for end in (low, high))
        before = self.sums.take(first, axis=1)
        total = self.sums.take(last + 1, axis=1) - before
        cell = np.empty(len(power), dtype=int)
        for k, sums in enumerate(self.sums):
            own = power == k
            cell[own] = sums.searchsorted((before[k] + uniform * total[k])[own], "right") - 1
        cell = np.clip(cell, first, last)
        return cell, self.masses.take(cell, axis=1) / total


class _Integrand:
    """One waveform's SNR series, loudest first. Times are in samples of them."""

    def __init__(self, integral, snrs, sigmas, rate):
        squares = _abs2(snrs)
        order = np.argsort(-squares.max(axis=1))
        self.snrs, self.sigmas, self.distance = snrs[order], sigmas[order], integral.distance
        self.start, self.window = integral.lead * rate, integral.window * rate
        sites = [integral.sites[k] for k in order]
        places = np.array([site.location for site in sites]) * rate / constants.c
        # Axes with the second site along the first, and the third site in the first two's plane.
        axes = np.linalg.qr(np.vstack([places[1:] - places[0], np.eye(3)]).T)[0]
        self.places, self.baselines = places @ axes, (places[1:] - places[0]) @ axes
        self.responses = [axes.T @ site.response @ axes for site in sites]
        self.cells = []
        for square in squares[order]:
            loglr = (square[:-1] + square[1:]) / 4
            # The floor keeps the differences of cumulative sums accurate.
            self.cells.append(_Cells(np.exp(POWERS[:, None] * (loglr - loglr.max())) + 1e-8))
        masses = self.cells[0].masses
        for cells, baseline in zip(self.cells[1:], self.baselines, strict=True):
            masses = masses * cells.within(np.linalg.norm(baseline))
        self.first = _Cells(masses)

    def log_weights(self, rng, count):
        arrival, cosine, azimuth, weight = self._time_and_sky(rng, count)
        sine, c, s = np.sqrt(1 - cosine**2), np.cos(azimuth), np.sin(azimuth)
        # The direction of travel, and the two across it as one complex vector.
        travel = np.array([cosine, sine * c, sine * s])
        across = np.array([-sine, cosine * c - 1j * s, cosine * s + 1j * c])
        delays = self.places @ travel
        tc = arrival - delays[0]
        allowed = (tc > self.start) & (tc < self.start + self.window) & (weight > 0)
        snrs = np.array([_cubic(z, tc + d) for z, d in zip(self.snrs, delays, strict=True)])
        # F+ + i Fx, times the SNR of the waveform at 1 Mpc.
        gains = np.array([((response @ across) * across).sum(0) for response in self.responses])
        gains *= self.sigmas[:, None]
        matched, optimal, of_orientation = _orientation(rng, gains, snrs)
        loglr, of_distance = _distance_and_phase(rng, matched, optimal, *self.distance)
        weight = np.where(allowed, weight * of_orientation * of_distance, 1.0)
        return np.where(allowed, loglr + np.log(weight), -np.inf)

    def _time_and_sky(self, rng, count):
        """The first arrival, the direction about the first baseline, and prior over proposal."""
        u = rng.random((8, count))
        power = np.cumsum(SHARES)[:-1].searchsorted(u[0])
        cell, chance = self.first.draw(u[1], power, np.zeros(1), np.full(1, self.first.size))
        arrival, cosine, azimuth = cell + u[2], 2 * u[3] - 1, np.pi * u[4]
        volume = 1 / self.window
        if len(self.cells) > 1:
            cosines, of_cell = self._cosines(1, u[5], power, arrival, self.baselines[0, 0])
            cosine = cosines[0] + u[3] * (cosines[1] - cosines[0])
            chance, volume = chance * of_cell, volume * np.abs(cosines[1] - cosines[0]) / 2
        if len(self.cells) > 2:
            middle = arrival + self.baselines[1, 0] * cosine
            swing = self.baselines[1, 1] * np.sqrt(1 - cosine**2 + 1e-30)
            cosines, of_cell = self._cosines(2, u[6], power, middle, swing)
            # Uniform in azimuth within the cell, since uniform in time has unbounded weights.
            ends = np.arccos(cosines)
            azimuth = ends[0] + u[4] * (ends[1] - ends[0])
            chance, volume = chance * of_cell, volume * np.abs(ends[1] - ends[0]) / np.pi
        return arrival, cosine, np.copysign(azimuth, u[7] - 0.5), volume / (SHARES @ chance)

    def _cosines(self, k, uniform, power, middle, swing):
        """For an arrival at ``middle + swing * cosine``: a cell's two cosines and its chance."""
        cell, chance = self.cells[k].draw(uniform, power, middle - abs(swing), middle + abs(swing))
        return np.clip((np.array([cell, cell + 1]) - middle) / swing, -1, 1), chance


def _cubic(series, times):
    whole = times.astype(int)
    t = times - whole
    a, b, c, d = (series.take(whole + k, mode="clip") for k in (-1, 0, 1, 2))
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return inner * (2 - t) * a + outer * (t - 1) * b - outer * t * c + inner * (t + 1) * d


def _orientation(rng, gains, snrs):
    """Draw inclination and polarisation: the matched and optimal SNRs, and prior over proposal.

    The signal is ``(conj(gains) + ratio * gains) / (1 + t)**2``, where ``t`` is
    ``tan(inclination / 2)**2`` and ``ratio``, of the circular polarisations, is ``t**2`` times a
    phase of four times the polarisation angle. In a basis of the two that is orthonormal for the
    network, the squared matched SNR falls linearly with ``miss``, the squared sine of the angle
    from the best fit, and ``miss`` is uniform on the sphere of states: so it is easily drawn.
    """
    u = rng.random((3, gains.shape[1]))
    turn = np.exp(2j * np.pi * u[0])
    ratio = (u[1] / (1 - u[1])) ** 2 * turn
    weight = 1.0
    if len(gains) > 1:
        # The basis is (a + b * ratio, c * ratio), by Cholesky's decomposition.
        a = np.sqrt(_abs2(gains).sum(0) * (1 + 1e-9))
        b = (gains**2).sum(0) / a
        c = np.sqrt(a**2 - _abs2(b))
        best = (gains * snrs).sum(0) / a
        other = ((gains.conj() * snrs).sum(0) - b.conj() * best) / c
        most = _abs2(best) + _abs2(other)
        slope = 0.4 * most
        mass = -np.expm1(-slope)
        miss = -np.log1p(-u[1] * mass) / slope
        along, aside = np.sqrt(1 - miss), np.sqrt(miss) * turn
        second = (along * other + aside * best.conj()) / c
        first = (along * best - aside * other.conj() - b * second) / a
        # The prior's half serves face-on sources, where its density in `ratio` diverges.
        ratio = np.where(u[2] < 0.5, ratio, second / first)
        one, two = a + b * ratio, c * ratio
        norm, t = _abs2(one) + _abs2(two), _abs2(ratio) ** 0.25
        miss = 1 - _abs2(one.conj() * best + two.conj() * other) / (norm * most)
        density = (a * c / norm) ** 2 / np.pi * slope * np.exp(-slope * miss) / mass
        weight = 2 / (1 + density * 4 * np.pi * t**3 * (1 + t) ** 2)
    signal = gains.conj() + ratio * gains
    size = np.sqrt(_abs2(signal).sum(0))
    matched = np.abs((signal.conj() * snrs).sum(0)) / size
    return matched, size / (1 + _abs2(ratio) ** 0.25) ** 2, weight


def _distance_and_phase(rng, matched, optimal, near, far, share=0.15):
    """Draw a distance: ln L averaged over phase, and prior over proposal.

    The SNR is drawn from a Cauchy distribution about the best that the prior allows.
    """
    u = rng.random((2, len(matched)))
    least, most = optimal / far, optimal / max(near, 1e-9 * far)
    centre = np.clip(matched - 4 / np.maximum(matched, 2), least, most)
    low, high = np.arctan(least - centre), np.arctan(most - centre)
    from_prior = optimal / np.cbrt(far**3 - u[0] * (far**3 - near**3))
    snr = np.where(u[1] < share, from_prior, centre + np.tan(low + u[0] * (high - low)))
    prior = 3 * (optimal / snr) ** 3 / snr / (far**3 - near**3)
    cauchy = 1 / ((1 + (snr - centre) ** 2) * (high - low))
    weight = prior / (share * prior + (1 - share) * cauchy)
    return snr * (matched - snr / 2) + np.log(special.i0e(matched * snr)), weight
