"""The outcome of a check, what it means, and ``check.json``."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from pycbc_relbin.arrays import Params
from pycbc_relbin.store import files

ON_FULL_GRID = 3  # samples, of long data
ALLOWED_LOSS, SIGMAS = 0.02, 3.5  # of the posterior; and standard deviations beyond that
_INTEGRAL_ALLOWED = 0.2  # five times the scatter between two sound integrals


def is_lost(share: float, error: float, sigmas: float = SIGMAS) -> bool:
    return share > ALLOWED_LOSS + sigmas * error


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

    @property
    def integral_fails(self) -> bool:
        return (self.integral_error or 0) > _INTEGRAL_ALLOWED + self.largest_error

    @property
    def loses_weight(self) -> bool:
        return is_lost(self.lost_weight or 0, self.lost_weight_error or 0)

    @property
    def verdict(self) -> str:
        """In a sentence or two, whether the tolerance was met."""
        met = self.error_99 <= self.tolerance
        verdict = (
            f"Tolerance {'met' if met else 'missed'}: the error in lnL is under "
            f"{self.error_99:.2g} at 99% of {len(self.exact_loglr)} posterior samples, and "
            f"{self.tolerance:g} is allowed."
        )
        if self.quadrature_error is not None:
            verdict += (
                " The data are long, so the comparison is with the quadrature, which is within "
                f"{self.quadrature_error:.2g} of the full grid at up to {ON_FULL_GRID} samples."
            )
        if self.multibanding_error > self.tolerance:
            verdict += (
                f" LAL's multibanding puts gaussian_noise itself off by up to "
                f"{self.multibanding_error:.2g} here, and was switched off for this comparison."
            )
        if self.integral_fails:
            verdict += (
                " The check fails: a fresh integral over the extrinsic parameters differs by up "
                f"to {self.integral_error:.2g} in lnL."
            )
        if self.loses_weight:
            verdict += (
                f" The check fails: the result lacks {self.lost_weight:.0%} of the posterior, "
                f"{self.lost_where}. Sample again, for longer or with another sampler."
            )
        elif self.lost_weight is not None:
            verdict += " A new search of the prior found no lost peak."
        else:
            verdict += " Lost peaks were not looked for."
        return verdict

    @property
    def figures(self) -> dict[str, str]:
        """The measurements, labelled and formatted."""
        integral = "not measured" if self.integral_error is None else f"{self.integral_error:.2g}"
        lost = "not measured"
        if self.lost_weight is not None:
            lost = f"{self.lost_weight:.1%} +- {self.lost_weight_error:.1%}"
        return {
            "Model": f"{self.model}, {self.nodes} nodes",
            "Largest error in lnL": f"{self.largest_error:.2g}",
            "RMS error in lnL": f"{self.rms_error:.2g}",
            "Beta": f"{self.beta:.2g}",
            "Reweighting efficiency": f"{self.efficiency:.4%}",
            "Largest difference from a fresh extrinsic integral": integral,
            "Lost weight": lost,
        }


def write_check(path: Path, check: Check) -> None:
    """Save a check as JSON."""
    files.write_json(path, asdict(check))


def read_check(path: Path) -> Check:
    """Read what `write_check` saved."""
    content = files.read_json(path)
    try:
        return Check(**{f.name: content[f.name] for f in fields(Check) if f.name in content})
    except TypeError as error:
        raise files.damaged(path) from error
