"""Every waveform format at 10 MHz, and what is peculiar to each."""

import importlib.util
import pickle
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import format_writers as formats
import h5py
import numpy as np
import obspy
import pytest
from case_files import BLOCK2D, NAMES, assert_same, load, noise_record, read_one
from MistrasDTA import get_waveform_data, read_bin
from obspy.io.sac import SACTrace

from mtinv_fx.io.case.file import load_case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, Trace

OBSPY = Path(obspy.__file__).parent / "io"
ONE_SENSOR = "name,x_mm,y_mm\n1,0,0\n"


def assert_written(name, found, record):
    volts = name in formats.IN_VOLTS
    offset = formats.TRIGGER * (name in formats.ON_A_RUNNING_CLOCK)
    if name == "mseed":
        offset = -min(trace.start for trace in record.traces.values())
    gain = formats.volts_per_unit(record) if volts else 1.0
    tolerance = 1e-3 if volts else 1e-7
    assert_same(found, record, tolerance=tolerance, gain=gain, offset=offset, timing=1e-12)
    assert found.warnings == ()


@pytest.mark.parametrize("starts", [(0, 0, 0), (-1.05e-6, 0.25e-6, 0.0)], ids=["even", "shifted"])
@pytest.mark.parametrize("name", formats.WRITERS)
def test_every_format_reads_back_at_10_mhz(tmp_path, name, starts):
    record = noise_record(starts)
    waveforms = load(tmp_path, formats.WRITERS[name](tmp_path / "shot", record)).waveforms
    (source,) = waveforms.records
    assert source.name == ("shot_000001" if name in formats.ON_A_RUNNING_CLOCK else "shot")
    assert waveforms.calibrated == (name not in formats.IN_VOLTS)
    assert_written(name, source.read(), record)


@pytest.mark.parametrize(
    "name", ["csv", "csv_per_channel", "hdf5", "tdms", *formats.ON_A_RUNNING_CLOCK]
)
def test_channels_keep_their_own_rates_and_lengths(tmp_path, name):
    traces = dict(noise_record().traces)
    traces["S02"] = Trace(traces["S02"].samples[:300], -2e-6, 2e-7)
    record = Record("shot", traces)
    found = read_one(tmp_path, *formats.WRITERS[name](tmp_path / "shot", record))
    assert_written(name, found, record)


@pytest.mark.parametrize("name", formats.WRITERS)
@pytest.mark.parametrize("damage", ["cut", "empty", "foreign"])
def test_a_damaged_file_fails_only_when_it_is_read(tmp_path, name, damage):
    lines = formats.WRITERS[name](tmp_path / "shot", noise_record())
    path = max(tmp_path.glob("shot*"), key=lambda path: path.stat().st_size)
    data = path.read_bytes()
    path.write_bytes({"cut": data[:45], "empty": b"", "foreign": bytes(range(256)) * 20}[damage])
    (source,) = load(tmp_path, lines).waveforms.records
    assert len(source.checksum()) == 64
    with pytest.raises(InputError, match=path.name):
        source.read()


@pytest.mark.parametrize("name", formats.ON_A_RUNNING_CLOCK)
def test_hits_are_grouped_into_events_with_their_own_checksums(tmp_path, name):
    record, write = noise_record((0.0, 10e-6, 40e-6)), formats.WRITERS[name]
    short = load(tmp_path, write(tmp_path / "short", record, (1.0, 2.0))).waveforms.records
    lines = write(tmp_path / "test", record, (1.0, 2.5, 2.501))
    sources = load(tmp_path, lines).waveforms.records
    assert [source.name for source in sources] == ["test_000001", "test_000002", "test_000003"]
    for source, trigger in zip(sources, (1.0, 2.5, 2.501), strict=True):
        found = source.read()
        assert found.trigger == pytest.approx(trigger, abs=1e-9)
        assert found.traces["S03"].start == pytest.approx(trigger + 40e-6, abs=1e-9)
    assert sources[0].checksum() == short[0].checksum()
    assert sources[1].checksum() != short[1].checksum()

    narrow = [*lines, 'hit_window = "20 µs"']
    split = load(tmp_path, narrow).waveforms.records
    assert [sorted(source.read().traces) for source in split[:2]] == [["S01", "S02"], ["S03"]]
    kept = load(tmp_path, [*narrow, "min_channels = 2"]).waveforms.records
    assert [source.name[-1] for source in kept] == ["1", "3", "5"]
    merged = load(tmp_path, [*lines, 'hit_window = "2 ms"']).waveforms.records[1].read()
    assert merged.traces["S01"].start == pytest.approx(2.5, abs=1e-9)
    assert "several hits" in merged.warnings[0]


