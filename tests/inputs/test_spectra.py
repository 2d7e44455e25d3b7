"""PSD and ASD text in every ordinary form."""

import gzip
from argparse import Namespace

import numpy as np
import pytest
from pycbc.psd import from_txt
from pycbc.types import FrequencySeries
from scipy.stats import norm

from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.spectra import psd_from_file, read_spectrum

FREQUENCIES = np.arange(10.5, 300)
ASD = 1e-23 * (40 / FREQUENCIES)  # a power law, which log-log interpolation reproduces exactly
DATA = FrequencySeries(np.zeros(2049, complex), delta_f=1 / 8)
GRID = DATA.sample_frequencies.numpy()


def table(row="{} {}\n", frequencies=FREQUENCIES, values=ASD):
    return "".join(row.format(*pair) for pair in zip(frequencies, values, strict=True))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "noise curve.csv"


def psd(path, inverse_length=None):
    options = Namespace(
        psd_file=None,
        psd_column=None,
        asd_file=str(path),
        psd_low_frequency_cutoff=None,
        low_frequency_cutoff=20,
        psd_inverse_length=inverse_length,
        invpsd_trunc_which_spectrum="invasd",
        invpsd_trunc_low_freq_fill_value=0,
        invpsd_trunc_method="hann",
        psd_output=None,
    )
    return psd_from_file(options, DATA, 20, 256).numpy()


