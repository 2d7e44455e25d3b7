"""The integral over distance, and over a phase that is an overall factor.

With ``s`` the optimal SNR at the reference distance and ``x`` the matched-filter SNR, a source
of optimal SNR ``rho = s * exp(v)`` has ``lnL = x rho - rho ** 2 / 2``, or ``ln I0(x rho)`` in
place of ``x rho`` once the phase is integrated. That is a unit Gaussian in ``rho`` times a slow
factor. The Gaussian's mass between the prior's ends is analytic; only the slow factor is
tabulated, each entry when it is first needed. Off the table the integral is done directly.
"""

import math
from typing import NamedTuple

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.binning.kernels import count_below
from pycbc_relbin.compiled import compiled
from pycbc_relbin.prior.quantiles import Quantiles

_X_STEP = 0.05  # in sqrt(1 + |x|)
_LEAST_LOG_S, _MOST_LOG_S = -5.0, 10.0
_AROUND_PEAK = np.array([-13, -9, -6.4, -4.6, -3, -1.5, 0, 1.5, 3, 4.6, 6.4, 9, 13])
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


class DistanceTable(NamedTuple):
    """The prior on distance, and the table of its integral. Empty if it is not integrated.

    ``log_density`` is the prior of ``v`` at ``log_scale``; ``breaks`` resolve its shape.
    """

    any_phase: bool
    log_scale: FloatArray
    log_density: FloatArray
    breaks: FloatArray
    table: FloatArray

    @classmethod
    def of(
        cls, any_phase: bool, prior: Quantiles | None, distance: float, snr: float
    ) -> "DistanceTable":
        """For overlaps computed at ``distance``, of signals about as loud as ``snr``."""
        if prior is None:
            return cls(any_phase, np.empty(0), np.empty(0), np.empty(0), np.empty((0, 0)))
        near, far = max(prior.low, 1e-6 * prior.high), prior.high
        own = np.clip(prior.values, near, far)
        knots = np.unique(np.append(np.geomspace(near, far, 2000 if len(own) == 2 else 9), own))
        knots = knots[np.append(True, np.diff(np.log(knots)) > 1e-9)]
        v = np.log(distance / knots[::-1])
        masses = np.diff(prior.level(knots))[::-1]
        centres = (v[1:] + v[:-1]) / 2
        log_density = np.log(np.maximum(masses, 1e-300) / np.diff(v))
        steps = np.linspace(v[0], v[-1], int((v[-1] - v[0]) / 0.3) + 2)
        levels = [1e-6, 1e-4, 3e-3, 0.03, 0.15, 0.5, 0.85, 0.97, 0.997, 1 - 1e-4, 1 - 1e-6]
        middles = np.clip(np.log(distance / prior.value(levels)), v[0], v[-1])
        rows = 2 * int(math.sqrt(1.5 * snr + 20) / _X_STEP)
        # The prior's ends cut the Gaussian off over a range of 1 / snr in ln s.
        step = max(0.1 / math.sqrt(snr + 6), 0.01)
        table = np.zeros((rows + 1, int((_MOST_LOG_S - _LEAST_LOG_S) / step)))
        return cls(any_phase, centres, log_density, np.unique(np.append(steps, middles)), table)


@compiled
def log_scaled_bessel(x: float) -> float:
    """``ln I0(x) - x`` to 5e-7, for ``x >= 0``. Abramowitz and Stegun, 9.8.1 and 9.8.2."""
    if x < 3.75:
        t = (x / 3.75) ** 2
        tail = 1.2067492 + t * (0.2659732 + t * (0.0360768 + t * 0.0045813))
        return math.log1p(t * (3.5156229 + t * (3.0899424 + t * tail))) - x
    t = 3.75 / x
    tail = 0.00916281 + t * (-0.02057706 + t * (0.02635537 + t * (-0.01647633 + t * 0.00392377)))
    series = 0.39894228 + t * (0.01328592 + t * (0.00225319 + t * (-0.00157565 + t * tail)))
    return 0.5 * math.log(series * series / x)


@compiled
def at_fixed_distance(overlap: float, norm: float, any_phase: bool) -> float:
    """``overlap`` is the modulus of <d|h> if ``any_phase``, and its real part otherwise."""
    return overlap - norm / 2 + (log_scaled_bessel(overlap) if any_phase else 0.0)


@compiled
def log_integrand(v: float, x: float, s: float, distances: DistanceTable) -> float:
    scale = distances.log_scale
    density = distances.log_density
    rho = s * math.exp(v)
    i = min(max(count_below(scale, v) - 1, 0), len(scale) - 2)
    prior = density[i] + (density[i + 1] - density[i]) * (v - scale[i]) / (scale[i + 1] - scale[i])
    return prior + at_fixed_distance(x * rho, rho * rho, distances.any_phase)


