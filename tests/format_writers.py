"""A record written in each waveform format, by that format's own library where it has one.

Every writer takes (path, record), adds its own suffix to `path`, and returns the lines for the
[waveforms] section of a case file in the same folder, all but `quantity`. Formats that hold
volts or counts get the samples times a power of ten; their lines say nothing of calibration.
"""

import json
import struct
import warnings

import h5py
import numpy as np
import scipy.io

from mtinv_fx.io.tables.waveforms import write_waveforms

TRIGGER = 100.0  # s on the running clock of the formats that have one


def _files(path):
    return [f"files = {json.dumps(path.name)}"]


def _channels(record):
    return [f"channels = {json.dumps(list(record.traces))}"]


def _peak(record):
    return max(abs(trace.samples).max() for trace in record.traces.values())


def volts_per_unit(record):
    """The power of ten that brings the record's peak to between 0.1 and 1 V."""
    return 10.0 ** -np.ceil(np.log10(_peak(record)))


def _counts(record, trace):
    """As a 16-bit converter with a range of 1.024 V gives them."""
    return np.rint(trace.samples * volts_per_unit(record) * 32000).astype("<i2")


def _pretrigger(trace, tick):
    """Whole samples before a hit that comes soon after 0 and on a tick; and the hit's time."""
    counts = max(0, int(np.ceil(-trace.start / trace.interval))) + np.arange(20)
    times = trace.start + counts * trace.interval
    best = abs(times / tick - np.rint(times / tick)).round(6).argmin()
    return int(counts[best]), times[best]


def write_csv(path, record):
    write_waveforms(path := path.with_suffix(".csv"), record)
    return _files(path)


def write_csv_per_channel(path, record):
    for name, trace in record.traces.items():
        with path.with_name(f"{path.stem}_{name}.txt").open("w") as file:
            file.write("Model,Scope 9\nRecord Length,1000\n\nTime (s),Ampl\n")
            np.savetxt(file, np.column_stack([trace.times, trace.samples]), delimiter=",")
    return [f'files = "{path.stem}_*.txt"', 'file_pattern = "{record}_{channel}.txt"']


def _arrays(record):
    traces = record.traces.values()
    return {
        "data": np.array([trace.samples for trace in traces]),
        "fs": np.array([1 / trace.interval for trace in traces]),
        "t0": np.array([trace.start for trace in traces]),
        "names": np.array(list(record.traces)),
    }


def write_npz(path, record):
    np.savez(path := path.with_suffix(".npz"), **_arrays(record))
    return _files(path)


def write_mat(path, record):
    arrays = _arrays(record)
    arrays |= {"data": arrays["data"].T, "names": arrays["names"].astype(object)}
    scipy.io.savemat(path := path.with_suffix(".mat"), arrays, do_compression=True)
    return _files(path)


def write_hdf5(path, record):
    with h5py.File(path := path.with_suffix(".h5"), "w") as file:
        for name, trace in record.traces.items():
            file[f"traces/{name}"] = trace.samples
            file[f"traces/{name}"].attrs.update(start_time=trace.start, dt=trace.interval)
    return _files(path)


def write_vallen(path, record, triggers=(TRIGGER,), compression=True):
    """The record once at each of `triggers`, on a clock that ticks in nanoseconds."""
    from vallenae.io import TraDatabase, TraRecord

    path = path.with_suffix(".tradb")
    with TraDatabase(str(path), "rwc") as database, database.connection() as sql:
        sql.execute("UPDATE tr_globalinfo SET Value = 1000000000 WHERE Key = 'TimeBase'")
        sql.execute("INSERT INTO tr_params VALUES (1, 1, 1, 1.0, ?)", (1000 / 32000,))
    with TraDatabase(str(path), "rw", compression=compression) as database:
        for event, trigger in enumerate(triggers):
            for number, trace in enumerate(record.traces.values(), start=1):
                before, time = _pretrigger(trace, 1e-9)
                hit = TraRecord(
                    time=trigger + time + 0.5e-9,  # the library cuts off fractions of a tick
                    channel=number,
                    param_id=1,
                    pretrigger=before,
                    threshold=0.0,
                    samplerate=round(1 / trace.interval),
                    samples=len(trace.samples),
                    data=trace.samples * volts_per_unit(record),
                    trai=event * len(record.traces) + number,
                )
                database.write(hit)
    return _files(path) + _channels(record)


def message(*parts):
    body = b"".join(parts)
    return struct.pack("<H", len(body)) + body


