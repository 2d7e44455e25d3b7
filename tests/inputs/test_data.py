"""`read_data` against PyCBC's own reading of [data], and on input that PyCBC cannot read."""

import pickle

import h5py
import igwn_segments
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries as GwpySeries
from pycbc import dq
from pycbc.frame import write_frame
from pycbc.inference.models import GaussianNoise, data_utils
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from pycbc.types import TimeSeries
from pycbc.workflow.configuration import WorkflowConfigParser

from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.data import read_data
from pycbc_relbin.inputs.section import injection_file, without_files

START, RATE = 1_000_000_000, 1024
BASE = {
    "instruments": "H1 L1",
    "trigger-time": str(START + 12.4),
    "analysis-start-time": "H1:-4 L1:-2",
    "analysis-end-time": "2",
    "pad-data": "2",
    "sample-rate": "512",
    "strain-high-pass": "15",
    "channel-name": "H1:STRAIN L1:STRAIN",
    "frame-files": "H1:H1.gwf L1:L1.gwf",
    "psd-model": "aLIGOZeroDetHighPower",
}
WELCH = {
    "psd-model": None,
    "psd-estimation": "median",
    "psd-segment-length": "2",
    "psd-segment-stride": "1",
    "psd-inverse-length": "2",
}
FAKE = {
    "frame-files": None,
    "fake-strain": "aLIGOZeroDetHighPower",
    "fake-strain-seed": "H1:1 L1:2",
    "fake-strain-flow": "12",
    "fake-strain-sample-rate": "1024",
    "fake-strain-filter-duration": "8",
}
GATE = f"L1:{START + 11}:0.1:0.1"


def write_gwosc(path, samples, det, start=START):
    with h5py.File(path, "w") as file:
        file["strain/Strain"] = samples
        file["strain/Strain"].attrs.update(Xstart=start, Xspacing=1 / RATE)
        file["meta/Detector"] = det


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    odd = folder / "André's [new] data"
    odd.mkdir()
    rng = np.random.default_rng(0)
    for det in ("H1", "L1"):
        samples = 1e-22 * rng.normal(size=24 * RATE)
        strain = TimeSeries(samples, delta_t=1 / RATE, epoch=START)
        write_frame(str(folder / f"{det}.gwf"), f"{det}:STRAIN", strain)
        (odd / f"{det} a.gwf").write_bytes((folder / f"{det}.gwf").read_bytes())
        write_gwosc(folder / f"{det}.hdf5", samples, det)
        write_gwosc(folder / f"{det}-a.hdf5", samples[: 11 * RATE], det)
        write_gwosc(folder / f"{det}-b.hdf5", samples[11 * RATE :], det, START + 11)
        with h5py.File(folder / "store.hdf", "a") as file:
            group = file.create_group(f"{det}:STRAIN")
            group["0"], group["segments/start"], group["segments/end"] = (
                samples,
                [START],
                [START + 24],
            )
    samples[12 * RATE : 13 * RATE] = np.nan
    write_gwosc(folder / "gap.hdf5", samples, "L1")
    for name in ("H1.gwf", "H1.hdf5"):
        (folder / f"cut-{name}").write_bytes((folder / name).read_bytes()[:50_000])
    frequencies = np.geomspace(5, 600, 300)
    asd = 1e-23 * (1 + (40 / frequencies) ** 3)
    np.savetxt(folder / "asd.txt", np.c_[frequencies, asd])
    np.savetxt(folder / "psd.txt", np.c_[frequencies, asd**2])
    signal = {"mass1": 40.0, "mass2": 30.0, "tc": START + 12.4, "distance": 500.0}
    angles = dict.fromkeys(["ra", "dec", "polarization", "inclination", "coa_phase"], 0.5)
    static = {"approximant": "IMRPhenomD", "f_lower": 18.0, "f_ref": 20.0, "taper": "start"}
    table = FieldArray.from_kwargs(**signal, **angles)
    InjectionSet.write(str(folder / "injection.hdf"), table, static_args=static)
    (odd / "the injection.hdf").write_bytes((folder / "injection.hdf").read_bytes())
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(data_utils, "sleep", lambda seconds: pytest.fail("waited to retry"))


