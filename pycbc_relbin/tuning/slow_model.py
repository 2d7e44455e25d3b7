"""The little that set-up asks of a slow model, once its stand-in has found the posterior."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pycbc_relbin.arrays import Params
from pycbc_relbin.overlaps.observation import Observation
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.tuning.fiducial import Fiducial, with_typical_carrier
from pycbc_relbin.tuning.grids import Grids
from pycbc_relbin.tuning.nodes import Nodes, pilot_nodes
from pycbc_relbin.tuning.problem import Problem
from pycbc_relbin.waveforms.lal_errors import lal_reason
from pycbc_relbin.waveforms.series import Source, possible_sources
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES, Waveform

_FOR_THE_NODES, _FOR_A_SOURCE = 32, 6  # points


def quickest_source(problem: Problem, points: Sequence[Params], snr: float) -> Source:
    """Of a time series: the first that gives PyCBC's own waveform, at the first ``points``."""
    waveform, observation = problem.experiment.waveform, problem.experiment.observation
    if waveform.domain != "time" or not waveform.higher_modes:
        return "polarizations"
    for source in possible_sources(waveform.approximant)[:-1]:
        trial = replace(waveform.at_given_phase(), source=source)
        with lal_reason():
            errors = [_difference(trial, params, observation) for params in points[:_FOR_A_SOURCE]]
        if snr * max(errors) < problem.options.tolerance / 2:
            return source
    return "polarizations"


def _difference(waveform: Waveform, params: Params, observation: Observation) -> float:
    """Relative; 0 where the model itself fails."""
    channel = observation.channels[0]
    weight, theirs = channel.weight[channel.first : channel.stop], None
    with suppress(*WAVEFORM_FAILURES):
        theirs = waveform.plain().on_grid(params, channel.grid) * weight
        ours = waveform.on_grid(params, channel.grid) * weight
        return float(np.nan_to_num(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs), nan=1))
    return 0.0 if theirs is None else np.inf


def placing_nodes(
    problem: Problem, grids: Grids, fiducial: Fiducial, points: Sequence[Params], snr: float
) -> Nodes:
    """They only place the extrinsic points. ``grids`` and ``fiducial`` are the stand-in's."""
    fiducial = with_typical_carrier(grids, fiducial, list(points))
    theirs = fiducial.reference
    # Against one carrier, each mode is early or late by the gap between their tracks.
    gaps = np.ptp(theirs.carrier.times(grids.frequencies), axis=0)
    grids = replace(grids, problem=problem)
    origin, lead = theirs.network.origin, theirs.lead
    edges = grids.edges(origin, lead, gaps)
    reference = Reference.of(problem.experiment, fiducial.carrier_params, origin, lead, edges)
    some = list(points[:_FOR_THE_NODES])
    return replace(pilot_nodes(grids, replace(fiducial, reference=reference), some, snr), error=0.0)
