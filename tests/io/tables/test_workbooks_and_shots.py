"""Tables in Excel workbooks, shot tables, and the sensors' diameters."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
from case_files import NAMES, load

from mtinv_fx.io.tables.sensors import read_sensors, write_sensors
from mtinv_fx.io.tables.shots import read_shots
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.surveys import Shot

SENSORS = [
    ["Test 7"],
    [],
    [None, "Name", "X", "Y", "Gain", "Embedded", "Notes"],
    [None, None, "mm", "mm"],
    [None, 1, 17, 1.125, 1.5, False, "two\nlines,\ta tab"],
    [None, "S02", "100", "52,5", None],
]
SHOTS = [["record", "sender", "time (ms)"], ["a", "S01", 100.064], ["b", 2, 250]]


def workbook(folder, hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.active.append(["About this test"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


@pytest.mark.parametrize("decimal", [None, ","])
def test_one_workbook_holds_both_tables(tmp_path, decimal):
    path = workbook(tmp_path, ["old"], old=SENSORS[:-1], sensors=SENSORS, shots=SHOTS)
    found = [(s.name, s.position, s.gain, s.embedded) for s in read_sensors(path, decimal=decimal)]
    assert found == [("1", (0.017, 0.001125), 1.5, False), ("S02", (0.1, 0.0525), 1.0, False)]
    first, second = read_shots(path, decimal=decimal)
    assert (first.time, second) == (pytest.approx(0.100064), Shot("b", "2", 0.25))


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a": SENSORS, "b": SENSORS}, "the sheets a, b each hold such a table"),
        ({"a": SHOTS}, "no line has the headings name, x, y"),
        ({"a": [*SENSORS, [None, "S03", 1, 1, "=2*3"]]}, "line 7.*E7 with no saved value"),
        ({"a": [*SENSORS, [None, "S03", "#REF!", 1]]}, "line 7.*a number is needed"),
    ],
)
def test_bad_workbooks(tmp_path, sheets, message):
    with pytest.raises(InputError, match=rf"a\.xlsx: .*{message}"):
        read_sensors(workbook(tmp_path, **sheets))


def with_saved_value(folder, row, value, *, calculated):
    """A spreadsheet that has calculated a workbook no longer asks for that on loading."""
    path = workbook(folder, a=[["name", "x_mm", "y_mm", "dead"], row])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(folder / "b.xlsx", "w") as new:
        for name in old.namelist():
            saved = re.sub(b"<v></v>|<v ?/>", b"<v>%d</v>" % value, old.read(name))
            new.writestr(name, saved.replace(b' fullCalcOnLoad="1"', b"") if calculated else saved)
    return folder / "b.xlsx"


@pytest.mark.parametrize(("value", "calculated"), [(6, True), (6, False), (0, True)])
def test_a_formula_gives_its_saved_value(tmp_path, value, calculated):
    path = with_saved_value(tmp_path, ["S01", "=A9*3", 0], value, calculated=calculated)
    assert read_sensors(path)[0].position == (value / 1000, 0.0)


@pytest.mark.parametrize("row", [["S01", "=2*3", 0], ["=A9", 1, 0], ["S01", 1, 0, "=1"]])
def test_the_zero_that_xlsxwriter_saves_for_a_formula_is_refused(tmp_path, row):
    with pytest.raises(InputError, match=r"line 2.*formula in [ABD]2 with no saved value"):
        read_sensors(with_saved_value(tmp_path, row, 0, calculated=False))


def test_points_of_the_compass_are_right_handed_axes(tmp_path):
    for third, position in (("Down", (1, 2, 3)), ("Elevation", (2, 1, 3))):
        (tmp_path / "a.csv").write_text(f"name,Northing (m),Easting (m),{third} (m)\nS,1,2,3\n")
        assert read_sensors(tmp_path / "a.csv")[0].position == position


def test_insite_gains_are_relative_and_its_sensors_may_be_off(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Instrument_Number,Instrument_Label,North,East,Down,On,Gain,Sensitivity,Vmax,"
        "Orientation_N,Orientation_E,Orientation_D,Motion,P_Station_Correction\n"
        "1,top,1,2,3,1.0,100,0.5,10,0,0,-1,1,0\n2,side,4,5,6,0,1,1,10,0,0,0,1,0\n"
    )
    found = read_sensors(tmp_path / "a.csv", length_unit=1.0)
    assert [(s.name, s.direction, s.gain, s.relative, s.dead) for s in found] == [
        ("top", (0, 0, -1), 50, True, False),
        ("side", None, 1, False, True),
    ]


def test_a_workbook_that_unpacks_past_the_limit_is_refused_unread(tmp_path):
    with zipfile.ZipFile(path := workbook(tmp_path), "a", zipfile.ZIP_DEFLATED, 1) as archive:
        archive.writestr("padding", bytes(2**26))
    with pytest.raises(InputError, match="unpacked bytes are over the limit"):
        read_sensors(path)


def surveys(folder, table):
    data = np.ones((2, 3, 9))
    np.savez(folder / "survey.npz", data=data, fs=1e7, start=[0.1, 0.2], names=NAMES)
    np.savez(folder / "event.npz", data=data[0], fs=1e7)
    (folder / "shots.csv").write_text(table)
    return load(folder, ['files = "*.npz"'], surveys='files = "survey.npz"\ntable = "shots.csv"')


def test_a_case_reads_its_shots_and_keeps_their_files_from_the_events(tmp_path):
    table = "Shot;Transmitter;Time [µs]\nsurvey_000002;S03;200000,5\nsurvey_000001;S01;0,1 s\n"
    case = surveys(tmp_path, table)
    assert [(shot.sender, shot.time) for shot in case.surveys.shots] == [
        ("S01", 0.1),
        ("S03", 0.2000005),
    ]
    assert [source.read().traces["S01"].start for source in case.surveys.records] == [0.1, 0.2]
    assert [source.name for source in case.waveforms.records] == ["event"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("time\nsurvey_000001,S01,1", "state the unit in the heading"),
        ("time_s\nsurvey_000001,S01,", "line 2, column time_s: a number is needed"),
        ("time_s\nsurvey_000001,S01,10:00:00", "line 2, column time_s"),
        ("time_s\nsurvey_000001,,1", "line 2, column sender: a name is needed"),
        ("time_s\nsurvey_1,S01,1", "no record 'survey_1'.*did you mean"),
        ("time_s\nsurvey_000001,S01,1", "survey_000002 has no shot"),
        ("time_s\nsurvey_000001,S01,1\nsurvey_000001,S02,2", "two shots"),
        ("time_s\nsurvey_000001,S01,1\nsurvey_000002,S09,2", "S09"),
    ],
)
def test_bad_shot_tables(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        surveys(tmp_path, f"record,sender,{rows}\n")


def test_a_diameter_in_the_table_goes_before_the_cases(tmp_path):
    table = "name,x_mm,y_mm,Diameter (mm)\nA,0,0,9.5\nB,0,10,\nC,0,20,0.25 in\n"
    sensors = load(tmp_path, table=table, sensors='file = "sensors.csv"\ndiameter = "5 mm"').sensors
    assert [sensor.diameter for sensor in sensors] == [0.0095, 0.005, 0.00635]
    plain = read_sensors(tmp_path / "sensors.csv")
    write_sensors(tmp_path / "again.csv", plain)
    assert [s.diameter for s in read_sensors(tmp_path / "again.csv")] == [0.0095, None, 0.00635]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("diameter\nA,0,0,5", "state the unit in the heading: diameter_mm"),
        ("diameter_mm\nA,0,0,-5", "line 2: sensor A: diameter must be positive"),
        ("diamter_mm\nA,0,0,5", "did you mean diameter"),
    ],
)
def test_bad_diameters(tmp_path, column, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, table=f"name,x_mm,y_mm,{column}\n")


def test_relative_and_dead_sensors_read_back_and_like_headings_are_no_slips(tmp_path):
    case = load(tmp_path, table="name,x_mm,y_mm,Relative,dead\nA,0,0,yes,\nB,0,10,,TRUE\n")
    assert [(s.relative, s.dead) for s in case.sensors] == [(True, False), (False, True)]
    assert not case.calibrated
    write_sensors(tmp_path / "again.csv", case.sensors)
    assert read_sensors(tmp_path / "again.csv") == case.sensors
    assert load(tmp_path, table="name,x_mm,y_mm,lead,relative angle\nA,0,0,red,5\n").calibrated
