"""What the user should know of the peak before sampling starts."""

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.likelihood.marginalization import Marginalization
from pycbc_relbin.likelihood.rules import grid_size
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.components import single_point
from pycbc_relbin.overlaps.observation import Channel
from pycbc_relbin.overlaps.reference import Experiment, Reference
from pycbc_relbin.prior.space import Space
from pycbc_relbin.search.bank import SearchResult
from pycbc_relbin.search.climb import Fit, Surface
from pycbc_relbin.waveforms.network import EARTH_RATE
from pycbc_relbin.waveforms.waveform import Waveform

CLEAR_LOGLR = 28.0  # SNR 7.5, above the loudest noise in a neutron-star search
_COMPETING, _PULL, _POOR = 5.0, 4.0, 10.0
_POLAR = ("inclination", "dec")  # a pole is no edge


def on_search(found: SearchResult, space: Space, loglr: float, columns: list[int]) -> list[str]:
    advice, best = [], found.peaks[0]
    if loglr < CLEAR_LOGLR:
        advice.append(
            f"There is no clear signal: the best fit has SNR {np.sqrt(max(2 * loglr, 0)):.1f}, "
            "which noise can give. Check the trigger time and the priors on tc and the masses."
        )
    elif (second := found.rival) and second.loglr > best.loglr - _COMPETING:
        values = space.values(second.cube)
        where = ", ".join(f"{space.names[n]} = {values[n]:.5g}" for n in columns[:2])
        advice.append(
            f"A second peak competes, {best.loglr - second.loglr:.1f} below the best in lnL, at "
            f"{where}, {second.arrival - best.arrival:+.3f} s from it. Check that the sampler "
            "finds both."
        )
    if found.coverage < 1:
        advice.append(
            f"The prior is too wide to search fully: {found.coverage:.0%} of it was covered, so "
            "a higher peak may have been missed. Narrow the prior on the chirp mass, or give "
            "_ref values to start from."
        )
    return advice


def on_exclusion(found: SearchResult, loglr: float, detectors: int) -> list[str]:
    """A louder signal that the priors on the extrinsic parameters shut out."""
    best, outsider = found.peaks[0], found.outsider
    # The search fits a time, a phase and a size to each detector's noise.
    margin = _POOR + 3 * detectors + 0.02 * best.loglr
    if outsider and outsider.loglr > max(best.loglr + margin, CLEAR_LOGLR):
        return [
            f"A louder signal, of SNR {outsider.snr:.1f}, arrives at {outsider.arrival:.3f}, "
            "outside the prior on tc. Unless it is a glitch, move or widen that prior."
        ]
    if best.loglr > max(loglr + margin, CLEAR_LOGLR):
        return [
            f"One by one the detectors hold a signal of lnL {best.loglr:.0f}, but the prior "
            f"allows only {loglr:.0f}. Check the values or priors of tc, distance (in Mpc), and "
            "the sky and the orientation (in radians). A glitch on the merger does this too."
        ]
    return []


def on_distance(experiment: Experiment, space: Space, fiducial: Params) -> list[str]:
    """A prior that ends too near still fits the signal, by turning the source away from us."""
    farthest = space.range_of("distance", 1.0)[1]
    if not (experiment.waveform.separable and space.parents("distance")):
        return []
    overhead = fiducial["distance"] / np.abs(single_point(experiment, fiducial)[0]).max()
    if farthest > 0.05 * overhead:
        return []
    return [
        f"The prior on distance ends at {farthest:.3g} Mpc, but a signal this loud could come "
        f"from {overhead:.3g} Mpc. Widen that prior; it is in Mpc."
    ]


def on_failures(failures: int, approximant: str) -> list[str]:
    if not failures:
        return []
    return [
        f"{approximant} failed at {failures} points of the prior, and a sampler that meets such a "
        "point will stop. Narrow the prior, or set ignore-failed-waveforms in [model] to give "
        "them zero likelihood."
    ]


def on_edges(surface: Surface, fit: Fit) -> list[str]:
    values = surface.space.values(fit.cube)
    return [
        f"The peak is on the prior's edge in {surface.space.names[n]}, at "
        f"{values[n]:.{13 if values[n] > 1e8 else 5}g}, and lnL goes on rising beyond it. Widen "
        "that prior, unless the edge is physical."
        for n, gain in zip(surface.columns, surface.pulls(fit), strict=True)
        if gain > _PULL
        and not (surface.space.names[n] in _POLAR and abs(np.sin(2 * values[n])) < 0.2)
    ]


def on_given_fiducial(given: float, reachable: float) -> list[str]:
    if given > max(reachable - _POOR, CLEAR_LOGLR):
        return []
    cause = (
        f"where {reachable:.1f} is within reach"
        if reachable > given + _POOR
        else "which noise can give"
    )
    return [
        f"The fiducial is poor, or there is no clear signal: its lnL is at best {given:.1f}, "
        f"{cause}. Remove optimize-fiducial = false, or mend the _ref values."
    ]


