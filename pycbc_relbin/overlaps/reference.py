"""What every overlap is relative to: the carriers, and the data folded against them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.binning.noise import quadrature_noise
from pycbc_relbin.binning.quadrature import Quadrature
from pycbc_relbin.overlaps.observation import Observation
from pycbc_relbin.overlaps.response_basis import ResponseBasis
from pycbc_relbin.waveforms.carrier import Carrier
from pycbc_relbin.waveforms.network import EARTH_RATE, Network
from pycbc_relbin.waveforms.waveform import Waveform

ORDER = 8  # Gauss points in a bin
RADIANS_IN_A_BIN = 3.0  # which they interpolate to 5e-6


@dataclass(frozen=True)
class Experiment:
    """All that is fixed before any fiducial is known; but for the ``response_basis``.

    With one of those, a response that varies with frequency is not among the components' inputs.
    """

    observation: Observation
    waveform: Waveform
    network: Network
    calibration: tuple[Any, ...] = ()
    earth_rotation: bool = False
    noise_seed: int | None = None
    finite_arms: bool = False
    response_basis: ResponseBasis | None = None

    @property
    def response_varies(self) -> bool:
        """With frequency."""
        return self.earth_rotation or self.finite_arms

    @property
    def needs_full_grid(self) -> bool:
        """Whether no quadrature can stand in for the exact likelihood."""
        return self.observation.is_gated or self.waveform.full_grid

    def with_constant_response(self) -> "Experiment":
        return replace(self, earth_rotation=False, finite_arms=False, response_basis=None)

    @cached_property
    def sites(self) -> Network:
        """The network, with its arms' lengths only if they count."""
        return self.network if self.finite_arms else self.network.with_short_arms()

    def turns(self, track: Carrier, frequencies: FloatArray) -> ComplexArray:
        """``exp(i angle)`` for the Earth's angle from that at ``tc``, as (carrier, frequency)."""
        return np.exp(1j * EARTH_RATE * self.earth_rotation * track.times(frequencies))


@dataclass(frozen=True)
class Reference:
    """The carrier reaches detector ``lead``, the loudest, at the network's origin of time.

    ``lags`` are the fiducial's delays from there to each detector. ``noise`` is the simulated
    part of the quadrature's ``overlap``, if there is one.
    """

    experiment: Experiment
    carrier: Carrier
    lead: int
    quadrature: Quadrature
    lags: FloatArray
    noise: ComplexArray | None = None

    @classmethod
    def of(
        cls, experiment: Experiment, params: Params, origin: float, lead: int, edges: FloatArray
    ) -> "Reference":
        network = experiment.network.from_origin(origin)
        observation = experiment.observation.gated_for(experiment.waveform, params)
        carrier = Carrier.of(experiment.waveform, params, observation.band, observation.longest)
        delays = network.look(*network.direction(params)[:2])[1][0]
        lags, noise = delays - delays[lead], None
        quadrature = observation.quadrature(carrier, origin, edges, ORDER, lags=lags)
        if experiment.noise_seed is not None:
            fine = observation.quadrature(carrier, origin, edges, 2 * ORDER)
            noise = quadrature_noise(fine.norm, ORDER, np.random.default_rng(experiment.noise_seed))
            quadrature = replace(quadrature, overlap=quadrature.overlap + noise)
        experiment = replace(experiment, observation=observation, network=network)
        return cls(experiment, carrier, lead, quadrature, lags, noise)

    @property
    def network(self) -> Network:
        return self.experiment.network

    def ending_at(self, end: float) -> Quadrature:
        """The quadrature for a waveform that is cut above ``end``."""
        whole = self.quadrature
        if end >= whole.edges[-1]:
            return whole
        cut = int(np.searchsorted(whole.edges, end, "right")) - 1
        overlap, norm = whole.overlap.copy(), whole.norm.copy()
        overlap[..., max(cut, 0) * ORDER :] = norm[..., max(cut, 0) * ORDER :] = 0
        if cut >= 0:
            edges = whole.edges[cut : cut + 2]
            span = slice(cut * ORDER, (cut + 1) * ORDER)
            part = self.experiment.observation.quadrature(
                self.carrier, self.network.origin, edges, ORDER, end, self.lags
            )
            overlap[..., span], norm[..., span] = part.overlap, part.norm
            if self.noise is not None:
                overlap[..., span] += self.noise[..., span] * (whole.points[span] < end)
        return replace(whole, overlap=overlap, norm=norm)

    @property
    def mean_frequency(self) -> float:
        """Of the carrier's squared SNR."""
        power = self.quadrature.main_power.sum(axis=0)
        return float(np.average(self.quadrature.points, weights=power))

    def for_any_sky(self) -> "Reference":
        """With components that do not depend on the sky, so that it can be integrated over."""
        experiment, quadrature = self.experiment, self.quadrature
        if experiment.response_basis or not experiment.response_varies:
            return self
        turns = experiment.turns(self.carrier, ResponseBasis.grid(quadrature))
        basis = ResponseBasis.of(experiment.sites, quadrature, turns)
        return replace(self, experiment=replace(experiment, response_basis=basis))

    def for_one_sky(self) -> "Reference":
        """The inverse of `for_any_sky`."""
        return replace(self, experiment=replace(self.experiment, response_basis=None))

    def with_edges(self, edges: FloatArray) -> "Reference":
        """For data that have no simulated noise, which belongs to its own bins."""
        quadrature = self.experiment.observation.quadrature(
            self.carrier, self.network.origin, edges, ORDER, lags=self.lags
        )
        return replace(self, quadrature=quadrature)

    def with_waveform(self, waveform: Waveform) -> "Reference":
        return replace(self, experiment=replace(self.experiment, waveform=waveform))