def write_mistras(path, record, triggers=(TRIGGER,)):
    """The messages that MistrasDTA reads. Hits fall on a clock that ticks in quarters of a µs."""
    setup, hits = [], []
    for number, trace in enumerate(record.traces.values(), start=1):
        before, time = _pretrigger(trace, 0.25e-6)
        kilohertz = round(1e-3 / trace.interval)
        hardware = (100, 0, 2, 1, 22, number, 1, kilohertz, 0, 0, -before, 10, 40)
        setup.append(message(bytes([23, number, 20])))  # 20 dB: 1 V is full scale
        setup.append(message(bytes([173, 42]), struct.pack("<BBBBxHBH2xHHHhHH", *hardware)))
        counts = np.rint(trace.samples * volts_per_unit(record) * 32768).clip(-32768, 32767)
        hits.append((time, number, counts.astype("<i2").tobytes()))
    with (path := path.with_suffix(".DTA")).open("wb") as file:
        file.write(message(bytes([99]), b"Mon Jan 05 10:00:00 2026\n\0"))
        file.write(message(bytes([42, 0, 100, 0]), *setup))
        file.write(message(bytes([200]), bytes(4 * len(setup))))  # the library overruns into it
        for trigger in triggers:
            for time, number, samples in sorted(hits):
                ticks = round((trigger + time) * 4e6).to_bytes(6, "little")
                file.write(message(bytes([1]), ticks, bytes([number])))
                file.write(message(bytes([173, 1]), ticks, bytes([number, 0]), samples))
    return _files(path) + _channels(record)


def write_elsys(path, record, triggers=(TRIGGER,)):
    """14 bits of signal above two marker bits, which are set."""
    with h5py.File(path := path.with_suffix(".tpc5"), "w") as file:
        for number, (name, trace) in enumerate(record.traces.items(), start=1):
            channel = file.create_group(f"measurements/00000001/channels/{number:08d}")
            channel.attrs.update(name=name, analogMask=np.int32(0xFFFC))
            channel.attrs.update(binToVoltFactor=1 / 32000, binToVoltConstant=-32768 / 32000)
            before, time = _pretrigger(trace, 1e-12)
            raw = (_counts(record, trace).astype(int) + 32770) | 3
            for index, trigger in enumerate(triggers, start=1):
                block = channel.create_group(f"blocks/{index:08d}")
                block["raw"] = raw.astype("<u2")
                block.attrs.update(sampleRateHertz=1 / trace.interval, triggerSample=before)
                block.attrs.update(triggerTimeSeconds=trigger + time)
    return _files(path)


def write_tdms(path, record, triggers=(0.0,), unit="m/s"):
    """A group for each of `triggers`, in seconds after the first."""
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path := path.with_suffix(".tdms")) as file:
        for number, trigger in enumerate(triggers):
            began = np.datetime64("2026-01-05T10:00") + np.timedelta64(round(trigger * 1e6), "us")
            for name, trace in record.traces.items():
                stated = {"wf_start_time": began, "wf_start_offset": trace.start}
                stated |= {"wf_increment": trace.interval, "unit_string": unit}
                file.write_segment([ChannelObject(f"Shot {number}", name, trace.samples, stated)])
    return _files(path)


def write_sac(path, record):
    from obspy.io.sac import SACTrace

    for name, trace in record.traces.items():
        data = trace.samples.astype(np.float32)
        sac = SACTrace(data=data, delta=trace.interval, b=trace.start, kstnm=name, nzyear=2026)
        sac.write(str(path.with_name(f"{path.stem}.{name}.sac")))
    return [f'files = "{path.stem}.*.sac"', 'file_pattern = "{record}.*.sac"']


def _stream(record, stretch):
    import obspy

    noon, stream = obspy.UTCDateTime(2026, 1, 5, 12), obspy.Stream()
    for name, trace in record.traces.items():
        header = {"station": name, "sampling_rate": round(1 / trace.interval) / stretch}
        header["starttime"] = noon + trace.start * stretch
        stream += obspy.Trace(trace.samples.astype(np.float32), header)
    return stream


def _rate(record):
    return [f"rate = {1 / next(iter(record.traces.values())).interval!r}"]


def write_mseed(path, record):
    """Starts off the format's grid of 1 µs need a clock that is stretched, here by 10,000."""
    starts = np.array([trace.start for trace in record.traces.values()]) * 1e6
    on_grid = np.allclose(starts, starts.round(), rtol=0, atol=1e-6)
    stream = _stream(record, 1 if on_grid else 10_000)
    stream.write(str(path := path.with_suffix(".mseed")), format="MSEED", reclen=512)
    return _files(path) + ([] if on_grid else _rate(record))


