"""The model's own options: each is parsed and checked here."""

import logging
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pycbc_relbin.binning.edges import PAPER_GAMMAS
from pycbc_relbin.errors import InputError, did_you_mean
from pycbc_relbin.inputs.spelling import flag_state

VECTOR_PARAMS = ("tc", "ra", "dec", "polarization", "inclination")

# PyCBC's models tune their marginalisation with these; this one measures what it needs.
_UNUSED = {
    "sample_rate",
    "peak_snr_threshold",
    "log",
    "peak_lock_snr",
    "peak_lock_ratio",
    "peak_lock_region",
    "precalculate_marginalization_points",
    "marginalize_vector_samples",
    "marginalize_sky_initial_samples",
    "marginalize_distance_samples",
    "marginalize_distance_interpolator",
    "marginalize_distance_snr_range",
    "marginalize_distance_density",
    "earth_rotation_mode",
}
BASE_OPTIONS = {
    "psds",
    "high_frequency_cutoff",
    "low_frequency_cutoff",
    "normalize",
    "static_params",
    "ignore_failed_waveforms",
    "no_save_data",
    "recalibration",
    "gates",
    "injection_file",
    "prior",
    "sampling_transforms",
    "waveform_transforms",
}


@dataclass(frozen=True)
class Options:
    """docs/options.md says what each means. ``gammas`` are powers here, and thirds in a config."""

    fiducial_params: dict[str, float] = field(default_factory=dict)
    optimize_fiducial: bool = True
    tolerance: float = 0.01
    epsilon: float | None = None
    chi: float = 1.0
    gammas: tuple[float, ...] = PAPER_GAMMAS
    degree: int | None = None
    basis: str = "spline"
    marginalize_phase: bool | None = None
    marginalize_distance: bool = False
    marginalize_distance_param: str = "distance"
    marginalize_vector_params: tuple[str, ...] = ()
    earth_rotation: bool = False
    noise_seed: int | None = None
    finite_arms: bool | None = None
    stand_in: str | None = None

    @property
    def varying_response(self) -> str:
        """The option that makes the response vary with frequency; empty if none does."""
        return "earth_rotation" if self.earth_rotation else "finite_arms" * bool(self.finite_arms)

    def counts_arms(self, are_long: bool) -> bool:
        """Whether their length enters the response."""
        return self.earth_rotation and are_long if self.finite_arms is None else self.finite_arms

    @classmethod
    def parse(cls, given: Mapping[str, Any], quietly: bool = False) -> "Options":
        """From a config's text or from Python values.

        Raises
        ------
        InputError
            If an option is unknown, has a bad value, or contradicts another.
        """
        values: dict[str, Any] = {}
        references: dict[str, float] = {}
        unused = []
        for spelling, value in given.items():
            name = spelling.replace("-", "_")
            if value is None:
                continue
            if name == "fiducial_params":
                references |= {
                    n: _parse(f"{n}_ref", v, _number)
                    for n, v in value.items()
                    if n != "approximant"
                }
            elif name.endswith("_ref"):
                references[name.removesuffix("_ref")] = _parse(spelling, value, _number)
            elif name in _PARSERS:
                parsed = _parse(spelling, value, _PARSERS[name])
                if values.setdefault(name, parsed) != parsed:
                    raise InputError(f"[model] gives {name} twice, spelt differently: keep one.")
            elif name in _UNUSED:
                unused.append(spelling)
            else:
                known = [*_PARSERS, *_UNUSED, *(each.replace("_", "-") for each in BASE_OPTIONS)]
                cure = did_you_mean(name, known) or "Remove it."
                if re.fullmatch(r"\w\d_\w+_frequency_cutoff", name):
                    cure = f"Write {spelling[3:]} = H1:20 L1:30, with a value for each detector."
                raise InputError(f"[model] has no option {spelling}. {cure}")
        if values.pop("polarization_samples", 0):  # PyCBC's older way to marginalise it
            named = values.get("marginalize_vector_params", ())
            values["marginalize_vector_params"] = _vector_params([*named, "polarization"])
        if "chi" in values or "gammas" in values:  # they mean the paper's bins; PyCBC's default
            values.setdefault("epsilon", 0.5)
        _refuse_contradictions(values)
        if unused and not quietly:
            logging.getLogger("pycbc_relbin").warning(
                "relbin: unused options: %s", ", ".join(unused)
            )
        return cls(references, **values)


def _parse(name: str, value: Any, parser: Callable[[Any], Any]) -> Any:
    try:
        return parser(value.strip() if isinstance(value, str) else value)
    except InputError as error:
        raise InputError(f"[model] {name} = {value}: {error}") from None


def _refuse_contradictions(values: dict[str, Any]) -> None:
    svd = values.get("basis") == "svd"
    if svd and "epsilon" in values:
        raise InputError(
            "basis = svd chooses its own nodes: remove epsilon, chi and gammas, or basis."
        )
    if values.get("stand_in") and "noise_seed" in values:
        raise InputError("A stand_in cannot share the noise of noise_seed: remove one of the two.")
    if svd and "degree" in values:
        raise InputError("basis = svd has no degree: remove one of the two options.")
    if values.get("marginalize_distance_param", "distance") != "distance" and not values.get(
        "marginalize_distance"
    ):
        raise InputError(
            "marginalize_distance_param does nothing alone: add marginalize_distance = true."
        )


def _flag(value: Any) -> bool:
    if (state := flag_state(str(value))) is None:
        raise InputError("give true or false.")
    return state


def _number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError("give a finite number.")
    return number


def _positive(value: Any) -> float:
    if (number := _number(value)) <= 0:
        raise InputError("give a number above 0.")
    return number


def _whole(low: int, high: float) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        number = _number(value)
        if not (number.is_integer() and low <= number <= high):
            raise InputError(
                f"give a whole number from {low}" + (f" to {high}." if high < math.inf else " up.")
            )
        return int(value) if str(value).isdigit() else int(number)

    return parse


def _words(value: Any) -> list[str]:
    return (
        [word for word in re.split(r"[\s,]+", value) if word]
        if isinstance(value, str)
        else list(value)
    )


def _gammas(value: Any) -> tuple[float, ...]:
    gammas = tuple(_number(word) / (3 if isinstance(value, str) else 1) for word in _words(value))
    if not any(gammas):
        raise InputError("give powers of frequency in thirds, such as -5 -2 3 5 7.")
    return gammas


def _basis(value: Any) -> str:
    if str(value).lower() not in ("spline", "svd"):
        raise InputError("give spline or svd.")
    return str(value).lower()


def _vector_params(value: Any) -> tuple[str, ...]:
    names = [name for name in _words(value) if name.lower() != "none"]
    if others := sorted(set(names) - set(VECTOR_PARAMS)):
        raise InputError(
            f"{others[0]} cannot be marginalised here. Choose from {', '.join(VECTOR_PARAMS)}."
        )
    return tuple(name for name in VECTOR_PARAMS if name in names)


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "optimize_fiducial": _flag,
    "tolerance": _positive,
    "epsilon": _positive,
    "chi": _positive,
    "gammas": _gammas,
    "degree": _whole(1, 5),
    "basis": _basis,
    "marginalize_phase": _flag,
    "marginalize_distance": _flag,
    "marginalize_distance_param": str,
    "marginalize_vector_params": _vector_params,
    "earth_rotation": _flag,
    "finite_arms": _flag,
    "stand_in": lambda value: "" if str(value).lower() in ("none", "false") else str(value),
    "noise_seed": _whole(0, math.inf),
    "polarization_samples": _whole(0, math.inf),
}
