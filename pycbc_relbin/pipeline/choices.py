"""The options that go with a choice of waveform or of calibration envelopes.

``event`` writes them into a new config, and ``reweight`` into a finished analysis's.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pycbc.conversions import tau0_from_mass1_mass2

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.envelopes import CONVENTIONS, Envelope, usual_convention
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.probe import domain_of
from pycbc_relbin.waveforms.series import highest_order
from pycbc_relbin.waveforms.time_modes import PYSEOBNR

OF_A_WAVEFORM_IN_TIME = ("preferred_domain", "taper", "taper_method", "taper_window")
_TAPER = 0.25  # seconds
_SPLINE_POINTS = 10


class Addition(NamedTuple):
    section: str
    options: dict[str, object]
    comment: str = ""


def waveform_start(approximant: str, band_start: float, heaviest: float) -> Addition:
    """``heaviest`` is the largest chirp mass of the prior."""
    domain = {"preferred_domain": "td"} if approximant in PYSEOBNR else {}
    static = {"approximant": approximant} | domain
    if domain_of(static) != "time":
        comment = "In Hz: the waveform starts below the band."
        return Addition("static_params", {"f_lower": f"{band_start - 2:g}"}, comment)
    order, mass = highest_order(static), heaviest * 2**0.2
    whole, start = 2 * band_start / order, 0.0
    comment = "The surrogate has a fixed length, and all of it is used."
    if not approximant.startswith("NRSur"):
        # Twice, since a heavy binary sweeps up faster than Newton's laws say.
        start = whole * (1 + 2 * _TAPER / tau0_from_mass1_mass2(mass, mass, whole)) ** (-3 / 8)
        comment = f"In Hz: after the taper, even the mode with m = {order} fills the band."
    taper = {"taper": "start", "taper_method": "constant", "taper_window": _TAPER}
    return Addition(
        "static_params", {"f_lower": math.floor(10 * start) / 10} | domain | taper, comment
    )


def on_failed_waveforms(approximant: str) -> list[Addition]:
    """A model in time has no spins at an ``f_ref`` that a very heavy binary never reaches."""
    if approximant not in PYSEOBNR and domain_of({"approximant": approximant}) != "time":
        return []
    comment = "It fails for binaries that merge below f_ref. You are warned if many draws do."
    return [Addition("model", {"ignore-failed-waveforms": "true"}, comment)]


def envelope_files(words: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Each detector's path and convention, from the words of ``--calibration``."""
    files = {}
    for word in words:
        parts = re.fullmatch(rf"([A-Za-z]\d):(.+?)(?::({'|'.join(CONVENTIONS)}))?", word)
        if not parts or (detector := parts[1].upper()) in files:
            raise InputError("--calibration: give each detector one file, as in H1:FILE L1:FILE.")
        path, convention = Path(parts[2]).expanduser(), parts[3] or usual_convention(detector)
        Envelope.read(path, convention)
        files[detector] = str(path.absolute()), convention
    return files


def calibration_additions(
    files: Mapping[str, Sequence[str]], bands: Mapping[str, tuple[float, float]]
) -> Iterator[Addition]:
    """``bands`` are those of the detectors that are analysed."""
    if missing := sorted(bands.keys() - files.keys()):
        raise InputError(
            f"--calibration has no envelope for {missing[0]}. Give one for each of "
            f"{', '.join(bands)}."
        )
    for detector, (low, high) in bands.items():
        (path, convention), det = files[detector], detector.lower()
        spline = {"model": "log_spline", "n_points": _SPLINE_POINTS}
        spline |= {"minimum_frequency": f"{low:g}", "maximum_frequency": f"{high:g}"}
        comment = (
            f"The priors are from {Path(path).name}, taken as a correction to the {convention}. "
            "The parameters correct the template."
        )
        yield Addition("calibration", {f"{det}_{name}": x for name, x in spline.items()}, comment)
        errors = Envelope.read(Path(path), convention).at(np.geomspace(low, high, _SPLINE_POINTS))
        for kind, rows in errors.items():
            for n, (mean, width) in enumerate(rows):
                name = f"{PREFIX}{kind}_{det}_{n}"
                normal = {f"{name}_mean": f"{mean:.5g}", f"{name}_var": f"{width**2:.5g}"}
                yield Addition("variable_params", {name: ""})
                yield Addition(f"prior-{name}", {"name": "gaussian", **normal})
