"""The model's arguments from a config, with the data read by our own readers."""

from dataclasses import replace
from typing import Any

from pycbc import distributions, transforms
from pycbc.inference.models.base import BaseModel

from pycbc_relbin.adapter.fixed_samples import has_tables, random_state
from pycbc_relbin.adapter.parameters import PLACEHOLDER
from pycbc_relbin.adapter.preparation import Preparation
from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.data import read_data
from pycbc_relbin.inputs.section import cutoffs, injection_file, without_files
from pycbc_relbin.inputs.spelling import check_sections, section_name
from pycbc_relbin.options import BASE_OPTIONS, Options
from pycbc_relbin.seeding import seeded

_FOR_PYCBC = (
    "name",
    "check_for_valid_times",
    "shift_psd_times_to_valid",
    "err_on_missing_detectors",
    "det_frame_waveform",
)


def own_options(cp: Any) -> dict[str, str]:
    """What ``[model]`` holds beyond the options that PyCBC reads."""
    theirs = {*BASE_OPTIONS, *_FOR_PYCBC}
    return {name: text for name, text in cp.items("model") if name.replace("-", "_") not in theirs}


def arguments_from_config(
    cp: Any, section: str, data: Any, psds: Any, given: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """A config that PyCBC's ``from_config`` can read, and the keywords to go with it."""
    check_sections(name for name in map(section_name, cp.sections()) if name != section)
    clean = without_files(cp, section)
    # Only to find mistakes before the slow reading.
    Options.parse({n: v for n, v in own_options(clean).items() if n not in given}, quietly=True)
    if not clean.has_option("model", "low-frequency-cutoff"):
        raise InputError("[model] has no low-frequency-cutoff: add one, in Hz.")
    for option in ("low-frequency-cutoff", "high-frequency-cutoff"):
        cutoffs(clean, option)  # PyCBC's own error would not name it
    arguments = dict(given)
    if data is None or psds is None:
        data, psds = read_data(cp, section)
    if "injection_file" not in arguments:
        arguments["injection_file"] = injection_file(cp, section)
    return clean, arguments | {"data": data, "psds": psds}


def preparation_from_config(cp: Any, known: Preparation, owns_data: bool) -> Preparation:
    """For the config of `arguments_from_config`, out of which it takes a submodel's prior."""
    known = replace(known, submodel=_take_submodel_prior(cp), owns_data=owns_data)
    if known.random_state is None and has_tables(cp):
        return replace(known, random_state=random_state())
    return known


def read_waveform_transforms(cp: Any) -> list[Any]:
    if not cp.get_subsections("waveform_transforms"):
        return []
    return list(transforms.read_transforms_from_config(cp, "waveform_transforms"))


def _take_submodel_prior(cp: Any) -> tuple[Any, list[Any]] | None:
    """Sections that tell a submodel where to search. PyCBC allows it no prior of its own."""
    if not cp.has_section("static_params") or PLACEHOLDER not in cp["static_params"].values():
        return None
    derived = read_waveform_transforms(cp)
    prior = None
    if cp.get_subsections("prior"):
        names = [
            name
            for each in distributions.read_distributions_from_config(cp, "prior")
            for name in each.params
        ]
        covered = {*names, *(name for transform in derived for name in transform.outputs)}
        if missing := [
            n for n, value in cp.items("static_params") if value == PLACEHOLDER and n not in covered
        ]:
            raise InputError(
                f"A submodel's prior sections leave out {', '.join(missing)}: add them, or remove "
                "the others."
            )
        with seeded(0):
            prior = BaseModel.prior_from_config(cp, names, {}, "prior", "constraint")
    for name in cp.sections():
        if name.split("-")[0] in ("prior", "constraint", "waveform_transforms"):
            cp.remove_section(name)
    return prior, derived
