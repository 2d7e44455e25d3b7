"""The extrinsic parameters that fit best, for given intrinsic ones.

They need no new waveform. The coherent score draws thousands from their posterior, and for each
the phase and the distance are solved for. The best few start the optimiser.
"""

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.binning.network_weights import TimeGrid, time_step
from pycbc_relbin.likelihood.choice import independent_priors
from pycbc_relbin.likelihood.coherent_score import CoherentScore
from pycbc_relbin.likelihood.integral import Integrand
from pycbc_relbin.likelihood.marginalization import Marginalization
from pycbc_relbin.likelihood.phase_and_distance import FULL_TURN, PhaseAndDistance
from pycbc_relbin.likelihood.points import ANGLES
from pycbc_relbin.overlaps.direct import QuadratureOverlaps
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.prior.nearest import nearest
from pycbc_relbin.prior.quantiles import Quantiles
from pycbc_relbin.prior.space import OVERALL_PHASE, Space

_STARTS, _APART = 6, 0.4  # radians between two starts


class Orienter:
    """For arrivals in the lead detector within ``reach`` of the origin of time."""

    def __init__(self, reference: Reference, space: Space, reach: float, snr: float) -> None:
        waveform = reference.experiment.waveform.at_given_phase()
        self._reference = reference = reference.with_waveform(waveform).for_any_sky()
        self._space, self._overlaps = space, QuadratureOverlaps(reference)
        self._phases = {
            name: prior
            for name in (OVERALL_PHASE, "coa_phase")
            if name in space.extrinsic(waveform) and (prior := space.prior_of(name))
        }
        self._priors = priors = independent_priors(space, waveform, always_tc=True)
        self._distance = space.params(space.centre).get("distance", 1.0)
        phase = FULL_TURN if self._phases else None
        inner = PhaseAndDistance.of(
            np.array([2]), phase, priors.get("distance"), self._distance, snr
        )
        power = reference.quadrature.main_power
        light = reference.network.light_times(reference.lead) + reach
        step = time_step(
            reference.quadrature.points, power.sum(axis=0) * snr**2 / power.sum(), 0.05
        )
        # The phase is listed so that each point has its own polarisation; this one folds nothing.
        listed = Marginalization(priors | {"coa_phase": Quantiles.uniform(0, 1)}, {})
        integrand = Integrand(reference, TimeGrid.covering(-light, light, step), listed, inner)
        self._score = CoherentScore(integrand, snr * np.sqrt(power.sum(axis=1) / power.sum()))

    def __call__(
        self, cube: FloatArray, draws: int, rng: np.random.Generator
    ) -> list[tuple[float, FloatArray]]:
        """lnL and the point in the cube, for a few places that are far apart, best first."""
        params, score = self._space.params(cube), self._score
        params.pop(OVERALL_PHASE, None)
        if "distance" in self._priors:
            params["distance"] = self._distance
        series = self._overlaps.series(params, score.integrand.times, score.integrand.rows, 0.0)
        if not np.isfinite(series.h_h.sum()) or (timing := score.timing(params, series)).is_empty:
            return []
        integral = score.integrate(params, series, timing, None, rng, 0.05, most_points=draws)
        d_h = np.concatenate([part.d_h.ravel() for part in integral.parts])
        h_h = np.maximum(np.concatenate([part.h_h.real.ravel() for part in integral.parts]), 1e-200)
        overlap, scale = np.abs(d_h) if self._phases else d_h.real, np.ones(len(d_h))
        if prior := self._priors.get("distance"):
            limits = self._distance / prior.high, self._distance / max(prior.low, 1e-30)
            scale = np.clip(overlap / h_h, *limits)
        loglr = np.where(integral.log_terms > -np.inf, scale * (overlap - scale * h_h / 2), -np.inf)
        tc = np.concatenate([part.projection.tc for part in integral.parts])
        values = integral.points.columns | {"tc": tc + self._reference.network.origin}
        values |= {"distance": self._distance / scale, "turn": -np.angle(d_h)}
        found: list[tuple[float, FloatArray]] = []
        while len(found) < _STARTS and loglr.max() > -np.inf:
            best = {name: x[np.argmax(loglr)] for name, x in values.items()}
            found.append((float(loglr.max()), self._in_cube(dict(best), params, cube)))
            steps = [
                np.abs(values[n] - best[n]) for n in ANGLES if n in best and n != "polarization"
            ]
            loglr[sum(steps, np.zeros(len(loglr))) < _APART] = -np.inf
        return found

    def _in_cube(self, values: Params, params: Params, cube: FloatArray) -> FloatArray:
        waveform = self._reference.experiment.waveform
        for name, prior in self._phases.items():
            harmonic = 2 if name == OVERALL_PHASE else waveform.phase_harmonics[0]
            values[name] = _within(params.get(name, 0.0) + values["turn"] / harmonic, prior)
        if "polarization" in values:
            values["polarization"] = _within(values["polarization"], self._priors["polarization"])
        return nearest(self._space, values, cube, self._space.held_columns(waveform))


def _within(angle: float, prior: Quantiles) -> float:
    copies = prior.copies(np.array(angle), np.pi)
    return float(copies[np.argmin(np.abs(copies - np.clip(copies, prior.low, prior.high)))])
