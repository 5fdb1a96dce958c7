"""Counts, headings and headers as laboratories save them; LeCroy traces; TDMS logs."""

import io
import struct

import format_writers as formats
import numpy as np
import pytest
import scipy.io
from case_files import NAMES, assert_same, load, noise_record, read_one
from nptdms import ChannelObject, GroupObject, TdmsFile, TdmsWriter

from mtinv_fx.io.readers.instruments.tdms_slices import read_slice
from mtinv_fx.io.streams.stretches import Stretches
from mtinv_fx.model.errors import InputError

ROWS = np.random.default_rng(0).normal(size=(3, 40)).round(4)
ONE_SENSOR = "name,x_mm,y_mm\n1,0,0\n"
LISTED = 'channels = ["S01", "S02", "S03"]'


def table(folder, top, rows=ROWS, step=None):
    columns = rows if step is None else [step * np.arange(40), *rows]
    np.savetxt(folder / "a.csv", np.transpose(columns), "%.6g", ",", header=top, comments="")
    return 'files = "a.csv"'


def samples_of(record):
    return [record.traces[name].samples for name in NAMES]


@pytest.mark.parametrize(
    ("rows", "lines", "calibrated"),
    [
        (np.rint(100 * ROWS), [], False),
        (np.where(ROWS > 2, np.nan, np.rint(100 * ROWS)) * [[1], [0], [1]], [], False),
        (np.rint(100 * ROWS), ['unit = "nm/s"'], True),
        (ROWS * [[1], [0], [0]] + [[0], [0], [1]], [], True),  # a dead and a stuck channel
    ],
)
def test_whole_numbers_without_a_unit_are_counts_in_any_file(tmp_path, rows, lines, calibrated):
    scipy.io.savemat(tmp_path / "a.mat", {"data": rows})
    for files in (table(tmp_path, "S01,S02,S03", rows), 'files = "a.mat"'):
        for continuous in ("continuous = false", "continuous = true"):
            case = load(tmp_path, [files, "rate = 5e6", continuous, *lines])
            assert case.calibrated is calibrated
            assert case.waveforms.records[0].read().warnings == ()


@pytest.mark.parametrize(
    "headings",
    ["U,V,W", "A,B,C", "N,S,E", "R,S,T", "g,m,s", "mV,left,right", "top,V,bottom", "V,V,V"],
)
def test_columns_named_like_units_follow_the_list_of_channels(tmp_path, headings):
    record = read_one(tmp_path, table(tmp_path, f"time_us,{headings}", step=0.2), LISTED)
    size = [[1e-3 if headings.startswith("mV") else 1], [1], [1]]
    np.testing.assert_allclose(samples_of(record), ROWS * size)


def test_an_input_in_brackets_is_a_name_and_a_label_may_hold_a_unit(tmp_path):
    top = "Units,Time (us)" + ",Voltage (mV)" * 3 + "\nt_us,Scope(CH3),Scope(CH1),Scope(CH2)"
    record = read_one(tmp_path, table(tmp_path, top, step=0.2), LISTED)
    np.testing.assert_allclose(samples_of(record), ROWS[[1, 2, 0]] / 1000)
    assert record.warnings == ()


@pytest.mark.parametrize(
    "top",
    [
        "Sample interval (s): 2e-7\nSample interval (us): 0.2",
        "Sample interval (s): 2e-7\ndt = 0.2",
        "dt = 200\nSample interval (ns): 200",
        "Sample interval (us),0.2,Sample interval (s),2e-7",
        "dt_s=2e-7; dt_ns=200",
        "Sample interval: 0.2 us (2e-7 s)",
        "Sample interval: 2e-7 s = 200 ns",
        "Sample interval,200,ns",
        "Sample interval,200,ns,0.2,us",
        "Sample interval,200 ns,2e-7 s",
        "Sample rate,5,MHz,5000000,Hz",
        "Time unit: us\nSample interval (s): 2e-7\nSample rate (MHz): 5",
    ],
)
@pytest.mark.parametrize("count", [1, 3])
def test_an_interval_stated_twice_is_one(tmp_path, top, count):
    names = ",".join(NAMES[:count])
    for headings, step in ((names, None), (f"time_us,{names}", 0.2), (f"time_s,{names}", 2e-7)):
        record = read_one(tmp_path, table(tmp_path, f"{top}\n{headings}", ROWS[:count], step))
        intervals = [trace.interval for trace in record.traces.values()]
        assert intervals == pytest.approx([2e-7] * count) and record.warnings == ()