@compiled
def panel_edges(x: float, s: float, breaks: FloatArray) -> FloatArray:
    """Values of ``v`` between which both the prior and the likelihood are smooth."""
    low, high = s * math.exp(breaks[0]), s * math.exp(breaks[-1])
    peak = min(max(x, low), high)
    edges, count, taken = np.empty(len(breaks) + len(_AROUND_PEAK)), 0, 0
    for n in range(len(_AROUND_PEAK) + 1):  # merge the two, which are both in order
        rho = (
            peak + _AROUND_PEAK[n] / max(1.0, abs(x - peak) / 2) if n < len(_AROUND_PEAK) else high
        )
        if rho > low or n == len(_AROUND_PEAK):
            v = math.log(rho / s) if rho < high else math.inf
            while taken < len(breaks) and breaks[taken] <= v:
                edges[count], count, taken = breaks[taken], count + 1, taken + 1
            if taken < len(breaks):
                edges[count], count = v, count + 1
    return edges[:count]


@compiled
def integrate_distance(overlap: float, norm: float, distances: DistanceTable) -> float:
    if not norm > 0:
        return 0.0 if norm == 0 else np.nan
    s = math.sqrt(norm)
    x = overlap / s
    edges = panel_edges(x, s, distances.breaks)
    heights, top, total = np.empty(len(edges)), -np.inf, 0.0
    for i in range(len(edges)):
        heights[i] = log_integrand(edges[i], x, s, distances)
        top = max(top, heights[i])
    for i in range(len(edges) - 1):
        if max(heights[i], heights[i + 1]) > top - 20:
            centre, half = (edges[i] + edges[i + 1]) / 2, (edges[i + 1] - edges[i]) / 2
            for n in range(4):
                height = log_integrand(centre + half * _GAUSS_POINTS[n], x, s, distances)
                total += half * _GAUSS_WEIGHTS[n] * math.exp(height - top)
    return top + math.log(max(total, 1e-300))


@compiled
def _log_upper_tail(z: float) -> float:
    if z < 25:
        return math.log(math.erfc(z / math.sqrt(2.0)) / 2)
    return -z * z / 2 - math.log(z * math.sqrt(2 * np.pi)) - 1 / (z * z)


@compiled
def _log_gaussian_mass(low: float, high: float) -> float:
    if low < -5 and high > 5:
        return 0.0
    if low + high < 0:
        low, high = -high, -low
    tail = _log_upper_tail(low)
    return (
        tail
        if high > max(low, 0) + 5
        else tail + math.log(-math.expm1(_log_upper_tail(high) - tail))
    )


@compiled
def _fill(row: int, column: int, distances: DistanceTable) -> float:
    signed = (row - len(distances.table) // 2) * _X_STEP
    x = math.copysign((abs(signed) + 1) ** 2 - 1, signed)
    s = math.exp(_LEAST_LOG_S + column * (_MOST_LOG_S - _LEAST_LOG_S) / distances.table.shape[1])
    mass = _log_gaussian_mass(
        s * math.exp(distances.breaks[0]) - x, s * math.exp(distances.breaks[-1]) - x
    )
    distances.table[row, column] = integrate_distance(x * s, s * s, distances) - x * x / 2 - mass
    return distances.table[row, column]


@compiled
def integrate_many(overlaps: FloatArray, norms: FloatArray, distances: DistanceTable) -> FloatArray:
    """lnL for each pair, with phase and distance integrated as ``distances`` says."""
    loglr, table = np.empty(len(norms)), distances.table
    if not len(table):
        for i in range(len(norms)):
            loglr[i] = at_fixed_distance(overlaps[i], norms[i], distances.any_phase)
        return loglr
    least, most = math.exp(distances.breaks[0]), math.exp(distances.breaks[-1])
    for i in range(len(norms)):
        s = math.sqrt(max(norms[i], 1e-300))
        x = overlaps[i] / s
        row = math.copysign(math.sqrt(1 + abs(x)) - 1, x) / _X_STEP + len(table) // 2
        column = (math.log(s) - _LEAST_LOG_S) * (table.shape[1] / (_MOST_LOG_S - _LEAST_LOG_S))
        if not (0 <= row < table.shape[0] - 1 and 0 <= column < table.shape[1] - 1):
            loglr[i] = integrate_distance(overlaps[i], max(norms[i], 0.0), distances)
            continue
        r, c = int(row), int(column)
        a, b, d, e = table[r, c], table[r, c + 1], table[r + 1, c], table[r + 1, c + 1]
        if a * b * d * e == 0:
            a, b = a or _fill(r, c, distances), b or _fill(r, c + 1, distances)
            d = d or _fill(r + 1, c, distances)
            e = e or _fill(r + 1, c + 1, distances)
        near, far = a + (b - a) * (column - c), d + (e - d) * (column - c)
        loglr[i] = near + (far - near) * (row - r) + x * x / 2
        if s * least - x > -5 or s * most - x < 5:
            loglr[i] += _log_gaussian_mass(s * least - x, s * most - x)
    return loglr
