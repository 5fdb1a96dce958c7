"""Instruments' text exports: a clock, unit, channel or trigger that a header states is used."""

import instrument_exports as made
import numpy as np
import pytest
from case_files import NAMES, assert_same, load, read_one
from instrument_exports import EXPORTS, TIMES, VOLTS, rows

from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record

LISTED = 'channels = ["S01", "S02", "S03"]'
WANTED = Record.from_array("a", VOLTS, NAMES, rate=5e6, start=-2e-6)


def waveforms(folder, text, *lines, **changes):
    (folder / "a.csv").write_bytes(text.replace("\n", "\r\n").encode())
    return load(folder, ['files = "a.csv"', *lines], **changes).waveforms


def read(folder, text, *lines, **changes):
    (source,) = waveforms(folder, text, *lines, **changes).records
    return source.read()


@pytest.mark.parametrize("layout", EXPORTS)
def test_every_layout_gives_the_same_volts_on_the_same_clock(tmp_path, layout):
    found = waveforms(tmp_path, EXPORTS[layout], LISTED)
    (source,) = found.records
    assert_same(record := source.read(), WANTED, tolerance=1e-12)
    assert (source.name, record.warnings, found.calibrated) == ("a", (), False)


@pytest.mark.parametrize(
    "text",
    [
        "X,CH2,\nSecond,Volt,\n" + rows(TIMES, VOLTS[1]),
        "x-axis,2\nsecond,Volt\n" + rows(TIMES, VOLTS[1]),
        "Record Length,Analog:40\nVertical Scale,CH2: 0.05\nSecond,Volt\n" + rows(TIMES, VOLTS[1]),
        "Record Length,Analog:40\nSource,CH2\nSecond,Value\n" + rows(TIMES, VOLTS[1]),
        "Waveform Type,ANALOG\nLabel,S02\nTIME,CH4\n" + rows(TIMES, VOLTS[1]),
        made.tektronix_tds(TIMES, VOLTS[1:2], ["CH2"]),
        made.infiniium_source("XY", TIMES, VOLTS[1]),
        made.infiniium_source("Y", VOLTS[1]),
    ],
    ids=lambda text: repr(text[:45]),
)
def test_a_lone_channel_is_the_one_that_the_header_names(tmp_path, text):
    wanted = Record("a", {"S02": WANTED.traces["S02"]})
    assert_same(read(tmp_path, text), wanted, tolerance=1e-12)


def test_lettered_channels_go_by_their_letters_and_not_by_their_columns(tmp_path):
    text = "Time,Channel D,A+B,Channel A,Channel B\n(s),(V),(V),(V),(V)\n\n"
    found = read(tmp_path, text + rows(TIMES, VOLTS[2], TIMES, *VOLTS[:2]), LISTED)
    assert_same(found, WANTED, tolerance=1e-12)
    assert found.warnings == ("left out, as they match no sensor: A+B",)


def test_each_channel_has_its_own_unit_and_clock(tmp_path):
    changes = {
        "Y_Unit_Label": ("mm/s", "m/s", "µm/s"),
        "X0": (-2e-6, -2e-6, 1e-6),
        "Time": ("10:00:00.5", "10:00:00.5000004", "10:00:00.5"),
        "Delta_X": (2e-7, 2e-7, 4e-7),
    }
    for x_columns in ("One", "No"):
        found = waveforms(tmp_path, made.labview(TIMES, VOLTS, x_columns, **changes), LISTED)
        traces = found.records[0].read().traces.values()
        assert found.calibrated
        np.testing.assert_allclose([t.samples for t in traces], VOLTS * [[1e-3], [1], [1e-6]])
        assert [t.start for t in traces] == pytest.approx([-2e-6, -1.6e-6, 1e-6], rel=1e-9)
        assert [t.interval for t in traces] == pytest.approx([2e-7, 2e-7, 4e-7], rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        made.labview(TIMES, VOLTS, Y_Unit_Label="furlongs"),
        "Velocity unit: mm/s\ntime_s,CH1,CH2,CH3\n" + rows(TIMES, *VOLTS),
    ],
    ids=["unknown unit", "unknown key"],
)
def test_a_unit_that_is_not_understood_makes_moments_relative(tmp_path, text):
    found = waveforms(tmp_path, text, LISTED)
    assert not found.calibrated
    assert "not understood" in found.records[0].read().warnings[0]
    stated = waveforms(tmp_path, text, LISTED, 'unit = "mm/s"')
    assert stated.calibrated
    assert_same(stated.records[0].read(), WANTED, gain=1e-3, tolerance=1e-12)


