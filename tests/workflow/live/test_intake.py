"""Files as they arrive and grow, on a clock that the test moves. Loading the case is the truth."""

import os
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import format_writers as writers
import instrument_exports as made
import numpy as np
import obspy
import pytest
from case_files import NAMES, noise_record, write_case

import mtinv_fx as mt
from mtinv_fx.workflow.live import arrivals, intake, vallen
from mtinv_fx.workflow.live.stretches import GrowingStreams
from mtinv_fx.workflow.streams import stretches

RECORD = noise_record(length=200)
ROWS = np.array([trace.samples for trace in RECORD.traces.values()])


class Watcher:
    """`fresh` are the names that the last `wait` gave as new or changed."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.now, self.records, self.case = folder, 0.0, [], None
        clock = SimpleNamespace(monotonic=lambda: self.now, time=arrivals.time.time)
        for module in (arrivals, intake):
            monkeypatch.setattr(module, "time", clock)
        self.intake = intake.Intake(folder / "case.toml", folder)
        self.streams = GrowingStreams()

    def wait(self, seconds=2.0):
        self.fresh = []
        for _ in range(round(4 * seconds)):
            self.now += 0.25
            self.news = news = self.intake.look()
            self.case = news.case or self.case
            self.records = [] if news.starts_again else self.records
            if news.change:
                self.records = news.change.applied(self.records)
                self.fresh += [record.name for record in news.change.new]
                self.streams.parts |= news.change.parts
                if news.change.is_rewritten:
                    self.streams.forget()
        return self.fresh

    def assert_complete(self):
        loaded = mt.load_case(self.folder / "case.toml").waveforms
        found, wanted = (
            [(r.name, r.checksum()) for r in x] for x in (self.records, loaded.records)
        )
        assert found == wanted
        assert self.case.waveforms.calibrated == loaded.calibrated


@pytest.fixture
def watcher(tmp_path, monkeypatch):
    return Watcher(tmp_path, monkeypatch)


def test_files_come_in_any_order_change_and_go(watcher, tmp_path):
    write_case(tmp_path, ['files = ["late/*.npz", "*.npz"]'])
    (tmp_path / "late").mkdir()
    assert watcher.wait() == []
    assert "no file matches" in watcher.news.problem
    for name in ("ev10", "ev2", "late/z"):
        writers.write_npz(tmp_path / name, RECORD)
    assert watcher.wait() == ["z", "ev2", "ev10"]
    (tmp_path / "folder.npz").mkdir()
    writers.write_npz(tmp_path / "ev9", RECORD)
    assert watcher.wait() == ["ev9"]
    writers.write_npz(tmp_path / "ev2", noise_record(length=300))
    (tmp_path / "ev10.npz").unlink()
    assert watcher.wait() == ["ev2"]
    assert watcher.wait(30) == []
    watcher.assert_complete()


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_a_file_is_waited_for_while_its_writer_pauses(watcher, tmp_path, suffix):
    write_case(tmp_path, [f'files = "ev*.{suffix}"'])
    writers.WRITERS[suffix](tmp_path / "ev1", RECORD)
    assert watcher.wait() == ["ev1"]
    whole = (tmp_path / f"ev1.{suffix}").read_bytes()
    for end in (0, 100, whole.index(b"\n", len(whole) // 2) + 1):
        (tmp_path / f"ev2.{suffix}").write_bytes(whole[:end])
        assert watcher.wait(6) == []
    (tmp_path / f"ev2.{suffix}").write_bytes(whole)
    assert watcher.wait(1.25) == ["ev2"]
    (tmp_path / f"ev3.{suffix}").write_bytes(whole[:100])
    assert watcher.wait(17) == ["ev3"]  # which is then reported as unreadable
    watcher.assert_complete()


def test_half_a_first_file_does_not_decide_that_counts_are_motion(watcher, tmp_path):
    write_case(tmp_path, ['files = "*.npz"'])
    (tmp_path / "a.npz").write_bytes(b"PK")
    assert watcher.wait() == []
    np.savez(tmp_path / "a", data=(1e6 * ROWS).astype("i2"), rate=1e7)
    watcher.wait(5)
    assert not watcher.case.waveforms.calibrated
    watcher.assert_complete()


def test_a_record_waits_for_the_files_of_all_its_channels(watcher, tmp_path):
    lines = writers.write_csv_per_channel(tmp_path / "a", RECORD)
    write_case(tmp_path, ['files = "*.txt"', lines[1]])
    assert watcher.wait() == ["a"]
    for name, fresh in zip(NAMES, ([], [], ["b"]), strict=True):
        (tmp_path / f"b_{name}.txt").write_bytes((tmp_path / f"a_{name}.txt").read_bytes())
        assert watcher.wait() == fresh
    assert watcher.wait(20) == []
    watcher.assert_complete()


def test_hits_in_files_of_their_own_join_their_events(watcher, tmp_path):
    write_case(tmp_path, ['files = "x_*.csv"', f"channels = {list(NAMES)}", "min_channels = 2"])
    for trigger in (3.25, 3.251, 3.252):
        for number, row in enumerate(ROWS, start=1):
            (tmp_path / f"x_{number}_{trigger}.csv").write_text(made.aewin(number, trigger, row))
            watcher.wait()
        watcher.assert_complete()
    assert watcher.fresh == ["block_000003"]


def test_dated_files_share_the_clock_of_the_earliest_whenever_it_comes(watcher, tmp_path):
    write_case(tmp_path, ['files = "*.mseed"'])
    for name, second in (("a", 20), ("b", 40), ("c", 30), ("d", 10)):
        header = {"sampling_rate": 1e7, "starttime": obspy.UTCDateTime(2025, 1, 1, 0, 0, second)}
        rows = zip(NAMES, ROWS.astype("f4"), strict=True)
        traces = obspy.Stream(obspy.Trace(row, header | {"station": s}) for s, row in rows)
        traces.write(str(tmp_path / f"{name}.mseed"), format="MSEED")
        watcher.wait(5)
        watcher.assert_complete()
    assert [record.read().trigger for record in watcher.records] == [0, 10, 20, 30]


@pytest.mark.parametrize("journal_mode", ["delete", "wal"])
def test_a_vallen_database_that_never_rests(watcher, tmp_path, monkeypatch, journal_mode):
    monkeypatch.setattr(vallen, "_OPEN_EVENTS", 3)
    lines = writers.write_vallen(tmp_path / "whole", RECORD, 1 + np.arange(12) / 100)
    writers.write_vallen(tmp_path / "test", RECORD, ())
    write_case(tmp_path, ['files = "test.tradb"', lines[1], "min_channels = 2"])
    rows = [row for row in range(1, 37) if row not in (7, 8, 15)]  # the third event is too small
    with closing(sqlite3.connect(tmp_path / "test.tradb", isolation_level=None)) as database:
        database.execute(f"PRAGMA journal_mode = {journal_mode}")
        database.execute("ATTACH ? AS whole", (str(tmp_path / "whole.tradb"),))
        columns = [row[1] for row in database.execute("PRAGMA table_info(tr_data)")][1:]
        names, seen = ", ".join(columns), []
        for row in [*rows, 15]:  # one hit comes long after its event
            insert = f"INSERT INTO tr_data ({names}) SELECT {names} FROM whole.tr_data"
            database.execute(f"{insert} WHERE SetID = ?", (row,))
            os.utime(tmp_path / "test.tradb", (row, 2e9 + row))  # the test outruns the files' clock
            seen += watcher.wait(0.25)
        assert seen[:9] == [f"test_{number:06}" for number in (1, 2, *range(4, 11))]
        watcher.wait()
        watcher.assert_complete()
    assert len(watcher.records) == 11


def test_a_stack_of_events_grows_or_is_replaced(watcher, tmp_path):
    write_case(tmp_path, ['files = "all.npz"'])
    for count, factor, fresh in ((10, 1, 10), (12, 1, 6), (12, 2, 12)):
        np.savez(tmp_path / "all", data=factor * np.tile(ROWS, (count, 1, 1)), rate=1e7)
        assert len(watcher.wait()) == fresh
        watcher.assert_complete()


def test_a_survey_or_an_edit_counts_once_it_is_whole(watcher, tmp_path):
    def shots(count):
        rows = "".join(f"shot{number},S01,{100 * number}\n" for number in range(count))
        (tmp_path / "shots.csv").write_text(f"record,sender,time_s\n{rows}")

    surveys = 'files = "shot*.npz"\ntable = "shots.csv"'
    write_case(tmp_path, ['files = "*.npz"'], surveys=surveys)
    for name in ("event", "shot0"):
        writers.write_npz(tmp_path / name, RECORD)
    shots(1)
    assert watcher.wait(6) == ["event"]
    shots(2)
    watcher.wait(6)
    assert "no record 'shot1'" in watcher.news.problem
    assert len(watcher.case.surveys.shots) == 1
    writers.write_npz(tmp_path / "shot1", RECORD)
    watcher.wait(6)
    assert (len(watcher.case.surveys.shots), watcher.news.problem) == (2, "")
    write_case(tmp_path, ['files = "*.npz"', 'left_out = [{sensor = "S01"}]'], surveys=surveys)
    assert watcher.wait(6) == []
    assert watcher.case.left_out == (mt.LeftOut("S01"),)
    watcher.assert_complete()


def test_the_stretches_that_count_as_unchanged_are(watcher, tmp_path):
    write_case(tmp_path, ['files = "*.npz"', "continuous = true"])
    samples, last, kept = np.random.default_rng(0).normal(size=(3, 200_000)), [], []

    def piece(first, stop, factor=1):
        data = factor * samples[:, first:stop]
        np.savez(tmp_path / f"p{first}", data=data, rate=1e6, start=first / 1e6, names=NAMES)

    # It grows, goes on in another file, has a gap that is filled later, and is written over.
    steps = [(0, 50_000), (0, 60_500), (60_500, 90_000), (91_000, 200_000), (90_000, 91_000)]
    for step in [*steps, (0, 60_500, 2)]:
        piece(*step)
        watcher.wait()
        found, before = watcher.streams.stretches(watcher.case, watcher.records)
        now = [(each.name, each.checksum()) for each in found]
        whole = stretches(mt.load_case(tmp_path / "case.toml"))
        assert now == [(each.name, each.checksum()) for each in whole]
        assert all(now[new] == last[old] for new, old in enumerate(before) if old >= 0)
        kept.append(((before >= 0).sum(), len(set(now) & set(last))))
        last = now
    assert all(same - 1 <= count for count, same in kept[1:4]) and kept[3][0] > 3
