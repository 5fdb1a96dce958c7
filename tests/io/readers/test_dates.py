"""Files that each hold one event and its date are on one clock; so are the files of a stream."""

import datetime

import numpy as np
import obspy
import pytest
from case_files import NAMES, load, noise_record
from format_writers import write_lecroy_channel, write_seg2
from nptdms import ChannelObject, TdmsWriter

from mtinv_fx.io.streams.stretches import Stretches

NEW_YEAR = datetime.datetime(2025, 12, 31, 23, 59, 58)
RECORD = noise_record(length=64)
ROWS = np.array([trace.samples for trace in RECORD.traces.values()])
BY_CHANNEL = 'file_pattern = "{record}_{channel}.*"'


def traces(date, rows=ROWS, rate=1e7):
    header = {"sampling_rate": rate, "starttime": obspy.UTCDateTime(date)}
    return obspy.Stream(
        obspy.Trace(row.astype(np.float32), header | {"station": name})
        for name, row in zip(NAMES, rows, strict=True)
    )


def tdms(path, date, rows=ROWS, rate=1e7, key="wf_start_time"):
    stated = {key: np.datetime64(date), "wf_increment": 1 / rate}
    with TdmsWriter(path.with_suffix(".tdms")) as file:
        for name, row in zip(NAMES, rows, strict=True):
            file.write_segment([ChannelObject("a", name, row, stated)])


def signal_express(path, date):
    tdms(path, date, key="InitTimeStamp")


def mseed(path, date, **data):
    traces(date, **data).write(f"{path}.mseed", format="MSEED")


def sac(path, date, **data):
    for trace in traces(date, **data):
        trace.write(f"{path}_{trace.stats.station}.sac", format="SAC")
    return [BY_CHANNEL]


def segy(path, date):
    traces(date, rate=100).write(f"{path}.sgy", format="SEGY", data_encoding=5)
    return ["rate = 1e7"]


def seg2(path, date):
    stated = {"ACQUISITION_DATE": f"{date:%d/%b/%Y}", "ACQUISITION_TIME": f"{date:%H:%M:%S}"}
    return write_seg2(path, RECORD, **stated)[1:]


def lecroy(path, date):
    for name in NAMES:
        write_lecroy_channel(path.with_name(f"{path.name}_{name}.trc"), [range(64)], date=date)
    return [BY_CHANNEL]


def texts(suffix, top, row):
    def write(path, date):
        rows = "".join(row.format(time=i * 1e-7, value=i / 7) + "\n" for i in range(64))
        for name in NAMES:
            path.with_name(f"{path.name}_{name}{suffix}").write_text(date.strftime(top) + rows)
        return [BY_CHANNEL]

    return write


FINE = {
    "tdms": tdms,
    "signal_express": signal_express,
    "mseed": mseed,
    "sac": sac,
    "lecroy": lecroy,
    "insite": texts(
        ".atf",
        "ATF v1.00\nDate=%d-%m-%Y; Time=%H:%M:%S.%f0; TSamp=0.1; TimeUnits= 1.00000 e-06;\n"
        "[TraceData]\n",
        "{value}",
    ),
    "labview": texts(
        ".lvm",
        "LabVIEW Measurement\t\n***End_of_Header***\nDate\t%Y/%m/%d\nTime\t%H:%M:%S.%f\n"
        "Delta_X\t1e-7\n***End_of_Header***\nX_Value\tVoltage\tComment\n",
        "{time}\t{value}",
    ),
    "yokogawa": texts(
        ".csv",
        '"TraceName","CH1"\n"HResolution",1e-7\n"Date","%Y/%m/%d"\n"Time","%H:%M:%S.%f"\n',
        ",{value}",
    ),
}
TO_THE_SECOND = {
    "segy": segy,
    "seg2": seg2,
    "lecroy_text": texts(
        ".csv",
        "LECROYWR,1,Waveform\nSegments,1,SegmentSize,64\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,%d-%b-%Y %H:%M:%S,0\nTime,Ampl\n",
        "{time},{value}",
    ),
}


def after(seconds):
    return NEW_YEAR + datetime.timedelta(seconds=seconds)