def test_times_that_contradict_the_header_are_used_with_a_warning(tmp_path):
    found = read(tmp_path, made.siglent(TIMES, VOLTS).replace("2e-07", "1.3e-12"), LISTED)
    assert_same(found, WANTED, tolerance=1e-12)
    assert "also states 1.3e-12 s" in found.warnings[0]


@pytest.mark.parametrize("units", ["", "(s),(m/s),(m/s),(m/s)\n"])
def test_the_last_letter_of_a_name_is_no_unit(tmp_path, units):
    names = ("top_S", "AE_M", "Channel G")
    table = "name,x_m,y_m\n" + "".join(f"{name},0,0\n" for name in names)
    wanted = Record.from_array("a", VOLTS, names, rate=5e6, start=-2e-6)
    text = f"time_s,{','.join(names)}\n{units}" + rows(TIMES, *VOLTS)
    assert_same(read(tmp_path, text, table=table), wanted, tolerance=1e-12)
    np.savez(tmp_path / "a.npz", time_s=TIMES, **dict(zip(names, VOLTS, strict=True)))
    assert_same(read_one(tmp_path, 'files = "a.npz"', table=table), wanted)


def assert_segments(sources, triggers, name="a"):
    assert [s.name for s in sources] == [f"{name}_00000{i + 1}" for i in range(len(triggers))]
    for gain, (source, trigger) in enumerate(zip(sources, triggers, strict=True), start=1):
        found = source.read()
        assert_same(found, WANTED, gain=gain, offset=trigger, tolerance=1e-9, timing=1e-11)
        assert (found.trigger, found.warnings) == (pytest.approx(trigger, abs=1e-11), ())
    assert len({source.checksum() for source in sources}) == len(sources)


BOTH, LATER = np.hstack([VOLTS, 2 * VOLTS]), np.hstack([TIMES, TIMES + 1.5])
NEXT_DAY = {"Date": "2026/05/05", "Time": "00:00:00.75"}
SEGMENTED = {
    "LabVIEW, by date": made.labview(TIMES, VOLTS, "No")
    + "\t\n"
    + made.labview_segment(TIMES, 2 * VOLTS, "No", **NEXT_DAY),
    "LabVIEW, by X0 too": made.labview(TIMES, VOLTS)
    + made.labview_segment(TIMES + 1.5, 2 * VOLTS, style="{:.6f}", **NEXT_DAY),
    "LabVIEW, one header": made.labview(LATER, BOTH, style="{:.8f}", Samples=40),
    "Keysight": "points/segment = 40\nx-axis,1,2,3\nsecond,Volt,Volt,Volt\n"
    + rows(LATER, *BOTH, style="{:+.10E}"),
}


@pytest.mark.parametrize("layout", SEGMENTED)
def test_segments_are_records_on_one_clock(tmp_path, layout):
    assert_segments(waveforms(tmp_path, SEGMENTED[layout], LISTED).records, (0, 1.5))


def test_blocks_with_no_times_between_them_each_start_at_their_trigger(tmp_path):
    text = made.yokogawa(TIMES, BOTH, blocks=2)
    assert_segments(waveforms(tmp_path, text, LISTED).records, (0, 0))


