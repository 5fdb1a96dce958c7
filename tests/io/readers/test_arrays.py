"""NumPy, MATLAB and HDF5 files in the layouts that people give them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from case_files import NAMES, assert_same, load, noise_record, read_one

from mtinv_fx.model.errors import InputError

RECORD = noise_record((-2e-6,) * 3)
DATA = np.array([trace.samples for trace in RECORD.traces.values()])
TIMES = RECORD.traces["S01"].times


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value


def save_matlab_73(path, variables):
    """HDF5 behind MATLAB's own header: arrays transposed, and texts as a cell of references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if name == "names":
                for text in value:
                    file[f"#refs#/{text}"] = np.array([[ord(c)] for c in text], "u2")
                cells = [[file[f"#refs#/{text}"].ref] for text in value]
                file.create_dataset(name, data=cells, dtype=h5py.ref_dtype)
            else:
                file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("cell" if name == "names" else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "b.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.mat": scipy.io.savemat,
    "b.mat": save_matlab_73,
    "a.h5": save_hdf5,
}
LAYOUTS = {
    "rows": ({"data": DATA, "time_us": TIMES * 1e6}, []),
    "columns": ({"anything": DATA.T, "Fs": 1e7, "t0": -2e-6}, []),
    "named": ({"data": DATA[::-1], "names": ["s03", "s02", "s01"], "time_s": TIMES}, []),
    "mapped": ({"data": DATA[::-1], "time_s": TIMES}, ['channels = ["S03", "S02", "S01"]']),
    "vectors": (dict(zip(NAMES, DATA, strict=True)) | {"dt_ns": 100, "start_us": -2}, []),
    "unit from the rate": ({"data": DATA, "t": TIMES * 1e3, "rate_MHz": 10}, []),
    "stated": (
        {"v": DATA * 1e3, "w": DATA, "x": TIMES * 1e6},
        ['data_variable = "v"', 'time_variable = "x"', 'time_unit = "µs"', 'unit = "mm/s"'],
    ),
    "bare": ({"data": DATA}, ['rate = "10 MHz"', 'start = "-2 us"']),
    "overridden": ({"data": DATA, "fs": 10.0, "t0": -2e-6}, ['rate = "10 MS/s"']),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", SAVERS)
def test_layouts(tmp_path, name, layout):
    variables, lines = LAYOUTS[layout]
    SAVERS[name](tmp_path / name, variables)
    found = read_one(tmp_path, f'files = "{name}"', *lines)
    assert_same(found, RECORD, tolerance=1e-15)
    assert found.warnings == ()


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("stated", [False, True])
def test_a_stack_of_events_is_many_records(tmp_path, name, stated):
    def sources(factors):
        axis = 1 if stated else 2 if name.endswith(".mat") else 0
        stack = np.stack([DATA * factor for factor in factors], axis)
        SAVERS[name](tmp_path / name, {"data": stack, "time_s": TIMES})
        lines = [f'files = "{name}"'] + ['axes = ["channel", "event", "sample"]'] * stated
        return load(tmp_path, lines).waveforms.records

    before = [source.checksum() for source in sources([1, 2, 4])]
    after = sources([1, 8, 4])
    assert [source.name[2:] for source in after] == ["000001", "000002", "000003"]
    assert [s.checksum() == old for s, old in zip(after, before, strict=True)] == [1, 0, 1]
    for source, gain in zip(after, [1, 8, 4], strict=True):
        assert_same(source.read(), RECORD, gain=gain)


def test_a_bare_npy_file(tmp_path):
    np.save(tmp_path / "a.npy", DATA)
    assert_same(read_one(tmp_path, 'files = "a.npy"', "rate = 1e7", "start = -2e-6"), RECORD)


def test_a_matlab_struct(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"v": DATA, "fs": 1e7, "t0": -2e-6, "unit": "mV"}})
    waveforms = load(tmp_path, ['files = "a.mat"', 'data_variable = "run.v"']).waveforms
    assert_same(waveforms.records[0].read(), RECORD, gain=1e-3, tolerance=1e-15)
    assert not waveforms.calibrated


def test_files_written_by_matlab_itself(tmp_path):
    """SciPy ships them: the same nine numbers as version 7 and as version 7.3."""
    for name in ("testdouble_7.4_GLNX86.mat", "testhdf5_7.4_GLNX86.mat"):
        path = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / name
        lines = [f"files = '{path}'", "rate = 1e7", "channels = { testdouble = 'S01' }"]
        samples = read_one(tmp_path, *lines).traces["S01"].samples
        np.testing.assert_allclose(samples, np.arange(9) * np.pi / 4)


