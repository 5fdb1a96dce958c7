"""What real Mistras, Elsys and TDMS files hold beside their waveforms; and corrupted HDF5."""

import struct

import format_writers as formats
import h5py
import numpy as np
import pytest
from case_files import NAMES, assert_same, load, noise_record, read_one
from format_writers import message
from nptdms import ChannelObject, TdmsWriter

from mtinv_fx.model.errors import InputError

RECORD = noise_record()
DATA = np.array([trace.samples for trace in RECORD.traces.values()])
TICKS = round(formats.TRIGGER * 4e6).to_bytes(6, "little")


def mistras(folder, change):
    """The record of a file as it was written, and after `change` to its bytes."""
    lines = formats.write_mistras(folder / "test", RECORD)
    before = read_one(folder, *lines)
    (folder / "test.DTA").write_bytes(change((folder / "test.DTA").read_bytes()))
    return before, read_one(folder, *lines)


def before_the_hits(*messages):
    first = message(bytes([1]), TICKS, bytes([1]))
    return lambda data: data.replace(first, b"".join(messages) + first)


@pytest.mark.parametrize(
    "extra",
    [
        message(bytes([128]), bytes(6), bytes([1])),
        message(bytes([130]), bytes(6), bytes([1])) + message(bytes([7]), "Prüfung".encode()),
        message(bytes([173, 3]), TICKS, bytes([1, 0]), bytes(range(200))),
        message(bytes([173, 3]), bytes(6), bytes([2, 0]), bytes(range(200))),
    ],
    ids=["status byte", "pause and comment", "spectrum of a hit", "spectrum alone"],
)
def test_mistras_messages_that_are_no_waveforms_are_passed_over(tmp_path, extra):
    before, after = mistras(tmp_path, before_the_hits(extra))
    assert_same(after, before)
    assert after.warnings == ()


def test_mistras_without_a_gain_is_at_0_db(tmp_path):
    before, after = mistras(tmp_path, lambda data: data.replace(b"\3\0\x17", b"\3\0\x16"))
    assert_same(after, before, gain=10, tolerance=1e-15)
    assert after.warnings == ("no gain is set for channel 1, 2, 3; 0 dB was taken",)


def test_a_mistras_gain_that_changes_during_the_test(tmp_path):
    before, after = mistras(tmp_path, before_the_hits(message(bytes([23, 0, 40, 20]))))
    assert_same(after, before, gain=0.1, tolerance=1e-15)


def test_an_elsys_background_block_is_no_event_and_names_lose_their_address(tmp_path):
    lines = formats.write_elsys(tmp_path / "test", RECORD, (0.0, 1.0))
    with h5py.File(tmp_path / "test.tpc5", "r+") as file:
        channels = file["measurements/00000001/channels"]
        for number, channel in enumerate(channels.values(), start=1):
            channel["blocks/00000001"].attrs["sampleRateHertz"] = 1e3
            channel.attrs["name"] = f"A{number} (0.A{number})"
        channels.copy("00000001", "00000004")  # a load cell, which has the slow block alone
        del channels["00000004/blocks/00000002"]
    found = read_one(tmp_path, *lines, table="name,x_m,y_m\nA3,0,0\nA1,0,0\nA2,0,0")
    assert (list(found.traces), found.trigger, found.warnings) == (["A1", "A2", "A3"], 1.0, ())


def test_tdms_groups_are_records_on_one_clock(tmp_path):
    lines = formats.write_tdms(tmp_path / "test", RECORD, (0.0, 2.5), unit="mm/s")
    waveforms = load(tmp_path, lines).waveforms
    assert waveforms.calibrated
    assert [source.name for source in waveforms.records] == ["test_000001", "test_000002"]
    assert_same(
        found := waveforms.records[1].read(), RECORD, gain=1e-3, offset=2.5, tolerance=1e-15
    )
    assert found.trigger == 2.5


def test_tdms_with_a_group_for_each_card_and_no_unit_is_one_record_of_volts(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as file:
        for card, name, row in zip("112", ("ai0", "ai1", "ai2"), DATA, strict=True):
            file.write_segment(
                [ChannelObject(card, f"Dev{card}/{name}", row, {"wf_increment": 1e-7})]
            )
        file.write_segment([ChannelObject("Notes", "load", np.ones(5))])
    lines = ['files = "a.tdms"', 'channels = { ai0 = "S01", "Dev1/ai1" = "S02", ai2 = "S03" }']
    waveforms = load(tmp_path, lines).waveforms
    assert not waveforms.calibrated
    assert_same(waveforms.records[0].read(), RECORD)
    assert load(tmp_path, [*lines, 'unit = "m/s"']).waveforms.calibrated


def test_tdms_with_a_channel_of_times_and_scaled_integers(tmp_path):
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear", "unit_string": "mV"}
    scale |= {"NI_Scale[0]_Linear_Slope": 0.5, "NI_Scale[0]_Linear_Y_Intercept": 0.0}
    with TdmsWriter(tmp_path / "a.tdms") as file:
        times = ChannelObject("g", "Time", np.arange(9) / 10 - 2, {"unit_string": "us"})
        file.write_segment([times, ChannelObject("g", "S01", np.arange(9, dtype="i2"), scale)])
    trace = read_one(tmp_path, 'files = "a.tdms"').traces["S01"]
    np.testing.assert_allclose(trace.samples, np.arange(9) * 5e-4)
    assert (trace.start, trace.interval) == (-2e-6, 1e-7)


@pytest.mark.slow
def test_a_corrupted_hdf5_file_fails_alone(tmp_path):
    """HDF5 steps through its heap of texts by the size of each entry, for ever if that is 0."""
    for name in "abc":
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            file.update(data=DATA, fs=1e7, names=NAMES)
    data = bytearray((tmp_path / "b.h5").read_bytes())
    struct.pack_into("16x", data, data.index(b"GCOL") + 16)
    (tmp_path / "b.h5").write_bytes(data)
    before, corrupted, after = load(tmp_path, ['files = "*.h5"']).waveforms.records
    assert_same(before.read(), RECORD)
    with pytest.raises(InputError, match=r"b\.h5: .*the file is corrupted"):
        corrupted.read()
    assert_same(after.read(), RECORD)
