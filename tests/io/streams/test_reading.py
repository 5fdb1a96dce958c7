"""A stream is its samples and their clock, however they are spread over files."""

import itertools
import tracemalloc

import h5py
import numpy as np
import pytest
from case_files import NAMES, load
from format_writers import write_csv, write_tdms

import mtinv_fx as mt
from mtinv_fx.io.streams.parts import PIECE
from mtinv_fx.io.streams.stretches import Stretches
from mtinv_fx.model.limits import MAX_SAMPLES

RATE, START, LENGTH, MARGINS = 2.5e6, 4321.5, 0.01, (1e-3, 5e-4)


def counts(length, seed=0):
    return np.random.default_rng(seed).integers(-3000, 3000, (3, length), dtype=np.int16)


def variables(samples, first):
    return {"data": samples, "rate": RATE, "start": START + first / RATE, "names": NAMES}


def save_hdf5(path, **values):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        for name, value in values.items():
            file[name] = np.array(value, dtype="S") if name == "names" else value


def save_by_column(path, data, **values):
    np.savez_compressed(path, data=np.asfortranarray(data), **values)


def save_transposed(path, data, **values):
    np.savez_compressed(path, data=data.T.copy(), **values)


def save_csv(path, data, rate, start, names):
    write_csv(path, mt.Record.from_array("", data, names, rate=rate, start=start))


def save_tdms(path, data, rate, start, names):
    write_tdms(path, mt.Record.from_array("", data, names, rate=rate))


def stretches_of(folder, pattern, *lines):
    case = load(folder, [f'files = "{pattern}"', "continuous = true", *lines])
    return Stretches(case.waveforms.records, LENGTH, MARGINS)


def assert_holds(stretches, samples, start=START, tolerance=0.0):
    """Every stretch is the right part of `samples`, with its margins."""
    assert not stretches.failed, stretches.failed[0].error
    assert len(stretches.streams) == 1
    assert stretches[0].start == pytest.approx(start, abs=1e-9)
    assert stretches[-1].end == pytest.approx(start + samples.shape[1] / RATE, abs=1e-9)
    assert all(a.end == b.start for a, b in itertools.pairwise(stretches))
    for stretch in stretches:
        first = max(round((stretch.start - MARGINS[0] - start) * RATE), 0)
        stop = round((stretch.end + MARGINS[1] - start) * RATE)
        traces = stretch.read().traces
        for name, row in zip(NAMES, samples, strict=True):
            np.testing.assert_allclose(traces[name].samples, row[first:stop], 0, tolerance)
            assert traces[name].start == pytest.approx(start + first / RATE, abs=1e-9)


@pytest.mark.parametrize(
    "save", [np.savez, np.savez_compressed, save_by_column, save_transposed, save_hdf5]
)
def test_a_long_file_is_read_in_pieces(tmp_path, save):
    samples = counts(2 * PIECE + 12345)
    save(tmp_path / "long", **variables(samples, 0))
    stretches = stretches_of(tmp_path, "long.*")
    assert_holds(stretches, samples)
    late, early = stretches[-1].checksum(), stretches[1].checksum()
    assert (early, late) == (stretches[1].checksum(), stretches[-1].checksum()) and early != late


@pytest.mark.parametrize("save", [np.savez_compressed, save_hdf5])
def test_files_may_be_cut_at_any_samples_and_named_in_any_order(tmp_path, save):
    samples = counts(PIECE + 50000)
    cuts = [0, 1, 3, 6, 10, 24999, 25000, 25007, 25007 + PIECE + 5, samples.shape[1]]
    for number, (first, stop) in enumerate(itertools.pairwise(cuts)):
        save(tmp_path / f"part{7 * number % 9}", **variables(samples[:, first:stop], first))
    save(tmp_path / "whole", **variables(samples, 0))
    cut, whole = (stretches_of(tmp_path, pattern) for pattern in ("part*", "whole*"))
    assert_holds(cut, samples)
    assert [each.checksum() for each in cut] == [each.checksum() for each in whole]