def config(changes=(), model=()):
    cp = WorkflowConfigParser()
    cp.remove_section("environment")
    cp.read_dict(
        {
            "model": {"name": "gaussian_noise", "low-frequency-cutoff": "20", **dict(model)},
            "data": {k: v for k, v in {**BASE, **dict(changes)}.items() if v is not None},
            "variable_params": {"distance": ""},
            "static_params": {"approximant": "IMRPhenomD", "tc": str(START + 12.4)},
            "prior-distance": {"name": "uniform", "min-distance": "1", "max-distance": "2"},
        }
    )
    return cp


class Arguments(GaussianNoise):
    """Keeps what PyCBC's from_config would build the model from."""

    def __init__(self, **arguments):
        vars(self).update(arguments=arguments)


def pycbc_reads(cp):
    arguments = Arguments.from_config(cp).arguments
    return arguments["data"], arguments["psds"]


def assert_identical(ours, theirs):
    for mine, expected in zip(ours, theirs, strict=True):
        assert list(mine) == list(expected)
        for det, series in expected.items():
            assert mine[det] == series  # every bit, the type, the step and the epoch
            assert getattr(mine[det], "psd_segment", 0) == getattr(series, "psd_segment", 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"injection-file": "injection.hdf", "trigger-time": "FROM_INJECTION:tc"},
        {"frame-files": None, "hdf-store": "store.hdf", "data-conditioning-low-freq": "17"},
        {**WELCH, "gate": GATE},
        {**WELCH, "psd-start-time": "-9", "psd-end-time": "H1:8 L1:6", "psd-gate": GATE},
        {"psd-model": None, "psd-file": "H1:psd.txt", "asd-file": "L1:asd.txt"},
        {
            "psd-model": None,
            "asd-file": "asd.txt",
            "psd-inverse-length": "2",
            "invpsd-trunc-method": "hann",
        },
        {**FAKE, "injection-file": "injection.hdf"},
        {**FAKE, "fake-strain": None, "fake-strain-from-file": "asd.txt"},
        {**FAKE, "fake-strain": "zeroNoise", "injection-file": "injection.hdf"},
    ],
)
def test_clean_input_gives_pycbcs_bits(changes):
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    ours = read_data(config(changes))
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002
    assert_identical(ours, pycbc_reads(config(changes)))


def test_overwhitened_gate_keeps_the_other_detector():
    data, psds = pycbc_reads(config(WELCH))
    data |= data_utils.gate_overwhitened_data(data, psds, {"L1": [(START + 11, 0.1, 0.1)]})
    changes = {**WELCH, "gate": GATE, "gate-overwhitened": "true"}
    assert_identical(read_data(config(changes)), (data, psds))


def test_detectors_that_were_not_observing_are_dropped(monkeypatch):
    def query_flag(det, *args, **kwargs):
        end = START + (18 if det == "H1" else 10)
        return igwn_segments.segmentlist([igwn_segments.segment(START, end)])

    monkeypatch.setattr(dq, "query_flag", query_flag)
    changes = {**WELCH, "psd-start-time": "-6", "psd-end-time": "6"}
    flags = {"check-for-valid-times": "", "shift-psd-times-to-valid": ""}
    ours = read_data(config(changes, flags))
    assert list(ours[0]) == ["H1"]
    assert_identical(ours, pycbc_reads(config(changes, flags)))
    with pytest.raises(InputError, match="L1"):
        read_data(config(changes, flags | {"err-on-missing-detectors": ""}))


@pytest.mark.parametrize(
    "changes",
    [
        {"frame-files": "H1:André's [new] data/H1 a.gwf, L1:André's [new] data/L1 a.gwf ; note"},
        {"frame-files": "H1:H1.hdf5 L1:L1.hdf5", "channel-name": None},
        {"frame-files": "H1:H1-b.hdf5 H1:H1-a.hdf5 L1:L1-?.hdf5"},
        {"frame-files": None, "hdf-store": "H1:H1.hdf5 L1:L1.hdf5"},
        {"frame-files": '"H1:H1.gwf L1:L1.gwf"'},
        {"instruments": "H1,L1", "pad-data": None, "pad_data": "2 # s"},
    ],
)
def test_other_forms_give_the_frames_result(changes):
    assert_identical(read_data(config(changes)), pycbc_reads(config()))


