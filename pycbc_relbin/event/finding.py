"""Finding an event's chirp mass and time, by the model's own search, range by range."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pycbc import transforms
from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.filter import sigmasq
from pycbc.waveform import get_fd_waveform

from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.event.detector import AFTER, Detector
from pycbc_relbin.event.psd import Span
from pycbc_relbin.overlaps.observation import Channel, Observation
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.prior.quantiles import Quantiles
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.transforms import quick_transforms
from pycbc_relbin.search.bank import search
from pycbc_relbin.search.metric import Metric, Phases
from pycbc_relbin.search.sub_bank import Peak
from pycbc_relbin.waveforms.network import Network
from pycbc_relbin.waveforms.waveform import Waveform

HEAVIEST_NEUTRON_STARS = 1.9  # a chirp mass, which is that of two of 2.2 solar masses
_APPROXIMANT = "IMRPhenomXAS"
_HIGHEST = 500.0  # Hz
_LOUD, _RIVAL = 50.0, 4.0  # a score that no glitch's remains reach; and a difference of scores
# Half-widths in the log of the chirp mass: of a prior, and at least around one that was given.
_NARROWEST, _WIDEST, _AROUND_GIVEN = 0.003, 0.8, 0.2
_ANY_DIRECTION = dict.fromkeys(("ra", "dec", "polarization", "inclination", "coa_phase"), 0.0)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Range:
    """Of chirp mass; with the largest mass ratio and spin, and the frequency to start from."""

    low: float
    high: float
    ratio: float
    spin: float
    f_lower: float


# Heaviest first, since those take the fewest templates.
_RANGES = (
    _Range(12.0, 200.0, 6.0, 0.8, 20.0),
    _Range(4.5, 12.0, 10.0, 0.6, 25.0),
    _Range(HEAVIEST_NEUTRON_STARS, 4.5, 8.0, 0.2, 32.0),
    _Range(0.87, HEAVIEST_NEUTRON_STARS, 1.6, 0.0, 35.0),
)


@dataclass(frozen=True)
class Signal:
    """A peak. ``score`` is its lnL, less the log of the templates that compete with it.

    The posterior should lie within ``chirp_masses``. ``horizon`` is the distance in Mpc at which
    it would have this ``snr``, face-on and overhead.
    """

    mchirp: float
    arrival: float
    snr: float
    score: float
    chirp_masses: Span
    horizon: float


def chirp_time(mchirp: float, frequency: float) -> float:
    """Seconds from a frequency to the merger, with a little to spare."""
    mass = mchirp * 2**0.2
    return 1.1 * float(tau0_from_mass1_mass2(mass, mass, frequency))


def frequency_before(mchirp: float, seconds: float) -> int:
    """The inverse of `chirp_time`, rounded up."""
    return math.ceil((chirp_time(mchirp, 1.0) / seconds) ** (3 / 8))


def find_signal(detectors: Sequence[Detector], window: Span, mchirp: float | None) -> Signal:
    """The best with a time in ``window``, and with about this chirp mass if it is given."""
    signals: list[Signal] = []
    half = max(_half_width(mchirp or 0, 0), _AROUND_GIVEN)
    within = (mchirp * math.exp(-half), mchirp * math.exp(half)) if mchirp else None
    for each in _RANGES:
        low, high = _part_of(each, within) if within else (each.low, each.high)
        if low >= high:
            continue
        logger.info("Searching chirp masses from %.3g to %.3g", low, high)
        found = _search(detectors, window, replace(each, low=low, high=high))
        known, new = (max((s.score for s in part), default=0) for part in (signals, found))
        signals += found
        # A light signal matches heavier templates in part, and each lighter range then does better.
        if known > max(_LOUD, new):
            break
    if not signals:
        raise InputError("The search found no waveform that works. Check --mchirp.")
    best = max(signals, key=lambda signal: signal.score)
    rivals = [signal for signal in signals if signal.score > best.score - _RIVAL]
    # Noise raises peaks everywhere, and one prior cannot hold them all.
    reach = 2 * _half_width(best.mchirp, best.snr)
    rivals = [s for s in rivals if abs(math.log(s.mchirp / best.mchirp)) < reach]
    ends = [mass for signal in rivals for mass in signal.chirp_masses]
    horizon = max(signal.horizon for signal in rivals)
    return replace(best, chirp_masses=(min(ends), max(ends)), horizon=horizon)


def _half_width(mchirp: float, snr: float) -> float:
    """In the log: tens of standard deviations, which grow as the chirp mass to the 5/3."""
    return min(max(0.03 * mchirp ** (5 / 3) / max(snr, 8), _NARROWEST), _WIDEST)


def _part_of(each: _Range, within: Span) -> Span:
    """The outermost ranges reach as far as is asked."""
    low = within[0] if each is _RANGES[-1] else max(each.low, within[0])
    return low, within[1] if each is _RANGES[0] else min(each.high, within[1])


def _search(detectors: Sequence[Detector], window: Span, masses: _Range) -> list[Signal]:
    channels = tuple(_channel(detector, window, masses) for detector in detectors)
    observation, middle = Observation(channels), sum(window) / 2
    static = {"approximant": _APPROXIMANT, "f_lower": 0.9 * observation.band[0], "distance": 1.0}
    static |= _ANY_DIRECTION | {"f_ref": observation.band[0]}
    network = Network.of(observation.names, static, middle)
    experiment = Experiment(observation, Waveform(_APPROXIMANT, static), network)
    space = _space(masses, window, static)
    phases = Phases(experiment, space)
    with np.errstate(all="ignore"):
        peaks = search(experiment, phases, None, np.random.default_rng(0)).peaks
        # Each factor in chirp mass is as likely as any other, however many templates it takes.
        width = math.log(masses.high / masses.low)
        crowds = [Metric(phases, peak.cube).templates() / width for peak in peaks]
    return [
        _signal(detectors, window, peak, space.params(peak.cube), peak.loglr - math.log(crowd))
        for peak, crowd in zip(peaks, crowds, strict=True)
    ]


def _signal(
    detectors: Sequence[Detector], window: Span, peak: Peak, params: Params, score: float
) -> Signal:
    mchirp, half = params["mchirp"], _half_width(params["mchirp"], peak.snr)
    # The heavier a binary, the more it is the total mass that the data fix. Equal masses, which
    # the prior favours, then have a higher chirp mass than the best fit.
    equal = (params["mass1"] + params["mass2"]) / 2**1.2
    heavier = mchirp * (equal / mchirp) ** (half / _WIDEST)
    masses = dict.fromkeys(("mass1", "mass2"), heavier * 2**0.2)
    horizon = _optimal_snr(detectors, window, params | masses) / peak.snr
    bounds = mchirp * math.exp(-half), heavier * math.exp(half)
    return Signal(mchirp, peak.arrival, math.sqrt(2 * max(peak.loglr, 0)), score, bounds, horizon)


def _channel(detector: Detector, window: Span, masses: _Range) -> Channel:
    room = window[0] - detector.span[0]
    low = max(detector.band[0], masses.f_lower, frequency_before(masses.low, room))
    data, psd = detector.spectrum(window[0] - chirp_time(masses.low, low), window[1] + AFTER)
    first, stop = (
        int(f / data.delta_f) for f in (low, min(detector.band[1], max(_HIGHEST, 2 * low)))
    )
    weight = np.sqrt(4 * data.delta_f / psd.numpy())
    epoch = float(data.start_time)
    return Channel(detector.name, data.delta_f, epoch, first, stop, data.numpy() * weight, weight)


def _space(masses: _Range, window: Span, static: Params) -> Space:
    levels = np.linspace(0, 1, 200)
    tables = {
        "mchirp": Quantiles(levels, np.geomspace(masses.low, masses.high, len(levels))),
        "q": Quantiles(levels, np.geomspace(1, masses.ratio, len(levels))),
        "tc": Quantiles.uniform(*window),
    }
    if masses.spin:
        tables |= dict.fromkeys(("spin1z", "spin2z"), Quantiles.uniform(-masses.spin, masses.spin))
    to_masses = [transforms.MchirpQToMass1Mass2()]
    return Space(tables, frozenset(), static, to_masses, quick_transforms(to_masses))


def _optimal_snr(detectors: Sequence[Detector], window: Span, params: Params) -> float:
    """At 1 Mpc, face-on and overhead of each."""
    total = 0.0
    for detector in detectors:
        psd = detector.spectrum(*window)[1]
        plus = get_fd_waveform(**params, delta_f=psd.delta_f, f_final=detector.band[1])[0]
        plus.resize(len(psd))
        total += sigmasq(plus, psd, *detector.band)
    return math.sqrt(total)
