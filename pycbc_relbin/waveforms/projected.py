"""A signal in a detector, on the grid of its data."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.inference.models.gaussian_noise import create_waveform_generator
from pycbc.types import FrequencySeries

from pycbc_relbin.arrays import ComplexArray, Params
from pycbc_relbin.waveforms.carrier import Carrier
from pycbc_relbin.waveforms.generator import Grid
from pycbc_relbin.waveforms.network import EARTH_RATE, LOCATION, Network
from pycbc_relbin.waveforms.response import responses
from pycbc_relbin.waveforms.waveform import Waveform


def template(params: Params, detector: str, grid: FrequencySeries) -> ComplexArray:
    """As ``gaussian_noise`` has it on ``grid``, with the time counted from the epoch of that."""
    static = {name: params[name] for name in ("approximant", "preferred_domain") if name in params}
    generator = create_waveform_generator(LOCATION, {detector: grid}, **static)
    # The grid sets the spacings, whatever an injection file says.
    params = {name: value for name, value in params.items() if name not in ("delta_f", "delta_t")}
    strain = generator.generate(**params)[detector].numpy()[: len(grid)]
    return np.pad(strain, (0, len(grid) - len(strain)))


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
