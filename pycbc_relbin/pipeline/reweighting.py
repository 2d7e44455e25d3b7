"""A finished analysis under another waveform, calibration or prior.

The new analysis has the old one's data. Its first draws follow the old posterior, and the sampler
goes on from those until their weights are even enough.
"""

import re
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pycbc.conversions import mchirp_from_mass1_mass2

from pycbc_relbin.adapter.preparation import EarlierResult
from pycbc_relbin.arrays import Samples
from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.config import read_config, strain_files, write_config
from pycbc_relbin.inputs.section import cutoffs
from pycbc_relbin.inputs.spelling import folded
from pycbc_relbin.pipeline import choices
from pycbc_relbin.pipeline.products import POSTERIOR
from pycbc_relbin.pipeline.runner import RunFlags, run_in_folder
from pycbc_relbin.sampling.weighted_draws import read_weighted_draws
from pycbc_relbin.store.kept_inputs import config_of
from pycbc_relbin.store.models import copy_config, saved_keywords
from pycbc_relbin.store.samples import count, open_result, point, read_samples
from pycbc_relbin.waveforms import lal_settings
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.probe import domain_of, examine


def reweight(
    source: Path,
    folder: Path,
    flags: RunFlags,
    approximant: str | None,
    calibration: Sequence[str],
    overrides: Sequence[str],
) -> None:
    """``source`` is the folder of the finished analysis, or its posterior file."""
    path = source if source.is_file() else source / POSTERIOR
    if not path.is_file():
        raise InputError(f"{source} has no {POSTERIOR}. Name the folder of one finished analysis.")
    if not (approximant or calibration or overrides):
        raise InputError("Nothing would change. Give --approximant, --calibration or overrides.")
    if folder.resolve() == path.parent.resolve():
        raise InputError(f"--output-dir {folder} holds the old analysis. Name a new folder.")
    cp, rows = copy_config(config_of(path)), read_samples(path, flags.seed)
    if (name := cp.get("model", "name")) != "relbin":
        raise InputError(f"{path} is of [model] name = {name}, and reweight needs relbin. Use run.")
    given = {name: x for name, x in saved_keywords(cp, path).items() if name in ("data", "psds")}
    if cp.get("sampler", "name") != "relbin":  # no other can start from a posterior
        cp.remove_section("sampler")
        cp.read_dict({"sampler": {"name": "relbin"}})
    if approximant:
        _change_waveform(cp, approximant, rows, min(_bands(cp, given).values())[0])
    if calibration:
        _change_calibration(cp, choices.envelope_files(calibration), given)
    if any(word.lower().startswith("data:") or "cutoff" in word for word in overrides):
        given = {}
    elif given and not all(each.exists() for each in strain_files(cp)):
        _remove(cp, "data", [n for n in cp.options("data") if n.startswith(("frame", "hdf"))])
    with open_result(path) as file:
        if "loglr" not in rows:
            rows["loglr"] = rows["loglikelihood"] - file[file.samples_group].attrs["lognl"]
        earlier = EarlierResult(rows, *read_weighted_draws(file))
    run_in_folder(_overridden(cp, overrides), folder, flags, given=given, earlier=earlier)


def _overridden(cp: Any, overrides: Sequence[str]) -> Any:
    """Through a file, so that it is checked as any config is."""
    with tempfile.TemporaryDirectory(prefix="pycbc_relbin-") as scratch:
        write_config(cp, path := Path(scratch, "config.ini"), {})
        return read_config([path], overrides)


def _change_waveform(cp: Any, approximant: str, rows: Samples, low: float) -> None:
    """The spins keep their reference frequency, and so their meaning."""
    domain_of({"approximant": approximant})
    static = dict(cp.items("static_params"))
    was_in_time = domain_of(static) == "time"
    f_ref = float(static.get("f_ref") or 0) or float(static.get("f_lower") or low)
    settings = [name for name in static if name.startswith(lal_settings.PREFIX)]
    _remove(cp, "static_params", [*choices.OF_A_WAVEFORM_IN_TIME, *settings])
    _remove(cp, "model", [n for n in cp.options("model") if folded(n) == "stand-in"])
    example = {name: _number(text) for name, text in static.items()} | point(rows, count(rows) // 2)
    chirp_mass = mchirp_from_mass1_mass2(example["mass1"], example["mass2"])
    start = choices.waveform_start(approximant, low, 2 * chirp_mass)
    _add(cp, [choices.Addition("static_params", {"approximant": approximant, "f_ref": f_ref})])
    if was_in_time or "taper" in start.options:
        _add(cp, [start])
    if "ignore-failed-waveforms" not in map(folded, cp.options("model")):
        _add(cp, choices.on_failed_waveforms(approximant))
    for option in [n for n in cp.options("model") if folded(n) == "marginalize-vector-params"]:
        names = re.split(r"[\s,]+", cp.get("model", option))
        new = {name: _number(text) for name, text in cp.items("static_params")}
        band = low, 8 * low
        if "inclination" in names and not examine(new, [example | new], band, [], 1 / 8).separable:
            cp.set("model", option, ", ".join(n for n in names if n != "inclination"))


def _change_calibration(cp: Any, files: dict[str, tuple[str, str]], given: dict[str, Any]) -> None:
    cp.remove_section("calibration")
    for section in [name for name in cp.sections() if name.startswith(f"prior-{PREFIX}")]:
        cp.remove_section(section)
    for section in ("variable_params", "static_params"):
        _remove(cp, section, [name for name in cp.options(section) if name.startswith(PREFIX)])
    bands = _bands(cp, given)
    if idle := sorted(files.keys() - bands.keys()):
        raise InputError(f"--calibration names {idle[0]}, but the data are of {', '.join(bands)}.")
    _add(cp, choices.calibration_additions(files, bands))


def _bands(cp: Any, given: dict[str, Any]) -> dict[str, tuple[float, float]]:
    lows, highs = (cutoffs(cp, f"{end}-frequency-cutoff") for end in ("low", "high"))
    nyquist = cp.getfloat("data", "sample-rate", fallback=2048) / 2
    names = list(given.get("data", ())) or cp.get("data", "instruments").split()
    return {det: (lows[det], highs[det] or nyquist) for det in names}


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _add(cp: Any, additions: Iterable[choices.Addition]) -> None:
    for section, options, _ in additions:
        cp.read_dict({section: options})


def _remove(cp: Any, section: str, options: Iterable[str]) -> None:
    for option in options:
        cp.remove_option(section, option)