def test_a_changed_or_damaged_hit_touches_only_its_event(tmp_path):
    lines = formats.write_vallen(tmp_path / "test", noise_record(), (1, 2, 3), compression=False)
    before = [source.checksum() for source in load(tmp_path, lines).waveforms.records]
    with closing(sqlite3.connect(tmp_path / "test.tradb")) as sql, sql:
        sql.execute("UPDATE tr_data SET Data = zeroblob(1400) WHERE SetID = 1")
        sql.execute("UPDATE tr_data SET Data = zeroblob(10) WHERE SetID = 9")
    sources = load(tmp_path, lines).waveforms.records
    assert [s.checksum() == old for s, old in zip(sources, before, strict=True)] == [0, 1, 0]
    assert not sources[0].read().traces["S01"].samples.any()
    with pytest.raises(InputError, match=r"record test_000003: channel 3 has 5 of its 700"):
        sources[2].read()


def test_numbered_channels_find_numbered_sensors_with_a_warning(tmp_path):
    record = noise_record()
    files, _ = formats.write_vallen(tmp_path / "test", record)
    found = read_one(tmp_path, files, table="name,x_m,y_m\nS03,0,0\nS01,0,0.1\nS02,0.1,0\n")
    assert np.corrcoef(found.traces["S03"].samples, record.traces["S03"].samples)[0, 1] > 0.999
    assert "by number, 1 to S01" in found.warnings[0]
    with pytest.raises(InputError, match=r"no channel \(1, 2, 3\).*channels = "):
        read_one(tmp_path, files, table="name,x_m,y_m\ntop,0,0\nleft,0,0.1\n")


