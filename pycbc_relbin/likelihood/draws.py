"""Drawing the marginalised parameters back, from the terms of their integral."""

from collections.abc import Callable, Sequence

import numpy as np
from pycbc.waveform import FailedWaveformError

from pycbc_relbin.arrays import Params
from pycbc_relbin.likelihood.integral import Integral, Integrand
from pycbc_relbin.likelihood.phase_and_distance import pick
from pycbc_relbin.likelihood.points import ANGLES, Projection
from pycbc_relbin.overlaps.binned import Overlaps
from pycbc_relbin.prior.quantiles import Quantiles


def detector_statistics(detectors: Sequence[str]) -> list[str]:
    """The names of each one's part of ``loglr``, and then of its squared optimal SNR."""
    return [f"{det}_{name}" for name in ("loglr", "optimal_snrsq") for det in detectors]


def draw_from(
    integrand: Integrand,
    integral: Integral | Overlaps,
    params: Params,
    overlaps_at: Callable[[Params], Overlaps],
    rng: np.random.Generator,
) -> Params:
    """One draw, with ``loglr`` and the `detector_statistics` there.

    For phase and distance alone, the overlaps at ``params`` stand for the ``integral``.
    """
    marginalization, drawn = integrand.marginalization, {}
    priors = marginalization.priors
    if isinstance(integral, Integral):
        if not np.isfinite(integral.loglr):
            raise FailedWaveformError("the waveform is not finite")
        terms, index = integral.pick(rng)
        drawn = _point(integrand, terms.projection, index, integral.shift, rng)
    if not isinstance(integral, Integral):
        d_h, h_h = integral
    elif marginalization.uses_coherent_score:
        # A GPS time is rounded to 2e-7 s, which moves the lnL of a loud signal.
        late = drawn["tc"] - integrand.reference.network.origin
        late -= terms.projection.tc[index] + terms.series.shift
        point = terms.projection.by_detector(index, late / integrand.times.step)
        d_h, h_h = point.overlaps(terms.series)
    else:  # a rule's point was moved in its cell
        d_h, h_h = overlaps_at(params | drawn)
    if not np.isfinite(d_h.sum()):
        raise FailedWaveformError("the waveform is not finite")
    inner = integrand.phase_and_distance
    phase, distance = inner.draw(d_h.sum(axis=0), h_h.sum(axis=0), rng)
    loglrs, norms = inner.at(d_h, h_h, phase, distance)
    names = detector_statistics(integrand.reference.experiment.observation.names)
    statistics = dict(zip(names, loglrs.tolist() + norms.tolist(), strict=True))
    if marginalization.sums_polarization:
        drawn["polarization"] = _unfold(priors["polarization"], phase, 2 * np.pi, rng)
    elif "polarization" in drawn:
        period = marginalization.polarization_period(integrand.reference.experiment)
        folded = drawn["polarization"]
        drawn["polarization"] = _unfold(priors["polarization"], folded, period, rng)
        if period < np.pi:  # a quarter turn flips the strain's sign, which the phase undoes
            phase += round((drawn["polarization"] - folded) / period) % 2 * np.pi / 2
    if "distance" in priors:
        drawn["distance"] = distance
    if "coa_phase" in priors:
        turned = params.get("coa_phase", 0.0) + phase
        drawn["coa_phase"] = _unfold(priors["coa_phase"], turned, 2 * np.pi, rng)
    for name, source in marginalization.sources.items():
        drawn[source.name] = float(np.interp(drawn[name], source.waveform_values, source.values))
    return drawn | {"loglr": float(loglrs.sum())} | statistics


def _point(
    integrand: Integrand, projection: Projection, index: int, shift: float, rng: np.random.Generator
) -> Params:
    columns = projection.points.columns
    drawn = {name: float(columns[name][index]) for name in ANGLES if name in columns}
    if "arrival" not in columns:  # a regular grid: fill its cells
        for name in drawn:
            steps = np.diff(np.unique(columns[name]))
            drawn[name] += (rng.random() - 0.5) * (steps.min() if len(steps) else 0.0)
        return drawn
    tc = projection.tc[index] + shift
    if not integrand.marginalization.uses_coherent_score:  # Gauss points: fill the gaps
        tc += (rng.random() - 0.5) * np.exp(projection.points.log_weights[index])
        tc = np.clip(tc, *integrand.tc_knots[[0, -1]])
    return drawn | {"tc": integrand.reference.network.origin + tc}


def _unfold(prior: Quantiles, angle: float, period: float, rng: np.random.Generator) -> float:
    """``angle`` plus a multiple of ``period``, with the chance that the prior gives it."""
    periods = (prior.high - prior.low) / period
    if len(prior.values) == 2 and abs(periods - max(round(periods), 1)) < 1e-9:
        return prior.low + (angle - prior.low) % period + period * int(rng.random() * periods)
    copies = prior.copies(np.array(angle), period)
    nearest = np.clip(copies, prior.low, np.nextafter(prior.high, prior.low))
    return float(nearest[pick(prior.log_density(nearest) - 1e6 * np.abs(copies - nearest), rng)])
