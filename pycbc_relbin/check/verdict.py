"""The outcome of a check, what it means, and ``check.json``."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import NamedTuple

from pycbc_relbin.arrays import Params
from pycbc_relbin.store import files

ON_FULL_GRID = 3  # samples, of long data
ALLOWED_LOSS, SIGMAS = 0.02, 3.5  # of the posterior; and standard deviations beyond that
INTEGRAL_ALLOWED = 0.2  # five times the scatter between two sound integrals


def is_lost(share: float, error: float, sigmas: float = SIGMAS) -> bool:
    return share > ALLOWED_LOSS + sigmas * error


class LostWeight(NamedTuple):
    """The ``share`` of the posterior that seems to be missing, ``where``, and ``points`` there."""

    share: float
    error: float
    where: str
    points: list[Params]
    is_lost: bool

    @classmethod
    def of(
        cls, share: float, error: float, where: str, points: Iterable[Params], lost: bool
    ) -> "LostWeight":
        """In the types that JSON takes."""
        numbers = [{n: float(x) for n, x in p.items() if isinstance(x, float)} for p in points]
        return cls(max(float(share), 0.0), float(error), where, numbers, bool(lost))


class RowFaults(NamedTuple):
    """``wrong`` has, for each column, the number of ``tested`` rows in which it is so."""

    rows: int
    outside_prior: int
    tested: int
    by_gaussian_noise: int
    wrong: dict[str, int]


@dataclass(frozen=True)
class Check:
    """The outcome of a check; ``check.json`` holds these fields. Errors are binned minus exact."""

    passed: bool
    tolerance: float
    error_99: float
    largest_error: float
    rms_error: float
    beta: float
    efficiency: float
    median_shifts: dict[str, float]
    model: str
    nodes: int
    seconds: float
    peak_loglr: float
    binned_loglr: list[float]
    exact_loglr: list[float]
    multibanding_error: float = 0.0
    integral_error: float | None = None
    lost_weight: float | None = None
    lost_weight_error: float | None = None
    lost_where: str = ""
    failed_points: list[Params] = field(default_factory=list)
    quadrature_error: float | None = None
    row_faults: RowFaults | None = None
    drift: LostWeight | None = None

    @property
    def rows_fail(self) -> bool:
        return bool(self.row_faults and (self.row_faults.outside_prior or self.row_faults.wrong))

    @property
    def integral_fails(self) -> bool:
        return (self.integral_error or 0) > INTEGRAL_ALLOWED + self.largest_error

    @property
    def loses_peak(self) -> bool:
        return is_lost(self.lost_weight or 0, self.lost_weight_error or 0)

    @property
    def loses_weight(self) -> bool:
        return self.loses_peak or bool(self.drift and self.drift.is_lost)

    @property
    def verdict(self) -> str:
        """A line for each thing that was tested, and one for any that were not."""
        lines = {
            "the likelihood": self._on_likelihood(),
            "the samples' own values": self._on_rows(),
            "lost peaks": self._on_peaks(),
            "lost tails": self._on_tails(),
        }
        tested = [*filter(None, lines.values()), *self._on_integral()]
        untested = [name for name, line in lines.items() if not line]
        return "\n".join([*tested, *[f"Not tested: {', '.join(untested)}."] * bool(untested)])

    def _on_likelihood(self) -> str:
        error = max(self.error_99, 1e-9)  # on the full grid it can be exactly 0
        return (
            f"Tolerance {'met' if self.error_99 <= self.tolerance else 'missed'}: the error in lnL "
            f"is under {error:.2g} at 99% of {len(self.exact_loglr)} posterior samples, "
            f"and {self.tolerance:g} is allowed."
        )

    def _on_rows(self) -> str:
        if (rows := self.row_faults) is None:
            return ""
        if not self.rows_fail:
            return (
                f"Samples sound: all lie in the prior, and the {rows.tested} that were tested have "
                "the likelihood and the prior of their own parameters."
            )
        faults = [f"{rows.outside_prior} of {rows.rows} samples lie outside the prior"]
        faults = faults[: bool(rows.outside_prior)] + [
            f"{name} is not that of the sample's own parameters in {number} of {rows.tested}"
            for name, number in rows.wrong.items()
        ]
        return f"The check fails: {'; '.join(faults)}. Do not use this result."

    def _on_peaks(self) -> str:
        if self.loses_peak:
            return _lacking(f"{self.lost_weight:.0%}", self.lost_where)
        return "No lost peak: a new search of the prior found none." * (
            self.lost_weight is not None
        )

    def _on_tails(self) -> str:
        if self.drift and self.drift.is_lost:
            return _lacking(f"at least {self.drift.share:.1%}", self.drift.where)
        passed = "No lost tail: Markov chains that start from the samples do not drift from them."
        return passed * (self.drift is not None)

    def _on_integral(self) -> list[str]:
        if self.integral_error is None:
            return []
        start = "The check fails" if self.integral_fails else "Marginalisation sound"
        return [
            f"{start}: a fresh integral over time, sky and orientation "
            f"{'differs by up' if self.integral_fails else 'agrees'} to {self.integral_error:.2g} "
            "in lnL."
        ]

    @property
    def figures(self) -> dict[str, str]:
        """The measurements, labelled and formatted."""
        integral = "not measured" if self.integral_error is None else f"{self.integral_error:.2g}"
        lost = "not measured"
        if self.lost_weight is not None:
            lost = f"{self.lost_weight:.1%} +- {self.lost_weight_error:.1%}"
        figures = {
            "Model": f"{self.model}, {self.nodes} nodes",
            "Largest error in lnL": f"{self.largest_error:.2g}",
            "RMS error in lnL": f"{self.rms_error:.2g}",
            "Beta": f"{self.beta:.2g}",
            "Reweighting efficiency": f"{self.efficiency:.4%}",
            "Largest difference from a fresh extrinsic integral": integral,
            "Lost weight, by a new search": lost,
        }
        if drift := self.drift:
            figures["Clearest loss in a tail"] = f"{drift.share:.1%} +- {drift.error:.1%}"
        if rows := self.row_faults:
            figures["Samples confirmed by gaussian_noise"] = str(rows.by_gaussian_noise)
        if self.quadrature_error is not None:
            label = f"Quadrature against the full grid, at up to {ON_FULL_GRID} samples"
            figures[label] = f"{self.quadrature_error:.2g}"
        if self.multibanding_error > self.tolerance:
            label = "Error of gaussian_noise itself, from LAL's multibanding"
            figures[label] = f"{self.multibanding_error:.2g}"
        return figures


def _lacking(share: str, where: str) -> str:
    return (
        f"The check fails: the result lacks {share} of the posterior, {where}. Sample again, for "
        "longer or with another sampler."
    )


_PARTS = {"row_faults": RowFaults, "drift": LostWeight}


def write_check(path: Path, check: Check) -> None:
    """Save a check as JSON."""
    parts = {name: part._asdict() for name in _PARTS if (part := getattr(check, name))}
    files.write_json(path, asdict(check) | parts)


def read_check(path: Path) -> Check:
    """Read what `write_check` saved."""
    content = files.read_json(path)
    try:
        content |= {
            name: kind(**content[name]) for name, kind in _PARTS.items() if content.get(name)
        }
        return Check(**{f.name: content[f.name] for f in fields(Check) if f.name in content})
    except TypeError as error:
        raise files.damaged(path) from error
