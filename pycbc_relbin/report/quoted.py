"""The numbers that a paper quotes of an event: medians with 90% intervals, units and frames."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import lal
import numpy as np

from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.report.skymap import is_located, sky_area
from pycbc_relbin.store.derived import redshift

_SOURCE, _DETECTOR = "source frame", "detector frame"
# A column's meaning, its unit and its frame.
_QUANTITIES = {
    "mass_1_source": ("Primary mass", "M☉", _SOURCE),
    "mass_2_source": ("Secondary mass", "M☉", _SOURCE),
    "chirp_mass_source": ("Chirp mass", "M☉", _SOURCE),
    "total_mass_source": ("Total mass", "M☉", _SOURCE),
    "chirp_mass": ("Chirp mass", "M☉", _DETECTOR),
    "mass_ratio": ("Mass ratio", "", "secondary over primary"),
    "chi_eff": ("Effective spin", "", ""),
    "chi_p": ("Precessing spin", "", "at {reference_frequency:g} Hz"),
    "lambda_tilde": ("Tidal deformability", "", "the binary's"),
    "luminosity_distance": ("Luminosity distance", "Mpc", ""),
    "redshift": ("Redshift", "", "{cosmology}"),
    "network_matched_filter_snr": ("SNR", "", "network, matched filter"),
}
_HEADINGS = {
    "mass_1_source": "m1 (source)",
    "mass_2_source": "m2 (source)",
    "chirp_mass_source": "chirp mass (source)",
    "chi_eff": "effective spin",
    "luminosity_distance": "distance",
    "redshift": "redshift",
    "network_matched_filter_snr": "SNR",
    "sky_area": "sky area",
}


@dataclass(frozen=True)
class Quoted:
    """``above`` and ``below`` are how far the 90% interval reaches; empty if there is none."""

    column: str
    label: str
    value: str
    above: str = ""
    below: str = ""
    unit: str = ""
    frame: str = ""

    @property
    def text(self) -> str:
        interval = f" +{self.above} -{self.below}" if self.above else ""
        return f"{self.value}{interval} {self.unit.replace('M☉', 'Msun')}".strip()


def quoted(table: Samples) -> list[Quoted]:
    """Those that the ``table`` of `export` has."""
    rows, first = [], {name: values[0] for name, values in table.items()}
    if "redshift" in table:
        usual = redshift(table.get("luminosity_distance", np.ones(1)))
        is_usual = np.allclose(table["redshift"], usual, rtol=1e-3)
        first["cosmology"] = "Planck15 cosmology" if is_usual else "the config's own"
    for column, (label, unit, frame) in _QUANTITIES.items():
        if column in table:
            texts = interval(*np.quantile(table[column], [0.05, 0.5, 0.95]))
            rows.append(Quoted(column, label, *texts, unit, frame.format(**first)))
    if is_located(table):
        area = sky_area(table["ra"], table["dec"])
        value = np.format_float_positional(area, 2, fractional=False, trim="-")
        rows.append(
            Quoted("sky_area", "Sky area", value, unit="deg²", frame="90% of the posterior")
        )
    if "geocent_time" in table:
        low, gps, high = np.quantile(table["geocent_time"], [0.05, 0.5, 0.95])
        above, below = (f"{size:.3f}" if high > low else "" for size in (high - gps, gps - low))
        frame = f"UTC, at the Earth's centre; GPS {gps:.3f}"
        rows.append(Quoted("geocent_time", "Merger", utc(gps), above, below, "s", frame))
    return rows


def quoted_as_named(posterior: Samples) -> list[Quoted]:
    """Every column, for a posterior that has only its config's own names."""
    levels = {name: np.quantile(values, [0.05, 0.5, 0.95]) for name, values in posterior.items()}
    return [Quoted(name, name, *interval(*own)) for name, own in levels.items()]


def table_of(rows: Mapping[str, Mapping[str, str]]) -> list[list[str]]:
    """A heading, and then each event's name and `table_row`."""
    headings = [each for each in _HEADINGS.values() if any(each in row for row in rows.values())]
    cells = [[name, *(row.get(each, "") for each in headings)] for name, row in rows.items()]
    return [["event", *headings], *cells]


def table_row(table: Samples) -> dict[str, str]:
    """The chief ones by their headings, for a table of several events."""
    return {_HEADINGS[row.column]: row.text for row in quoted(table) if row.column in _HEADINGS}


def varies(values: FloatArray) -> bool:
    """By more than a constant that was derived from other parameters does, through rounding."""
    return bool(np.ptp(values) > 1e-12 * max(np.abs(values).max(), 1))


def interval(low: float, median: float, high: float) -> tuple[str, str, str]:
    """The median, and the reach above and below it, to two digits of the interval's half."""
    if not varies(np.array([low, high])):
        return f"{median:.6g}", "", ""
    digits = 1 - math.floor(math.log10((high - low) / 2))
    value, above, below = (
        f"{round(x, digits) + 0:.{max(digits, 0)}f}" for x in (median, high - median, median - low)
    )
    return value, above, below


def utc(gps: float) -> str:
    """To the millisecond."""
    whole = datetime(*lal.GPSToUTC(int(gps))[:5]) + timedelta(seconds=lal.GPSToUTC(int(gps))[5])
    return (whole + timedelta(seconds=round(gps % 1, 3))).isoformat(" ", "milliseconds")
