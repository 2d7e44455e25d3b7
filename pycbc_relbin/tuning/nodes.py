"""As few nodes as meet the tolerance, measured on the scouts with the code that will run.

A spline's nodes are moved until each interval holds the same share of the squared error, and
their number follows the error's known rate of fall. An SVD basis grows until it is good enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from ..arrays import FloatArray, IntArray, Params
from ..binning.basis import Basis, Spectrum, SplineBasis
from ..binning.weights import TimeGrid, fold_onto_nodes
from ..overlaps.binned import BinnedOverlaps
from ..overlaps.components import single_point, waveform_params
from ..overlaps.direct import ExactOverlaps
from ..overlaps.reference import Reference
from ..signals.waveform import WAVEFORM_FAILURES
from .align import Aligner, loglr_of
from .space import OVERALL_PHASE
from .strain import Strain

MOST_NODES = 20_000
_LEAST_NODES, _MOST_CHOSEN = 10, 3000
_SPLINE_MARGIN, _SVD_MARGIN = 0.6, 0.25  # an SVD basis fails faster outside its examples


@dataclass(frozen=True)
class Choice:
    basis: Basis
    error: float  # in lnL, at 99% of the scouts
    good: bool


class Bench:
    """The scouts at their best time, phase and size, and their lnL on the quadrature.

    With ``most_shift``, ratios are flattened by their own phase, as when ``tc`` is marginalised.
    """

    def __init__(
        self,
        reference: Reference,
        scouts: Sequence[Params],
        reach: float,
        step: float,
        most_shift: float | None,
    ) -> None:
        strain = Strain(reference)
        self._reference, self._most_shift = strain.reference, most_shift
        instrument, self.quadrature = strain.reference.instrument, reference.quadrature
        aligner, points = Aligner(self.quadrature, (-reach, reach)), self.quadrature.points
        self._params, self._amplitudes, pieces, truths, ratios, arrivals = [], [], [], [], [], []
        for params in scouts:
            try:
                polarizations = strain.overlaps.waveform_at_points(
                    waveform_params(instrument, params)
                )
            except WAVEFORM_FAILURES:
                continue
            values = strain.from_ratios(strain.overlaps.ratios_of(polarizations, params), params)
            if not np.isfinite(values.sum()):
                continue
            alignment = aligner(values * (points < instrument.waveform.end(params)))
            moved = params | {"tc": params["tc"] + alignment.times[0]}
            values *= alignment.amplitudes[0] * np.exp(
                -2j * np.pi * (moved["tc"] - params["tc"]) * points
            )
            self._params.append(moved)
            self._amplitudes.append(
                alignment.amplitudes[0] * np.exp(2j * params.get(OVERALL_PHASE, 0.0))
            )
            pieces.append(self._inclined(np.array(polarizations) * self._amplitudes[-1], params))
            truths.append(loglr_of(self.quadrature, values))
            ratios.append(values[reference.lead].astype(np.complex64))
            arrivals.append(single_point(instrument, moved)[1])
        self._pieces = np.array(pieces).reshape(len(pieces), 2, -1, len(points) + 2)
        self._truths, self._ratios = np.array(truths), np.array(ratios)
        self._arrivals = np.array(arrivals)
        shifts = self._arrivals[:, reference.lead]
        if most_shift is not None:
            shifts = self._shifts(
                self._overlaps(
                    SplineBasis(points[::4], 1),
                    TimeGrid.covering(shifts[:1].repeat(len(arrivals[0])), shifts[0], step),
                ),
                np.arange(len(points))[::4],
            )
        self._ratios *= np.exp(
            2j * np.pi * np.outer(self._arrivals[:, reference.lead] - shifts, points)
        )[:, None]
        left = self._arrivals - shifts[:, None]
        slack = 0.0 if most_shift is None else 20 * step
        self._times = TimeGrid.covering(left.min(axis=0) - slack, left.max(axis=0) + slack, step)

    def _inclined(self, polarizations: FloatArray, params: Params) -> FloatArray:
        if not self._reference.instrument.waveform.separable:
            return polarizations
        cosine = np.cos(params.get("inclination", 0.0))
        return polarizations * np.array([[(1 + cosine**2) / 2], [cosine]])

    def _overlaps(self, basis: Basis, times: TimeGrid) -> BinnedOverlaps:
        return BinnedOverlaps(
            self._reference,
            fold_onto_nodes(self.quadrature, basis, times),
            self._most_shift or np.inf,
        )

    def _at(self, indices: IntArray) -> FloatArray:
        return (
            self._pieces[..., np.concatenate([[0], indices + 1, [0]])]
            .reshape(len(self._pieces), 2, -1)
            .copy()
        )

    def _shifts(self, overlaps: BinnedOverlaps, indices: IntArray) -> FloatArray:
        if self._most_shift is None:
            return np.full(len(self._pieces), np.nan)
        return np.array(
            [overlaps.flattening_shift((plus, cross)) for plus, cross in self._at(indices)]
        )

    def errors(self, basis: Basis) -> FloatArray:
        """For a basis whose nodes are points of the quadrature."""
        indices = np.searchsorted(self.quadrature.points, basis.nodes)
        overlaps, values = self._overlaps(basis, self._times), []
        for params, (plus, cross), shift in zip(
            self._params, self._at(indices), self._shifts(overlaps, indices), strict=True
        ):
            overlaps.overlaps(params, (plus, cross), shift)
            values.append(overlaps.data.sum().real - overlaps.norm.sum().real / 2)
        return np.nan_to_num(np.abs(values - self._truths), nan=np.inf)

    def quadrature_error(self) -> float:
        """Against the full grid, at two scouts."""
        errors, exact = [], ExactOverlaps(self._reference)
        waveform, top = self._reference.instrument.waveform, self.quadrature.edges[-1]
        uncut = [n for n, params in enumerate(self._params) if waveform.end(params) >= top]
        for n in uncut[:2]:
            data, norm = exact.overlaps(self._params[n])
            amplitude = self._amplitudes[n]
            errors.append(
                abs(
                    (amplitude * data.sum()).real
                    - abs(amplitude) ** 2 * norm.sum().real / 2
                    - self._truths[n]
                )
            )
        return max(errors, default=0.0)

    def spline(self, degree: int, tolerance: float) -> Choice:
        points, target = self.quadrature.points, _SPLINE_MARGIN * tolerance
        most = min(_MOST_CHOSEN, 2 * len(points) // 3)
        indices = _spaced(np.log(points) + 3 * points / points[-1], min(24, most))
        best, failed, tries = None, _LEAST_NODES - 1, 0
        for _ in range(30):
            basis = SplineBasis(points[indices], degree)
            errors = self.errors(basis)
            choice = _judge(basis, errors, target)
            best = _better(best, choice)
            tries += best.good
            if not choice.good and tries > 2:
                failed = max(failed, len(indices))
            count = int(
                np.ceil(
                    len(indices) * np.clip((choice.error / target) ** (1 / (degree + 1)), 0.7, 1.8)
                )
            )
            if best.good:
                count = min(max(count, failed + 1), len(best.basis.nodes) - 1)
            if (
                tries > 5
                or (tries > 2 and count <= failed)
                or (not best.good and len(indices) >= 0.9 * most)
            ):
                break
            indices = _spaced(
                self._error_measure(basis, indices, errors), min(max(count, _LEAST_NODES), most)
            )
        assert best is not None
        return best

    def _error_measure(
        self, basis: SplineBasis, indices: IntArray, errors: FloatArray
    ) -> FloatArray:
        """A function of the points that rises by as much as each interval wants nodes."""
        points = self.quadrature.points
        ratios = self._ratios[np.argsort(-errors)[:48]].swapaxes(0, 1).reshape(-1, len(points))
        misses = np.abs(basis.matrix(points) @ ratios[:, indices].T - ratios.T) ** 2
        carriers = self._ratios.shape[1]
        power = np.abs(self.quadrature.power).sum(axis=0).T
        energy = (misses.reshape(len(points), carriers, -1).sum(axis=2) * power).sum(axis=1)
        shares = np.add.reduceat(energy, indices[:-1]) + 1e-6 * energy.sum() / len(indices) + 1e-300
        widths = np.diff(np.log(points[indices]))
        log_density = np.log(shares) / (2 * basis.degree + 3) - np.log(widths)
        # Splines ring where the spacing jumps.
        density = np.exp(convolve1d(log_density, [0.15, 0.7, 0.15], mode="nearest"))
        return np.interp(
            np.log(points), np.log(points[indices]), np.append(0, np.cumsum(density * widths))
        )

    def svd(self, tolerance: float) -> Choice:
        points, training = self.quadrature.points, slice(0, max(2 * len(self._truths) // 3, 1))
        power = np.abs(self.quadrature.power).sum(axis=0)
        examples = self._examples(training)
        spectrum, best, size = Spectrum.of(points, examples, power.sum(axis=0)), None, 4
        while best is None or (not best.good and size <= len(spectrum.vectors)):
            basis = spectrum.basis(min(size, len(spectrum.vectors)))
            errors = self.errors(basis)
            best = _better(
                best,
                _judge(
                    basis,
                    errors[training.stop :] if len(errors) > 30 else errors,
                    _SVD_MARGIN * tolerance,
                ),
            )
            size += 1 + size // 24
        return best

    def _examples(self, scouts: slice) -> FloatArray:
        """Each polarisation of each piece, since the sky may weigh them in any way."""
        instrument, points = self._reference.instrument, self.quadrature.points
        strain, examples = Strain(self._reference), []
        overlaps = self._overlaps(SplineBasis(points[::4], 1), self._times)
        shifts = self._shifts(overlaps, np.arange(len(points))[::4])
        shifts = np.where(np.isnan(shifts), self._arrivals[:, self._reference.lead], shifts)
        # Jitter teaches the basis the small time shifts and tilts that the fit took out.
        rng, tilt = (
            np.random.default_rng(0),
            points / np.average(points, weights=np.abs(self.quadrature.power[0, 0]) + 1e-300),
        )
        for pieces, params, shift in zip(self._pieces[scouts], self._params, shifts, strict=False):
            polarizations = (pieces[0].ravel(), pieces[1].ravel())
            ratios = strain.overlaps.ratios_of(polarizations, params).reshape(-1, len(points))
            jitter = np.exp(-2j * np.pi * shift * points + 1j * rng.normal(0, 0.15) * tilt)
            examples.append(
                ratios[rng.permutation(len(ratios))[: 1 if instrument.waveform.separable else 3]]
                * jitter
            )
        return np.concatenate(examples)


def _spaced(measure: FloatArray, count: int) -> IntArray:
    """``count`` distinct points at nearly equal steps of ``measure``, the ends among them."""
    ideal = np.rint(
        np.interp(np.linspace(measure[0], measure[-1], count), measure, np.arange(len(measure)))
    )
    ideal[[0, -1]] = 0, len(measure) - 1
    offsets = np.maximum.accumulate(ideal.astype(int) - np.arange(count))
    return np.minimum(offsets, len(measure) - count) + np.arange(count)


def _judge(basis: Basis, errors: FloatArray, target: float) -> Choice:
    error = float(np.quantile(np.minimum(errors, 1e30), 0.99))
    return Choice(basis, error, error <= target)


def _better(first: Choice | None, second: Choice) -> Choice:
    return second if first is None else min(first, second, key=rank)


def rank(choice: Choice) -> tuple[bool, float]:
    return not choice.good, len(choice.basis.nodes) if choice.good else choice.error
