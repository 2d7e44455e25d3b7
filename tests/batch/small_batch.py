"""The smallest analysis that still has a sampled, a marginalised and a transformed parameter."""

import h5py

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.records import Record, write_record
from pycbc_relbin.inputs.config import read_config

CONFIG = """
[model]
name = relbin
low-frequency-cutoff = 25
high-frequency-cutoff = 250
marginalize_distance = true

[sampler]
name = relbin
effective-samples = 200

[data]
instruments = H1 L1
trigger-time = 1126259462
analysis-start-time = -3
analysis-end-time = 1
sample-rate = 512
psd-model = aLIGOZeroDetHighPower

[variable_params]
mchirp =
tc =
distance =

[static_params]
approximant = IMRPhenomD
f_lower = 20
q = 1.5
inclination = 0.5
polarization = 0.3
ra = 1.4
dec = -1.2

[prior-mchirp]
name = uniform
min-mchirp = 25
max-mchirp = 35

[prior-tc]
name = uniform
min-tc = 1126259461.95
max-tc = 1126259462.05

[prior-distance]
name = uniform
min-distance = 900
max-distance = 1500

[waveform_transforms-mass1+mass2]
name = mchirp_q_to_mass1_mass2
"""


def write_small_config(folder, extra=""):
    path = folder / "small.ini"
    path.write_text(CONFIG + extra)
    return path


def write_small_event(folder, extra=""):
    """With data of its own, as a workflow's event needs."""
    path = write_small_config(folder, extra)
    path.write_text(path.read_text().replace("[data]", "[data]\nfake-strain = zeroNoise"))
    return path


def mark_done(folder, name):
    """As far as the batch's own bookkeeping can tell."""
    for path in (layout.posterior_file(name), layout.report_file(name)):
        write_empty_result(folder / path)
    write_record(folder, name, Record("done", snr=10.0))


def write_empty_result(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    h5py.File(path, "w").close()


def small_config(folder, *overrides, extra=""):
    return read_config([write_small_config(folder, extra)], overrides)
