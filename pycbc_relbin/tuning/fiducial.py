"""From the search's best shape to the peak in every parameter."""

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.signals.calibration import PREFIX
from pycbc_relbin.tuning.align import Aligner
from pycbc_relbin.tuning.climb import Hill, Summit
from pycbc_relbin.tuning.orient import Orienter
from pycbc_relbin.tuning.space import Space
from pycbc_relbin.tuning.strain import Strain


def whole_hill(reference: Reference, space: Space) -> Hill:
    columns = space.columns([name for name in space.names if not name.startswith(PREFIX)])
    return Hill(space, columns, Strain(reference), reference.quadrature)


def shape_hill(reference: Reference, space: Space, reach: float) -> Hill:
    """Over the shape, with the detectors' responses held and one time, phase and size free."""
    columns = space.shape_columns(reference.instrument.waveform)
    aligner = Aligner(reference.quadrature, (-reach, reach))
    return Hill(space, columns, Strain(reference), reference.quadrature, aligner)


def find_peak(
    reference: Reference,
    space: Space,
    cube: FloatArray,
    reach: float,
    snr: float,
    rng: np.random.Generator,
) -> Summit:
    """``cube`` has about the right shape, which arrives within ``reach`` of the origin of time."""
    whole, shape = whole_hill(reference, space), shape_hill(reference, space, reach)
    orient = Orienter(reference, space, reach, snr)
    waveform = reference.instrument.waveform
    cube = cube.copy()
    cube[space.columns([name for name in space.names if name.startswith(PREFIX)])] = 0.5
    simple = waveform.separable and not reference.instrument.earth_rotation

    def allowed(candidates: list[tuple[float, FloatArray]]) -> list[Summit]:
        return [summit for _, point in candidates if (summit := whole.at(point))]

    if waveform.separable:
        starts = allowed(orient(cube, 16_000, rng))[: 1 if simple else 4]
    else:  # the best phase for each inclination, so that the starts differ
        groups = [[orient(view, 2000, rng)[0] for view in views] for views in _views(space, cube)]
        starts = [
            summit for group in groups for summit in allowed(sorted(group, key=lambda c: -c[0]))[:1]
        ]
    starts = starts or allowed([(0, cube)])
    if not starts:
        raise InputError(
            "The best extrinsic parameters all break a constraint of the prior. "
            "Give values that it allows as _ref options, with optimize-fiducial = false."
        )
    if not simple:
        starts = sorted(
            (whole.climb(start, rounds=8, enough=0.1) for start in starts), key=lambda s: -s.loglr
        )
    finishes = []
    for best in starts[:3]:
        for _ in range(3):
            previous, aligned = best.loglr, shape.at(best.cube)
            reshaped = shape.climb(aligned) if aligned else best
            if reshaped.loglr > previous + 0.05:
                best = max(
                    [best, *allowed(orient(reshaped.cube, 8_000, rng)[:3])], key=lambda s: s.loglr
                )
            best = whole.climb(best, rounds=3 if simple else 10, enough=0.03)
            if best.loglr < previous + 0.3:
                break
        finishes.append(best)
    return max(finishes, key=lambda summit: summit.loglr)


def _views(space: Space, cube: FloatArray) -> list[list[FloatArray]]:
    """The same binary from several directions, which the search could not tell apart."""
    tilts, phases = space.prior_of("inclination"), space.prior_of("coa_phase")
    tilted = (
        [{"inclination": tilts.value(u)} for u in (0.06, 0.19, 0.38, 0.62, 0.81, 0.94)]
        if tilts
        else [{}]
    )
    turned = [{"coa_phase": phases.value(u)} for u in np.arange(0.1, 1, 0.2)] if phases else [{}]
    return [[cube], *([space.nearest(tilt | turn, cube) for turn in turned] for tilt in tilted)]