FORMS = {
    "title and header": ("O3 curve\n2019 run\n\nf [Hz]\tASD\n" + table("{}\t{}\n")).encode(),
    "csv with a mark": ("freq,asd\r\n" + table("{},{}\r\n") + ",\r\n").encode("utf-8-sig"),
    "comma and space": table("{}, {}, # note\n").encode(),
    "quoted": table('"{}","{}"\n').encode(),
    "decimal commas": table("{};{}\n").replace(".", ",").encode(),
    "utf-16": table().encode("utf-16"),
    "code page": ("% fréquence\n" + table()).encode("cp1252"),
    "fortran": table().replace("e", "D").encode(),
    "descending": table(frequencies=FREQUENCIES[::-1], values=ASD[::-1]).encode(),
    "zeros out of band": ("0 0\n5 nan\n" + table() + "400 0\n").encode(),
    "next to zero out of band": (table() + "400 1e-40\n").encode(),
    "gzip": gzip.compress(table().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(path, form):
    path.write_bytes(FORMS[form])
    spectrum = read_spectrum(path, "asd-file", 20, 256)
    np.testing.assert_array_equal(spectrum.frequencies, FREQUENCIES)
    np.testing.assert_array_equal(spectrum.psd, ASD**2)


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        (table(), "psd-file", "is an ASD. Give it as asd-file"),
        (table(values=ASD**2), "asd-file", "is a PSD. Give it as psd-file"),
        (table(values=ASD**2), "fake-strain-from-file", "square root"),
        *(
            (table(values=np.where(FREQUENCIES == 60.5, bad, ASD)), "asd-file", "at 60.5 Hz")
            for bad in (0, -1e-23, np.nan)
        ),
        (table("{1} {0}\n"), "asd-file", "first column"),
        (table("{1}\n"), "asd-file", "two numbers"),
        (table("{},{}\n").replace(".", ","), "asd-file", "line 1"),
        ("f;asd\n500;1e-23\n1,000;1e-23\n1,500;1e-23", "asd-file", "thousands"),
        (table().replace("\n12.5", "\nl2.5"), "asd-file", "line 3"),
        ("f,asd\n10.0,NA\n" + table("{},{}\n"), "asd-file", "line 2"),
        ("f,asd\n,1e-23\n" + table("{},{}\n"), "asd-file", "line 2"),
        (table().replace("\n12.5", "\n#REF!"), "asd-file", "line 3"),
        (table("{} Hz {}\n"), "asd-file", "line 1"),
        ("", "asd-file", "two numbers"),
    ],
    ids=lambda value: value[:12],
)
def test_mistakes_are_named(path, text, option, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_spectrum(path, option, 20, 256)


def test_further_columns_are_reported(path):
    path.write_text(table("{} {} 7\n"))
    with pytest.warns(RelbinWarning, match="3 columns"):
        np.testing.assert_array_equal(read_spectrum(path, "asd-file", 20, 256).psd, ASD**2)


@pytest.mark.parametrize(("inverse_length", "error"), [(None, 1e-12), (4, 1e-3)])
def test_gaps_carry_no_weight_and_leave_the_rest_alone(path, inverse_length, error):
    rows = slice(20, 190)
    path.write_text(
        table("{} {}\n", FREQUENCIES[rows], np.where(FREQUENCIES == 60.5, np.inf, ASD)[rows])
    )
    with pytest.warns(RelbinWarning, match="covers 30.5 to 199.5 Hz"):
        result = psd(path, inverse_length)
    gaps = (GRID < 30.5) | (GRID > 199.5) | (np.abs(GRID - 60.5) < 1)
    np.testing.assert_array_equal(np.isinf(result), gaps)
    away = ~gaps & (GRID > 33)
    np.testing.assert_allclose(result[away], (1e-23 * 40 / GRID[away]) ** 2, rtol=error)


@pytest.mark.filterwarnings("error")
def test_a_file_that_stops_one_step_short_reaches_the_cutoffs(path):
    path.write_text(table(frequencies=FREQUENCIES[10:246], values=ASD[10:246]))
    np.testing.assert_allclose(psd(path)[[160, -1]], ASD[[10, 245]] ** 2, rtol=1e-12)


@pytest.mark.parametrize(
    "row",
    [
        "10 4e-2x",
        "l0 4e-23",
        "1O.O 4e-23x",
        "10.0-4e-23",
        "10.0 4 e-23",
        "10.0 4e-23 x",
        "10",
        "10 ?",
        "#N/A 4e-23",
    ],
)
@pytest.mark.parametrize("header", ["", "f asd\n"])
def test_a_damaged_first_row_is_no_header(path, header, row):
    path.write_text(f"{header}{row}\n{table()}")
    with pytest.raises(InputError, match=f"line {1 + bool(header)}: "):
        read_spectrum(path, "asd-file", 20, 256)


@pytest.mark.parametrize("title", ["2019 run", "290", "2019-04-01 12:00", "O3 at 4 km, v1.2"])
def test_a_title_may_hold_numbers(path, title):
    path.write_text(f"{title}\n{table()}")
    np.testing.assert_array_equal(read_spectrum(path, "asd-file", 20, 256).psd, ASD**2)


def test_a_line_between_the_datas_frequencies_keeps_its_power(path):
    fine = np.arange(10, 300, 1 / 128)
    centre, sigma, power = 60.04, 0.01, 1e-43
    floor = 1e-46 * (1 + fine / 100)
    values = floor + power * norm.pdf(fine, centre, sigma)
    values[fine < 20] = 1  # a filler below the cut-off
    np.savetxt(path, np.c_[fine, values**0.5])
    edges = norm.cdf(GRID[:, None] + [-1 / 16, 1 / 16], centre, sigma)
    expected = 1e-46 * (1 + GRID / 100) + 8 * power * np.diff(edges)[:, 0]
    result, away = psd(path), (GRID >= 20) & (np.abs(GRID - centre) > 0.2)
    np.testing.assert_allclose(result[away], expected[away], rtol=1e-9)
    assert result[480] == pytest.approx(expected[480], rel=0.01, abs=0)
    assert np.sum(result[470:490]) == pytest.approx(np.sum(expected[470:490]), rel=1e-4, abs=0)
    # Truncation would fill in so narrow a notch of the inverse, unless it is first widened.
    assert psd(path, inverse_length=2)[480] > 3 * expected[470]


@pytest.mark.parametrize("step", [1 / 8, 1 / 3])
def test_a_file_no_finer_than_the_data_is_read_as_by_pycbc(path, step):
    frequencies = np.round(np.arange(10, 300, step), 2)
    asd = 1e-23 * np.random.default_rng(0).uniform(1, 9, len(frequencies))
    np.savetxt(path, np.c_[frequencies, asd])
    expected = from_txt(str(path), len(DATA), DATA.delta_f, 20)
    np.testing.assert_array_equal(psd(path)[160:], expected.numpy()[160:])