def write_segy(path, record, shots=1):
    """The clock is stretched to 10 ms a sample, and each trace's start is its delay."""
    from obspy.core import AttribDict
    from obspy.io.segy.segy import SEGYTraceHeader

    stream = _stream(record, 1)
    for _ in range(shots - 1):
        stream += _stream(record, 1)
    traces = list(record.traces.values())
    delays = [10 * trace.start / trace.interval for trace in traces]  # ms
    divisor = max(d for d in (1, 10, 100) if d * max(map(abs, delays)) < 32767)
    for index, trace in enumerate(stream):
        shot, number = divmod(index, len(traces))
        header = SEGYTraceHeader()
        header.original_field_record_number = shot + 1
        header.trace_number_within_the_original_field_record = number + 1
        header.delay_recording_time = round(delays[number] * divisor)
        header.scalar_to_be_applied_to_times = -divisor
        trace.stats.delta, trace.stats.segy = 0.01, AttribDict(trace_header=header)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stream.write(str(path := path.with_suffix(".sgy")), format="SEGY", data_encoding=5)
    return _files(path) + _rate(record)


def write_seg2(path, record, **stated):
    """ObsPy only reads SEG-2, so this follows the standard's layout of blocks."""

    def strings(**entries):
        texts = [f"{key} {value}".encode() + b"\0" for key, value in entries.items()]
        block = b"".join(struct.pack("<H", len(text) + 2) + text for text in texts) + bytes(2)
        return block + bytes(-len(block) % 4)

    blocks = []
    for number, trace in enumerate(record.traces.values(), start=1):
        notes = strings(
            CHANNEL_NUMBER=number,
            SAMPLE_INTERVAL=trace.interval,
            DELAY=trace.start,
            DESCALING_FACTOR=1000 / 32000,
        )
        data = _counts(record, trace).tobytes()
        head = struct.pack("<HHLLB19x", 0x4422, 32 + len(notes), len(data), len(data) // 2, 1)
        blocks.append(head + notes + data)
    count, notes = len(blocks), strings(NOTE="test", **stated)
    head = struct.pack(
        "<HHHHBccBcc18x", 0x3A55, 1, 4 * count, count, 1, b"\0", b"\0", 1, b"\n", b"\0"
    )
    pointers = 32 + 4 * count + len(notes) + np.cumsum([0, *map(len, blocks[:-1])])
    path = path.with_suffix(".sg2")
    path.write_bytes(head + pointers.astype("<u4").tobytes() + notes + b"".join(blocks))
    return _files(path) + _channels(record)


def write_lecroy_channel(
    path, segments, *, dtype="<i2", gain=1.0, offset=0.0, start=0.0, interval=1e-7, date=None
):
    """After the template LECROY_2_3, with a user's note. The segments' triggers are 0.5 s apart."""
    counts, order = np.array(segments).astype(dtype), ">" if dtype[0] == ">" else "<"
    times = [(0.5 * i, start) for i in range(len(counts))] if len(counts) > 1 else []
    times, note = np.array(times, f"{order}f8").tobytes(), b"a note"
    block = bytearray(b"WAVEDESC".ljust(16, b"\0") + b"LECROY_2_3".ljust(330, b"\0"))
    fields = [
        (32, "2h", counts.itemsize - 1, order == "<"),
        (36, "7i", len(block), len(note), 0, len(times), 0, 0, counts.nbytes),
        (116, "i", counts.size),
        (144, "i", len(counts)),
        (156, "2f", gain, offset),
        (176, "fd", interval, start),
        (196, "48s48s", b"V", b"S"),
    ]
    if date is not None:
        second = date.second + date.microsecond / 1e6
        fields.append(
            (296, "d4bh", second, date.minute, date.hour, date.day, date.month, date.year)
        )
    for place, layout, *values in fields:
        struct.pack_into(order + layout, block, place, *values)
    content = block + note + times + counts.tobytes()
    path.write_bytes(b"#9%09d" % len(content) + content)


def write_lecroy(path, record):
    for name, trace in record.traces.items():
        write_lecroy_channel(
            path.with_name(f"{path.stem}_{name}.trc"),
            [_counts(record, trace)],
            gain=1 / 32000,
            start=trace.start,
            interval=trace.interval,
        )
    return [f'files = "{path.stem}_*.trc"', 'file_pattern = "{record}_{channel}.trc"']


WRITERS = {
    "csv": write_csv,
    "csv_per_channel": write_csv_per_channel,
    "npz": write_npz,
    "mat": write_mat,
    "hdf5": write_hdf5,
    "vallen": write_vallen,
    "mistras": write_mistras,
    "elsys": write_elsys,
    "tdms": write_tdms,
    "lecroy": write_lecroy,
    "sac": write_sac,
    "mseed": write_mseed,
    "segy": write_segy,
    "seg2": write_seg2,
}
IN_VOLTS = ("vallen", "mistras", "elsys", "lecroy", "seg2")  # times `volts_per_unit`
ON_A_RUNNING_CLOCK = ("vallen", "mistras", "elsys")  # times are later by `TRIGGER`
# Mistras can start a channel only at its ticks less whole samples: every 0.05 µs at 5 or 10 MHz.
# miniSEED's time 0 is the earliest first sample.
