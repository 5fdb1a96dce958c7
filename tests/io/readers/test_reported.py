"""Small files that stand for people's own, each with the values that it must give."""

import json
import shutil

import numpy as np
import pytest

import mtinv_fx as mt


@pytest.fixture
def reported(shared_data):
    return shared_data / "reported"


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize(
    "case",
    [
        "insite_atf/case.toml",
        "insite_atf/case_forced.toml",
        "lecroy_trc/case.toml",
        "lvm_no_header/case.toml",
        "lvm_unit_label/case.toml",
        "mistras_subid10/case.toml",
        "tdms_signalexpress/case.toml",
    ],
)
def test_waveforms_in_volts(reported, case):
    wanted = expected((reported / case).parent)
    waveforms = mt.load_case(reported / case).waveforms
    assert wanted["unit"] == "V" and not waveforms.calibrated
    for source, channels in zip(waveforms.records, wanted["records"], strict=True):
        record = source.read()
        assert record.warnings == () and sorted(record.traces) == sorted(channels)
        for name, values in channels.items():
            trace = record.traces[name]
            assert len(trace.samples) == values["samples"]
            found = (trace.start, trace.interval, abs(trace.samples).max())
            stated = (values["start_s"], values["interval_s"], values["peak"])
            np.testing.assert_allclose(found, stated, rtol=1e-12, atol=0)


def test_whole_numbers_without_a_unit_are_counts(reported):
    case = mt.load_case(reported / "csv_counts/case.toml")
    assert case.calibrated is expected(reported / "csv_counts")["calibrated"] is False
    record = case.waveforms.records[0].read()
    assert record.traces["S2"].samples[:2].tolist() == [-4, 2] and record.warnings == ()


def test_insite_sensors_are_north_east_and_down(reported):
    sensors = mt.load_case(reported / "insite_sensor_table/case.toml").sensors
    found = {sensor.name: [1000 * x for x in sensor.position] for sensor in sensors}
    assert found == expected(reported / "insite_sensor_table")["positions_north_east_down_mm"]
    assert [sensor.direction for sensor in sensors] == [(1, 0, 0), (0, 1, 0), (-1, 0, 0)]


def test_mistras_waveforms_of_an_unknown_kind_are_named(reported, tmp_path):
    shutil.copytree(reported / "mistras_subid10", tmp_path, dirs_exist_ok=True)
    (file := tmp_path / "pulses.DTA").chmod(0o644)
    data, known, unknown = file.read_bytes(), b"\xf2\x03\xad\x0a", b"\xf2\x03\xad\x0b"
    file.write_bytes(data.replace(known, unknown, 1))
    records = mt.load_case(tmp_path / "case.toml").waveforms.records
    assert len(records) == 2 and "kind 173,11" in records[0].read().warnings[0]
    file.write_bytes(data.replace(known, unknown))
    with pytest.raises(mt.InputError, match="3 messages of the unknown kind 173,11"):
        mt.load_case(tmp_path / "case.toml").waveforms.records[0].read()