def test_text_files_join_by_their_time_stamps(tmp_path):
    samples = counts(3000)
    for first, stop in itertools.pairwise([0, 1111, 1120, 3000]):
        save_csv(
            tmp_path / f"part{first}",
            **variables(samples[:, first:stop], first) | {"start": first / RATE},
        )
    assert_holds(stretches_of(tmp_path, "part*"), samples, 0.0)


def test_a_short_gap_is_unknown_samples_and_a_long_one_parts_two_streams(tmp_path):
    samples = counts(130000)
    for first, stop in ((0, 30000), (30100, 50000), (100000, 130000)):
        np.savez(tmp_path / f"part{first}", **variables(samples[:, first:stop], first))
    stretches = stretches_of(tmp_path, "part*")
    assert len(stretches.streams) == 2
    read = stretches.streams[0].read(START, START + 1).traces["S02"].samples
    assert np.flatnonzero(np.isnan(read)).tolist() == list(range(30000, 30100))
    assert (read[30100:] == samples[1, 30100:50000]).all()
    (gap,) = [each.gap for each in stretches if each.gap]
    assert gap == pytest.approx((START + 0.02, START + 0.04), abs=1e-9)


def test_files_that_overlap_are_separate_streams_and_a_bad_one_is_named(tmp_path):
    for name in "ab":
        np.savez(tmp_path / f"part_{name}", **variables(counts(5000), 0))
    (tmp_path / "part_c.npz").write_bytes(b"no archive")
    stretches = stretches_of(tmp_path, "part*")
    assert [stream.name for stream in stretches.streams] == ["part_a", "part_b"]
    with pytest.raises(mt.InputError, match=r"part_c\.npz"):
        stretches[-1].read()


def test_a_stream_may_be_longer_than_any_record(tmp_path):
    length, end = MAX_SAMPLES + 25000, counts(20000)
    with h5py.File(tmp_path / "long.h5", "w") as file:
        file.create_dataset("data", (3, length), np.int16, chunks=(1, PIECE))[:, -20000:] = end
        file["rate"], file["names"] = RATE, np.array(NAMES, dtype="S")
    with pytest.raises(mt.InputError, match="continuous = true"):
        load(tmp_path, ['files = "long.h5"']).waveforms.records[0].read()
    tracemalloc.start()
    last = stretches_of(tmp_path, "long.h5")[-1].read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (last.traces["S03"].samples[-20000:] == end[2]).all()
    assert peak < 3 * 2 * length / 10


def test_a_long_tdms_file_is_read_in_pieces(tmp_path):
    samples = counts(12 * PIECE + 77)
    save_tdms(tmp_path / "long", **variables(samples, 0))
    tracemalloc.start()
    stretches = stretches_of(tmp_path, "long.tdms")
    stretches[5].read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_holds(stretches, samples, 0.0)
    assert peak < 8 * samples.size / 2


@pytest.mark.parametrize("compression", [False, True])
def test_vallens_continuous_records_join(tmp_path, compression):
    from vallenae.io import TraDatabase, TraRecord

    samples, path = counts(PIECE + 20000) / 32000, str(tmp_path / "test.tradb")
    with TraDatabase(path, "rwc") as database, database.connection() as sql:
        sql.execute("INSERT INTO tr_params VALUES (1, 1, 1, 1.0, ?)", (1000 / 32000,))
    rows = itertools.product(range(0, samples.shape[1], 8192), range(3))
    with TraDatabase(path, "rw", compression=compression) as database:
        for number, (first, channel) in enumerate(rows, start=1):
            data = samples[channel, first : first + 8192]
            if (first, channel) == (16384, 1):  # lost by the recorder
                data[:] = np.nan
                continue
            time = 3 + first / RATE + 1e-9  # the library cuts off fractions of a tick
            row = {"channel": channel + 1, "param_id": 1, "pretrigger": 0, "threshold": 0.0}
            row |= {"samplerate": round(RATE), "samples": len(data), "trai": number}
            database.write(TraRecord(time=time, data=data, **row))
    stretches = stretches_of(tmp_path, "test.tradb", 'channels = ["S01", "S02", "S03"]')
    assert_holds(stretches, samples, 3.0, tolerance=1.01 / 32000)