def test_an_hdf5_group_for_each_event(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(sampling_rate=1e7, units="mm/s")
        file["names"] = NAMES
        for gain in (1, 2):
            file[f"events/hit{gain}/data"] = DATA * gain * 1e3
            file[f"events/hit{gain}"].attrs["t0"] = -2e-6
    first, second = load(tmp_path, ['files = "a.h5"', 'event_group = "events"']).waveforms.records
    assert (first.name, second.name) == ("a_hit1", "a_hit2")
    assert_same(second.read(), RECORD, gain=2, tolerance=1e-15)
    with pytest.raises(InputError, match="event_group"):
        read_one(tmp_path, 'files = "a.h5"')


def test_integers_are_counts_and_other_vectors_are_listed(tmp_path):
    np.savez(tmp_path / "a.npz", S01=np.arange(9), load=np.ones(4), fs=1e7)
    waveforms = load(tmp_path, ['files = "a.npz"']).waveforms
    assert not waveforms.calibrated
    assert waveforms.records[0].read().warnings == ("left out, as they match no sensor: load",)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"data": DATA}, "no sampling rate"),
        ({"data": DATA, "t": TIMES * 1e6}, "t: the times have no unit"),
        ({"data": DATA, "time_s": TIMES[1:]}, "does not fit 700 samples"),
        ({"data": DATA[:2], "fs": 1e7}, "2 channels have no names, and there are 3 sensors"),
        ({"data": DATA[:, :3], "fs": 1e7}, "unclear which axis"),
        ({"data": DATA, "fs": 1e7, "names": ["S01", "S02"]}, "3 channels, but 2 names"),
        ({"a": DATA, "b": DATA, "fs": 1e7}, "any of a, b"),
        ({"data": DATA * 1j, "fs": 1e7}, "complex"),
        ({"data": DATA, "fs": 0}, "fs: must be positive"),
        ({"data": DATA, "fs": 1e7, "unit": "psi"}, "'psi' is no known unit"),
        ({"fs": 1e7}, "no variable holds waveforms; there are fs"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, variables, message):
    np.savez(tmp_path / "a.npz", **variables)
    with pytest.raises(InputError, match=rf"a\.npz: .*{message}"):
        read_one(tmp_path, 'files = "a.npz"')


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((3, 10**10), "samples in a channel"),
        ((2000, 3000), "2,000 channels"),
        ((30, 10**7), "samples in a record"),
        ((10**7, 3, 100), "1,000,000 events"),
    ],
)
def test_sizes_past_the_limits_are_refused_unread(tmp_path, shape, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", shape, "f4", chunks=True)  # takes no space until written
    with pytest.raises(InputError, match=message):
        read_one(tmp_path, 'files = "a.h5"', "rate = 1e7")


STARTS = np.array([10.0, 10.5, 12.0, 13.25])
LAGS = np.array([0, 1e-6, 3e-7])


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "b.mat", "a.h5"])
@pytest.mark.parametrize("events", [3, 4], ids=["as many as channels", "more"])
@pytest.mark.parametrize("way", ["start", "start and times", "each channel", "times"])
def test_each_event_of_a_stack_has_its_own_start(tmp_path, name, events, way):
    starts = STARTS[:events]
    variables = {
        "start": {"start_ms": starts * 1e3, "fs": 1e7},
        "start and times": {"t0": starts, "time_s": TIMES},
        "each channel": {"start": starts[:, None] + LAGS, "fs": 1e7},
        "times": {"time_s": starts[:, None] + TIMES - TIMES[0]},
    }[way] | {"data": np.stack([DATA] * events)}
    if name.endswith(".mat"):  # events go last
        variables = {k: np.moveaxis(v, 0, -1) if np.ndim(v) else v for k, v in variables.items()}
    SAVERS[name](tmp_path / name, variables)
    sources = load(tmp_path, [f'files = "{name}"']).waveforms.records
    for source, start in zip(sources, starts, strict=True):
        found = source.read()
        wanted = start + LAGS * (way == "each channel")
        np.testing.assert_allclose([t.start for t in found.traces.values()], wanted, rtol=1e-14)
        assert (found.trigger, found.warnings) == (pytest.approx(start, rel=1e-14), ())


def test_starts_that_overlap_are_those_of_the_channels(tmp_path):
    np.savez(tmp_path / "a.npz", data=np.stack([DATA] * 3), fs=1e7, start=LAGS)
    found = load(tmp_path, ['files = "a.npz"']).waveforms.records[2].read()
    assert ([trace.start for trace in found.traces.values()], found.trigger) == (list(LAGS), 0)
    assert "one start for each channel" in found.warnings[0]
