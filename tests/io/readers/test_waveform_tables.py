"""Waveforms in text tables."""

import re

import numpy as np
import pytest
from case_files import BLOCK2D, assert_same, load, noise_record, read_one

from mtinv_fx.io.tables.waveforms import write_waveforms
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_FILE_BYTES
from mtinv_fx.model.records import Record, Trace

CLEAN = (BLOCK2D / "waveforms.csv").read_text()
HEADER, _, BODY = CLEAN.partition("\n")
NAMES = HEADER.split(",")[1:]
WANTED = Record.from_array("a", np.loadtxt(BODY.split(), delimiter=",").T[1:], NAMES, rate=5e6)
SCOPE = "Model,MSO58\nRecord Length,1000\nSample Interval,2e-07\nHorizontal Units,us\n\n"


def commas(text, delimiter):
    return text.replace(",", delimiter).replace(".", ",")


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": commas(CLEAN, ";").replace("time_us", "Time [µs]").encode("cp1252"),
    "tabs and decimal commas": commas(CLEAN, "\t"),
    "spaces and decimal commas": commas(CLEAN, "  ").replace("time_us", "Time (µs)"),
    "quoted decimal commas": re.sub("[^;\n]+", r'"\g<0>"', commas(CLEAN, ";")).replace(";", ","),
    "letter case": CLEAN.swapcase(),
    "titles and blanks": "Test 7, time: 12:00\n2026\n\n" + CLEAN.replace("\n", "\n,,\n"),
    "oscilloscope": SCOPE + CLEAN.replace("time_us", "TIME"),
    "row of units": HEADER.replace("_us", "") + "\n(us)" + ",(m/s)" * 12 + "\n\n" + BODY,
    "numpy": "# made by a script\n# " + CLEAN.replace(",", " "),
    "pandas": "".join(f"{i - 1 if i else ''},{line}\n" for i, line in enumerate(CLEAN.split())),
    "final delimiters": CLEAN.replace("\n", ",\n"),
    "fortran": CLEAN.replace("e-", "D-"),
    "typography": CLEAN.replace("-", "−"),
    "footer": CLEAN + "\nEnd of data\n",
}


