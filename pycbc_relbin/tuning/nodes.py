"""The basis that meets the tolerance, checked against the full grid; or an error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.binning.basis import SplineBasis, spline_basis
from pycbc_relbin.errors import ToleranceError
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.overlaps.timed import AnyBasis, TimeCarrier
from pycbc_relbin.tuning.binning_error import BinningError
from pycbc_relbin.tuning.fiducial import Fiducial
from pycbc_relbin.tuning.grids import Grids
from pycbc_relbin.tuning.placement import Choice, grow_svd, place_spline
from pycbc_relbin.tuning.time_error import TimeBinningError
from pycbc_relbin.waveforms.timedomain import TimeModel

_REFINEMENTS = 3
_GREAT_MANY = 1000
_PILOT_ERROR = 0.3  # in lnL
_USELESS = 0.2  # an error in lnL that would call for a tolerance above 1


@dataclass(frozen=True)
class Nodes:
    """``reference`` is finer than the fiducial's if the tolerance needed that."""

    basis: AnyBasis
    degree: int  # 0 for an SVD basis
    error: float
    reference: Reference
    carrier_params: Params
    most_roughness: float = np.inf
    step: float = np.inf  # the longest between the table's times


def pilot_nodes(grids: Grids, fiducial: Fiducial, cover: list[Params], snr: float) -> Nodes:
    """Good enough for the pilot sample, at points that the search found."""
    measure = _measure(
        grids, fiducial.reference, fiducial.carrier_params, [], cover, snr, _PILOT_ERROR, True
    )
    is_cheap = fiducial.reference.experiment.waveform.separable
    choice = place_spline(measure, 3, _PILOT_ERROR / 2, refinements=0 if is_cheap else 2)
    return Nodes(
        measure.basis(choice.basis), 3, choice.error, fiducial.reference, fiducial.carrier_params
    )


def choose_nodes(
    grids: Grids,
    fiducial: Fiducial,
    samples: list[Params],
    snr: float,
    also: Sequence[FloatArray],
) -> Nodes:
    """For the pilot ``samples``, and for the points of the cube where earlier nodes failed."""
    options, reference = grids.problem.options, fiducial.reference
    if options.epsilon is not None:
        degree = options.degree or 3
        return Nodes(
            spline_basis(grids.paper_nodes(), degree),
            degree,
            np.nan,
            reference,
            fiducial.carrier_params,
        )
    gated = reference.experiment.observation.is_gated
    on_full_grid = 6 if gated else 1 if reference.experiment.observation.is_long else 2
    _refuse_a_gated_merger(reference)
    more = [grids.problem.space.params(cube) for cube in also]
    flattened, reached = "tc" in grids.problem.marginalization.vector, np.inf
    # A few points say little of the worst error, and a second try must not fail again.
    aim = options.tolerance * (0.1 if len(samples) < 10 else 0.3 if more else 1)
    for _ in range(_REFINEMENTS + 1):
        measure = _measure(
            grids, reference, fiducial.carrier_params, samples, more, snr, aim, flattened
        )
        if options.basis == "svd":
            choice = grow_svd(measure, *measure.examples(), aim)
        else:
            degrees = [options.degree] if options.degree else [5, 3]
            choice = place_spline(measure, degrees[0], aim)
            if degrees[1:] and not _is_hopeless(choice, fiducial):
                choice = min(choice, place_spline(measure, degrees[1], aim), key=Choice.rank)
        missed = measure.error_on_full_grid(choice.basis, on_full_grid)
        missed += _gate_error(reference, snr) if grids.problem.sky_varies else 0
        error = max(choice.error, missed)
        met = choice.good or choice.error < 0.25 * options.tolerance
        # No nodes lessen what a gate costs, so the user is told of that instead.
        if met and missed < (
            max(_PILOT_ERROR, options.tolerance) if gated else 0.7 * options.tolerance
        ):
            return Nodes(
                measure.basis(choice.basis),
                getattr(choice.basis, "degree", 0),
                error,
                reference,
                fiducial.carrier_params,
                measure.most_roughness(choice.basis),
                measure.step,
            )
        stalled, reached = error > 0.7 * reached, min(reached, error)
        # Finer bins would draw other noise.
        if stalled or options.noise_seed is not None or _is_hopeless(choice, fiducial):
            break
        edges = reference.quadrature.edges
        edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        reference = Reference.of(
            reference.experiment,
            fiducial.carrier_params,
            reference.network.origin,
            reference.lead,
            edges,
        )
    cure = f"Set tolerance = {5 * reached:.1g} or more"
    if gated and choice.good:
        cure += ": the gate of [data] cuts into the loud part of the signal"
    elif not isinstance(choice.basis, SplineBasis) or choice.basis.degree < 3:
        cure += ", or leave out basis and degree"
    # What is known to be wrong at the fiducial is the likelier cause, and no tolerance cures it.
    advice = [*fiducial.notes, f"{cure}."]
    if _is_hopeless(choice, fiducial) or (fiducial.notes and reached > _USELESS):
        advice.pop()
    raise ToleranceError(
        f"tolerance = {options.tolerance} cannot be met with a margin: the least error reached "
        f"was {reached:.2g}, with {len(choice.basis.nodes)} nodes. {' '.join(advice)}"
    )


