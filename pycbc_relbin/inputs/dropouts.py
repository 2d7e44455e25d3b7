"""Stretches of recorded strain in which the detector was off: NaN, zeros or one stuck value."""

import warnings

import numpy as np
from pycbc.types import TimeSeries

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError, RelbinWarning

_BLOCK_SECONDS = 1 / 16
_LEAST_SECONDS = 1.0  # a shorter stretch is a gate on a glitch
_PSD_SHARE = 0.02  # lowers a median PSD by 3%
_ABRUPT = 0.1  # of the usual spread, which a taper or a signal's ringdown ends far below


def check_finite(raw: TimeSeries, det: str) -> None:
    if np.isfinite(raw.numpy().sum()):
        return
    bad = float(raw.start_time) + np.flatnonzero(~np.isfinite(raw.numpy())) * raw.delta_t
    raise InputError(
        f"The strain of {det} is NaN or infinite between GPS {bad[0]:.3f} and {bad[-1]:.3f}, as "
        "it is when a detector is not observing. Choose start and end times that, with pad-data, "
        f"avoid this, or take {det} out of instruments."
    )


def check_live(raw: TimeSeries, det: str, pad: int, for_psd: bool) -> None:
    """Refuse constant strain where it would bias the PSD, and warn of it elsewhere.

    Zeros that the strain fades into pass: files of a signal without noise have them.
    ``pad`` seconds at each end are only there for the filters.
    """
    size = max(round(_BLOCK_SECONDS * raw.sample_rate), 2)
    seconds = size * raw.delta_t
    spread = np.ptp(raw.numpy()[: len(raw) // size * size].reshape(-1, size), axis=1)
    edges = np.flatnonzero(np.diff(np.r_[False, spread == 0, False]))
    runs = edges.reshape(-1, 2)
    runs = runs[(runs[:, 1] - runs[:, 0]) * seconds >= _LEAST_SECONDS]
    inside = np.diff(np.clip(runs * seconds, pad, raw.duration - pad)).sum()
    biases_psd = for_psd and inside > _PSD_SHARE * (raw.duration - 2 * pad)
    if not biases_psd:
        runs = runs[[_is_abrupt(spread, *run) for run in runs]]
    if not len(runs):
        return
    times = float(raw.start_time) + runs[:3] * seconds
    spans = " and ".join(f"from GPS {first:.3f} to {last:.3f}" for first, last in times)
    value = "zero" if raw[int(runs[0, 0]) * size] == 0 else "constant"
    cause = f"The strain of {det} is {value} {spans}, as it is when a detector is off."
    if biases_psd:
        raise InputError(
            f"{cause} A PSD estimated there would be too low. Choose psd-start-time and "
            f"psd-end-time that, with pad-data, avoid this, or take {det} out of instruments."
        )
    cure = "Choose start and end times that, with pad-data, avoid this, or gate its edges."
    warnings.warn(f"{cause} {cure}", RelbinWarning, stacklevel=2)


def _is_abrupt(spread: FloatArray, first: int, last: int) -> bool:
    """Whether the strain has its usual size up to the run of blocks, on each side that it has."""
    sides = [side for side in (spread[max(first - 2, 0) : first], spread[last:][:2]) if len(side)]
    if not sides:
        return False
    usual = np.median(spread[spread > 0])
    # A signal grows many times over, where noise keeps its level.
    is_noise = np.quantile(spread[spread > 0], 0.99) < 4 * np.quantile(spread[spread > 0], 0.25)
    return bool(is_noise and all(side.max() > _ABRUPT * usual for side in sides))
