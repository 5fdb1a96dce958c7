import errno
import gc
import itertools
import os
import shutil
import signal
import subprocess
import sys
import weakref
from dataclasses import replace
from pathlib import Path

import made_up_results as made_up
import numpy as np
import pytest
from made_up_results import assert_same

from mtinv_fx.io.files import atomic_write
from mtinv_fx.io.results import lazy, outputs
from mtinv_fx.io.results.folder import load_result, save_result
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.logs import short_hash
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import RecordResult

NAMES = ("a", "b")


def expected(shift=0, checksum="c0ffee"):
    records = (made_up.record(name, shift=shift, checksum=checksum) for name in NAMES)
    return made_up.result(tuple(records))


def finished(journal, record):
    """The id of a whole entry for the same input, or None."""
    entries = (each for each in journal.finished(record.name) if journal.is_whole(each))
    return next((each.id for each in entries if each.checksum == short_hash(record.checksum)), None)


def logged(journal, ids, result=None):
    records = journal.records(np.array(list(ids), np.uint64))
    return replace(result or expected(), records=records)


def run(folder, key="key", identity="case", *, overwrite=False, result=None):
    """A catalogue run. Returns the names of the records that it had to compute."""
    journal, result = Journal(folder, key), result or expected()
    journal.claim(case_identity=identity, overwrite=overwrite)
    try:
        journal.refresh()
        ids = {record.name: finished(journal, record) for record in result.records}
        missing = [record for record in result.records if not ids[record.name]]
        for record in missing:
            other_rank = Journal(folder, key)
            ids[record.name] = other_rank.save(record)
            journal.refresh([other_rank.flush()])
        journal.finish(logged(journal, ids.values(), result))
    finally:
        journal.release()
    return [record.name for record in missing]


def contents(folder, logs=True):
    paths = (p for p in folder.rglob("*") if p.is_file() and (logs or "journal" not in p.name))
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"file": b"old"}


def test_only_what_changed_is_computed_again(tmp_path):
    assert run(tmp_path) == ["a", "b"]
    assert run(tmp_path) == []
    changed = made_up.result((made_up.record("a"), made_up.record("b", checksum="other")))
    assert run(tmp_path, result=changed) == ["b"]
    assert run(tmp_path, "edited", result=expected(5)) == ["a", "b"]
    assert_same(load_result(tmp_path), expected(5))
    assert len(list(tmp_path.glob("records/*.data"))) == 2


def test_a_record_with_an_error_is_tried_again(tmp_path):
    failed = made_up.result((RecordResult(name="a", error="unreadable", checksum="c0ffee"),))
    assert run(tmp_path, result=failed) == run(tmp_path, result=failed) == ["a"]
    assert load_result(tmp_path).records[0].error == "unreadable"


