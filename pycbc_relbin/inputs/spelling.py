"""From the ways people spell a section, an option or a value to the one way PyCBC reads.

PyCBC wants hyphens in some names and underscores in others, commas in some lists and spaces in
others, and takes a flag as set whatever its value, even ``false``. The options of the relbin
model itself pass through: the model reads those in any spelling.
"""

import re
from collections.abc import Iterable
from configparser import ConfigParser
from difflib import get_close_matches

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.paths import names_files, section_kind
from pycbc_relbin.inputs.text import NUMBER, plain, unquoted

SECTIONS = (
    "model",
    "data",
    "sampler",
    "variable_params",
    "static_params",
    "sampling_params",
    "jump_proposal",
    "calibration",
    "prior",
    "initial",
    "constraint",
    "waveform_transforms",
    "sampling_transforms",
)
_TAGGED = ("prior", "initial", "constraint", "waveform_transforms", "sampling_transforms")
_CUTOFFS = ("low-frequency-cutoff", "high-frequency-cutoff")
_FLAGS = {
    "model": (
        "normalize",
        "ignore-failed-waveforms",
        "det-frame-waveform",
        "no-save-data",
        "check-for-valid-times",
        "shift-psd-times-to-valid",
        "err-on-missing-detectors",
    ),
    "data": ("gate-overwhitened", "do-not-inject-from-file"),
    "sampler": ("no-save-state",),
    "waveform_transforms": ("do-not-redshift-mass",),
}
_SAMPLER_OPTIONS = (
    "checkpoint-interval checkpoint-signal effective-nsamples max-samples-per-chain thin-interval "
    "start-file inverse-temperatures-file betas-file logpost-function logl-function "
    "loglikelihood-function burn-in-test min-iterations ks-threshold effective-samples max-calls "
    "checkpoint_time_interval n_effective logl_max update_interval first_update_min_ncall "
    "first_update_min_eff vol_dec vol_check max_move"
)
_BOUND_OPTIONS = ("min", "max", "btype-min", "btype-max", "cyclic")

# A semicolon needs a space before it, or "H1;L1" would quietly lose a detector.
_QUOTE_OR_COMMENT = re.compile(r"""(?<!\w)(?:"[^"]*"|'[^']*')|((?:^|\s)[;#].*|#\s.*)""")


def without_comment(line: str) -> str:
    """``line`` up to the first ``#`` or ``;`` that starts a comment."""
    return _QUOTE_OR_COMMENT.sub(lambda match: "" if match[1] else match[0], line).rstrip()


def folded(name: str) -> str:
    """A form of ``name`` that is the same with hyphens and with underscores."""
    return name.replace("_", "-")


def section_name(name: str) -> str:
    """PyCBC's spelling of a section's name."""
    name = re.sub(r"\s*([+&])\s*", r"\1", plain(name).strip())
    key = folded(name).lower()
    for known in (*SECTIONS, "sampler-burn_in"):
        if key == folded(known):
            return known
        if known in _TAGGED and key.startswith(folded(known) + "-"):
            return f"{known}-{name[len(known) + 1 :]}"
    return name


def check_sections(names: Iterable[str]) -> None:
    """Refuse a near miss. Other names pass: PyCBC's workflows keep theirs in the same files."""
    for name in names:
        kind = section_kind(name)
        meant = [
            name.replace(kind, known, 1) for known in get_close_matches(kind, SECTIONS, 1, 0.8)
        ]
        if meant and kind not in SECTIONS:
            raise InputError(
                f"Nothing reads the section [{name}]. Did you mean [{meant[0]}]? If not, rename "
                "or remove it."
            )


def option_name(section: str, name: str) -> str:
    """PyCBC's spelling of an option's name."""
    kind = section_kind(section)
    name = plain(name).strip()
    if kind == "data":
        return folded(name).lower()
    if kind == "calibration":
        return name.replace("-", "_").lower()
    if kind in ("variable_params", "static_params"):
        return name.replace("-", "_")
    known = ["name", *_FLAGS.get(kind, ())]
    if kind == "model":
        known += _CUTOFFS
    elif kind == "sampler":
        known += _SAMPLER_OPTIONS.split()
    elif kind in ("prior", "initial"):
        params = section.partition("-")[2].split("+")
        known += [f"{option}-{param}" for option in _BOUND_OPTIONS for param in params]
        known += [f"{param}_{moment}" for moment in ("mean", "var") for param in params]
        known += ["cyclic_domain", "azimuthal_cyclic_domain", "file_path", "healpix_file"]
    elif kind == "constraint":
        known += ["constraint_arg", "principal_components_file"]
    elif kind.endswith("_transforms"):
        known += ["mass_lambda_file", "map_file"]
    exact = (option for option in known if folded(option) == folded(name))
    any_case = (option for option in known if folded(option).lower() == folded(name).lower())
    return next(exact, None) or next(any_case, name)


def option_value(section: str, option: str, value: str) -> str | None:
    """PyCBC's spelling of a value; None for a flag that is off, which PyCBC must not see."""
    if names_files(section, option):
        return value
    kind = section_kind(section)
    value = plain(value).strip()
    is_cyclic = kind in ("prior", "initial") and re.match(r"(azimuthal_)?cyclic[-_]", option)
    if is_cyclic or option in _FLAGS.get(kind, ()):
        return "" if _is_on(section, option, value) else None
    if kind == "data" or (kind == "model" and option in _CUTOFFS):
        return " ".join(_items(re.sub(r"\s*:\s*", ":", value)))
    if kind == "sampling_params" or (kind.endswith("_transforms") and option == "inputs"):
        return ", ".join(_items(value))
    if option == "name" and kind in _TAGGED:
        return unquoted(value).replace("-", "_")
    is_number = re.fullmatch(NUMBER, unquoted(value))
    return unquoted(value) if is_number or option in ("name", "approximant") else value


def is_flag(name: str) -> bool:
    own = ("optimize-fiducial", "marginalize-phase", "marginalize-distance", "earth-rotation")
    return folded(name) in own or any(folded(name) in flags for flags in _FLAGS.values())


def flag_state(value: str) -> bool | None:
    """Whether a flag with this value is on; None if the value says neither."""
    states = {**ConfigParser.BOOLEAN_STATES, "": True, "t": True, "y": True, "f": False, "n": False}
    return states.get(unquoted(value).lower())


def _items(value: str) -> list[str]:
    value = re.sub(r"^\[(.*)\]$", r"\1", unquoted(value))
    return [unquoted(item) for item in re.split(r"[\s,]+", value) if item]


def _is_on(section: str, option: str, value: str) -> bool:
    if (state := flag_state(value)) is None:
        raise InputError(f"[{section}] {option} = {value}: write true or false.")
    return state
