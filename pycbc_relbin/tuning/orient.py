"""The extrinsic parameters that fit best, for a waveform of known shape.

They need no new waveform, so thousands of random ones are tried and the best few dozen are
climbed together by Newton's method. Phase and distance are solved for.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..arrays import FloatArray, Params
from ..binning.weights import TimeGrid, time_step
from ..marginal.coordinates import Chart
from ..marginal.points import ANGLES, Points
from ..marginal.quantiles import Quantiles
from ..overlaps.direct import QuadratureOverlaps
from ..overlaps.reference import Reference
from .space import OVERALL_PHASE, Space


class Orienter:
    """For arrivals in the lead detector within ``reach`` of the origin of time."""

    def __init__(self, reference: Reference, space: Space, reach: float, snr: float) -> None:
        waveform = reference.instrument.waveform.at_given_phase()
        # With Earth rotation the sky needs new components; a later climb puts it back.
        self._reference = reference = replace(
            reference,
            instrument=replace(reference.instrument, waveform=waveform, earth_rotation=False),
        )
        self._space, self._overlaps = space, QuadratureOverlaps(reference)
        extrinsic, origin = space.extrinsic(waveform), reference.network.origin
        priors = {n: prior for n in ANGLES if n in extrinsic and (prior := space.prior_of(n))}
        self._phases = {
            n: prior
            for n in (OVERALL_PHASE, "coa_phase")
            if n in extrinsic and (prior := space.prior_of(n))
        }
        self._tc_range = np.array(space.range_of("tc")) - origin
        self._distances = space.range_of("distance", 1.0)
        power = reference.quadrature.main_power
        self._chart = Chart.of(
            reference,
            priors | {"tc": Quantiles.uniform(0, 1)},
            (-reach, reach),
            np.pi,
            power.sum(axis=1),
        )
        light = reference.network.light_times(reference.lead) + reach
        step = time_step(
            reference.quadrature.points, power.sum(axis=0) * snr**2 / power.sum(), 0.05
        )
        self._times = TimeGrid.covering(-light, light, step)

    def __call__(
        self, cube: FloatArray, draws: int, rng: np.random.Generator
    ) -> list[tuple[float, FloatArray]]:
        """lnL and the point in the cube, for each distinct local peak, best first."""
        params, times = self._space.params(cube), self._times
        params.pop(OVERALL_PHASE, None)
        series = self._overlaps.series(
            params, times, np.arange(len(times.start) * times.count), 0.0
        )

        def solve(coordinates: FloatArray) -> tuple[FloatArray, Params]:
            points = self._chart.points(np.clip(coordinates, 1e-9, 1 - 1e-9))
            placed = points.place(self._reference, times, params)
            tc = np.clip(placed.tc, *self._tc_range)
            if np.any(tc != placed.tc):
                moved = points.columns | {"arrival": points.columns["arrival"] + tc - placed.tc}
                placed = Points(moved, points.log_weights).place(self._reference, times, params)
            data, norm = (x.ravel() for x in placed.overlaps(series))
            overlap, norm = (
                np.abs(data) if self._phases else data.real,
                np.maximum(norm.real, 1e-200),
            )
            distance = params.get("distance", 1.0)
            scale = np.clip(
                overlap / norm,
                distance / self._distances[1],
                distance / max(self._distances[0], 1e-30),
            )
            loglr = np.where(
                np.isfinite(points.log_weights), scale * (overlap - scale * norm / 2), -1e30
            )
            found = {
                "tc": tc + self._reference.network.origin,
                "distance": distance / scale,
                "turn": -np.angle(data),
            }
            return loglr, points.columns | found

        coordinates = self._chart.from_prior(draws, rng)
        lead = np.abs(
            series.data.reshape(len(times.start), times.count, -1)[self._reference.lead]
        ).sum(axis=1)
        rows = times.start[self._reference.lead] + times.step * np.arange(times.count)
        arrivals = self._chart.arrivals
        best_time = rows[np.argmax(lead * (np.abs(rows) <= arrivals.high))]
        coordinates[: 3 * draws // 4, 0] = arrivals.level(best_time)
        coordinates = coordinates[np.argsort(-solve(coordinates)[0])[: max(draws // 400, 4)]]
        loglr, values = solve(_newton(lambda x: solve(x)[0], coordinates))
        order = np.argsort(-loglr)
        distinct = order[np.append(True, -np.diff(loglr[order]) > 0.02)]
        return [
            (loglr[n], self._in_cube({k: v[n] for k, v in values.items()}, params, cube))
            for n in distinct[:6]
        ]

    def _in_cube(self, values: Params, params: Params, cube: FloatArray) -> FloatArray:
        harmonic = self._reference.instrument.waveform.slot_harmonics[0]
        for name, prior in self._phases.items():
            values[name] = _within(params.get(name, 0.0) + values["turn"] / harmonic, prior)
        if "polarization" in values:
            values["polarization"] = _within(
                values["polarization"], self._chart.priors["polarization"]
            )
        held = self._space.shape_columns(self._reference.instrument.waveform)
        return self._space.nearest(values, cube, held)


def _within(angle: float, prior: Quantiles) -> float:
    copies = prior.copies(np.array(angle), np.pi)
    return float(copies[np.argmin(np.abs(copies - np.clip(copies, prior.low, prior.high)))])


def _newton(height: Callable[[FloatArray], FloatArray], x: FloatArray) -> FloatArray:
    """Climb from each row of ``x`` at once."""
    count, dimensions = x.shape
    step, unit, pairs = 3e-5, np.eye(dimensions), list(combinations(range(dimensions), 2))
    stencil = step * np.array([0 * unit[0], *unit, *-unit, *[unit[a] + unit[b] for a, b in pairs]])
    dampings = np.array([0.3, 10, 300, 1e4, 1e6])[:, None, None]
    for _ in range(25):
        x = np.clip(x, 2 * step, 1 - 2 * step)
        values = height((x[:, None] + stencil).reshape(-1, dimensions)).reshape(count, -1)
        centre, up, down = (
            values[:, :1],
            values[:, 1 : 1 + dimensions],
            values[:, 1 + dimensions : 1 + 2 * dimensions],
        )
        hessian = (up + down - 2 * centre)[:, :, None] * unit
        for n, (a, b) in enumerate(pairs, 1 + 2 * dimensions):
            hessian[:, a, b] = hessian[:, b, a] = values[:, n] - up[:, a] - up[:, b] + centre[:, 0]
        curvatures, axes = np.linalg.eigh(hessian / step**2)
        along = np.einsum("nab,na->nb", axes, (up - down) / (2 * step))
        trials = np.clip(
            x + np.einsum("nab,tnb->tna", axes, along / (np.abs(curvatures) + dampings)), 0, 1
        )
        heights = height(trials.reshape(-1, dimensions)).reshape(len(dampings), count)
        gain = heights.max(axis=0) - centre[:, 0]
        x = np.where(gain[:, None] > 0, trials[heights.argmax(axis=0), np.arange(count)], x)
        if gain.max() < 3e-3:
            break
    return x