def test_a_bare_interval_may_be_in_the_unit_of_the_times(tmp_path):
    for stated, warnings in (("0.2", 0), ("2e-7", 0), ("0.4", 1)):
        record = read_one(tmp_path, table(tmp_path, f"dt = {stated}\nt_us,S01,S02,S03", step=0.2))
        assert len(record.warnings) == warnings


@pytest.mark.parametrize("top", ["X_Value\t1", "X Value\t1\tComment", "X_Value\t1\tComment\tNotes"])
def test_labview_without_its_header_holds_volts_against_seconds(tmp_path, top):
    (tmp_path / "a.txt").write_text(f"{top}\n0\t0.5\n1e-5\t0.25\n2e-5\t0.75\n")
    waveforms = load(tmp_path, ['files = "a.txt"'], table=ONE_SENSOR).waveforms
    assert not waveforms.calibrated and waveforms.records[0].read().traces["1"].interval == 1e-5


def test_an_insite_trace_that_is_cut_short_is_refused(tmp_path):
    top = "ATF v1.00\nTracePoints=5; TSamp=0,2; TimeUnits=1e-006; AmpToVolts=0,5;\n[TraceData]\n"
    (tmp_path / "a.atf").write_text(top + "1,5\n2,5\n3,5\n4,5\n5,5\n")
    trace = read_one(tmp_path, 'files = "a.atf"', table=ONE_SENSOR).traces["1"]
    assert trace.samples.tolist() == [0.75, 1.25, 1.75, 2.25, 2.75] and trace.interval == 2e-7
    (tmp_path / "a.atf").write_text(top + "1,5\n2,5\n3,5\n4,5\n")
    with pytest.raises(InputError, match="4 of its 5 samples"):
        read_one(tmp_path, 'files = "a.atf"', table=ONE_SENSOR)


@pytest.mark.parametrize("dtype", ["<i2", ">i2", "i1"])
def test_lecroy_sequences_in_a_file_for_each_channel(tmp_path, dtype):
    counts = np.random.default_rng(0).integers(-100, 100, (3, 4, 50))
    for number, segments in enumerate(counts):
        path = tmp_path / f"C{number + 1}run.trc"
        formats.write_lecroy_channel(path, segments, dtype=dtype, gain=0.25, offset=1, start=-1e-6)
    lines = ['files = "*.trc"', 'file_pattern = "C{channel}{record}.trc"', LISTED]
    sources = load(tmp_path, lines).waveforms.records
    assert [source.name for source in sources] == [f"run_00000{i}" for i in (1, 2, 3, 4)]
    record = sources[2].read()
    np.testing.assert_array_equal(samples_of(record), 0.25 * counts[:, 2] - 1)
    assert (record.trigger, record.traces["S03"].start) == (1.0, 1.0 - 1e-6)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"C3run\.trc: it is cut short"):
        load(tmp_path, lines).waveforms.records[3].read()


@pytest.mark.parametrize("folder", ["20%damage", "a%20b #1?"])
def test_a_vallen_file_may_lie_in_any_folder(tmp_path, folder):
    lines = formats.write_vallen(tmp_path / "a", record := noise_record())
    (home := tmp_path / folder).mkdir()
    (tmp_path / "a.tradb").rename(home / "a.tradb")
    stream = Stretches(load(home, [*lines, "continuous = true"]).waveforms.records, 1, (0, 0))
    gain = formats.volts_per_unit(record)
    for found in (read_one(home, *lines), stream[0].read()):
        assert_same(found, record, tolerance=1e-3, gain=gain, offset=formats.TRIGGER)