def read(folder, content, *lines, **changes):
    (folder / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_one(folder, 'files = "a.csv"', *lines, **changes)


@pytest.mark.parametrize("way", SAVED)
def test_block2d_as_people_save_it(tmp_path, way):
    found = read(tmp_path, SAVED[way], table=(BLOCK2D / "sensors.csv").read_text())
    assert_same(found, WANTED, timing=1e-18)
    assert found.warnings == ()


def test_tables_without_headings_go_by_order(tmp_path):
    table = (BLOCK2D / "sensors.csv").read_text()
    assert_same(read(tmp_path, BODY, 'time_unit = "us"', table=table), WANTED)
    untimed = re.sub("(?m)^[^,]*,", "", BODY)
    assert_same(read(tmp_path, untimed, 'rate = "5 MHz"', table=table), WANTED)
    with pytest.raises(InputError, match="12 channels have no names, and there are 3 sensors"):
        read(tmp_path, BODY, 'time_unit = "us"')


def timed(stamps, heading="time_us"):
    return f"{heading},S01\n" + "".join(f"{stamp},{i}\n" for i, stamp in enumerate(stamps))


@pytest.mark.parametrize("rate", [3e6, 8e6, 9.8304e6, 1e7, 2.5e7])
@pytest.mark.parametrize("style", [".2f", ".1f", ".0f", ".3e", ".4g"])
def test_rounded_time_stamps(tmp_path, rate, style):
    times = -20 + np.arange(2000) / rate * 1e6
    trace = read(tmp_path, timed(format(time, style) for time in times)).traces["S01"]
    assert len(trace.samples) == 2000
    last_place = {".2f": 0.01, ".0f": 1}.get(style, 0.1)
    np.testing.assert_allclose(trace.times * 1e6, times, rtol=0, atol=0.15 * last_place)


def test_single_precision_stamps_on_a_running_clock(tmp_path):
    times = 2 + np.arange(4000) * 1e-7
    found = read(tmp_path, timed(times.astype(np.float32).tolist(), "time_s")).traces["S01"]
    np.testing.assert_allclose(found.times, times, rtol=0, atol=5e-9)


@pytest.mark.parametrize("lost", [[500], [1], [300, 700], list(range(400, 450))])
@pytest.mark.parametrize("interval", [0.1, 0.2, 1 / 3])
def test_lost_rows_become_nan(tmp_path, lost, interval):
    rows = timed(f"{i * interval:.2f}" for i in range(1000)).splitlines()
    kept = [row for i, row in enumerate(rows, start=-1) if i not in lost]
    trace = read(tmp_path, "\n".join(kept)).traces["S01"]
    np.testing.assert_array_equal(trace.samples, [np.nan if i in lost else i for i in range(1000)])
    assert trace.interval == pytest.approx(interval * 1e-6, rel=1e-5)


def test_the_rate_overrides_the_stamps(tmp_path):
    for stamps in ([-1] * 50, np.arange(50) - 1):
        trace = read(tmp_path, timed(stamps), 'rate = "10 MHz"').traces["S01"]
        assert (trace.start, trace.interval, len(trace.samples)) == (-1e-6, 1e-7, 50)


def test_unlabelled_times_that_can_only_be_seconds_are_warned_of(tmp_path):
    found = read(tmp_path, timed(np.arange(9) * 1e-7, "Time"))
    assert found.traces["S01"].interval == 1e-7
    assert "taken as seconds" in found.warnings[0]


def test_blanks_units_and_other_columns(tmp_path):
    found = read(tmp_path, "t_ns,s01 [mm/s],S02_um_s,note\n0,1,2,ok\n100,,NaN,\n200,#N/A,inf,a b\n")
    np.testing.assert_array_equal(found.traces["S01"].samples, [1e-3, np.nan, np.nan])
    np.testing.assert_array_equal(found.traces["S02"].samples, [2e-6, np.nan, np.inf])
    assert list(found.traces) == ["S01", "S02"]
    assert found.warnings == ("left out, as they match no sensor: note",)


def test_channels_are_mapped_to_sensors(tmp_path):
    table = "x-axis,1,2,Load,S01\nsecond,Volt,Volt,,Volt\n0,1,2,3,4\n1e-7,0,0,0,0\n"
    found = read(tmp_path, table, 'channels = { CH1 = "s03", 2 = "S01", load = "", S01 = "S02" }')
    assert {name: t.samples[0] for name, t in found.traces.items()} == {
        "S03": 1,
        "S01": 2,
        "S02": 4,
    }
    assert found.warnings == ()


def test_sensors_whose_names_are_numbers(tmp_path):
    table = "name,x_m,y_m\n1,0,0\n2,0,0\n"
    for text in ("time_us,2,1\n0,5,6\n0.1,0,0", "2,1\n5,6\n0,0"):
        found = read(tmp_path, text, "rate = 1e7", table=table)
        assert {name: trace.samples[0] for name, trace in found.traces.items()} == {"2": 5, "1": 6}


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        ("{record}_{channel}.csv", "ev_{0}_top_{1}.csv"),
        ("{record}/*-{channel}.csv", "ev_{0}/scope-top_{1}.csv"),
        ("C{channel}--{record}.csv", "C{1}--ev_{0}.csv"),
    ],
)
def test_one_file_for_each_channel(tmp_path, pattern, name):
    for event in (1, 2):
        for channel in (1, 2):
            (path := tmp_path / "in" / name.format(event, channel)).parent.mkdir(0o777, True, True)
            rows = [f"Record Length,2,,{channel}e-6,{event}{channel},", f",,,{channel}.1e-6,0,"]
            path.write_text("\n".join(rows))
    lines = ['files = "in/**/*.csv"', f'file_pattern = "{pattern}"']
    lines += ['channels = ["top_1", "top_2"]'] * pattern.startswith("C")
    table = "name,x_m,y_m\ntop_1,0,0\ntop_2,0,0"
    first, second = load(tmp_path, lines, table=table).waveforms.records
    assert (first.name, second.name) == ("ev_1", "ev_2")
    found = {name: (t.start, t.samples[0]) for name, t in second.read().traces.items()}
    assert found == {"top_1": (1e-6, 21), "top_2": (2e-6, 22)}
    before = first.checksum(), second.checksum()
    path.write_text("spoilt")
    assert (first.checksum() == before[0], second.checksum() == before[1]) == (True, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed(range(9), "time"), "column time: the times have no unit"),
        (timed(range(9), "time (min)"), "'min' is no unit of time"),
        (timed([0, 1, 3, 2, 4]), "must increase: 3 at sample 3 is followed by 2"),
        (timed([*range(50), 49, *range(50, 99)]), "not evenly spaced: 49 at sample 50"),
        (timed([*range(50), *np.arange(50, 70, 0.4)]), "not evenly spaced"),
        (timed([0] * 20 + [1] * 20 + [2] * 20), "rounded too coarsely"),
        (timed([0, 1, 2, 3, 4, 10**9]), "over the limit"),
        (timed([0, "", 2]), "time of sample 2 is missing"),
        (timed(["#DIV/0!", 1, 2]), "time of sample 1 is missing"),
        (timed([0]), "two or more samples"),
        (timed(range(5)) + "5,x\n6,1\n", "line 7, column S01: 'x' is not a number"),
        (timed(range(5)) * 2, "line 7, column time_us: 'time_us' is not a number"),
        ("time_us,S01,S02\n0,1,1\n1,1,1\n2,1.5e", "line 4 has 2 cells where 3 are needed"),
        ("time_us,S01,S02\n0,1\n1,1", "line 2 has 2 cells"),
        ("time_us,S01\n0,0,1,5\n0,1,2,5\n0,2,1,5", "decimal commas need another separator"),
        ("S01,S02\n1,2\n3,4", "no times.*rate"),
        ("time_us,A,B\n0,1,1\n1,1,1", r"no channel \(A, B\) is named after a sensor \(S01, "),
        ("time_us,S01,s01\n0,1,1\n1,1,1", "two channels, S01 and s01"),
        ("time_us,S01 (mm)\n0,1\n1,1", "mm is a unit of displacement.*quantity is velocity"),
        ("time_us,S01 (psi)\n0,1\n1,1", "'psi' is no known unit"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"a\.csv: .*{message}"):
        read(tmp_path, text)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_one(tmp_path, 'files = "a.csv"')


def test_written_records_read_back_exactly(tmp_path):
    traces = dict(noise_record((-1e-5 / 3, -1e-5 / 3, 0)).traces)
    traces["S02"].samples[5] = np.nan
    traces["=1+1"] = Trace(np.arange(30) / 7, 4.0, 1 / 3e6)
    write_waveforms(tmp_path / "a.csv", record := Record("a", traces))
    assert (
        (tmp_path / "a.csv").read_text().startswith("time_us,S01,S02,time_us,S03,time_us,'=1+1\n")
    )
    table = "name,x_m,y_m\n" + "".join(f"{name},0,0\n" for name in traces)
    assert_same(read_one(tmp_path, 'files = "a.csv"', table=table), record, timing=2e-15)
