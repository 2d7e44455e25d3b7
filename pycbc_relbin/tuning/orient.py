"""The extrinsic parameters that fit best, for a waveform of known shape.

They need no new waveform, so thousands of random ones are tried and the best few dozen are
climbed together by Newton's method. Phase and distance are solved for.
"""

from dataclasses import replace

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.binning.weights import TimeGrid, time_step
from pycbc_relbin.importance.newton import climb_all
from pycbc_relbin.marginal.coordinates import Chart
from pycbc_relbin.marginal.points import ANGLES, Points
from pycbc_relbin.marginal.quantiles import Quantiles
from pycbc_relbin.overlaps.direct import QuadratureOverlaps
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.tuning.space import OVERALL_PHASE, Space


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
            overlap = np.abs(data) if self._phases else data.real
            norm = np.maximum(norm.real, 1e-200)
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
        loglr, values = solve(climb_all(lambda x: solve(x)[0], coordinates)[0])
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
