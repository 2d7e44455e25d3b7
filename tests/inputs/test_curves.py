"""Files of several noise curves, and those that PyCBC, LAL and gwpy write."""

import h5py
import lal
import lal.series
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries as GwpySeries
from igwn_ligolw.utils import write_filename
from pycbc import DYN_RANGE_FAC
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.types import FrequencySeries

from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.spectra import read_spectrum

pytestmark = pytest.mark.filterwarnings("error::pycbc_relbin.errors.RelbinWarning")

PSD = aLIGOZeroDetHighPower(601, 0.5, 10)
FREQUENCIES, VALUES = PSD.sample_frequencies.numpy()[20:600], PSD.numpy()[20:600]
FACTORS = {"H1": 1, "L1": 2, "V1": 4}
GWTC1 = "# Freq (Hz)\tLIGO_Hanford_PSD (1/Hz)\tLIGO_Livingston_PSD (1/Hz)\tVirgo_PSD (1/Hz)"


def assert_reads(path, det, factor, column=None, option="psd-file", rtol=1e-12):
    spectrum = read_spectrum(path, option, 20, 256, det, column)
    kept = spectrum.frequencies >= 10
    np.testing.assert_array_equal(spectrum.frequencies[kept][:580], FREQUENCIES)
    np.testing.assert_allclose(spectrum.psd[kept][:580], factor * VALUES, rtol=rtol)


def write_table(path, header, delimiter="\t", columns=(VALUES, 2 * VALUES, 4 * VALUES)):
    table = np.column_stack([FREQUENCIES, *columns])
    np.savetxt(path, table, delimiter=delimiter, header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        (GWTC1, "\t"),
        (GWTC1.replace("\t", " "), " "),
        ("# PSDs of V1, L1 and H1\n# f H1 L1 V1\n# -----", " "),
        ("frequency,psd_h1,psd_l1,psd_v1", ","),
        ('"f [Hz]";"LHO";"LLO";"Virgo"', ";"),
        ("% Frequency Hz H1 PSD L1 PSD V1 PSD", " "),
    ],
)
def test_the_header_says_which_column(tmp_path, header, delimiter):
    path = write_table(tmp_path / "psds.dat", header, delimiter)
    for det, factor in FACTORS.items():
        assert_reads(path, det, factor)
    assert_reads(path, "K1", 4, column="V1")
    assert_reads(path, "H1", 2, column="3")
    with pytest.raises(InputError, match=r"which is K1's.*psd-column = K1:4"):
        assert_reads(path, "K1", 1)


@pytest.mark.parametrize("header", ["", "# f ET-LF ET-HF sum", "# PSDs H1 L1 V1", "f H1 H1 H1"])
def test_columns_that_name_no_detector_must_be_picked(tmp_path, header):
    path = write_table(tmp_path / "et.txt", header)
    with pytest.raises(InputError, match=r"3 curves.*psd-column"):
        assert_reads(path, "H1", 1)
    assert_reads(path, "H1", 4, column="4")
    for column in ("1", "5", "total"):
        with pytest.raises(InputError, match=f"psd-column is {column}.*Choose from columns 2"):
            assert_reads(path, "H1", 1, column)


def test_an_asd_beside_its_psd(tmp_path):
    path = write_table(tmp_path / "both.txt", "f asd psd", columns=(VALUES**0.5, VALUES))
    with pytest.warns(RelbinWarning, match="The second, alone an ASD"):
        assert_reads(path, "H1", 1, option="asd-file")
    assert_reads(path, "H1", 1, column="PSD")


def test_another_detectors_curve_is_reported(tmp_path):
    path = write_table(tmp_path / "one.txt", "# f L1", columns=[VALUES])
    with pytest.warns(RelbinWarning, match="used for H1, but its one curve is L1's"):
        assert_reads(path, "H1", 1)
    assert_reads(path, "H1", 1, column="2")
    write_table(path, "f,H1,L1", ",", columns=[VALUES])
    with pytest.warns(RelbinWarning, match="its one curve is H1's or L1's"):
        assert_reads(path, "L1", 1)


@pytest.mark.parametrize("suffix", [".txt", ".npy", ".hdf", ".xml", ".xml.gz"])
def test_what_pycbc_saves(tmp_path, suffix):
    path = tmp_path / f"psd{suffix}"
    FrequencySeries(PSD, delta_f=PSD.delta_f, epoch=0).save(str(path))
    assert_reads(path, "H1", 1)
    if suffix != ".txt":
        path.write_bytes(path.read_bytes()[:1500])
        with pytest.raises(InputError, match=f"Cannot read.*psd{suffix}"):
            assert_reads(path, "H1", 1)


def test_xml_of_a_network_that_starts_at_the_cutoff(tmp_path):
    psds = {}
    for det, factor in FACTORS.items():
        psds[det] = lal.CreateREAL8FrequencySeries("psd", 0, 10, 0.5, lal.SecondUnit, len(VALUES))
        psds[det].data.data = factor * VALUES
    path = tmp_path / "psd.xml.gz"
    write_filename(lal.series.make_psd_xmldoc(psds), str(path))
    for det, factor in FACTORS.items():
        assert_reads(path, det, factor)
    with pytest.raises(InputError, match="which is K1's: H1, L1, V1"):
        assert_reads(path, "K1", 1)
    write_filename(lal.series.make_psd_xmldoc({}), str(path))
    with pytest.raises(InputError, match="holds no PSD"):
        assert_reads(path, "H1", 1)


def test_hdf_of_a_search(tmp_path):
    path = tmp_path / "psds.hdf"
    for name, factor in {"H1/psds/0": 1, "L1/psds/0": 2, "L1/psds/1": 4}.items():
        (PSD * factor * DYN_RANGE_FAC**2).astype(np.float32).save(str(path), name)
    with pytest.warns(RelbinWarning, match="DYN_RANGE_FAC"):
        read_spectrum(path, "psd-file", 20, 256, "H1")
    with h5py.File(path, "a") as file:
        file.attrs["dynamic_range_factor"] = DYN_RANGE_FAC
    assert_reads(path, "H1", 1, rtol=1e-7)
    with pytest.raises(InputError, match="psd-column = L1:L1/psds/1"):
        assert_reads(path, "L1", 2)
    assert_reads(path, "L1", 4, column="L1/psds/1", rtol=1e-7)


def test_hdf_of_gwpy(tmp_path):
    GwpySeries(VALUES**0.5, f0=10, df=0.5, name="H1:STRAIN").write(tmp_path / "asd.h5")
    assert_reads(tmp_path / "asd.h5", "H1", 1, option="asd-file")
