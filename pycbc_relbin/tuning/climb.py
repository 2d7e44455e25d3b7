"""Climbing to a peak of the likelihood within the cube, by Levenberg-Marquardt on the strain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray, Params
from pycbc_relbin.binning.quadrature import Quadrature
from pycbc_relbin.signals.waveform import WAVEFORM_FAILURES
from pycbc_relbin.tuning.align import Aligner, Alignment, loglr_of
from pycbc_relbin.tuning.space import Space

_PRIOR_CURVATURE = 12.0  # of a unit interval
_CHANGE = 5e-4  # in the strain, over one step of a finite difference


@dataclass(frozen=True)
class Summit:
    cube: FloatArray
    loglr: float
    strain: ComplexArray
    alignment: Alignment | None


@dataclass(frozen=True)
class Hill:
    """The likelihood over ``columns``. An ``aligner`` maximises it over time, phase and size."""

    space: Space
    columns: Sequence[int]
    strain: Callable[[Params], ComplexArray]
    quadrature: Quadrature
    aligner: Aligner | None = None

    def at(self, cube: FloatArray) -> Summit | None:
        """None where the prior or the waveform model rules the point out."""
        params = self.space.params(cube)
        if self.space.log_prior(params) == -np.inf:
            return None
        try:
            strain = self.strain(params)
        except WAVEFORM_FAILURES:
            return None
        if self.aligner is None:
            return Summit(cube, loglr_of(self.quadrature, strain), strain, None)
        alignment = self.aligner(strain)
        return Summit(cube, alignment.loglr, strain, alignment)

    def climb(self, start: Summit, rounds: int = 25, enough: float = 0.01) -> Summit:
        best = start
        damping = _PRIOR_CURVATURE
        steps = np.full(len(self.columns), 1e-5)
        for _ in range(rounds if self.columns else 0):
            derivatives = self._derivatives(best, steps)
            fisher, gradient = self._quadratic(best, derivatives)
            previous = best
            for _ in range(5):
                trial = self._step(previous, fisher, gradient, damping)
                if trial and trial.loglr < previous.loglr + 0.3:
                    # A long step leaves a curved ridge; a short one, across it, comes back.
                    turned = derivatives * (
                        trial.strain / np.where(previous.strain == 0, np.inf, previous.strain)
                    )
                    again = self._step(trial, *self._quadratic(trial, turned), 50 * damping + 300)
                    trial = again if again and again.loglr > trial.loglr else trial
                if trial and trial.loglr > previous.loglr:
                    best, damping = trial, max(damping / 5, 0.05)
                    break
                damping *= 12
            if best.loglr < previous.loglr + enough:
                break
        return best

    def pulls(self, summit: Summit) -> FloatArray:
        """For each column at an edge of the cube, the lnL to be gained beyond it."""
        derivatives = self._derivatives(summit, np.full(len(self.columns), 1e-5))
        fisher, gradient = self._quadratic(summit, derivatives)
        position = summit.cube[self.columns]
        outward = ((position < 1e-3) & (gradient < 0)) | ((position > 1 - 1e-3) & (gradient > 0))
        outward &= ~self.space.cyclic()[self.columns]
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

    def _derivatives(self, summit: Summit, steps: FloatArray) -> ComplexArray:
        """Adapts ``steps`` in place."""
        derivatives = np.zeros((len(steps), *summit.strain.shape), dtype=complex)
        weight = np.sqrt(np.abs(self.quadrature.power).sum(axis=0))
        size = np.linalg.norm(weight * summit.strain) + 1e-300
        for i, n in enumerate(self.columns):
            table = self.space.tables[self.space.names[n]]
            for _ in range(3):
                moved = summit.cube.copy()
                moved[n] += steps[i] if moved[n] < 0.5 else -steps[i]
                try:
                    change = self.strain(self.space.params(moved)) - summit.strain
                except WAVEFORM_FAILURES:
                    break
                # A GPS time is rounded, so measure the step that was really taken.
                taken = np.diff(table.level(table.value([summit.cube[n], moved[n]])))[0]
                derivatives[i] = change / taken if taken else 0
                used, relative = steps[i], np.linalg.norm(weight * change) / size
                steps[i] = np.clip(used * _CHANGE / max(relative, 1e-3 * _CHANGE), 1e-11, 3e-3)
                if 0.1 < steps[i] / used < 30:
                    break
        return derivatives

    def _quadratic(
        self, summit: Summit, derivatives: ComplexArray
    ) -> tuple[FloatArray, FloatArray]:
        """The Fisher matrix and the gradient, with the aligner's parameters kept at their best."""
        quadrature, strain, count = self.quadrature, summit.strain, len(derivatives)
        if summit.alignment is not None:
            own = np.array(
                [strain, 1j * strain, 1j * strain * quadrature.points / quadrature.points[-1]]
            )
            factor = summit.alignment.factor(quadrature.points)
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
        if self.aligner is None or self.aligner.tied:
            fishers = fishers.sum(axis=0, keepdims=True)
        if self.aligner is not None:
            coupling = fishers[:, :count, count:]
            fishers = fishers[:, :count, :count] - coupling @ np.linalg.pinv(
                fishers[:, count:, count:]
            ) @ coupling.swapaxes(1, 2)
        return fishers.sum(axis=0), gradient

    def _step(
        self, summit: Summit, fisher: FloatArray, gradient: FloatArray, damping: float
    ) -> Summit | None:
        if not np.isfinite(fisher.sum() + gradient.sum()):
            return None
        values, vectors = np.linalg.eigh(fisher)
        root = np.sqrt(np.maximum(values, 0) + damping)
        position = summit.cube[self.columns]
        cyclic = self.space.cyclic()[self.columns]
        bounds = np.where(cyclic, -0.5, -position), np.where(cyclic, 0.5, 1 - position)
        step = lsq_linear(root[:, None] * vectors.T, vectors.T @ gradient / root, bounds, "bvls").x
        cube = summit.cube.copy()
        cube[self.columns] = np.where(cyclic, (position + step) % 1, np.clip(position + step, 0, 1))
        return self.at(cube)
