import numpy as np
import pytest
from envelopes import write_envelope

from pycbc_relbin import InputError
from pycbc_relbin.pipeline.choices import calibration_additions, envelope_files


def priors(word):
    entries = calibration_additions(envelope_files([word]), {word[:2]: (20, 800)})
    return {name: value for entry in entries for name, value in entry.options.items()}


@pytest.mark.parametrize(
    ("det", "suffix", "is_inverted"),
    [("H1", "", True), ("H1", ":template", False), ("V1", "", False), ("V1", ":data", True)],
)
def test_the_template_gets_the_inverse_of_a_correction_to_the_data(
    tmp_path, det, suffix, is_inverted
):
    found = priors(f"{det}:{write_envelope(tmp_path / 'a.txt', 1.25, 0.1)}{suffix}")
    amplitude, phase = (f"recalib_{kind}_{det.lower()}_3" for kind in ("amplitude", "phase"))
    assert float(found[f"{amplitude}_mean"]) == pytest.approx(-0.2 if is_inverted else 0.25)
    assert float(found[f"{phase}_mean"]) == pytest.approx(-0.1 if is_inverted else 0.1)
    width = 0.04 / 1.25**2 if is_inverted else 0.04
    assert float(found[f"{amplitude}_var"]) == pytest.approx(width**2, rel=0.01)
    assert float(found[f"{phase}_var"]) == pytest.approx(0.05**2)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "there is no file"),
        (lambda path: path.write_text("f amplitude\n"), "is not an envelope"),
        (lambda path: np.savetxt(path, np.ones((9, 3))), "is not an envelope"),
        (lambda path: write_envelope(path, amplitude=0.01), "factors near 1"),
        (lambda path: write_envelope(path, widths=(0.04, 0)), "the phase has no uncertainty"),
        (lambda path: write_envelope(path, band=(30, 2000)), "covers 30 to 2000 Hz"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, write, message):
    write(path := tmp_path / "a.txt")
    with pytest.raises(InputError, match=message) as error:
        priors(f"L1:{path}")
    assert str(path) in str(error.value)


def test_each_detector_needs_one(tmp_path):
    path = write_envelope(tmp_path / "a.txt")
    for words in ([str(path)], [f"H1:{path}"] * 2):
        with pytest.raises(InputError, match="give each detector one file"):
            envelope_files(words)
    with pytest.raises(InputError, match="no envelope for L1"):
        list(
            calibration_additions(envelope_files([f"H1:{path}"]), {"H1": (20, 99), "L1": (20, 99)})
        )