def test_mistras_agrees_with_its_library_on_the_whole_file(tmp_path):
    lines = formats.write_mistras(tmp_path / "test", noise_record((-5e-6, 1e-6, 0)), (1.0, 2.0))
    records = [source.read() for source in load(tmp_path, lines).waveforms.records]
    rows = read_bin(tmp_path / "test.DTA")[1]
    assert len(rows) == 6
    for index, row in enumerate(rows):
        microseconds, volts = get_waveform_data(row)
        trace = records[index // 3].traces[NAMES[row["CH"] - 1]]
        np.testing.assert_array_equal(trace.samples, volts)
        np.testing.assert_allclose(trace.times, row[0] + microseconds / 1e6, rtol=0, atol=1e-13)


def test_mistras_keeps_final_zeros_and_the_events_before_a_cut(tmp_path):
    record = noise_record()
    record.traces["S01"].samples[-50:] = 0
    lines = formats.write_mistras(tmp_path / "test", record, (1.0, 2.0))
    (tmp_path / "test.DTA").write_bytes((tmp_path / "test.DTA").read_bytes()[:-100])
    whole, cut = load(tmp_path, lines).waveforms.records
    assert len(whole.read().traces["S01"].samples) == 700
    with pytest.raises(InputError, match="ends within the waveform of channel 3"):
        cut.read()


def test_elsys_prefers_an_event_to_the_slow_block_of_the_whole_test(tmp_path):
    lines = formats.write_elsys(tmp_path / "test", noise_record(), (1.0, 1.0))
    with h5py.File(tmp_path / "test.tpc5", "r+") as file:
        for channel in file["measurements/00000001/channels"].values():
            channel["blocks/00000001"].attrs["sampleRateHertz"] = 1e3
    assert {trace.interval for trace in read_one(tmp_path, *lines).traces.values()} == {1e-7}


def test_sac_units_and_reference_times(tmp_path):
    for name, milliseconds in (("S01", 5), ("S02", 6)):
        sac = SACTrace(data=np.ones(9, "f4"), delta=1e-7, b=-2e-6, kstnm=name, idep="ivel")
        sac.nzyear, sac.nzmsec = 2026, milliseconds
        sac.write(str(tmp_path / f"{name}.sac"))
    found = read_one(tmp_path, 'files = "*.sac"', 'file_pattern = "*.sac"')
    assert found.name == tmp_path.name
    assert [trace.start for trace in found.traces.values()] == pytest.approx([-2e-6, 998e-6])
    assert found.traces["S01"].samples[0] == 1e-9
    assert "file_pattern" in read_one(tmp_path, 'files = "S01.sac"').warnings[0]


def test_mseed_gaps_become_nan_and_integers_are_counts(tmp_path):
    def write(second_start):
        header = {"station": "S01", "sampling_rate": 1e7}
        pieces = [
            obspy.Trace(np.arange(500, dtype="i4"), header | {"starttime": obspy.UTCDateTime(time)})
            for time in (1.000001, second_start)
        ]
        obspy.Stream(pieces).write(str(tmp_path / "shot.mseed"), format="MSEED")
        return load(tmp_path, ['files = "shot.mseed"']).waveforms

    samples = write(1.000061).records[0].read().traces["S01"].samples
    np.testing.assert_array_equal(samples, [*range(500), *[np.nan] * 100, *range(500)])
    assert not write(1.000061).calibrated
    with pytest.raises(InputError, match="overlap"):
        write(1.000021).records[0].read()


def test_segy_field_records_are_records_and_the_rate_is_the_files_unless_stated(tmp_path):
    record = noise_record()
    files, rate = formats.write_segy(tmp_path / "test", record, shots=3)
    sources = load(tmp_path, [files, rate]).waveforms.records
    assert [source.name for source in sources] == ["test_000001", "test_000002", "test_000003"]
    assert_same(sources[2].read(), record, tolerance=1e-7)
    assert load(tmp_path, [files]).waveforms.records[0].read().traces["S01"].interval == 0.01


@pytest.mark.parametrize(
    ("sample", "name", "start", "gain"),
    [
        ("sac/tests/data/LMOW.BHE.SAC", "SAC", 0.0, 1.0),
        ("mseed/tests/data/test.mseed", "MSEED", 0.0, 1.0),
        ("segy/tests/data/ld0042_file_00018.sgy_first_trace", "SEGY", 0.0, 1.0),
        ("seg2/tests/data/20180307_031245000.0.seg2", "SEG2", -0.01, None),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_field_recordings_that_come_with_obspy(tmp_path, sample, name, start, gain):
    (wanted,) = obspy.read(OBSPY / sample, format=name)
    lines = [f"files = '{OBSPY / sample}'", f"format = '{name}'"]
    lines.append(f"channels = {{ {wanted.stats.station or 1} = '1' }}")
    (trace,) = read_one(tmp_path, *lines, table=ONE_SENSOR).traces.values()
    gain = gain or wanted.stats.calib / int(wanted.stats.seg2.STACK) / 1000
    np.testing.assert_allclose(trace.samples, wanted.data * gain, rtol=1e-12)
    assert (trace.start, trace.interval) == pytest.approx((start, wanted.stats.delta))


class _LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("suffix", ["sac", "mseed", "sgy", "sg2", "npz", "npy", "mat", "h5"])
def test_nothing_is_unpickled(tmp_path, suffix):
    payload, path = _LeavesAMark(tmp_path / "mark"), tmp_path / f"shot.{suffix}"
    path.write_bytes(pickle.dumps(["obspy.core.stream", payload]))
    with pytest.raises(InputError):
        read_one(tmp_path, f'files = "{path.name}"')
    if suffix in ("npz", "npy"):
        names = np.array([payload] * 3)
        if suffix == "npz":
            np.savez(path, data=np.ones((3, 9)), names=names)
        else:
            np.save(path, names)
        with pytest.raises(InputError, match=r"pickled|Python objects"):
            read_one(tmp_path, f'files = "{path.name}"', "rate = 1e7")
    assert not payload.path.exists()


@pytest.mark.parametrize(
    ("suffix", "library"),
    [("tradb", "vallenae"), ("DTA", "mistrasdta"), ("sac", "obspy"), ("tdms", "nptdms")],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, suffix, library):
    (tmp_path / f"shot.{suffix}").write_bytes(b"x")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=f"pip install {library}$"):
        load(tmp_path, [f'files = "shot.{suffix}"'])


def test_a_csv_case_loads_no_other_reader_library():
    code = (
        "import sys; from mtinv_fx.io.case.file import load_case\n"
        "load_case(sys.argv[1], read_mesh=None).waveforms.records[0].read()\n"
        "print({'scipy.io', 'h5py', 'obspy', 'pandas', 'vallenae', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, BLOCK2D / "case.toml"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "set()\n"


def test_the_real_vallen_event(tmp_path, shared_data):
    from vallenae.io import TraDatabase

    path = shared_data / "formats" / "vallen" / "sample.tradb"
    table = "name,x_m,y_m\n" + "".join(f"CH{number},0,0\n" for number in range(1, 5))
    found = read_one(tmp_path, f"files = '{path}'", table=table)
    triggers = {"CH3": 3.9927710, "CH2": 3.9927747, "CH4": 3.9928129, "CH1": 3.9928143}
    assert (found.trigger, found.warnings) == (pytest.approx(3.9927710, abs=1e-12), ())
    with TraDatabase(str(path)) as database:
        volts = {f"CH{hit.channel}": hit.data for hit in database.iread()}
    for name, trigger in triggers.items():
        assert found.traces[name].start == pytest.approx(trigger - 500 / 5e6, abs=1e-12)
        assert found.traces[name].interval == 2e-7
        np.testing.assert_allclose(found.traces[name].samples, volts[name], rtol=1e-6)


@pytest.mark.parametrize(("name", "count"), [("ball_drop", 3), ("fault_slip", 8)])
def test_the_real_cases(shared_data, name, count):
    sources = load_case(shared_data / name / "case.toml", read_mesh=None).waveforms.records
    assert len(sources) == count
    for source in sources:
        path = shared_data / name / "records" / f"{source.name}.csv"
        wanted = np.genfromtxt(path, delimiter=",", names=True)
        for sensor, trace in source.read().traces.items():
            np.testing.assert_array_equal(trace.samples, wanted[sensor])
            np.testing.assert_allclose(trace.times * 1e6, wanted["time_us"], rtol=0, atol=1e-9)
