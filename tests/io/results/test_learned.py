"""What a run learns, on disk: the materials, the sensor table and the stages."""

import hashlib
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import made_up_results as made_up
import numpy as np
import pytest
from made_up_results import assert_same

import mtinv_fx as mt
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.plain import from_plain
from mtinv_fx.io.tables.sensors import read_sensors


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def journal(tmp_path):
    journal = Journal(tmp_path, "key")
    journal.claim(case_identity="case", overwrite=False)
    yield journal
    journal.release()


def test_all_that_was_learned_comes_back_and_can_be_saved_again(tmp_path):
    result = made_up.learned()
    stated = mt.Sensor("S3", (0, 0, 0), response=mt.PolesZeros((-1 + 2j, -1 - 2j), (0,), 3.0))
    result = replace(result, sensors=(*result.sensors, stated, mt.Sensor("S4", (0, 0, 1))))
    mt.save_result(result, tmp_path / "first")
    assert_same(mt.load_result(tmp_path / "first"), result)
    mt.save_result(mt.load_result(tmp_path / "first"), tmp_path / "second")
    assert_same(read_sensors(tmp_path / "second" / "sensors.csv"), result.sensors)


def test_other_programs_find_the_materials_and_polarities(tmp_path):
    mt.save_result(made_up.learned(), tmp_path)
    data = json.loads((tmp_path / "result.json").read_text())
    names = ["c11", "c13", "c33", "c44", "c66", "q"]
    first = data["materials"][0]
    assert [first[key] for key in names] == [n / 8 for n in range(1, 7)]
    assert [first[f"{key}_std"] for key in names] == [n / 8 for n in range(7, 13)]
    assert [each["time"] for each in data["materials"]] == [0, 600]
    assert [each["polarity"] for each in data["sensors"]] == [1, -1]


def test_any_sensor_name_gets_a_safe_file_of_its_own(tmp_path):
    names = ("S01", "../../up", "a/b", "A:B", "NUL", "测点", "传感器", "=1+1", "x" * 300, 'q,"r"')
    result = made_up.learned(names)
    mt.save_result(result, tmp_path / "out")
    assert_same(read_sensors(tmp_path / "out" / "sensors.csv"), result.sensors)
    stems = {"S01", "up", "a_b", "A_B-2", "NUL_", "sensor", "sensor-2", "1_1", "x" * 40, "q_r"}
    found = set(tmp_path.rglob("*.csv")) - set(tmp_path.glob("out/*.csv"))
    assert found == {tmp_path / "out" / "responses" / f"{stem}.csv" for stem in stems}


@pytest.mark.parametrize(
    "name", ["sensors.csv", "responses/S1.csv", "responses/a.toml", "responses"]
)
def test_a_users_file_is_refused_at_the_claim_even_with_overwrite(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(mt.InputError, match=f"{name} was not written by mtinv-fx"):
        Journal(tmp_path, "key").claim(case_identity="case", overwrite=True, sensor_table=True)
    assert contents(tmp_path) == {name: b"mine"}
    mt.save_result(made_up.result(), tmp_path)
    assert contents(tmp_path)[name] == b"mine"


def test_a_table_is_replaced_until_the_user_edits_it(tmp_path):
    mt.save_result(made_up.learned(("S1", "old")), tmp_path)
    (tmp_path / "responses" / "plot.png").write_text("mine")
    mt.save_result(made_up.learned(shift=1), tmp_path, overwrite=True)
    assert set(contents(tmp_path / "responses")) == {"S1.csv", "S2.csv", "plot.png"}
    assert_same(read_sensors(tmp_path / "sensors.csv"), made_up.learned(shift=1).sensors)
    with (tmp_path / "sensors.csv").open("a") as file:
        file.write("# checked\n")
    before = contents(tmp_path)
    with pytest.raises(mt.InputError, match="changed since"):
        mt.save_result(made_up.learned(), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_table_that_the_case_names_is_kept(tmp_path):
    mt.save_result(made_up.learned(), tmp_path)
    inputs = [hashlib.sha256((tmp_path / "sensors.csv").read_bytes()).hexdigest()]
    with pytest.raises(mt.InputError, match="is read by this case"):
        Journal(tmp_path, "key").claim(
            case_identity="case", overwrite=True, sensor_table=True, inputs=inputs
        )
    mt.save_result(made_up.result(), tmp_path, overwrite=True)
    assert_same(read_sensors(tmp_path / "sensors.csv"), made_up.learned().sensors)


def test_a_file_that_appears_during_the_run_costs_only_the_table(tmp_path, journal):
    (tmp_path / "sensors.csv").write_text("mine")
    with pytest.raises(mt.InputError, match="was not written"):
        journal.finish(made_up.learned())
    assert (tmp_path / "sensors.csv").read_text() == "mine"
    assert_same(mt.load_result(tmp_path), made_up.learned())


@pytest.mark.parametrize("last", [".mtinv_fx.sensors.json", "S2.csv", "sensors.csv"])
def test_a_stop_while_the_table_is_replaced_leaves_no_mixture(tmp_path, monkeypatch, last):
    def stop(path, target):
        if target.name == last:
            raise KeyboardInterrupt
        return rename(path, target)

    rename = Path.replace
    mt.save_result(made_up.learned(), tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", stop)
        mt.save_result(made_up.learned(shift=1), tmp_path, overwrite=True)
    if (tmp_path / "sensors.csv").exists():
        assert_same(read_sensors(tmp_path / "sensors.csv"), made_up.learned().sensors)
    mt.save_result(made_up.learned(shift=2), tmp_path, overwrite=True)
    assert_same(read_sensors(tmp_path / "sensors.csv"), made_up.learned(shift=2).sensors)


def test_a_stage_comes_back_to_its_own_case_only(tmp_path, journal):
    data = {"a.b": [made_up.ramp(2, 3) * 1j, {"0": np.array([True])}], "x": [-np.inf, None, "é", 3]}
    material = made_up.learned().materials[0]
    assert journal.load_stage("../rig") is None
    journal.save_stage("../rig", data)
    journal.save_stage("survey", material)
    journal.finish(made_up.result())
    assert_same(Journal(tmp_path, "key").load_stage("../rig"), data)
    assert from_plain(mt.SurveyedMaterial, journal.load_stage("survey")) == material
    journal.release()
    edited = Journal(tmp_path, "edited")
    assert edited.load_stage("../rig") is None
    edited.claim(case_identity="case", overwrite=False)
    edited.finish(made_up.result())
    edited.release()
    assert not list(tmp_path.rglob("stage*"))


def test_a_damaged_or_later_stage_is_none(tmp_path, journal):
    values = np.arange(50.0)
    journal.save_stage("rig", values)
    (path,) = tmp_path.rglob("stage*")
    whole = path.read_bytes()
    for content in (b"", whole[:-30], whole.replace(values[7:9].tobytes(), bytes(16))):
        path.write_bytes(content)
        assert journal.load_stage("rig") is None
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("stage.json", '{"format_version": 99, "data": 1, "arrays": []}')
    assert journal.load_stage("rig") is None


@pytest.mark.parametrize("data", [{1, 2}, [1j], np.array([object()])])
def test_a_stage_refuses_what_would_not_come_back(journal, data):
    with pytest.raises((TypeError, ValueError)):
        journal.save_stage("rig", data)
    assert journal.load_stage("rig") is None
