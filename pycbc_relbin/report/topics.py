"""Which parameters go together in the report's small corner plots, and their labels."""

from pycbc_relbin.arrays import Samples
from pycbc_relbin.report.quoted import varies

_MOST_IN_A_PLOT, _MOST_PLOTS_OF_OTHERS = 4, 4
# The first so many of each that vary.
_TOPICS = {
    "Masses": ("mass_1_source", "mass_2_source", "chirp_mass", "mass_ratio"),
    "Spins": ("chi_eff", "chi_p", "a_1", "tilt_1", "spin_1z", "spin_2z"),
    "Tides": ("lambda_tilde", "lambda_1", "lambda_2"),
    "Distance and orientation": ("luminosity_distance", "theta_jn", "chirp_mass_source"),
}
# The starts of the names of PyCBC's parameters that those, or the sky map, show.
_SHOWN = ("mass", "mchirp", "srcm", "spin", "chi_", "lambda", "distance", "comoving", "redshift")
_SHOWN_TOO = ("q", "eta", "inclination", "ra", "dec", "tc", "polarization", "coa_phase")
LABELS = {
    "mass_1_source": "m₁, source (M☉)",
    "mass_2_source": "m₂, source (M☉)",
    "chirp_mass": "chirp mass,\ndetector (M☉)",
    "chirp_mass_source": "chirp mass,\nsource (M☉)",
    "mass_ratio": "m₂ / m₁",
    "chi_eff": "effective spin",
    "chi_p": "precessing spin",
    "a_1": "primary's spin",
    "tilt_1": "its tilt (rad)",
    "spin_1z": "primary's\naligned spin",
    "spin_2z": "secondary's\naligned spin",
    "lambda_tilde": "Λ of the binary",
    "lambda_1": "Λ₁",
    "lambda_2": "Λ₂",
    "luminosity_distance": "distance (Mpc)",
    "theta_jn": "inclination of J\n(rad)",
}


def by_topic(table: Samples, posterior: Samples) -> dict[str, Samples]:
    """``table`` is that of `export`, if any. ``posterior`` has the config's own parameters."""
    topics = {}
    for topic, names in _TOPICS.items():
        varying = [name for name in names if name in table and varies(table[name])]
        if varying:
            topics[topic] = {name: table[name] for name in varying[:_MOST_IN_A_PLOT]}
    others = [
        name
        for name in posterior
        if not (topics and (name.startswith(_SHOWN) or name in _SHOWN_TOO))
    ]
    others.sort(key=lambda name: name.startswith("recalib_"))  # there are dozens of those
    for number in range(_MOST_PLOTS_OF_OTHERS):
        if names := tuple(others[number * _MOST_IN_A_PLOT :][:_MOST_IN_A_PLOT]):
            topics[", ".join(names)] = {name: posterior[name] for name in names}
    return topics
