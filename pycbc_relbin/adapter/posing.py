"""The problem that tuning is given: the data's useful band, the waveform and the detectors."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.inference.models.gaussian_noise import BaseGaussianNoise

from pycbc_relbin.adapter.parameters import Parameters
from pycbc_relbin.arrays import ComplexArray, Params
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.likelihood.phase_and_distance import FULL_TURN
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.observation import Channel, Observation
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.prior.joint import QuickPrior
from pycbc_relbin.prior.space import OVERALL_PHASE, Space
from pycbc_relbin.tuning.agreement import stops_at_f_final
from pycbc_relbin.tuning.problem import Problem
from pycbc_relbin.waveforms.calibration import check_calibration
from pycbc_relbin.waveforms.generator import Grid, has_generator
from pycbc_relbin.waveforms.lal_errors import lal_reason
from pycbc_relbin.waveforms.network import Network
from pycbc_relbin.waveforms.probe import examine, falls_with_distance
from pycbc_relbin.waveforms.stand_in import is_slow, usual_stand_in, with_stand_in
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES, Waveform


def pose_problem(parameters: Parameters, options: Options, model: BaseGaussianNoise) -> Problem:
    """``model`` has the whitened data, the gates and the calibration models."""
    observation, gates = _observation(model), model.gates
    space, marginalization = parameters.space, parameters.marginalization
    spans = {c.name: (c.epoch, c.epoch + 1 / c.delta_f) for c in observation.channels}
    waveform, examples = fitting_waveform(parameters, options, spans, observation.band)
    waveform = _with_any_stand_in(waveform, examples, options, observation)
    observation = replace(observation, chirp_time=_chirp_time(examples, observation.band[0]))
    middle = sum(space.range_of("tc")) / 2
    _warn_of_a_late_start(observation, space.static.get("f_lower") or 0)
    if gates:
        if options.noise_seed is not None:
            raise InputError(
                "Noise in the summary data cannot be gated: remove noise-seed, or gate from [data]."
            )
        observation = _gating_templates(observation, gates)
    if waveform.domain == "frequency":
        observation = _where_there_is_signal(observation, waveform, space, examples)
    if "coa_phase" in marginalization.priors:
        waveform = waveform.marginalizing_phase()
        space = _with_phase(space, waveform)
    if waveform.domain != "detector":
        network = Network.of(observation.names, space.static, middle)
    elif option := options.varying_response:
        raise InputError(f"{waveform.approximant} has its own detector response: remove {option}.")
    else:
        network = Network.of_own_response(len(observation.names), middle)
        observation = replace(observation, own_carriers=True)
    models = check_calibration(model.recalibration, observation.names, examples[0])
    finite_arms = options.counts_arms(network.has_long_arms)
    experiment = Experiment(
        observation,
        waveform,
        network,
        models,
        options.earth_rotation,
        options.noise_seed,
        finite_arms,
    )
    scales = not space.parents("distance") or falls_with_distance(
        waveform.at_given_phase(), examples, observation.band
    )
    return Problem(experiment, space, marginalization, options, scales)


def fitting_waveform(
    parameters: Parameters,
    options: Options,
    spans: Mapping[str, tuple[float, float]],
    band: tuple[float, float],
) -> tuple[Waveform, list[Params]]:
    """The waveform and draws from the prior, if they suit data of these GPS spans and this band."""
    space, marginalization = parameters.space, parameters.marginalization
    _check_time("tc", space.range_of("tc"), spans)
    if (reference := options.fiducial_params.get("tc")) is not None:
        _check_time("tc_ref", (reference, reference), spans)
    examples = list(space.points(space.draws(24, np.random.default_rng(0))))
    delta_f = 1 / max(stop - start for start, stop in spans.values())
    waveform = examine(space.static, examples, band, list(spans), delta_f)
    if "inclination" in marginalization.priors and not waveform.separable:
        raise InputError(
            "inclination cannot be marginalised: with precession or higher modes it changes the "
            f"shape of {waveform.approximant}. Take it out of marginalize_vector_params."
        )
    if "distance" in marginalization.priors and not falls_with_distance(waveform, examples, band):
        raise InputError(
            f"distance cannot be marginalised: it changes the shape of {waveform.approximant}. "
            "Sample it."
        )
    return waveform, examples


def _with_any_stand_in(
    waveform: Waveform, examples: list[Params], options: Options, observation: Observation
) -> Waveform:
    """Simulated noise belongs to one quadrature, which two models cannot share."""
    name = options.stand_in
    if name is None and is_slow(waveform) and options.noise_seed is None:
        name = usual_stand_in(waveform, examples)
    if not name:
        return waveform
    grid = observation.channels[0].grid
    return with_stand_in(waveform, name, examples, observation.band, (grid.delta_f, grid.delta_t))


def _observation(model: BaseGaussianNoise) -> Observation:
    channels = (
        Channel(
            name=det,
            delta_f=float(series.delta_f),
            epoch=float(series.start_time),
            first=model.kmin[det],
            stop=model.kmax[det],
            whitened=model.whitened_data[det].numpy(),
            weight=model.weight[det].numpy(),
        )
        for det, series in model.data.items()
    )
    return Observation(tuple(channels))


def _chirp_time(examples: list[Params], frequency: float) -> float:
    masses = [(p["mass1"], p["mass2"]) for p in examples if p.get("mass1") and p.get("mass2")]
    return max((float(tau0_from_mass1_mass2(*pair, frequency)) for pair in masses), default=0.0)


def _gating_templates(observation: Observation, gates: Any) -> Observation:
    channels = []
    for channel in observation.channels:
        end = channel.epoch + 1 / channel.delta_f
        inside = tuple(
            (time, half_width, taper)
            for time, half_width, taper in gates.get(channel.name, ())
            if channel.epoch - half_width - taper < time < end + half_width + taper
        )
        channels.append(channel.gating_templates(inside) if inside else channel)
    return replace(observation, channels=tuple(channels))


def _generated_plus(waveform: Waveform, examples: list[Params], grid: Grid) -> ComplexArray:
    """h+ from PyCBC's generator, at the first example for which that works."""
    for params in examples if has_generator(waveform.approximant) else ():
        with lal_reason(), suppress(*WAVEFORM_FAILURES):
            return waveform.generated(params, grid)[0]
    return np.empty(0, dtype=complex)


