"""Climbing to a peak of the likelihood within the cube."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.binning.quadrature import Quadrature
from pycbc_relbin.prior.space import Space
from pycbc_relbin.search.matched_filter import Alignment, MatchedFilter, loglr_of
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

_PRIOR_CURVATURE, _LEAST_CURVATURE = 12.0, 0.5  # of a unit interval
_SQUARED_BULK = 9.5  # where a Gaussian prior's bulk ends, in standard deviations squared
_CHANGE = 5e-4  # in the strain, over one step of a finite difference


@dataclass(frozen=True)
class Fit:
    cube: FloatArray
    loglr: float
    strain: ComplexArray
    alignment: Alignment | None


@dataclass(frozen=True)
class Surface:
    """The likelihood over ``columns``. A filter maximises it over time, phase and amplitude."""

    space: Space
    columns: Sequence[int]
    strain: Callable[[Params], ComplexArray]
    quadrature: Quadrature
    matched_filter: MatchedFilter | None = None

    def at(self, cube: FloatArray) -> Fit | None:
        """None where the prior or the waveform model rules the point out."""
        params = self.space.params(cube)
        if not self.space.allows(params):
            return None
        try:
            strain = self.strain(params)
        except WAVEFORM_FAILURES:
            return None
        if self.matched_filter is None:
            return Fit(cube, loglr_of(self.quadrature, strain), strain, None)
        alignment = self.matched_filter(strain)
        return Fit(cube, alignment.loglr, strain, alignment)

    def climb(self, start: Fit, rounds: int = 25, enough: float = 0.01) -> Fit:
        """By SciPy's bounded trust region, with the Fisher matrix for the curvature.

        That method wants a sum of squares. Here it is one term, which falls as lnL rises; the
        Jacobian's further rows, whose residuals are 0, carry the Fisher matrix. In the far tail
        of a prior, its fall counts against lnL.
        """
        if not self.columns:
            return start
        count, periodic = len(self.columns), self.space.periodic[self.columns]
        ceiling, steps, fits = 1e4 + 100 * abs(start.loglr), np.full(count, 1e-5), [start]

        def residuals(x: FloatArray) -> FloatArray:
            cube = start.cube.copy()
            cube[self.columns] = np.where(periodic, x % 1, x)
            fit = self.at(cube)
            fits.append(fit or fits[-1])
            depth = ceiling - self._height(fit) if fit else 2 * ceiling
            return np.append(np.sqrt(2 * max(depth, 1.0)), np.zeros(count))

        def jacobian(x: FloatArray) -> FloatArray:
            fisher, gradient = self._quadratic(fits[-1], self._derivatives(fits[-1], steps))
            if self.space.tails:
                slopes, curvatures = self._of_tails(fits[-1].cube)
                fisher, gradient = fisher + np.diag(curvatures), gradient - slopes
            values, vectors = np.linalg.eigh(np.nan_to_num(fisher))
            root = np.sqrt(np.maximum(values, 0) + _LEAST_CURVATURE)[:, None] * vectors.T
            size = np.sqrt(2 * max(ceiling - self._height(fits[-1]), 1.0))
            return np.vstack([-np.nan_to_num(gradient) / size, root])

        least_squares(
            residuals, np.clip(start.cube[self.columns], 1e-6, 1 - 1e-6), jacobian,
            bounds=(-1.0 * periodic, 1.0 + periodic), x_scale=0.2, ftol=enough / ceiling / 4,
            xtol=None, gtol=None, max_nfev=3 * rounds,
        )  # fmt: skip
        return max(fits, key=self._height)

    def _height(self, fit: Fit) -> float:
        return fit.loglr - (self.space.tail_depths(fit.cube).sum() if self.space.tails else 0.0)

    def _of_tails(self, cube: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The slopes of the prior's fall, and the curvatures that they imply for a Gaussian."""
        depths, step = self.space.tail_depths(cube), 1e-6
        slopes = (self.space.tail_depths(cube + step) - depths) / step
        return slopes[self.columns], (slopes**2 / (2 * depths + _SQUARED_BULK))[self.columns]

    def pulls(self, fit: Fit) -> FloatArray:
        """For each column at an edge of the cube, the lnL to be gained beyond it."""
        derivatives = self._derivatives(fit, np.full(len(self.columns), 1e-5))
        fisher, gradient = self._quadratic(fit, derivatives)
        position = fit.cube[self.columns]
        outward = ((position < 1e-3) & (gradient < 0)) | ((position > 1 - 1e-3) & (gradient > 0))
        outward &= ~self.space.periodic[self.columns]
        gains = np.zeros(len(position))
        curvature = fisher + _PRIOR_CURVATURE * np.eye(len(position))
        inner = np.flatnonzero(~outward)

        def gain(free: IntArray) -> float:
            step = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
            return float(gradient[free] @ step) / 2

        for n in np.flatnonzero(outward):
            # In a corner, one parameter may gain only if the others at their edges follow.
            for free in (
                np.append(inner, n),
                np.append(np.setdiff1d(np.arange(len(position)), n), n),
            ):
                if (
                    np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])[-1] * gradient[n]
                    > 0
                ):
                    gains[n] = max(gains[n], gain(free) - gain(free[:-1]))
        return gains

    def _derivatives(self, fit: Fit, steps: FloatArray) -> ComplexArray:
        """Adapts ``steps`` in place."""
        derivatives = np.zeros((len(steps), *fit.strain.shape), dtype=complex)
        weight = np.sqrt(np.abs(self.quadrature.power).sum(axis=0))
        size = np.linalg.norm(weight * fit.strain) + 1e-300
        for i, n in enumerate(self.columns):
            table = self.space.quantiles[self.space.names[n]]
            for _ in range(3):
                moved = fit.cube.copy()
                moved[n] += steps[i] if moved[n] < 0.5 else -steps[i]
                try:
                    change = self.strain(self.space.params(moved)) - fit.strain
                except WAVEFORM_FAILURES:
                    break
                # A GPS time is rounded, so measure the step that was really taken.
                taken = np.diff(table.level(table.value([fit.cube[n], moved[n]])))[0]
                derivatives[i] = change / taken if taken else 0
                used, relative = steps[i], np.linalg.norm(weight * change) / size
                steps[i] = np.clip(used * _CHANGE / max(relative, 1e-3 * _CHANGE), 1e-11, 3e-3)
                if 0.1 < steps[i] / used < 30:
                    break
        return derivatives

    def _quadratic(self, fit: Fit, derivatives: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """The Fisher matrix and the gradient, with the filter's parameters kept at their best."""
        quadrature, strain, count = self.quadrature, fit.strain, len(derivatives)
        if fit.alignment is not None:
            own = np.array(
                [strain, 1j * strain, 1j * strain * quadrature.points / quadrature.points[-1]]
            )
            factor = fit.alignment.factor(quadrature.points)
            strain = strain * factor
            derivatives = np.concatenate([derivatives, own]) * factor
        residual = quadrature.overlap - (strain.conj()[:, :, None] * quadrature.norm).sum(axis=1)
        gradient = (derivatives[:count] * residual).real.sum(axis=(1, 2, 3))
        weighted = derivatives * np.sqrt(np.abs(quadrature.power))
        rows = (
            np.ascontiguousarray(weighted.swapaxes(0, 1))
            .reshape(len(residual), len(derivatives), -1)
            .view(float)
        )
        fishers = rows @ rows.swapaxes(1, 2)
        if self.matched_filter is None or self.matched_filter.tied:
            fishers = fishers.sum(axis=0, keepdims=True)
        if self.matched_filter is not None:
            coupling = fishers[:, :count, count:]
            fishers = fishers[:, :count, :count] - coupling @ np.linalg.pinv(
                fishers[:, count:, count:]
            ) @ coupling.swapaxes(1, 2)
        return fishers.sum(axis=0), gradient
