"""From ``[data]`` to each detector's strain and PSD in the frequency domain.

The steps, their order and, for clean input, every bit of the result are those of PyCBC's
``BaseGaussianNoise.from_config``.
"""

import argparse
import warnings
from configparser import ConfigParser
from pathlib import Path

import numpy as np
import pycbc.psd
from pycbc.inference.models.data_utils import NoValidDataError, detectors_with_valid_data
from pycbc.inject import InjectionSet
from pycbc.strain import apply_gates_to_fd, gate_data, gates_from_cli, psd_gates_from_cli
from pycbc.types import FrequencySeries, TimeSeries

from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.checks import checked_band
from pycbc_relbin.inputs.config import tidy
from pycbc_relbin.inputs.section import (
    blaming,
    cutoffs,
    data_options,
    detector_options,
    without_files,
)
from pycbc_relbin.inputs.spectra import psd_from_file, read_spectrum
from pycbc_relbin.inputs.strain import conditioned_strain

_Series = dict[str, FrequencySeries]
_Span = tuple[int, int]
_Band = tuple[float, float]
_Gates = list[tuple[float, float, float]]  # centre, half-width and taper, in seconds

# With fewer, a signal is in a quarter of the segments or more, and the estimate scatters by half.
_LEAST_SEGMENTS = 4


def read_data(cp: ConfigParser, section: str = "data") -> tuple[_Series, _Series]:
    """The data and the PSDs, each by detector. The cut-offs come from ``[model]``.

    Raises
    ------
    InputError
        If an option or a file is at fault.
    """
    cp = tidy(cp)
    # Find what can be found in the options before any of the slow work.
    options, detectors, bands = _checked_options(cp, section)
    data, psds = {}, {}
    for det, (span, psd_span) in _times(cp, options).items():
        with blaming(f"Cannot prepare the data of {det} as [{section}] asks"):
            data[det], psds[det] = _read_detector(detectors[det], det, span, psd_span, bands[det])
    return data, psds


def outline(cp: ConfigParser) -> tuple[dict[str, _Span], _Band]:
    """Each detector's GPS span, and the network's band. All is checked but the strain itself."""
    options, detectors, bands = _checked_options(tidy(cp), "data")
    for det, one in detectors.items():
        for option, path in {"psd-file": one.psd_file, "asd-file": one.asd_file}.items():
            if path:
                read_spectrum(Path(path), option, *bands[det], det, one.psd_column)
    lows, highs = zip(*bands.values(), strict=True)
    return _spans(options), (min(lows), max(highs))


def _checked_options(
    cp: ConfigParser, section: str
) -> tuple[argparse.Namespace, dict[str, argparse.Namespace], dict[str, _Band]]:
    """Those of all detectors together and of each, and each one's band."""
    options = data_options(cp, section)
    filled = without_files(cp, section)
    low, high = (cutoffs(filled, f"{end}-frequency-cutoff") for end in ("low", "high"))
    detectors = {det: detector_options(cp, section, options, det) for det in options.instruments}
    bands = {}
    for det, one in detectors.items():
        bands[det] = checked_band(det, low[det], high[det], one.sample_rate / 2)
        if (one.psd_inverse_length or 0) < 0:
            raise InputError(f"psd-inverse-length of {det} is negative. Give a time in seconds.")
        if (one.strain_high_pass or 0) > low[det]:
            raise InputError(
                f"strain-high-pass of {det} is {one.strain_high_pass:g} Hz, above "
                f"low-frequency-cutoff, {low[det]:g} Hz: the data would lack signal that the "
                "waveform has. Lower it, or raise the cut-off."
            )
    return options, detectors, bands


def _spans(options: argparse.Namespace) -> dict[str, _Span]:
    return {d: (options.gps_start_time[d], options.gps_end_time[d]) for d in options.instruments}


def _times(cp: ConfigParser, options: argparse.Namespace) -> dict[str, tuple[_Span, _Span | None]]:
    """For each detector to be used, the GPS span to analyse and any other span for the PSD."""
    starts, ends = options.psd_start_time, options.psd_end_time
    for det in options.instruments:
        if (starts or ends) and None in (starts[det], ends[det]):
            raise InputError(f"Give {det} both psd-start-time and psd-end-time, or give neither.")
    spans = _spans(options)
    psd_spans = {det: (starts[det], ends[det]) for det in spans} if starts else {}
    if cp.has_option("model", "check-for-valid-times"):
        spans = _observing(cp, options, spans, may_shift=False)
        if psd_spans:
            may_shift = cp.has_option("model", "shift-psd-times-to-valid")
            psd_spans = _observing(cp, options, {det: psd_spans[det] for det in spans}, may_shift)
            spans = {det: spans[det] for det in psd_spans}
    return {det: (span, psd_spans.get(det)) for det, span in spans.items()}