def test_gwosc_file_of_gw150914(request):
    shared = request.config.rootpath.parent / "shared/data"
    if not shared.is_dir():
        pytest.skip("needs the GWOSC files in ../shared/data")
    changes = {"instruments": "H1", "trigger-time": "1126259462", "channel-name": "H1:LOSC-STRAIN"}
    stem = f"H1:{shared}/H-H1_LOSC_4_V2-1126259446-32"
    ours = read_data(config(changes | {"frame-files": f"{stem}.hdf5"}))
    assert_identical(ours, pycbc_reads(config(changes | {"frame-files": f"{stem}.gwf"})))


def test_pycbc_builds_a_model_from_what_is_left(folder):
    path = "André's [new] data/the injection.hdf"
    cp = config({"injection-file": path}, {"no_save_data": "false"})
    for name in ("mass1", "ra", "dec", "polarization"):
        cp.set("static_params", name, "FROM_INJECTION")
    data, psds = read_data(cp)
    cp.set("data", "frame-files", "H1:moved away/H1.gwf L1:moved away/L1.gwf")
    model = GaussianNoise.from_config(
        without_files(cp), data=data, psds=psds, injection_file=injection_file(cp)
    )
    assert model.static_params["mass1"] == 40
    assert model.injection_file == str(folder / path)
    assert not model.no_save_data


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample-rat": "512"}, "sample-rat.*Did you mean sample-rate"),
        ({"instruments": None}, "needs the option instruments"),
        ({"instruments": "H1 L1 H1"}, "H1 twice"),
        ({"instruments": "h1 l1"}, "write H1"),
        ({"instruments": "H1 L2"}, "has no value for L2"),
        ({"frame-files": "H1:H1.gwf"}, "frame-files has no value for L1"),
        ({"strain-high-pass": "40"}, "strain-high-pass of H1.*above"),
        ({"sample-rate": None}, "sample-rate is missing"),
        ({"sample-rate": "300"}, "sample-rate of H1.*divides.*1024"),
        ({"sample-rate": "32"}, "low-frequency-cutoff.*Nyquist"),
        ({"analysis-end-time": "2.5"}, "analysis-end-time = 2.5.*whole number"),
        ({"analysis-end-time": "H1:2"}, "analysis-end-time has no value for L1"),
        ({"analysis-end-time": "-9"}, "start and end times"),
        ({**FAKE, "analysis-end-time": str(START)}, "536,870,912 samples"),
        ({"analysis-end-time": "20"}, f"{START + 34} are needed.*H1.gwf has {START} to"),
        ({"psd-start-time": "-9"}, "both psd-start-time and psd-end-time"),
        ({"psd-model": "aLIGOZeroDetHighPowr"}, "Did you mean aLIGOZeroDetHighPower"),
        ({"psd-file": "psd.txt"}, "psd-file and psd-model"),
        ({**WELCH, "psd-estimation": "medain"}, "Did you mean median"),
        ({**WELCH, "psd-segment-length": "64"}, "psd-segment-length of H1"),
        ({"psd-column": "3"}, "psd-column: H1 has no psd-file"),
        ({"psd-column": "2 3"}, "psd-column = 2 3.*H1:2 L1:3"),
        ({"psd-colum": "2"}, "Did you mean psd-column"),
        ({"gate": "H1:3"}, "gate = H1:3.*HALF_WIDTH"),
        ({"channel-name": "H1:X L1:X"}, "no channel H1:X.*H1:STRAIN"),
        ({"frame-files": "H1.gwf"}, "frame-files.*its detector"),
        ({"frame-files": "H1:gone.gwf L1:L1.gwf"}, "frame-files.*no file.*gone.gwf"),
        ({"frame-files": "H1:cut-H1.gwf L1:L1.gwf"}, "cut-H1.gwf is not a whole frame"),
        ({"frame-files": "H1:psd.txt L1:L1.gwf"}, "psd.txt is not a whole frame"),
        ({"frame-files": "H1:cut-H1.hdf5 L1:L1.gwf"}, "cut-H1.hdf5.*truncated"),
        ({"frame-files": "H1:injection.hdf L1:L1.gwf"}, "not in GWOSC's layout"),
        ({"frame-files": "H1:L1.hdf5 L1:H1.hdf5"}, "given for H1, but holds L1"),
        ({"frame-files": "H1:H1-a.hdf5 L1:L1.gwf"}, "are needed"),
        ({"frame-files": "H1:H1.gwf L1:gap.hdf5"}, f"L1 is NaN.*{START + 12}.000"),
        ({"injection-file": "psd.txt"}, "injection-file.*psd.txt"),
        ({"trigger-time": "FROM_INJECTION:tc"}, "no injection file"),
        (
            {
                **FAKE,
                "fake-strain": None,
                "fake-strain-from-file": "asd.txt",
                "fake-strain-flow": "2",
            },
            "Raise fake-strain-flow",
        ),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        read_data(config(changes))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"high-frequency-cutoff": "300"}, "300 Hz, above the Nyquist.*256 Hz"),
        ({"low-frequency-cutoff": "H1:20"}, "no value for L1"),
        ({"low-frequency-cutoff": "20 Hz"}, "low-frequency-cutoff = 20 Hz"),
    ],
)
def test_mistakes_in_the_cutoffs(model, message):
    with pytest.raises(InputError, match=message):
        read_data(config(model=model))


