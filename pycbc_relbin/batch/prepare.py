"""From the user's configs to a batch, with mistakes found once here and not by every job."""

import contextlib
import copy
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pycbc.inference import sampler

from pycbc_relbin.adapter.arguments import Arguments
from pycbc_relbin.adapter.from_config import arguments_from_config, own_options
from pycbc_relbin.adapter.posing import fitting_waveform
from pycbc_relbin.batch import injections as tables
from pycbc_relbin.batch import layout, offline
from pycbc_relbin.batch.folder import Batch, StagedConfig, short_digest, stage_config
from pycbc_relbin.batch.manifest import Campaign, Manifest, Noise
from pycbc_relbin.batch.records import read_record
from pycbc_relbin.batch.remaining import make_ready, refuse_damaged, reopen
from pycbc_relbin.batch.resources import seconds_read
from pycbc_relbin.batch.setting_up import config_and_data
from pycbc_relbin.batch.simulate import noise_free_config
from pycbc_relbin.batch.work_folder import gather_work, is_whole
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.config import read_config, set_value
from pycbc_relbin.inputs.data import outline, read_data
from pycbc_relbin.pipeline import configs
from pycbc_relbin.pipeline.diagnosis import Findings, diagnose
from pycbc_relbin.pipeline.preflight import check_runnable
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store.event_record import read_event_record
from pycbc_relbin.store.evidence import stated_effective_samples
from pycbc_relbin.store.models import build_model, chosen_name, reading_config

_TRIALS = 3
_SHORT_DATA = 600  # seconds


def campaign_batch(cp: Any, injections: int | Path, noise: Noise, seed: int) -> Batch:
    """A campaign of so many draws from the prior, or of the injections in a file."""
    offline.use_bundled_earth_tables()
    _check_names(cp)
    cp = noise_free_config(cp)
    if isinstance(injections, Path):
        table = tables.load_injections(cp, injections)
        source = short_digest(injections)
    else:
        table, source = tables.draw_injections(cp, injections, seed), "prior"
    _check_first_injection(cp, table)
    staged = stage_config("campaign", cp)
    return Batch(
        Manifest(seed, (staged.setup,), Campaign(table.size, noise, source)), [staged], table
    )


def events_batch(
    configs_by_label: Mapping[str, Sequence[str | Path]], overrides: Sequence[str], seed: int
) -> Batch:
    """One analysis for each event, from its configs or examples."""
    staged = [_stage_event(label, names, overrides) for label, names in configs_by_label.items()]
    return Batch(Manifest(seed, tuple(each.setup for each in staged)), staged)


def _stage_event(label: str, names: Sequence[str | Path], overrides: Sequence[str]) -> StagedConfig:
    cp = configs.load(names, overrides)
    try:
        _check_names(cp)
        _check_without_data(cp)
        _try_short_data(cp)
    except InputError as error:
        raise InputError(f"{label}: {error}") from error
    staged = stage_config(label, cp)
    for path in filter(Path.is_file, map(Path, names)):
        if chosen := read_event_record(path.parent):
            setup = replace(staged.setup, bounds=chosen.bounds, notes=chosen.notes)
            return replace(staged, setup=setup)
    return staged


def analyses_to_do(folder: Path, batch: Batch) -> list[str]:
    """With each one's files made ready for its job."""
    manifest = batch.manifest
    for name in manifest.names:
        refuse_damaged(folder, name)
    for staged in () if manifest.campaign else batch.configs:
        if _has_too_few_samples(folder, staged):
            reopen(folder, staged.setup.name)
    said_done = {name for name in manifest.names if read_record(folder, name).status == "done"}
    left = [name for name in manifest.names if make_ready(folder, manifest, name)]
    for name in left:
        gather_work(folder, manifest, name)
    if lost := [manifest.label(name) for name in left if name in said_done]:
        others = f" and {len(lost) - 1} more" * (len(lost) > 1)
        message = (
            f"The posterior or the report of {lost[0]}{others} is gone, and will be made again."
        )
        warnings.warn(message, RelbinWarning, stacklevel=2)
    return left


def _has_too_few_samples(folder: Path, staged: StagedConfig) -> bool:
    if not is_whole(path := folder / layout.inference_file(staged.setup.name)):
        return False
    findings = Findings(effective_samples=stated_effective_samples(path))
    return diagnose(findings, staged.config, {}) is not None


def rehearse(folder: Path, manifest: Manifest, left: Sequence[str]) -> None:
    """Set up one of a campaign's ``left`` analyses, and so load all that forked workers need.

    Raises InputError if none has finished and the first few cannot be set up: the config is then
    to blame.
    """
    errors = []
    with contextlib.chdir(folder), warnings.catch_warnings(), seeded(0):
        warnings.simplefilter("ignore")  # the injection's own job will record them
        for name in left[:_TRIALS]:
            try:
                with reading_config("injection"):
                    cp, given = config_and_data(manifest, name)
                model = build_model(cp, **given)
                with tempfile.TemporaryDirectory() as scratch, reading_config("sampler"):
                    sampler.load_from_config(cp, model, output_file=f"{scratch}/trial.hdf")
                return
            except Exception as error:  # it may be the fault of this injection alone
                errors.append(error)
    if len(left) == len(manifest.names):
        causes = "\n".join(dict.fromkeys(map(str, errors)))
        raise InputError(f"None of the first injections can be set up. {causes}") from errors[0]


def fails_only_here(manifest: Manifest, name: str) -> bool:
    """In a job: whether its config now fails the checks that it passed when the batch was made.

    It does on a machine that lacks a waveform's data files, a plugin or a package.
    """
    setup = manifest.setup(name)
    if not all(path.exists() for path in setup.files):
        return True
    is_as_written = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp = read_config([setup.config])
            is_as_written = stage_config(setup.label, cp).setup.digest == setup.digest
            _check_names(cp)
            if manifest.campaign:
                _check_first_injection(cp, tables.read_injections(layout.INJECTIONS))
            else:
                _check_without_data(cp)
    except Exception:
        return is_as_written
    return False


def _check_first_injection(cp: Any, table: Any) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        first, path = copy.deepcopy(cp), Path(scratch, "injection.hdf")
        tables.write_injections(path, table[:1])
        set_value(first, "data", "injection-file", str(path))  # for FROM_INJECTION
        _check_without_data(first)


def _check_names(cp: Any) -> None:
    chosen_name(cp, "model", ["relbin"])
    check_runnable(cp)


def _check_without_data(cp: Any) -> None:
    spans, band = outline(cp)
    clean, _ = arguments_from_config(cp, "data", data={}, psds={}, given={})
    with seeded(0):
        prior, static = tables.read_prior(clean)
        given = {"prior": prior, "static_params": static} | own_options(clean)
        given["waveform_transforms"] = tables.waveform_transforms(clean)
        arguments = Arguments.of(prior.variable_args, given)
        arguments.for_base_class()
        fitting_waveform(arguments.parameters, arguments.options, spans, band)


def _try_short_data(cp: Any) -> None:
    """Read an event's data if that is quick and needs no server: a wrong channel shows only so."""
    if cp.has_option("model", "check-for-valid-times") or any(
        cp.has_option("data", option) for option in ("frame-type", "frame-cache")
    ):
        return
    if seconds_read(cp) <= _SHORT_DATA:
        read_data(cp)
