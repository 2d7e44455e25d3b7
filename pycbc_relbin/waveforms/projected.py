"""A signal in a detector, as PyCBC's ``gaussian_noise`` computes it."""

import numpy as np
from pycbc.inference.models.gaussian_noise import create_waveform_generator
from pycbc.types import FrequencySeries

from pycbc_relbin.arrays import ComplexArray, Params
from pycbc_relbin.waveforms.network import LOCATION


def template(params: Params, detector: str, grid: FrequencySeries) -> ComplexArray:
    """On the frequencies of ``grid``, with the time counted from its epoch."""
    static = {name: params[name] for name in ("approximant", "preferred_domain") if name in params}
    generator = create_waveform_generator(LOCATION, {detector: grid}, **static)
    # The grid sets the spacings, whatever an injection file says.
    params = {name: value for name, value in params.items() if name not in ("delta_f", "delta_t")}
    strain = generator.generate(**params)[detector].numpy()[: len(grid)]
    return np.pad(strain, (0, len(grid) - len(strain)))