def _with_phase(space: Space, waveform: Waveform) -> Space:
    if waveform.phase == "overall" and not waveform.separable:
        if (
            "coa_phase" in space.quantiles
        ):  # as in marginalized_phase, the waveform is computed at 0
            quantiles = {
                name: table for name, table in space.quantiles.items() if name != "coa_phase"
            }
            space = replace(space, quantiles=quantiles, static=space.static | {"coa_phase": 0.0})
            if space.prior is not None:
                space = replace(space, prior=QuickPrior.wrap(space.prior, without=["coa_phase"]))
        return space.with_parameter(OVERALL_PHASE, FULL_TURN)
    return space if space.parents("coa_phase") else space.with_parameter("coa_phase", FULL_TURN)


def _check_time(
    name: str, limits: tuple[float, float], spans: Mapping[str, tuple[float, float]]
) -> None:
    earliest, latest = limits
    for det, (start, stop) in spans.items():
        if not start <= earliest <= latest <= stop:
            what = f"The prior on {name}, {earliest:.3f} to {latest:.3f},"
            if earliest == latest:
                what = f"{name} = {earliest:.3f}"
            raise InputError(
                f"{what} is not within the data of {det}, {start:.3f} to {stop:.3f}. Mend {name}, "
                "which is a GPS time, or trigger-time and the analysis times."
            )


def _warn_of_a_late_start(observation: Observation, f_lower: float) -> None:
    if f_lower > (cutoff := observation.band[0]) + 1 / observation.duration:
        warnings.warn(
            f"f_lower = {f_lower:g} is above low-frequency-cutoff, {cutoff:g} Hz, so the signal "
            "between the two is left out. Lower f_lower, or raise the cut-off.",
            RelbinWarning,
            stacklevel=2,
        )


def _where_there_is_signal(
    observation: Observation, waveform: Waveform, space: Space, examples: list[Params]
) -> Observation:
    """Each model rounds ``f_lower`` and ``f_final`` to the grid in its own way, so ask it."""
    f_lower = waveform.static.get("f_lower") or 0
    f_final = waveform.static.get("f_final") or 0
    limits = {}
    for channel in observation.channels:
        first, stop = channel.first, channel.stop
        starts_late = f_lower > first * channel.delta_f
        ends_early = bool(f_final) and f_final < (stop + 1) * channel.delta_f
        low = max(first, int(f_lower / channel.delta_f))
        high = min(stop, int(f_final / channel.delta_f) + 1) if f_final else stop
        if (starts_late or ends_early) and low < high:
            plus = _generated_plus(waveform, examples, channel.grid)
            if len(alive := first + np.flatnonzero(plus[first:stop])):
                low = min(alive[0], low + 1)
                if ends_early:  # one point of the prior may stop short of the others
                    others = (
                        {high}
                        if waveform.grid_step
                        else stops_at_f_final(waveform, space, channel.grid)
                    )
                    high = max(alive[-1] + 1, high - 2, *others)
        limits[channel.name] = (int(low), int(high))
    return observation.within(limits)