def _observing(
    cp: ConfigParser, options: argparse.Namespace, spans: dict[str, _Span], may_shift: bool
) -> dict[str, _Span]:
    try:
        valid: dict[str, _Span] = detectors_with_valid_data(
            list(spans),
            {det: start for det, (start, _) in spans.items()},
            {det: end for det, (_, end) in spans.items()},
            pad_data=options.pad_data,
            err_on_missing_detectors=cp.has_option("model", "err-on-missing-detectors"),
            shift_to_valid=may_shift,
            segment_name=options.dq_segment_name,
            source=options.dq_source,
            server=options.dq_server,
            veto_definer=options.veto_definer,
        )
    except NoValidDataError as error:
        raise InputError(f"check-for-valid-times: {error}. Choose other times.") from None
    if not valid:
        raise InputError("check-for-valid-times: no detector was observing. Choose other times.")
    return valid


def _read_detector(
    options: argparse.Namespace,
    det: str,
    span: _Span,
    psd_span: _Span | None,
    band: _Band,
) -> tuple[FrequencySeries, FrequencySeries]:
    gates, psd_gates = (read(options).get(det, []) for read in (gates_from_cli, psd_gates_from_cli))
    _warn_of_idle_gates("gate", det, gates, span)
    strain = conditioned_strain(options, det, *span, bool(options.psd_estimation and not psd_span))
    _warn_of_idle_injections(options, det, span)
    if gates and not options.gate_overwhitened:
        strain = gate_data(strain, gates)
    data = strain.to_frequencyseries()

    if options.psd_estimation:
        _warn_of_idle_gates("psd-gate", det, psd_gates, psd_span)
        if psd_span:
            strain = gate_data(conditioned_strain(options, det, *psd_span, for_psd=True), psd_gates)
        if options.psd_segment_length > strain.duration:
            raise InputError(
                f"psd-segment-length of {det} is {options.psd_segment_length:g} s, but the PSD is "
                f"estimated from {strain.duration:g} s. Shorten it, or widen psd-start-time and "
                "psd-end-time."
            )
        psd = _pycbc_psd(options, data, strain)
        _warn_of_few_segments(options, det, psd_span or span, span)
        psd.psd_segment = (strain.start_time, strain.end_time)
    elif options.psd_model:
        psd = _pycbc_psd(options, data, None)
    else:
        psd = psd_from_file(options, data, *band, det)

    if gates and options.gate_overwhitened:
        # PyCBC's own function for this loses the detectors that have no gate.
        data = apply_gates_to_fd({det: data / psd}, {det: gates})[det]
        data.data[:] *= np.where(np.isinf(psd.numpy()), 0, psd.numpy())
    return data, psd


def _pycbc_psd(
    options: argparse.Namespace, data: FrequencySeries, strain: TimeSeries | None
) -> FrequencySeries:
    low = options.low_frequency_cutoff
    return pycbc.psd.from_cli(options, len(data), data.delta_f, low, strain, precision="double")


def _warn_of_few_segments(
    options: argparse.Namespace, det: str, psd_span: _Span, span: _Span
) -> None:
    """Warn if Welch's estimate rests on too few independent segments to outvote a signal."""
    length, stride = options.psd_segment_length, options.psd_segment_stride
    count = options.psd_num_segments or int((psd_span[1] - psd_span[0] - length) // stride) + 1
    seconds = length + (count - 1) * min(stride, length)
    if seconds >= _LEAST_SEGMENTS * length:
        return
    if psd_span[0] < span[1] and span[0] < psd_span[1]:
        harm = "They overlap the analysed data, so the PSD can absorb the signal and bias"
    else:
        harm = "So few make a PSD whose scatter can bias"
    also = ", and raise or remove psd-num-segments" if options.psd_num_segments else ""
    warnings.warn(
        f"The PSD of {det} is estimated from only {seconds:g} s, in segments of {length:g} s. "
        f"{harm} the posterior. Set psd-start-time and psd-end-time at least "
        f"{2 * _LEAST_SEGMENTS * length:g} s apart{also}, or give a psd-file.",
        RelbinWarning,
        stacklevel=2,
    )


def _warn_of_idle_gates(option: str, det: str, gates: _Gates, span: _Span | None) -> None:
    for time, half_width, taper in gates:
        if span is None:
            reason = "it needs psd-start-time and psd-end-time"
        elif not span[0] < time + half_width + taper or not time - half_width - taper < span[1]:
            reason = f"the data run from GPS {span[0]} to {span[1]}, and a gate takes a GPS time"
        else:
            continue
        message = f"The {option} of {det} at {time:.3f} does nothing: {reason}."
        warnings.warn(message, RelbinWarning, stacklevel=2)


def _warn_of_idle_injections(options: argparse.Namespace, det: str, span: _Span) -> None:
    if not options.injection_file:
        return
    times = np.array(InjectionSet(options.injection_file).end_times(), dtype=float)
    if not np.any((times > span[0]) & (times < span[1])):
        warnings.warn(
            f"No injection of {options.injection_file} merges within the data of {det}, GPS "
            f"{span[0]} to {span[1]}. Check its tc, and trigger-time.",
            RelbinWarning,
            stacklevel=2,
        )
