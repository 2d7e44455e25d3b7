"""The basis that meets the tolerance, checked against the full grid; or an error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import Params
from pycbc_relbin.binning.basis import SplineBasis, spline_basis
from pycbc_relbin.errors import ToleranceError
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.overlaps.timed import AnyBasis, TimeCarrier
from pycbc_relbin.signals.timedomain import TimeModel
from pycbc_relbin.tuning.anchor import Anchor
from pycbc_relbin.tuning.bench import Bench
from pycbc_relbin.tuning.layout import Layout
from pycbc_relbin.tuning.placement import Choice, grow_svd, place_spline
from pycbc_relbin.tuning.time_bench import TimeBench

_REFINEMENTS = 3
_ROUGH = 0.3  # in lnL
_USELESS = 0.2  # an error in lnL that would call for a tolerance above 1


@dataclass(frozen=True)
class Nodes:
    """``reference`` is finer than the anchor's if the tolerance needed that."""

    basis: AnyBasis
    degree: int  # 0 for an SVD basis
    error: float
    reference: Reference


def choose_nodes(
    layout: Layout, anchor: Anchor, scouts: list[Params], snr: float, turned: Sequence[Params] = ()
) -> Nodes:
    """The nodes must serve the ``turned`` scouts too, which may be outside the posterior."""
    options, reference = layout.problem.options, anchor.reference
    if options.epsilon is not None:
        degree = options.degree or 3
        return Nodes(spline_basis(layout.paper_nodes(), degree), degree, np.nan, reference)
    gated = reference.instrument.observation.is_gated
    _refuse_a_gated_merger(reference)
    if reference.instrument.waveform.full_grid:  # the nodes then only place the extrinsic points
        bench = _bench(layout, reference, anchor.carrier_params, scouts or [anchor.fiducial], snr)
        return Nodes(bench.basis(place_spline(bench, 3, _ROUGH).basis), 3, 0.0, reference)
    reached = np.inf
    for _ in range(_REFINEMENTS + 1):
        bench = _bench(layout, reference, anchor.carrier_params, [*scouts, *turned], snr)
        if options.basis == "svd":
            choice = grow_svd(bench, *bench.examples(), options.tolerance)
        else:
            degrees = [options.degree] if options.degree else [5, 3]
            # A faint signal's posterior has tails at other places on the sky, which no scout saw.
            aim = options.tolerance * min(1, snr / 20) ** 2
            choice = min((place_spline(bench, d, aim) for d in degrees), key=Choice.rank)
        if turned:
            bench = _bench(layout, reference, anchor.carrier_params, scouts, snr)
        missed = bench.error_on_full_grid(choice.basis, 6 if gated else 2)
        missed += _gate_error(reference, snr) if layout.problem.sky_varies else 0
        error = max(choice.error, missed)
        met = choice.good or choice.error < 0.25 * options.tolerance
        # No nodes lessen what a gate costs, so the user is told of that instead.
        if met and missed < (max(_ROUGH, options.tolerance) if gated else 0.7 * options.tolerance):
            return Nodes(
                bench.basis(choice.basis), getattr(choice.basis, "degree", 0), error, reference
            )
        stalled, reached = error > 0.7 * reached, min(reached, error)
        if stalled or options.noise_seed is not None:  # finer bins would draw other noise
            break
        edges = reference.quadrature.edges
        edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        reference = Reference.of(
            reference.instrument,
            anchor.carrier_params,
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
    advice = [*anchor.notes, f"{cure}."]
    if anchor.notes and reached > _USELESS:
        advice.pop()
    raise ToleranceError(
        f"tolerance = {options.tolerance} cannot be met with a margin: the least error reached "
        f"was {reached:.2g}, with {len(choice.basis.nodes)} nodes. {' '.join(advice)}"
    )


def _bench(
    layout: Layout, reference: Reference, carrier_params: Params, scouts: list[Params], snr: float
) -> Bench:
    problem, extent = layout.problem, layout.extent
    most_shift = extent.shift if "tc" in problem.marginalization.vector else None
    arguments = (scouts, extent.reach + extent.shift, layout.step(reference, snr), most_shift)
    if problem.has_nodes_in_time:
        model = TimeModel(problem.instrument.waveform.approximant)
        return TimeBench(reference, TimeCarrier.of(model, carrier_params), *arguments)
    return Bench(reference, *arguments)


def _gate_error(reference: Reference, snr: float) -> float:
    """A gated norm is that at the fiducial's delay between detectors. This is what others cost."""
    power, points, error = reference.quadrature.main_power, reference.quadrature.points, 0.0
    light = reference.network.light_times(reference.lead)
    for k, channel in enumerate(reference.instrument.observation.channels):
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
    for channel, lag in zip(reference.instrument.observation.channels, reference.lags, strict=True):
        if channel.gate:
            window, arrival = channel.gate.window, reference.network.origin + lag
            sample = int((arrival - channel.epoch) * channel.delta_f * len(window))
            if window[sample % len(window)] < 1:
                raise ToleranceError(
                    f"The gate of {channel.name} covers the merger, at {arrival:.3f}, where no "
                    "tolerance can be promised. Move the gate, or use PyCBC's gaussian_noise."
                )