@pytest.mark.parametrize("x_columns", ["One", "No"])
def test_segments_that_join_are_one_record(tmp_path, x_columns):
    text = made.labview(TIMES[:20], VOLTS[:, :20], x_columns)
    text += made.labview_segment(TIMES[20:], VOLTS[:, 20:], x_columns)
    assert_same(read(tmp_path, text, LISTED), WANTED)
    assert_same(read(tmp_path, made.labview(TIMES, VOLTS, x_columns, Samples=20), LISTED), WANTED)


@pytest.mark.parametrize("between", [",", ";", "\t", " "])
def test_lecroy_has_a_file_for_each_channel_with_any_number_of_segments(tmp_path, between):
    for number, row in enumerate(VOLTS, start=1):
        one, two = made.lecroy(TIMES, row), made.lecroy(TIMES, BOTH[number - 1], (0, 0.025))
        for name, text in (("00001", one), ("00002", two)):
            text = made.german(text) if between == ";" else text.replace(",", between)
            (tmp_path / f"C{number}--Trace--{name}.txt").write_text(text)
    lines = ['files = "*.txt"', 'file_pattern = "C{channel}--Trace--{record}.txt"', LISTED]
    found = load(tmp_path, lines).waveforms
    assert not found.calibrated
    assert_same(found.records[0].read(), WANTED)
    assert_segments(found.records[1:], (0, 0.025), "00002")


@pytest.mark.parametrize("way", ["values", "commas", "from the trigger", "on the test's clock"])
def test_aewin_hits_are_grouped_by_time_each_on_its_own_clock(tmp_path, way):
    lags = (3e-6, 0.0, 11.1e-6)
    for trigger in (3.25, 3.251):
        for number, (row, lag) in enumerate(zip(VOLTS, lags, strict=True), start=1):
            times = {"from the trigger": TIMES, "on the test's clock": TIMES + trigger + lag}
            text = made.aewin(number, trigger + lag, row, times.get(way))
            text = text.replace(".", ",") if way == "commas" else text
            (tmp_path / f"x_{number}_{trigger}.csv").write_text(text)
    (tmp_path / "x_other.csv").write_text(made.aewin(1, 3.25, VOLTS[0], test="other"))
    (tmp_path / "x_spectrum.csv").write_text(made.aewin(1, 9, VOLTS[0], kind="POWER SPECTRUM"))
    lines = ['files = "x_*.csv"', LISTED, 'start = "-2 us"']
    found = load(tmp_path, lines).waveforms
    assert [s.name for s in found.records] == ["block_000001", "block_000002", "other_000001"]
    assert not found.calibrated
    for source, trigger in zip(found.records, (3.25, 3.251), strict=False):
        record = source.read()
        assert (record.trigger, record.warnings) == (pytest.approx(trigger, abs=1e-12), ())
        starts = [trace.start - trigger + 2e-6 for trace in record.traces.values()]
        np.testing.assert_allclose(starts, lags, rtol=0, atol=1e-12)
        np.testing.assert_array_equal([t.samples for t in record.traces.values()], VOLTS)
    assert len(load(tmp_path, [*lines, "min_channels = 3"]).waveforms.records) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (made.labview(TIMES, VOLTS, X_Dimension="Frequency"), "spectra, not waveforms"),
        (made.labview(TIMES, VOLTS, Y_Unit_Label="g"), "g is a unit of acceleration"),
        (made.labview(TIMES, VOLTS, "No", Delta_X=0), "must be positive"),
        (made.labview(TIMES, VOLTS, "No", Delta_X="soon"), "the header's Delta_X: 'soon'"),
        (made.yokogawa(TIMES, BOTH, blocks=2).rpartition("\n,")[0], "79 rows are not 2 segments"),
        ("X,CH1,\nSequence,Volt,\n0,1,\n1,2,\n", "no times.*rate"),
        (made.labview(TIMES, VOLTS) + made.labview_segment(TIMES, VOLTS) + "1\tx\t1\t1\n", "115"),
    ],
    ids=lambda value: repr(value[-25:]),
)
def test_bad_exports(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"a\.csv: .*{message}"):
        read(tmp_path, text, LISTED)
