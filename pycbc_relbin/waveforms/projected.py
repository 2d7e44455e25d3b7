"""A signal in a detector, on the grid of its data."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.types import FrequencySeries
from pycbc.waveform.generator import (
    BaseCBCGenerator,
    FDomainDetFrameGenerator,
    select_waveform_generator,
)

from pycbc_relbin.arrays import ComplexArray, Params
from pycbc_relbin.waveforms.carrier import Carrier
from pycbc_relbin.waveforms.generator import Grid, from_lal, generates_in_time
from pycbc_relbin.waveforms.lal_settings import given_settings
from pycbc_relbin.waveforms.network import EARTH_RATE, LOCATION, Network
from pycbc_relbin.waveforms.response import responses
from pycbc_relbin.waveforms.series import highest_order, step_for_ringdown
from pycbc_relbin.waveforms.waveform import Waveform


def template(params: Params, detector: str, grid: FrequencySeries) -> ComplexArray:
    """As ``gaussian_noise`` has it on ``grid``, with the time counted from the epoch of that.

    But LAL's own settings are passed on, and a waveform that is longer than the data wraps round.
    """
    static = {name: params[name] for name in ("approximant", "preferred_domain") if name in params}
    # The grid sets the spacings, whatever an injection file says.
    params = {name: value for name, value in params.items() if name not in ("delta_f", "delta_t")}
    kind = select_waveform_generator(static["approximant"], static.get("preferred_domain"))
    step, laps = grid.delta_t, 1
    if given_settings(params):
        kind = _FromLal
    elif generates_in_time(params) and params.get("mass1") and params.get("f_lower"):
        seconds = tau0_from_mass1_mass2(params["mass1"], params["mass2"], params["f_lower"])
        laps = int((2 * seconds + 1) * grid.delta_f) + 1
        step = step_for_ringdown(params | {"delta_t": step}) if highest_order(params) > 2 else step
    spacings = {"delta_f": grid.delta_f / laps, "delta_t": step}
    generator = FDomainDetFrameGenerator(
        kind, grid.start_time, [detector], LOCATION, **spacings, **static
    )
    strain = generator.generate(**params)[detector].numpy()[::laps][: len(grid)]
    return np.pad(strain, (0, len(grid) - len(strain)))


class _FromLal(BaseCBCGenerator):
    def __init__(self, variable_args: Sequence[str] = (), **frozen_params: Any) -> None:
        super().__init__(from_lal, variable_args, **frozen_params)


def varying_templates(
    params: Params,
    waveform: Waveform,
    network: Network,
    grids: Sequence[FrequencySeries],
    low: float,
    earth_rotation: bool,
) -> list[ComplexArray]:
    """As `template`, from ``low`` up, with a response that varies with frequency.

    There is a grid for each detector. The signal may be longer than one over its step.
    """
    longest = 8 + 2 * tau0_from_mass1_mass2(params["mass1"], params["mass2"], low)

    @cache
    def source(rows: Grid) -> tuple[ComplexArray, ComplexArray]:
        """The modes, and the Earth's turn as each passes each frequency."""
        track = Carrier.of(waveform, params, tuple(rows.frequencies[[0, -1]]), longest)
        turns = np.exp(1j * EARTH_RATE * earth_rotation * track.times(rows.frequencies))
        return waveform.on_grid(params, rows, multibanding=False), turns[waveform.mode_carrier]

    cosine, sine = np.cos(2 * params["polarization"]), np.sin(2 * params["polarization"])
    sky, strains = (params["ra"], params["dec"], params["tc"] - network.origin), []
    for k, grid in enumerate(grids):
        rows = Grid(grid.delta_f, grid.delta_t, int(low / grid.delta_f), len(grid) - 1)
        site, strain = network.only([k]), np.zeros(len(grid), dtype=complex)
        for (plus, cross), turns in zip(*source(rows), strict=True):
            f_plus, f_cross = responses(site, *sky, turns, rows.frequencies)[0, 0]
            strain[rows.first : -1] += f_plus * (cosine * plus - sine * cross)
            strain[rows.first : -1] += f_cross * (cosine * cross + sine * plus)
        late = site.origin - float(grid.epoch) + sky[2] + site.look(*sky)[1][0, 0]
        strains.append(strain * np.exp(-2j * np.pi * late * grid.sample_frequencies.numpy()))
    return strains
