import h5py
import pytest
from batch.small_batch import mark_done, small_config, write_empty_result, write_small_event

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.folder import prepared_folder
from pycbc_relbin.batch.manifest import read_manifest
from pycbc_relbin.batch.prepare import analyses_to_do, campaign_batch, events_batch
from pycbc_relbin.batch.records import Record, write_record
from pycbc_relbin.batch.work_folder import is_settled
from pycbc_relbin.errors import InputError
from pycbc_relbin.store import lock
from pycbc_relbin.store.event_record import EventRecord, write_event_record


def campaign(folder, *overrides, count=3, noise="summary", seed=0):
    return campaign_batch(small_config(folder, *overrides), count, noise, seed)


def events(folder, labels, *overrides):
    return events_batch({label: [write_small_event(folder)] for label in labels}, overrides, 0)


def start(folder, batch):
    with prepared_folder(folder, batch):
        checkpoint = folder / f"{layout.sampling_file(batch.manifest.names[0])}.checkpoint"
        checkpoint.parent.mkdir(parents=True, exist_ok=True)
        checkpoint.touch()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("overrides", "settings", "message"),
    [
        (["prior-mchirp:max-mchirp:36"], {}, "a different config"),
        (["sampler:effective-samples:300"], {}, "campaign does not keep the sampler's files"),
        ([], {"seed": 1}, "--seed 0"),
        ([], {"noise": "full"}, "--noise summary"),
        ([], {"count": 2}, "larger campaign, of 3"),
    ],
)
def test_another_campaigns_folder_is_refused_untouched(tmp_path, overrides, settings, message):
    start(tmp_path / "out", campaign(tmp_path))
    before = contents(tmp_path / "out")
    with pytest.raises(InputError, match=message):
        start(tmp_path / "out", campaign(tmp_path, *overrides, **settings))
    assert contents(tmp_path / "out") == before


def test_a_folder_with_no_work_yet_takes_a_mended_config(tmp_path):
    with prepared_folder(tmp_path / "out", campaign(tmp_path, "prior-mchirp:max-mchirp:350")):
        pass
    start(tmp_path / "out", campaign(tmp_path))
    assert read_manifest(tmp_path / "out") == campaign(tmp_path).manifest


def test_when_the_sampler_pauses_or_gives_up_may_change(tmp_path):
    for settings in ([], ["max-calls:2000"], ["max-calls:3000", "checkpoint_time_interval:9"], []):
        batch = campaign(tmp_path, *(f"sampler:{setting}" for setting in settings))
        start(tmp_path / "out", batch)
        assert read_manifest(tmp_path / "out") == batch.manifest


def test_an_event_that_saved_nothing_may_be_mended_beside_others(tmp_path):
    def pair(first, second):
        (common := write_small_event(tmp_path)).write_text(
            common.read_text().replace("q = 1.5", "")
        )
        for label, q in (("a", first), ("b", second)):
            (tmp_path / f"{label}.ini").write_text(f"[static_params]\nq = {q}")
        return events_batch({label: [common, tmp_path / f"{label}.ini"] for label in "ab"}, (), 0)

    start(tmp_path / "out", pair(1.5, 1.5))
    write_record(tmp_path / "out", "b", Record("failed", "In inference: a mistake."))
    start(tmp_path / "out", pair(1.5, 2))
    with pytest.raises(InputError, match=r"different config.*a\.ini"):
        start(tmp_path / "out", pair(2, 2))


def test_input_files_count_by_content_and_not_by_place(tmp_path):
    def with_gates(name, text):
        (tmp_path / name).write_text(text)
        return events(tmp_path, "a", f"data:gating-file:H1:{tmp_path / name}")

    for place in ("old", "new"):
        (tmp_path / place).mkdir()
    start(tmp_path / "out", with_gates("old/gates.txt", "1 1 1"))
    (tmp_path / "old" / "gates.txt").unlink()
    start(tmp_path / "out", with_gates("new/gates.txt", "1 1 1"))
    (link,) = (tmp_path / "out" / layout.INPUTS).glob("*/*")
    assert link.read_text() == "1 1 1"
    with pytest.raises(InputError, match="different config or input files"):
        start(tmp_path / "out", with_gates("new/gates.txt", "2 1 1"))


def test_events_can_be_added_but_not_dropped(tmp_path):
    start(tmp_path / "out", events(tmp_path, "a"))
    start(tmp_path / "out", events(tmp_path, "ba"))
    with pytest.raises(InputError, match="the event 'a'"):
        start(tmp_path / "out", events(tmp_path, "b"))


def test_what_event_chose_joins_a_plan_that_lacked_it(tmp_path):
    start(tmp_path / "out", events(tmp_path, "a"))
    write_event_record(tmp_path, EventRecord({}, {"max-mchirp": 35.0}, "", ["A glitch."]))
    start(tmp_path / "out", events(tmp_path, "a"))
    (setup,) = read_manifest(tmp_path / "out").setups
    assert (setup.bounds, setup.notes) == ({"max-mchirp": 35.0}, ["A glitch."])


def test_a_finished_event_is_taken_up_for_more_samples_if_its_own_were_kept(tmp_path):
    def left(wanted):
        batch = events(tmp_path, "a", f"sampler:effective-samples:{wanted}")
        with prepared_folder(folder, batch):
            return analyses_to_do(folder, batch)

    folder = tmp_path / "out"
    assert left(200) == ["a"]
    mark_done(folder, "a")
    with pytest.raises(InputError, match=r"effective-samples.*inference/a\.hdf is gone"):
        left(300)
    write_empty_result(result := folder / layout.inference_file("a"))
    with h5py.File(result, "a") as file:
        file.create_group("sampler_info").attrs["effective_samples"] = 250
    assert left(240) == []
    assert left(300) == ["a"]
    assert (folder / layout.sampling_file("a")).read_bytes() == result.read_bytes()
    assert not is_settled(folder, "a")


def test_a_folder_of_other_files_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds other files"):
        start(tmp_path, campaign(tmp_path))


def test_a_newer_plan_is_refused(tmp_path):
    (tmp_path / layout.MANIFEST).write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        start(tmp_path, campaign(tmp_path))


def test_two_commands_cannot_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_WORKERS_END_WITHIN", 0)
    batch = campaign(tmp_path)
    with prepared_folder(tmp_path / "out", batch), pytest.raises(InputError, match="Another"):
        start(tmp_path / "out", batch)


def test_a_damaged_posterior_or_plan_is_named(tmp_path):
    folder, batch = tmp_path / "out", campaign(tmp_path)
    start(folder, batch)
    mark_done(folder, "00001")
    assert analyses_to_do(folder, batch) == ["00000", "00002"]
    (folder / layout.posterior_file("00001")).write_bytes(b"\x89HDF\r\n")
    with pytest.raises(InputError, match=r"00001\.hdf is truncated.*delete it"):
        analyses_to_do(folder, batch)
    (folder / layout.MANIFEST).write_text('{"format_ver')
    with pytest.raises(InputError, match=r"plan\.json is truncated.*another --output-dir"):
        start(folder, batch)