def _is_hopeless(choice: Choice, fiducial: Fiducial) -> bool:
    """Whether a fiducial that is known to be poor has defeated a great many nodes."""
    return bool(fiducial.notes) and not choice.good and len(choice.basis.nodes) > _GREAT_MANY


def _measure(
    grids: Grids,
    reference: Reference,
    carrier_params: Params,
    samples: list[Params],
    unplaced: list[Params],
    snr: float,
    aim: float,
    flattened: bool,
) -> BinningError:
    problem, reach = grids.problem, grids.extent.reach + grids.extent.shift
    most_shift = grids.most_shift if flattened else None
    arguments = (samples, unplaced, reach, grids.step(reference, snr), aim / 2, most_shift)
    if problem.has_nodes_in_time:
        model = TimeModel(problem.experiment.waveform.approximant)
        return TimeBinningError(reference, TimeCarrier.of(model, carrier_params), *arguments)
    return BinningError(reference, *arguments)


def _gate_error(reference: Reference, snr: float) -> float:
    """A gated norm is that at the fiducial's delay between detectors. This is what others cost."""
    power, points, error = reference.quadrature.main_power, reference.quadrature.points, 0.0
    light = reference.network.light_times(reference.lead)
    for k, channel in enumerate(reference.experiment.observation.channels):
        if channel.gate and k != reference.lead:
            scale = snr**2 / power.sum()
            variance = np.cov(points, aweights=power[k], bias=True)
            spread = 2 * np.pi * np.sqrt(variance * scale * power[k].sum())
            delay = reference.network.origin - channel.epoch + reference.lags[k]
            norms = [
                np.linalg.norm(channel.gated_signal(reference.carrier, delay + change)[0]) ** 2
                for change in (0, min(2.6 / spread, 2 * light[k]))
            ]
            error += scale * abs(norms[1] - norms[0]) / 2
    return error


def _refuse_a_gated_merger(reference: Reference) -> None:
    """There lnL turns on how the gate is rounded to samples, which PyCBC does for each call."""
    for channel, lag in zip(reference.experiment.observation.channels, reference.lags, strict=True):
        if channel.gate:
            window, arrival = channel.gate.window, reference.network.origin + lag
            sample = int((arrival - channel.epoch) * channel.delta_f * len(window))
            if window[sample % len(window)] < 1:
                raise ToleranceError(
                    f"The gate of {channel.name} covers the merger, at {arrival:.3f}, where no "
                    "tolerance can be promised. Move the gate, or use PyCBC's gaussian_noise."
                )
