"""One detector's strain, recorded or simulated, conditioned by PyCBC.

The raw samples are made here, where the reading can be tolerant and the checks precise. They
reach PyCBC's filters, injections and gates as an HDF store in memory, so the result is PyCBC's.
"""

import argparse
import copy
import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pycbc.psd
import pycbc.strain
from pycbc.inference.models.data_utils import strain_from_cli_multi_ifos
from pycbc.inject import InjectionSet
from pycbc.noise.reproduceable import BLOCK_SAMPLES, colored_noise
from pycbc.types import FrequencySeries, TimeSeries

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.dropouts import check_finite, check_live
from pycbc_relbin.inputs.frames import plain_names, read_strain
from pycbc_relbin.inputs.section import blaming
from pycbc_relbin.inputs.spectra import read_spectrum
from pycbc_relbin.inputs.tables import read_table

MAX_SAMPLES = 2**29  # 4 GiB for each copy; 36 hours at 4096 Hz
_SOURCES = ("frame_files", "frame_cache", "fake_strain", "fake_strain_from_file")


def conditioned_strain(
    options: argparse.Namespace, det: str, start: int, end: int, for_psd: bool = False
) -> TimeSeries:
    """What ``pycbc.strain.from_cli`` gives between two GPS times, for one detector's options.

    ``for_psd`` says that the PSD will be estimated from it.
    """
    if not 0 < (end - start) * options.sample_rate <= MAX_SAMPLES:
        raise InputError(
            f"The data of {det} would run from {start} to {end} at {options.sample_rate:g} Hz; "
            f"there must be 1 to {MAX_SAMPLES:,} samples. Check sample-rate and the start and end "
            "times, which count from trigger-time if that is given."
        )
    if options.injection_file:
        with blaming(f"injection-file {options.injection_file} is not a PyCBC injection file"):
            InjectionSet(options.injection_file)
    options = copy.copy(options)
    options.gps_start_time, options.gps_end_time = start, end
    if options.gating_file:  # PyCBC gives it to numpy's loadtxt, which takes lines too
        options.gating_file = _gating_lines(Path(options.gating_file)) or None
    store = _raw_store(options, det, start - options.pad_data, end + options.pad_data, for_psd)
    if store is not None:
        vars(options).update(dict.fromkeys(_SOURCES), hdf_store=store)
    with plain_names(options.injection_frame_files or []) as names:
        options.injection_frame_files = names or None
        if options.frame_type:  # a download, which is worth PyCBC's retries
            strain = strain_from_cli_multi_ifos(options, [det], precision="double")[det]
        else:
            strain = pycbc.strain.from_cli(options, precision="double")
    if not np.isfinite(strain.numpy().sum()):
        raise InputError(
            f"The strain of {det} from {start} to {end} has NaN once filtered and injected into. "
            "Check the injections, and that the detector was observing throughout."
        )
    return strain


def _gating_lines(path: Path) -> list[str]:
    gates = read_table(path, "the GPS time, the half-width and the taper of a gate", width=3).values
    if not np.isfinite(gates).all():
        raise InputError(f"gating-file {path} has NaN or infinite values. Correct them.")
    return [" ".join(map(repr, gate)) for gate in gates.tolist()]


def _raw_store(
    options: argparse.Namespace, det: str, start: int, end: int, for_psd: bool
) -> io.BytesIO | None:
    """None if the strain is best left to PyCBC."""
    paths = options.frame_files or options.frame_cache
    if paths or options.hdf_store:
        paths = paths or [options.hdf_store]
        raw = read_strain(paths, options.channel_name, start, end, options.frame_sieve)
        check_finite(raw, det)
        check_live(raw, det, options.pad_data, for_psd)
        _check_rate(options, det, raw.sample_rate)
    elif options.frame_type:
        return None
    else:
        rate = options.fake_strain_sample_rate
        _check_rate(options, det, rate)
        # At other rates the samples may not fall on whole seconds, as a store's do.
        if options.fake_strain == "zeroNoise" or BLOCK_SAMPLES % rate:
            return None
        raw = _simulated_noise(options, det, start, end)
    store = io.BytesIO()
    with h5py.File(store, "w") as file:
        channel = file.create_group(options.channel_name)
        channel["0"] = raw.numpy()
        channel["segments/start"], channel["segments/end"] = [start], [end]
    return store


def _check_rate(options: argparse.Namespace, det: str, raw_rate: float) -> None:
    factor = raw_rate / options.sample_rate
    if round(factor) < 1 or not np.isclose(factor, round(factor), rtol=1e-4):
        raise InputError(
            f"sample-rate of {det} is {options.sample_rate:g} Hz. Choose one that divides the "
            f"rate of its files or fake-strain-sample-rate, {raw_rate:g} Hz."
        )


def _simulated_noise(options: argparse.Namespace, det: str, start: int, end: int) -> TimeSeries:
    delta_f, low = 1.0 / options.fake_strain_filter_duration, options.fake_strain_flow
    grid = (round(options.sample_rate / delta_f) // 2 + 1, delta_f, low)
    if options.fake_strain_from_file:
        path = Path(options.fake_strain_from_file)
        band = low, options.sample_rate / 2
        spectrum = read_spectrum(path, "fake-strain-from-file", *band, det, options.psd_column)
        if spectrum.frequencies[0] > low:
            raise InputError(
                f"fake-strain-from-file {path} starts at {spectrum.frequencies[0]:g} Hz. "
                f"Raise fake-strain-flow, which is {low:g} Hz, to that."
            )
        psd = pycbc.psd.from_numpy_arrays(*spectrum.without_notches(), *grid)
    else:
        psd = pycbc.psd.from_string(options.fake_strain, *grid, **options.fake_strain_extra_args)
    return colored_noise(
        _QuicklyIndexed(psd, delta_f=delta_f),
        start,
        end,
        seed=options.fake_strain_seed,
        sample_rate=options.fake_strain_sample_rate,
        low_frequency_cutoff=low,
        filter_duration=1.0 / delta_f,
    )


class _QuicklyIndexed(FrequencySeries):
    """`colored_noise` visits a copy of its PSD sample by sample, and spends most of its time so."""

    def copy(self) -> "_QuicklyIndexed":
        return _QuicklyIndexed(self, delta_f=self.delta_f)

    def __getitem__(self, index: Any) -> Any:
        return self._data[index] if type(index) is int else super().__getitem__(index)

    @property
    def data(self) -> Any:
        return self._data
