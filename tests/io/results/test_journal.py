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
import pytest
from made_up_results import assert_same

from mtinv_fx.io.files import atomic_write
from mtinv_fx.io.results.folder import load_result, save_result
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import RecordResult

NAMES = ("a", "b")


def expected(shift=0, checksum="c0ffee"):
    records = (made_up.record(name, shift=shift, checksum=checksum) for name in NAMES)
    return made_up.result(tuple(records))


def run(folder, key="key", identity="case", *, overwrite=False, result=None):
    """A catalogue run. Returns the names of the records that it had to compute."""
    journal, result = Journal(folder, key), result or expected()
    journal.claim(case_identity=identity, overwrite=overwrite)
    try:
        missing = [each for each in result.records if not journal.has(each.name, each.checksum)]
        for record in missing:
            Journal(folder, key).save(record)
        journal.finish(replace(result, records=[journal.load(r.name) for r in result.records]))
    finally:
        journal.release()
    return [record.name for record in missing]


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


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
    assert len(list(tmp_path.glob("records/*.npz"))) == 2


def test_a_record_with_an_error_is_tried_again(tmp_path):
    failed = made_up.result((RecordResult(name="a", error="unreadable", checksum="c0ffee"),))
    assert run(tmp_path, result=failed) == run(tmp_path, result=failed) == ["a"]
    assert load_result(tmp_path).records[0].error == "unreadable"


def test_a_damaged_record_is_noticed_or_harmless(tmp_path):
    run(tmp_path)
    journal, (path,) = Journal(tmp_path, "key"), tmp_path.glob("records/a-*")
    whole, noticed = path.read_bytes(), 0
    for place in range(0, len(whole), 29):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x0C]) + whole[place + 1 :])
        if journal.has("a", "c0ffee"):
            assert_same(journal.load("a"), expected().records[0])
        else:
            noticed += 1
    assert noticed > len(whole) / 29 / 2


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
    first, second = load_result(tmp_path).records
    assert_same(first, expected().records[0])
    assert second.evidence is None


def test_a_full_disk_at_any_step_loses_nothing(tmp_path, monkeypatch):
    run(tmp_path / "unbroken", "edited", result=expected(5))
    for step, call in itertools.product(range(6), ("fsync", "replace")):
        folder, calls, real = tmp_path / f"{call}{step}", itertools.count(), getattr(os, call)

        def failing(*arguments, calls=calls, step=step, real=real):
            if next(calls) == step:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments)

        run(folder)
        with monkeypatch.context() as patch:
            patch.setattr(os, call, failing)
            with pytest.raises((OSError, InputError), match="No space") as raised:
                run(folder, "edited", result=expected(5))
        assert str(folder) in str(raised.value)
        # The steps are the claim, two records, result.json and the two exports.
        assert_same(load_result(folder), expected(5 if step > 3 else 0))
        assert run(folder, "edited", result=expected(5)) == list(NAMES[max(step - 1, 0) :])
        assert contents(folder) == contents(tmp_path / "unbroken")


STOPS_WHILE_SAVING = """
import os, sys
import made_up_results as made_up
from mtinv_fx.io.results.journal import Journal
journal = Journal(sys.argv[1], "key")
journal.claim(case_identity="case", overwrite=False)
journal.save(made_up.record("a"))
os.fsync = lambda descriptor: input("saving\\n")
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
    assert list(folder.glob("records/.*.partial"))
    assert run(folder) == ["b"]
    run(tmp_path / "unbroken")
    assert contents(folder) == contents(tmp_path / "unbroken")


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
