import numpy as np
import pytest
from batch.small_batch import small_config
from pycbc.inject import InjectionSet
from pycbc.io import FieldArray
from scipy import stats

from pycbc_relbin.batch import injections
from pycbc_relbin.batch.injections import draw_injections, load_injections, write_injections
from pycbc_relbin.errors import InputError, RelbinWarning


def pycbc_file(folder, **columns):
    columns = {"mass1": [40.0, 38.0], "mass2": [30.0, 28.0], "tc": [1126259462.0] * 2} | columns
    table = FieldArray.from_kwargs(**{k: np.array(v) for k, v in columns.items() if v is not None})
    InjectionSet.write(
        str(folder / "given.hdf"), table, static_args={"approximant": "IMRPhenomXAS"}
    )
    return folder / "given.hdf"


def test_draws_follow_the_prior_within_its_constraints(tmp_path):
    constraint = "[constraint-1]\nname = custom\nconstraint_arg = mchirp < 28\n"
    table = draw_injections(small_config(tmp_path, extra=constraint), 2500, seed=1)
    assert len(set(table["mchirp"])) == 2500
    assert stats.kstest(table["mchirp"], "uniform", (25, 3)).pvalue > 0.01
    assert stats.kstest(table["coa_phase"], "uniform", (0, 2 * np.pi)).pvalue > 0.01
    mass1, mass2 = table["mass1"], table["mass2"]
    np.testing.assert_allclose((mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2, table["mchirp"])
    np.testing.assert_allclose(mass1 / mass2, 1.5)


def test_a_larger_campaign_starts_with_a_smaller_one_of_the_same_seed(tmp_path):
    cp = small_config(tmp_path)
    few, many, other = (draw_injections(cp, *args) for args in [(3, 1), (1200, 1), (3, 2)])
    for name in ("mchirp", "coa_phase"):
        np.testing.assert_array_equal(few[name], many[name][:3])
        assert not np.isin(other[name], many[name]).any()


@pytest.mark.parametrize("setting", ["model:marginalize-phase:no", "static_params:coa_phase:0"])
def test_a_phase_that_the_model_fixes_is_not_drawn(tmp_path, setting):
    table = draw_injections(small_config(tmp_path, setting), 3, seed=0)
    assert injections.row_of(table, 1).get("coa_phase", 0) == 0


@pytest.mark.parametrize("count", [1, 4])
def test_pycbc_reads_back_every_parameter(tmp_path, count):
    table = draw_injections(small_config(tmp_path, "static_params:mode_array:22 33"), count, 0)
    write_injections(tmp_path / "out.hdf", table)
    read = InjectionSet(str(tmp_path / "out.hdf")).table
    assert set(read.fieldnames) == set(table.fieldnames)
    for name in table.fieldnames:
        np.testing.assert_array_equal(list(read[name]), list(table[name]))


def test_a_file_keeps_its_own_values_and_takes_the_rest_from_the_config(tmp_path):
    table = load_injections(small_config(tmp_path), pycbc_file(tmp_path, distance=[1000.0] * 2))
    first = injections.row_of(table, 0)
    assert (first["approximant"], first["mass1"], first["ra"]) == ("IMRPhenomXAS", 40, 1.4)
    assert first["mchirp"] == pytest.approx(1200**0.6 / 70**0.2)


def test_a_file_that_cannot_give_a_fair_test_is_named(tmp_path):
    cp = small_config(tmp_path)
    with pytest.warns(RelbinWarning, match="1 of the 2 .* distance outside its prior"):
        load_injections(cp, pycbc_file(tmp_path, distance=[1000.0, 5000.0]))
    with pytest.raises(InputError, match=r"tc outside its prior.*FROM_INJECTION"):
        load_injections(cp, pycbc_file(tmp_path, distance=[1000.0] * 2, tc=[1e9, 2e9]))
    with pytest.raises(InputError, match=r"no distance"):
        load_injections(cp, pycbc_file(tmp_path))


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.xml", "pycbc_convertinjfiletohdf"), ("a.hdf", "not a PyCBC"), ("b.hdf", "no injection")],
)
def test_other_files_are_refused(tmp_path, name, message):
    for junk in ("a.xml", "a.hdf"):
        (tmp_path / junk).write_text("junk")
    with pytest.raises(InputError, match=message):
        load_injections(small_config(tmp_path), tmp_path / name)


def test_the_limit_holds_for_files_too(tmp_path, monkeypatch):
    monkeypatch.setattr(injections, "MAX_INJECTIONS", 1)
    with pytest.raises(InputError, match="has 2 injections, and a campaign takes 1 to 1"):
        load_injections(small_config(tmp_path), pycbc_file(tmp_path))