def on_stray_references(space: Space, given: Params) -> list[str]:
    """The ``_ref`` values that are outside the prior."""
    advice = []
    for name, value in given.items():
        prior = space.prior_of(name) if space.prior is not None else None
        if prior and not prior.spans_a_turn and not prior.low <= value <= prior.high:
            digits = 13 if value > 1e8 else 5
            advice.append(
                f"{name}_ref = {value:.{digits}g} is outside the prior, {prior.low:.{digits}g} to "
                f"{prior.high:.{digits}g}."
            )
    return advice


def on_length(reference: Reference, params: Params, snr: float) -> list[str]:
    """A signal that starts before the data, or lasts long enough for the Earth to turn."""
    experiment, quadrature = reference.experiment, reference.quadrature
    times = reference.carrier.times(quadrature.points)[0]
    power = quadrature.main_power
    power = power / power.sum()
    advice = []
    for channel, share in zip(experiment.observation.channels, power, strict=True):
        early = params["tc"] + times < channel.epoch
        squared_snr = snr**2 * share[early].sum()
        if squared_snr > 0.05 and not _wraps_round(
            experiment, channel, quadrature.points[early], squared_snr
        ):
            advice.append(
                f"The signal is longer than the data of {channel.name}: it enters the band "
                f"{-times[share > 0].min():.1f} s before tc, and the data start "
                f"{params['tc'] - channel.epoch:.1f} s before it. Make analysis-start-time "
                f"earlier, or raise low-frequency-cutoff to {quadrature.points[early].max():.3g}."
            )
    # The antenna pattern turns at twice the Earth's rate.
    lost = snr**2 * float(np.cov(2 * EARTH_RATE * times, aweights=power.sum(axis=0), bias=True)) / 2
    if lost > 0.1 and experiment.network.on_earth and not experiment.earth_rotation:
        advice.append(
            f"The signal lasts {-times.min():.0f} s, and leaving out the Earth's rotation may "
            f"cost {lost:.2g} in lnL. Set earth_rotation = true."
        )
    # Along an arm, the delay differs by half its length from that across it.
    delays = experiment.network.arm_lengths[:, None] / 2
    phases = 2 * np.pi * delays * (quadrature.points - reference.mean_frequency)
    lost = snr**2 * float((power * phases**2).sum()) / 2
    if lost > 0.1 and not experiment.finite_arms:
        advice.append(
            f"Leaving out the length of the arms may cost {lost:.2g} in lnL. Set finite_arms = "
            "true, unless the data were simulated without it."
        )
    return advice


def _wraps_round(
    experiment: Experiment, channel: Channel, early: FloatArray, squared_snr: float
) -> bool:
    """Whether noise-free data hold the ``early`` frequencies all the same, as a campaign's do."""
    if experiment.noise_seed is None:
        return False
    held = channel.whitened[channel.first : int(early.max() / channel.delta_f)]
    return float(np.vdot(held, held).real) > squared_snr / 100


def on_gates(experiment: Experiment, error: float, tolerance: float) -> list[str]:
    if not (experiment.observation.is_gated and error > tolerance):
        return []
    return [
        "The gate of [data] cuts into the loud part of the signal, so lnL will miss the tolerance "
        f"of {tolerance:g}: its error is about {error:.2g}. Move the gate or lengthen its taper, "
        "raise tolerance, or correct the result with pycbc_relbin check --reweight."
    ]


def on_grid(marginalization: Marginalization, snr: float) -> list[str]:
    vector = marginalization.vector
    if not vector or "tc" in vector or grid_size(len(vector), snr)[1]:
        return []
    return [
        f"At SNR {snr:.0f}, a grid may not resolve {' and '.join(vector)}. Add tc to "
        "marginalize_vector_params, or sample them."
    ]


def on_waveform(waveform: Waveform, nodes: int) -> list[str]:
    unsplit = (
        waveform.higher_modes and len(set(waveform.orders)) == 1 and len(waveform.harmonics) > 1
    )
    if waveform.full_grid or not unsplit or waveform.mode_groups != (None,):
        return []
    return [
        f"{waveform.approximant} has higher modes that cannot be computed apart, so it takes "
        f"{nodes} nodes. A model that honours mode_array, such as IMRPhenomXPHM, needs far fewer."
    ]


def on_unused_bins(options: Options) -> list[str]:
    if options.epsilon is None and options.degree is None and options.basis == "spline":
        return []
    return [
        "epsilon, chi, gammas, degree and basis have no effect on a slow model, whose likelihood "
        "is that of the full grid. Remove them."
    ]


def on_simulated_noise(experiment: Experiment, snr: float) -> list[str]:
    """Noise has power 2 at each frequency; what is left of noise-free data has next to none."""
    if experiment.noise_seed is None:
        return []
    bands = [c.whitened[c.first : c.stop] for c in experiment.observation.channels]
    if sum(np.vdot(band, band).real - len(band) for band in bands) < snr**2 + 10 * snr:
        return []
    return [
        "noise-seed adds noise to data that seem to have noise already. Remove it, or set "
        "fake-strain = zeroNoise in [data]."
    ]