@pytest.mark.filterwarnings("ignore:CREATING")
@pytest.mark.parametrize("name", FINE | TO_THE_SECOND)
def test_dated_files_are_in_order_on_one_clock(tmp_path, name):
    times = {"ev3": 0, "ev1": 3.000251, "ev2": 90_000.5}
    times = {stem: time if name in FINE else round(time) for stem, time in times.items()}
    for stem, time in times.items():
        lines = (FINE | TO_THE_SECOND)[name](tmp_path / stem, after(time)) or []
    sources = load(tmp_path, ['files = "ev*"', *lines]).waveforms.records
    assert [source.name for source in sources] == list(times)
    for source, time in zip(sources, times.values(), strict=True):
        record = source.read()
        starts = [trace.start for trace in record.traces.values()]
        np.testing.assert_allclose(starts, [time] * 3, rtol=0, atol=1e-9)
        assert record.trigger == pytest.approx(time, abs=1e-3 if name == "sac" else 1e-9)


@pytest.mark.parametrize(
    ("write", "year"), [(mseed, 1970), (sac, 1970), (tdms, 1970), (tdms, 1904)]
)
def test_the_date_at_which_a_format_starts_counting_is_a_date(tmp_path, write, year):
    for stem, time in {"ev1": 0, "ev2": 5, "ev3": 9}.items():
        lines = write(tmp_path / stem, datetime.datetime(year, 1, 1, second=time)) or []
    sources = load(tmp_path, ['files = "ev*"', *lines]).waveforms.records
    assert [source.read().traces["S01"].start for source in sources] == [0, 5, 9]
    assert [stretch.start for stretch in Stretches(sources, 1.0, (0, 0))] == [0, 5, 9]


def test_only_an_earlier_file_changes_the_checksums_of_the_others(tmp_path):
    def checksums(stem, time):
        tdms(tmp_path / stem, after(time))
        return [each.checksum() for each in load(tmp_path, ['files = "ev*"']).waveforms.records]

    one, two, three = checksums("ev1", 5), checksums("ev2", 6), checksums("ev3", 7)
    assert three[:2] == two and two[:1] == one
    assert not set(checksums("ev4", 1)) & set(three)


@pytest.mark.parametrize("continuous", ["false", "true"])
def test_surveys_share_the_clock_and_their_shots_move_with_them(tmp_path, continuous):
    for stem, time in {"shot1": 0, "ev1": 60, "shot2": 3600}.items():
        tdms(tmp_path / stem, after(time))
    (tmp_path / "shots.csv").write_text("record,sender,time_us\nshot1,S01,2\nshot2,S01,2\n")
    lines = ['files = "ev*"', f"continuous = {continuous}"]
    case = load(tmp_path, lines, surveys='files = "shot*.tdms"\ntable = "shots.csv"')
    assert [shot.time for shot in case.surveys.shots] == [2e-6, 3600 + 2e-6]
    assert case.waveforms.records[0].read().traces["S01"].start == 60
    assert Stretches(case.waveforms.records, 1.0, (0, 0))[0].start == 60


def unix_start(path, date, rows, rate):
    np.savez(path, data=rows, rate=rate, start=obspy.UTCDateTime(date).timestamp, names=NAMES)


def unix_times(path, date, rows, rate):
    times = obspy.UTCDateTime(date).timestamp + np.arange(rows.shape[1]) / rate
    np.savez(path, data=rows, time_s=times, names=NAMES)


@pytest.mark.parametrize("write", [mseed, sac, tdms, unix_start, unix_times])
def test_rounded_dates_make_no_gaps_in_a_stream_and_hide_none(tmp_path, write):
    """Files of 4,099 samples at 5 MHz, of which the last comes 10 µs late."""
    rate, length, count = 5e6, 4099, 8
    samples = np.random.default_rng(0).normal(size=(3, count * length)).astype(np.float32)
    for number, rows in enumerate(np.split(samples, count, axis=1)):
        time = 0.123457 + number * length / rate + 10e-6 * (number == count - 1)
        date = after(time)  # to the microsecond
        if "unix" in write.__name__:
            date = obspy.UTCDateTime(ns=obspy.UTCDateTime(NEW_YEAR).ns + round(time * 1e9))
        lines = write(tmp_path / f"ev{number}", date, rows=rows, rate=rate) or []
    sources = load(tmp_path, ['files = "ev*"', "continuous = true", *lines]).waveforms.records
    stretches = Stretches(sources, 1.0, (0, 0))
    assert len(stretches) == 1
    found = stretches[0].read().traces["S02"].samples
    gap = np.flatnonzero(np.isnan(found[: (count - 1) * length + 100]))
    assert gap[0] == (count - 1) * length and abs(len(gap) - 50) <= 5
    np.testing.assert_array_equal(found[~np.isnan(found)], samples[1])
