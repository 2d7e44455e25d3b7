"""From the search's best template to the maximum-likelihood point in every parameter."""

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.prior.nearest import nearest
from pycbc_relbin.prior.space import Space
from pycbc_relbin.search.climb import Fit, Surface
from pycbc_relbin.search.matched_filter import MatchedFilter
from pycbc_relbin.search.orient import Orienter
from pycbc_relbin.search.templates import Strain
from pycbc_relbin.waveforms.calibration import PREFIX


def whole_surface(reference: Reference, space: Space, splined: bool = False) -> Surface:
    columns = space.columns([name for name in space.names if not name.startswith(PREFIX)])
    return Surface(space, columns, Strain(reference, splined), reference.quadrature)


def intrinsic_surface(reference: Reference, space: Space, reach: float, splined: bool) -> Surface:
    """Over the intrinsic parameters, with the responses held and one time, phase and size free."""
    columns = space.intrinsic_columns(reference.experiment.waveform)
    matched_filter = MatchedFilter(reference.quadrature, (-reach, reach))
    return Surface(space, columns, Strain(reference, splined), reference.quadrature, matched_filter)


def find_peak(
    reference: Reference,
    space: Space,
    cube: FloatArray,
    reach: float,
    snr: float,
    rng: np.random.Generator,
) -> Fit:
    """``cube`` is a good template, which arrives within ``reach`` of the origin of time."""
    waveform, orient = reference.experiment.waveform, Orienter(reference, space, reach, snr)
    splined = not waveform.separable
    whole = whole_surface(reference, space, splined)
    intrinsic = intrinsic_surface(reference, space, reach, splined)
    cube = cube.copy()
    cube[space.columns([name for name in space.names if name.startswith(PREFIX)])] = 0.5
    simple = waveform.separable and not reference.experiment.response_varies

    def allowed(candidates: list[tuple[float, FloatArray]]) -> list[Fit]:
        return [fit for _, point in candidates if (fit := whole.at(point))]

    if waveform.separable:
        starts = allowed(orient(cube, 8000, rng))[: 2 if simple else 6]
    else:  # the best phase for each inclination, so that the starts differ
        groups = [
            [c for seen in phases for c in orient(seen, 1000, rng)[:1]]
            for phases in _orientations(space, cube)
        ]
        starts = [
            fit for group in groups for fit in allowed(sorted(group, key=lambda c: -c[0]))[:1]
        ]
    starts = starts or allowed([(0, cube)])
    if not starts:
        raise InputError(
            "The best extrinsic parameters all break a constraint of the prior. "
            "Give values that it allows as _ref options, with optimize-fiducial = false."
        )
    if not simple:
        # With precession the peak makes no carrier, so it need not be the very highest.
        rounds = 2 if waveform.precessing else 8
        starts = sorted(
            (whole.climb(start, rounds, enough=0.1) for start in starts), key=lambda s: -s.loglr
        )
    finishes = []
    for best in starts[: 1 if splined else 3]:
        for _ in range(3):
            previous, aligned = best.loglr, intrinsic.at(best.cube)
            climbed = intrinsic.climb(aligned) if aligned else best
            if climbed.loglr > previous + 0.05:
                best = max(
                    [best, *allowed(orient(climbed.cube, 4000, rng)[:3])], key=lambda s: s.loglr
                )
            best = whole.climb(best, rounds=3 if simple else 10, enough=0.03)
            if best.loglr < previous + 0.3:
                break
        finishes.append(best)
    best = max(finishes, key=lambda fit: fit.loglr)
    if splined and (exact := (whole := whole_surface(reference, space)).at(best.cube)):
        return whole.climb(exact, rounds=1, enough=0.03)
    return best


def _orientations(space: Space, cube: FloatArray) -> list[list[FloatArray]]:
    """The same binary from several directions, which the search could not tell apart."""
    tilts, phases = space.prior_of("inclination"), space.prior_of("coa_phase")
    tilted = (
        [{"inclination": tilts.value(u)} for u in (0.06, 0.19, 0.38, 0.62, 0.81, 0.94)]
        if tilts
        else [{}]
    )
    turned = [{"coa_phase": phases.value(u)} for u in np.arange(0.1, 1, 0.2)] if phases else [{}]
    return [[cube], *([nearest(space, tilt | turn, cube) for turn in turned] for tilt in tilted)]