def test_a_stale_tdms_index_loses_no_samples(tmp_path):
    segment = [ChannelObject("a", "1", ROWS[0], {"wf_increment": 1e-7})]
    with TdmsWriter(str(tmp_path / "a.tdms"), index_file=True) as file:
        file.write_segment(segment)
    with TdmsWriter(tmp_path / "a.tdms", "a") as file:
        file.write_segment(segment)
    record = read_one(tmp_path, 'files = "a.tdms"', table=ONE_SENSOR)
    assert len(record.traces["1"].samples) == 80 and record.warnings == ()
    (tmp_path / "a.tdms").write_bytes((tmp_path / "a.tdms").read_bytes()[:-80])
    record = read_one(tmp_path, 'files = "a.tdms"', table=ONE_SENSOR)
    assert len(record.traces["1"].samples) == 70 and "not written to its end" in record.warnings[0]


def test_logged_blocks_are_one_record_until_they_pause_and_previews_are_none(tmp_path):
    stamps = 3.7e9 + np.array([0, 10e-6, 2.5, 2.5 + 10e-6])
    for number, row in enumerate(ROWS, start=1):
        name = f"Scope(CH{number})"
        notes = {"_dt": np.full(4, 1e-6), "_TimeStamp": stamps, "_blockSize": np.full(4, 10)}
        with TdmsWriter(tmp_path / f"run_{number}.tdms") as file:
            file.write_segment([GroupObject("preview", {"DecimationLevel": 1})])
            file.write_segment([ChannelObject("preview", name, row[::4], {"_dt": 4e-6})])
            for ending, values in {"": row, **notes}.items():
                file.write_segment([ChannelObject("all", name + ending, values)])
    lines = ['files = "*.tdms"', 'file_pattern = "{record}_*.tdms"', LISTED]
    first, second = (source.read() for source in load(tmp_path, lines).waveforms.records)
    np.testing.assert_array_equal(np.hstack([samples_of(first), samples_of(second)]), ROWS)
    assert (first.trigger, second.trigger, second.traces["S02"].interval) == (0, 2.5, 1e-6)


class Counted(io.BytesIO):
    taken = 0

    def read(self, size=-1):
        self.taken += len(data := super().read(size))
        return data

    def readinto(self, buffer):
        self.taken += (size := super().readinto(buffer))
        return size


@pytest.mark.parametrize("layout", ["plain", "interleaved", "two chunks", "cut short"])
def test_a_slice_of_one_long_tdms_segment_reads_only_its_own_bytes(layout):
    rows = np.random.default_rng(0).integers(-3000, 3000, (2, 200_000), dtype=np.int16)
    scaled = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scaled |= {"NI_Scale[0]_Linear_Slope": 0.5, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    with TdmsWriter(written := io.BytesIO()) as writer:
        writer.write_segment([ChannelObject("a", str(i), rows[i], scaled) for i in (0, 1)])
    data = bytearray(written.getvalue())
    if layout == "interleaved":
        data[4] |= 1 << 5
        data[-rows.nbytes :] = rows.T.tobytes()
    elif layout == "two chunks":
        data += rows[::-1].tobytes()
        struct.pack_into("<Q", data, 12, len(data) - 28)
    elif layout == "cut short":
        del data[-1000:]
    whole = TdmsFile.read(io.BytesIO(data))["a"]["1"][:]
    channel = TdmsFile.open(file := Counted(data))["a"]["1"]
    for first in (0, 199_000, len(whole) - 700):
        file.taken, cut = 0, slice(first, first + 2000)
        np.testing.assert_array_equal(read_slice(channel, cut), whole[cut])
        assert 0 < file.taken <= 2 * 2 * 2000
    np.testing.assert_array_equal(whole[:9], 0.5 * rows[1, :9] + 1)
