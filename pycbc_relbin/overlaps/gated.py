"""The norm of a gated waveform, as weights on the nodes."""

from dataclasses import replace

import numpy as np

from pycbc_relbin.binning.aliasing import FrequencyBasis
from pycbc_relbin.binning.basis import dense
from pycbc_relbin.binning.network_weights import (
    Weights,
    penalized_power,
    upper_band,
    with_aliasing_penalty,
)
from pycbc_relbin.overlaps.full_grid import check_size, gram_of
from pycbc_relbin.overlaps.reference import Reference


def with_gates(weights: Weights, basis: FrequencyBasis, reference: Reference) -> Weights:
    """The same weights, with the exact norm of the gated waveform in each gated detector."""
    channels, count = reference.experiment.observation.channels, len(basis.nodes)
    if not any(channel.gate for channel in channels):
        return weights
    gram = np.pad(weights.gram.astype(complex), [(0, 0)] * 3 + [(0, count - weights.gram.shape[3])])
    for k, channel in enumerate(channels):
        if channel.gate:
            check_size(count, channel, "Raise tolerance, or leave the gate out of [data].")
            frequencies = channel.frequencies()
            functions = dense(basis.matrix(frequencies)).T
            delay = reference.network.origin - channel.epoch + reference.lags[k]
            for m, carrier in enumerate(reference.carrier(frequencies, delay)):
                gated = gram_of(
                    channel.gate.at_any_phase(functions * carrier, channel.first), channel
                )
                gram[k, m] = upper_band(
                    [
                        with_aliasing_penalty(
                            gated, basis, penalized_power(reference.quadrature.power)[k, m]
                        )
                    ],
                    whole=True,
                )[0]
    return replace(weights, gram=gram)
