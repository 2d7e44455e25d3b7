"""A signal in a detector, on the grid of its data."""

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


def varying_template(
    params: Params,
    waveform: Waveform,
    site: Network,
    grid: FrequencySeries,
    low: float,
    earth_rotation: bool,
) -> ComplexArray:
    """As `template`, from ``low`` up, with a response that varies with frequency.

    ``site`` has one detector. The signal may be longer than one over the grid's step.
    """
    rows = Grid(grid.delta_f, grid.delta_t, int(low / grid.delta_f), len(grid) - 1)
    frequencies, time = rows.frequencies, params["tc"] - site.origin
    longest = 8 + 2 * tau0_from_mass1_mass2(params["mass1"], params["mass2"], low)
    track = Carrier.of(waveform, params, (frequencies[0], frequencies[-1]), longest)
    turns = np.exp(1j * EARTH_RATE * earth_rotation * track.times(frequencies))
    cosine, sine = np.cos(2 * params["polarization"]), np.sin(2 * params["polarization"])
    sky, strain = (params["ra"], params["dec"], time), np.zeros(len(grid), dtype=complex)
    modes = waveform.on_grid(params, rows, multibanding=False)
    for (plus, cross), carrier in zip(modes, waveform.mode_carrier, strict=True):
        f_plus, f_cross = responses(site, *sky, turns[carrier], frequencies)[0, 0]
        strain[rows.first : -1] += f_plus * (cosine * plus - sine * cross)
        strain[rows.first : -1] += f_cross * (cosine * cross + sine * plus)
    late = site.origin - float(grid.epoch) + time + site.look(*sky)[1][0, 0]
    return strain * np.exp(-2j * np.pi * late * grid.sample_frequencies.numpy())