@pytest.mark.parametrize("changes", [{"gate": "H1:-1:0.1:0.1"}, {**WELCH, "psd-gate": GATE}])
def test_a_gate_that_does_nothing_is_reported(changes):
    with pytest.warns(RelbinWarning, match="gate of .1.*does nothing"):
        read_data(config(changes))


def test_a_gating_file_from_a_spreadsheet(tmp_path):
    plain, saved = tmp_path / "plain.txt", tmp_path / "saved.csv"
    plain.write_text(f"{START + 11} 0.1 0.2\n")
    saved.write_text(f"time,width,taper\r\n{START + 11},0.1,0.2\r\n", encoding="utf-8-sig")
    ours = read_data(config({"gating-file": f"H1:{saved}"}))
    assert_identical(ours, pycbc_reads(config({"gating-file": f"H1:{plain}"})))
    saved.write_text(f"{START + 11},0.1\n")
    with pytest.raises(InputError, match=r"saved\.csv, line 1"):
        read_data(config({"gating-file": f"H1:{saved}"}))


def test_an_injection_outside_the_data_is_reported():
    changes = {"injection-file": "André's [new] data/the injection.hdf"}
    with pytest.warns(RelbinWarning, match="No injection of .* merges within the data of H1"):
        read_data(config(changes | {"trigger-time": str(START + 7)}))


def samples_of(det):
    with h5py.File(f"{det}.hdf5") as file:
        return file["strain/Strain"][:]


def write_gwosc_text(path, samples, det, start=START, duration=24):
    header = (
        f"Gravitational wave strain for GW1_R1 for {det} (see http://losc.ligo.org)\n"
        f"This file has {RATE} samples per second\nstarting GPS {start} duration {duration}"
    )
    np.savetxt(path, samples, header=header)


def test_gwosc_text(tmp_path):
    h1, l1 = samples_of("H1"), samples_of("L1")
    write_gwosc_text(tmp_path / "H1.txt.gz", h1, "H1")
    write_gwosc_text(tmp_path / "L1.txt", l1[11 * RATE :], "L1", START + 11, 13)
    files = f"H1:{tmp_path}/H1.txt.gz L1:L1-a.hdf5 L1:{tmp_path}/L1.txt"
    assert_identical(read_data(config({"frame-files": files})), pycbc_reads(config()))

    path = tmp_path / "bad.txt"
    cp = config({"frame-files": f"H1:{path} L1:L1.gwf"})
    for samples, det, message in [
        (h1[1:], "H1", "should have 24576 samples.*has 24575"),
        (l1, "L1", "given for H1, but holds L1"),
        (np.where(np.arange(len(h1)) == 12 * RATE, np.nan, h1), "H1", f"NaN.*{START + 12}"),
    ]:
        write_gwosc_text(path, samples, det)
        with pytest.raises(InputError, match=message):
            read_data(cp)
    path.write_text(path.read_text().replace("nan", "1.2e-2x"))
    with pytest.raises(InputError, match=f"line {12 * RATE + 4}: '1.2e-2x'"):
        read_data(cp)