@pytest.mark.parametrize(("suffix", "stride"), [("index", 1), ("data", 29)])
def test_any_damaged_or_missing_byte_is_noticed(tmp_path, suffix, stride):
    record = made_up.record("a")
    run(tmp_path, result=made_up.result((record,)))
    (path,) = tmp_path.glob(f"records/*.{suffix}")
    whole = path.read_bytes()
    for place in range(0, len(whole), stride):
        flipped = whole[:place] + bytes([whole[place] ^ 0x0C]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            path.write_bytes(damaged)
            journal = Journal(tmp_path, "key")
            journal.refresh()
            assert not finished(journal, record)
    assert run(tmp_path, result=made_up.result((record,))) == ["a"]
    assert_same(load_result(tmp_path).records[0], record)


@pytest.mark.parametrize("earlier", ["finished", "unfinished", "result.json", "events.csv"])
def test_an_unrelated_result_needs_overwrite(tmp_path, earlier):
    if "." in earlier:
        (tmp_path / earlier).write_text('{"mine": 1}')
    else:
        run(tmp_path, "other key", "other case", result=expected(5))
    if earlier == "unfinished":
        for name in ("result.json", "events.csv", "events.vtp"):
            (tmp_path / name).unlink()
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        run(tmp_path)
    assert contents(tmp_path) == before
    run(tmp_path, overwrite=True)
    assert_same(load_result(tmp_path), expected())


def test_a_result_is_still_ours_without_its_records(tmp_path):
    run(tmp_path)
    shutil.rmtree(tmp_path / "records")
    (tmp_path / ".mtinv_fx.json").unlink()
    assert run(tmp_path) == ["a", "b"]


def test_other_files_are_never_deleted(tmp_path):
    theirs = ("notes.txt", "records/a.npz", "records/a-1.npz", f".store.{'0' * 16}.partial")
    (tmp_path / "records").mkdir()
    for name in theirs:
        (tmp_path / name).write_text(name)
    run(tmp_path)
    run(tmp_path, "other key", "other case", overwrite=True)
    assert all((tmp_path / name).read_text() == name for name in theirs)


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        run(tmp_path / "file")


def test_old_results_never_get_newer_evidence(tmp_path):
    run(tmp_path)
    Journal(tmp_path, "edited").save(made_up.record("a", shift=5))
    Journal(tmp_path, "key").save(made_up.record("b", shift=5, checksum="other"))
    old = load_result(tmp_path)
    assert_same(old, expected())
    run(tmp_path, "edited", result=expected(5))
    assert [record.evidence for record in old.records] == [None, None]


@pytest.mark.parametrize("call", ["write", "fsync", "replace"])
def test_a_full_disk_at_any_step_loses_nothing(tmp_path, monkeypatch, call):
    run(tmp_path / "unbroken", "edited", result=expected(5))
    redone = []
    for step in range({"write": 6, "fsync": 8, "replace": 4}[call]):
        folder, calls, real = tmp_path / str(step), itertools.count(), getattr(os, call)

        def failing(*arguments, calls=calls, step=step, real=real):
            if next(calls) != step:
                return real(*arguments)
            if call == "write":
                real(arguments[0], arguments[1][:9])
            raise OSError(errno.ENOSPC, "No space left on device")

        run(folder)
        with monkeypatch.context() as patch:
            patch.setattr(os, call, failing)
            with pytest.raises((OSError, InputError), match="No space") as raised:
                run(folder, "edited", result=expected(5))
        assert str(folder) in str(raised.value)
        # The last two files to land are the exports.
        is_new = step >= {"write": 6, "fsync": 6, "replace": 2}[call]
        assert_same(load_result(folder), expected(5 if is_new else 0))
        redone.append(len(run(folder, "edited", result=expected(5))))
        assert contents(folder, logs=False) == contents(tmp_path / "unbroken", logs=False)
        assert_same(load_result(folder), expected(5))
    lost = {"write": [2, 2, 2, 1, 1, 1], "fsync": [2, 1, 1, 0, 0, 0, 0, 0], "replace": [2, 0, 0, 0]}
    assert redone == lost[call]


STOPS_WHILE_SAVING = """
import os, sys
import made_up_results as made_up
from mtinv_fx.io.results.journal import Journal
journal = Journal(sys.argv[1], "key")
journal.claim(case_identity="case", overwrite=False)
journal.save(made_up.record("a"))
write = os.write
os.write = lambda file, data: write(file, data[:50]) and input("saving\\n")
journal.save(made_up.record("b"))
"""


def test_a_run_holds_the_folder_until_it_is_killed(tmp_path):
    folder = tmp_path / "killed"
    with subprocess.Popen(
        [sys.executable, "-c", STOPS_WHILE_SAVING, folder],
        cwd=Path(made_up.__file__).parent,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as child:
        assert child.stdout.readline() == b"saving\n"
        with pytest.raises(InputError, match="another run"):
            run(folder, overwrite=True)
        child.kill()
        assert child.wait() == -signal.SIGKILL
    assert run(folder) == ["b"]
    run(tmp_path / "unbroken")
    assert contents(folder, logs=False) == contents(tmp_path / "unbroken", logs=False)


def test_finishing_holds_one_record_at_a_time(tmp_path):
    alive, counts = weakref.WeakSet(), []

    def records():
        for number in range(20):
            record = made_up.record(str(number))
            alive.update(record.events)
            yield record
        gc.collect()
        counts.append(len(alive))

    save_result(made_up.result(records()), tmp_path)
    assert len(load_result(tmp_path).records) == 20
    assert max(counts) <= 4


def test_many_writers_and_runs_leave_few_files_and_no_waste(tmp_path):
    records = tuple(made_up.record(str(number), shift=number) for number in range(30))
    save_result(made_up.result(records), tmp_path / "at once")
    out = tmp_path / "out"
    run(out, result=made_up.result(tuple(replace(each, checksum="old") for each in records)))
    run(out, result=made_up.result(records[:20]))
    early = load_result(out)
    assert len(run(out, result=made_up.result(records))) == 10
    assert run(out, result=made_up.result(records)) == []
    assert_same(load_result(out), made_up.result(records))
    assert_same(early, made_up.result(records[:20]))
    sizes = [
        [p.stat().st_size for p in f.glob("records/*.data")] for f in (out, tmp_path / "at once")
    ]
    assert len(sizes[0]) <= 8
    assert sum(sizes[0]) == sum(sizes[1])


def test_updates_give_the_files_that_one_writing_gives(tmp_path):
    records = [made_up.record(str(number), shift=number) for number in range(9)]
    records[3] = RecordResult(name="3", set_aside="only noise")
    live, rng = Journal(tmp_path / "live", "key"), np.random.default_rng(0)
    live.claim(case_identity="case", overwrite=False)
    ids = np.array([live.save(record) for record in records], np.uint64)
    live.refresh([live.flush()])
    shuffled = [rng.permutation(9)[:7].tolist() for _ in range(3)]
    for turn, some in enumerate(
        [[], [0], [0, 1, 2, 3], [0, 1, 5, 2, 3, 4], [2, 3, 4], *shuffled, []]
    ):
        live.publish(logged(live, ids[some]))
        run(tmp_path / "fresh", result=made_up.result([records[index] for index in some]))
        for name in ("result.json", "events.csv"):
            assert (live.folder / name).read_bytes() == (tmp_path / "fresh" / name).read_bytes()
        assert not (live.folder / "events.vtp").exists()
        if turn == 5:
            (live.folder / "events.csv").write_text("saved by a spreadsheet")
    live.release()


@pytest.mark.parametrize("scale", [1e-60, 1e-15, 1e60])
def test_evidence_keeps_seven_digits_at_any_size(tmp_path, scale):
    record = made_up.record()
    evidence = replace(record.evidence, observed=np.pi * scale * record.evidence.observed)
    run(tmp_path, result=made_up.result((replace(record, evidence_source=evidence),)))
    stored = load_result(tmp_path).records[0].evidence.observed
    np.testing.assert_allclose(stored, evidence.observed, rtol=1e-7, strict=True)


def test_a_later_run_parses_only_what_is_new(tmp_path, monkeypatch):
    run(tmp_path / "unbroken")
    monkeypatch.setattr(outputs, "_WORTH_RECALLING", 1)
    run(tmp_path / "out", result=made_up.result(expected().records[:1]))
    run(tmp_path / "out")
    monkeypatch.setattr(lazy, "decode", None)
    run(tmp_path / "out")
    for name in outputs.OUTPUT_FILES:
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "unbroken" / name).read_bytes()
