"""The store's entries: mapped, checked in little memory, and plain .npz files."""

import mmap
import tracemalloc

import numpy as np
import pytest

from mtinv_fx.io.store import Store

KEY = "ab" * 32
ARRAYS = {
    "basis": np.arange(35, dtype=np.complex64).reshape(7, 5) * (1 + 2j),
    "by_columns": np.asfortranarray(np.arange(12.0).reshape(3, 4)),
    "strided": np.arange(40).reshape(5, 8)[:, ::3],
    "ünits": np.asarray("m"),
    "error": np.asarray(0.25),
    "none": np.empty((0, 3)),
}


def assert_same(found):
    assert found.keys() == ARRAYS.keys()
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
        assert found[name].flags.aligned and not found[name].flags.writeable


def test_an_entry_is_mapped_and_numpy_reads_it(tmp_path):
    store = Store(tmp_path)
    store.save(KEY, ARRAYS)
    entry = store.open(KEY)
    assert entry.mapped and entry.arrays["basis"].ctypes.data % 64 == 0
    with np.load(store.path(KEY)) as plain:
        assert np.array_equal(plain["basis"], ARRAYS["basis"]) and plain["format_version"] == 2
    store.clear()
    assert_same(entry.arrays)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_entry_that_numpy_wrote_opens(tmp_path, save):
    store = Store(tmp_path)
    save(store.path(KEY), format_version=1, key=KEY, names=sorted(ARRAYS), **ARRAYS)
    assert_same(store.load(KEY))


def test_a_file_system_without_maps_is_read(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(19, "No such device")

    Store(tmp_path).save(KEY, ARRAYS)
    monkeypatch.setattr(mmap, "mmap", refuse)
    assert_same(Store(tmp_path).load(KEY))


def test_any_damaged_byte_gives_the_right_arrays_or_none(tmp_path):
    store = Store(tmp_path)
    store.save(KEY, ARRAYS)
    whole, refused = store.path(KEY).read_bytes(), 0
    for place in range(0, len(whole), 11):
        store.path(KEY).write_bytes(
            whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        )
        if (found := store.load(KEY)) is None:
            refused += 1
        else:
            assert_same(found)
    assert refused > len(whole) / 22


def test_saving_and_loading_copy_no_large_array(tmp_path):
    store, large = Store(tmp_path), np.ones((3000, 8000), dtype=np.float32)[:, ::-1]
    tracemalloc.start()
    store.save(KEY, {"basis": large})
    saving = tracemalloc.get_traced_memory()[1]
    tracemalloc.reset_peak()
    found = store.load(KEY)
    loading = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert saving < large.nbytes / 2 and loading < large.nbytes / 10
    assert found["basis"].sum(dtype=float) == large.size