def test_gwpy_series(tmp_path):
    def write(file, det, name, start=START):
        series = GwpySeries(samples_of(det), t0=start, sample_rate=RATE, name=name)
        series.write(tmp_path / file, append=True)

    def read(h1, l1, channels=None):
        files = f"H1:{tmp_path / h1} L1:{tmp_path / l1}"
        return read_data(config({"frame-files": files, "channel-name": channels}))

    expected = pycbc_reads(config())
    for det in ("H1", "L1"):
        write(f"{det}.h5", det, "Strain")
        write("both.hdf5", det, f"{det}:CALIB")
    assert_identical(read("H1.h5", "L1.h5"), expected)
    assert_identical(read("both.hdf5", "both.hdf5"), expected)
    write("both.hdf5", "L1", "H1:AUX")
    assert_identical(read("both.hdf5", "both.hdf5", "H1:CALIB L1:CALIB"), expected)
    write("other.h5", "L1", "L1:CALIB")
    write("late.h5", "H1", "Strain", START + 0.4 / RATE)
    for file, message in [
        ("both.hdf5", "H1:AUX, H1:CALIB.*Set channel-name"),
        ("other.h5", "given for H1, but holds L1"),
        ("late.h5", "miss the whole seconds"),
    ]:
        with pytest.raises(InputError, match=message):
            read(file, "L1.h5")


def test_psd_column_picks_for_each_detector(tmp_path):
    frequencies, asd = np.loadtxt("asd.txt").T
    np.savetxt(tmp_path / "all.txt", np.c_[frequencies, 3 * asd, asd, 2 * asd])
    np.savetxt(tmp_path / "L1.txt", np.c_[frequencies, 2 * asd])
    both = {**FAKE, "psd-model": None, "fake-strain": None}
    options = ("asd-file", "fake-strain-from-file")
    cp = config(both | dict.fromkeys(options, f"{tmp_path}/all.txt") | {"psd-column": "H1:3 L1:4"})
    separate = config(both | dict.fromkeys(options, f"H1:asd.txt L1:{tmp_path}/L1.txt"))
    assert_identical(read_data(cp), pycbc_reads(separate))
    assert not without_files(cp).has_option("data", "psd-column")


@pytest.mark.parametrize("value", [0, 1e-22])
def test_a_detector_that_was_off(tmp_path, value):
    samples = samples_of("H1")
    samples[4 * RATE : 7 * RATE] = value
    write_gwosc(tmp_path / "off.hdf5", samples, "H1")
    off = {"frame-files": f"H1:{tmp_path}/off.hdf5 L1:L1.gwf"}
    times = f"H1 is .* from GPS {START + 4}.000 to {START + 7}.000"
    for changes in (
        {"psd-start-time": "-9", "psd-end-time": "8", "analysis-start-time": "-1"},
        {"analysis-start-time": "-7"},
    ):
        with pytest.raises(InputError, match=f"{times}.*psd-start-time"):
            read_data(config(off | WELCH | changes))
    with pytest.warns(RelbinWarning, match=times):
        read_data(config(off | {"analysis-start-time": "-7"}))


@pytest.mark.filterwarnings("error::pycbc_relbin.errors.RelbinWarning")
@pytest.mark.parametrize("scale", [0, 1])
def test_a_signal_without_noise_is_no_dropout(tmp_path, scale):
    strain = TimeSeries(np.zeros(24 * RATE), delta_t=1 / RATE, epoch=START)
    InjectionSet("injection.hdf").apply(strain, "H1")
    write_gwosc(tmp_path / "signal.hdf5", scale * strain.numpy(), "H1")
    data, _ = read_data(config({"frame-files": f"H1:{tmp_path}/signal.hdf5 L1:L1.gwf"}))
    assert data["H1"].numpy().any() == bool(scale)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"psd-segment-length": "4", "psd-segment-stride": "2"},
            "absorb the signal.*psd-start-time and psd-end-time",
        ),
        ({"psd-start-time": "-10", "psd-end-time": "-6"}, "only 4 s.*scatter"),
        ({"psd-start-time": "-9", "psd-end-time": "8", "psd-num-segments": "3"}, "num-segments"),
    ],
)
def test_a_psd_from_few_segments_is_reported(changes, message):
    with pytest.warns(RelbinWarning, match=message):
        read_data(config(WELCH | changes))


@pytest.mark.filterwarnings("error::pycbc_relbin.errors.RelbinWarning")
def test_a_psd_from_many_segments_may_hold_the_signal():
    _, psds = read_data(config(WELCH | {"psd-start-time": "-9", "psd-end-time": "8"}))
    assert psds["H1"].psd_segment == (START + 3, START + 20)
