"""Sensor tables, responses, and the files of known sources."""

import json
from dataclasses import replace

import numpy as np
import pytest
from case_files import BLOCK2D, SENSORS, load

from mtinv_fx.io.tables.sensors import read_sensors, write_sensors
from mtinv_fx.io.tables.sources import Place, read_places, read_sources
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.sensors import PolesZeros, ResponseTable, Sensor

WANTED = (Sensor("S01", (0.017, 0)), Sensor("S02", (0.1, 0.0525)), Sensor("S03", (0, 0.081)))
ROWS = SENSORS.partition("\n")[2]
SEMICOLONS = SENSORS.replace(",", ";").replace(".", ",")
SAVED = {
    "bom": SENSORS.encode("utf-8-sig"),
    "utf-16 with tabs": SENSORS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Prüfkörper 7\n" + SEMICOLONS).encode("cp1252"),
    "excel hint": "sep=;\n" + SEMICOLONS,
    "old mac": SENSORS.replace("\n", "\r"),
    "titles and blanks": "Array 3, x and y\n,,\n\n" + SENSORS.replace("\n", "\n,,\n\n"),
    "headings": "Sensor ID, X (mm), Y [MM]\n" + ROWS,
    "more headings": "NAME,x position / mm,y in mm\n" + ROWS,
    "row of units": "name,x,y\n,mm,(mm)\n" + ROWS,
    "units twice": "name,x_mm,y_mm\n-,mm,mm\n" + ROWS,
    "units in cells": "name,x,y\nS01,1.7 cm,0 m\nS02,0.1 m,52.5mm\nS03,0 in,81 mm",
    "aligned": "# name  X (mm)  Y (mm)\nS01   17    0\nS02  100  52,5\n#S09 1 1\nS03    0   81",
    "quoted": 'name,x_mm,y_mm\n"S01","17","0"\n"S02" ,"100","52,5"\n"S03","0","81"',
    "notes": 'y_mm,note,name,x_mm\n0,"a,\nb",S01,17\n52.5,,S02,100\n81,7,S03,0',
    "offset": "".join(f",{line},\n" for line in SENSORS.splitlines()),
    "footer": SENSORS + "Total,117,133.5\n\nExported by the lab\n",
    "empty options": "name,x_mm,y_mm,nx,ny,gain\n" + ROWS,
}


@pytest.mark.parametrize("way", SAVED)
def test_tables_as_people_save_them(tmp_path, way):
    assert load(tmp_path, table=SAVED[way]).sensors == WANTED


def test_cylindrical_coordinates(tmp_path):
    (path := tmp_path / "s.csv").write_text("name;r (mm);θ (°);z_cm\nA;25;90;1,5\nB;20;-180;0\n")
    found = [sensor.position for sensor in read_sensors(path)]
    np.testing.assert_allclose(found, [[0, 0.025, 0.015], [-0.02, 0, 0]], atol=1e-17)


def test_all_columns(tmp_path):
    table = "name,x_m,y_m,nx,ny,Gain (dB),polarity,delay_us,embedded\n"
    first, second = load(tmp_path, table=table + "A,0,0,3,4,40,-,1.5,yes\nB,0,0,,,,+1,,").sensors
    settings = {"gain": 100, "polarity": -1, "delay": 1.5e-6, "embedded": True}
    assert (first, second) == (Sensor("A", (0, 0), (0.6, 0.8), **settings), Sensor("B", (0, 0)))
    table = "name,x_m,y_m,gain [V/(mm/s)]\nA,0,0,2"
    assert load(tmp_path, table=table).sensors[0].gain == 2000


def test_what_a_table_leaves_open_can_be_stated(tmp_path):
    def first(table, line):
        return load(tmp_path, table=table, sensors=f'file = "sensors.csv"\n{line}').sensors[0]

    assert first("name,x,y\n" + ROWS, 'length_unit = "mm"') == WANTED[0]
    assert first("name\tx_mm\ty_mm\nA\t1,660\t50", 'decimal = "."').position[0] == 1.66
    assert first("name\tx_mm\ty_mm\nA\t1,660\t50", 'decimal = ","').position[0] == 0.00166
    assert first("name,x_m,y_m\nДат1,0,0".encode("cp1251"), 'encoding = "cp1251"').name == "Дат1"
    assert first("name;x_mm;y_mm\nA;1.660,5;1 200", "").position == (1.6605, 1.2)
    assert first("name;x_mm;y_mm\nA;24.620;4.341", "").position[0] == pytest.approx(0.02462)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,x,y\n" + ROWS, "line 2, column x: state the unit in the heading: x_mm"),
        ("name,r_mm,theta\nA,1,90", "theta_deg"),
        ("name,x (ft),y (ft)\n" + ROWS, "'ft' is no unit of length"),
        ("name,x_mm,y_mm,z_ft\nA,1,1,1", "column 'z_ft' is not understood"),
        ("name,x_mm,y_mm,gian\nA,1,1,2", "did you mean gain"),
        ("name,x_mm,y_mm,x_m\nA,1,1,1", "two columns give x"),
        ("name,x_mm,y_mm\n,m,m\nA,1,1", "x_mm has m in the row of units"),
        ("name,x_mm,y_mm\nA,17,5,0,0", "line 2 has 5 cells under 3 headings; decimal commas"),
        ("name\tx_mm\ty_mm\nA\t1,660\t50", "decimals or thousands"),
        ("name;x_mm;y_mm\nA;1.660;50", "decimals or thousands"),
        (SENSORS + "S04,1\n", "line 5, column y_mm: a number is needed"),
        (SENSORS + "S04\n", "line 5, column x_mm: a number is needed"),
        (SENSORS + "s01,1,1\n", "two sensors are named s01"),
        (SENSORS + '"S04,1,1\nS05,1,1\n', "a quote is misplaced"),
        ("name,x_mm,y_mm,nx,ny\nA,1,1,1,", "column ny: a number is needed"),
        ("name,x_mm,y_mm,polarity\nA,1,1,0.5", "line 2: polarity must be 1 or -1"),
        ("name,x_mm,y_mm,gain\nA,1,1,0", "line 2: sensor A: gain cannot be 0"),
        ("name,x_mm,y_mm\n", "no rows"),
        (ROWS, "no line has the headings name, x, y"),
        (b"PK\x03\x04\x14\0", "save it as CSV"),
        ("name,x_m,y_m\n" + "".join(f"{n},0,0\n" for n in range(1025)), "limit of 1024"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_tables(tmp_path, table, message):
    with pytest.raises(InputError, match=rf"sensors\.csv: .*{message}"):
        load(tmp_path, table=table)


def test_responses_for_all_sensors_and_for_one(tmp_path):
    (tmp_path / "own.csv").write_text(
        "Frequency (kHz);Magnitude (dB);Phase (deg)\n20;20;-90\n10;0;0"
    )
    common = 'response = { poles = [[-1e5, 2e6], "-1e5-2e6j", -3], zeros = [0], scale = 4 }'
    table = "name,x_m,y_m,response\nA,0,0,own.csv\nB,0,0,\nC,0,0,own.csv"
    case = load(tmp_path, table=table, sensors=f'file = "sensors.csv"\n{common}')
    own, shared, again = (sensor.response for sensor in case.sensors)
    assert own is again
    assert own.frequencies.tolist() == [10e3, 20e3]
    np.testing.assert_allclose(own.values, [1, -10j], atol=1e-14)
    assert (shared.poles, shared.zeros, shared.scale) == ((-1e5 + 2e6j, -1e5 - 2e6j, -3), (0,), 4)
    assert "own.csv" in case.checksums
    case = load(tmp_path, sensors='file = "sensors.csv"\nresponse = "own.csv"')
    assert all(sensor.response.frequencies[0] == 10e3 for sensor in case.sensors)


def test_written_sensors_read_back_and_names_stay_text(tmp_path):
    table = ResponseTable(np.array([1e4, 1e6 / 3]), np.array([1 / 3, 2 - 1j]))
    roots = PolesZeros((-1 + 2j, -1 - 2j), (0,), 1e-7)
    sensors = [
        Sensor("=SUM(A1)", (1 / 3, 0.2, 1e-9), (0, 0, 1), gain=1 / 7, embedded=True),
        Sensor('a, "b"; µ', (1.234, 0, 0), polarity=-1, delay=-1e-6 / 3, response=table),
        Sensor("# 3", (0, 0, 0), response=roots),
        Sensor("'-4", (0, 0, 0), response=table),
    ]
    write_sensors(tmp_path / "out.csv", sensors)
    assert "\n'=SUM" in (tmp_path / "out.csv").read_text()
    found = read_sensors(tmp_path / "out.csv")
    assert [replace(s, response=None) for s in found] == [
        replace(s, response=None) for s in sensors
    ]
    np.testing.assert_array_equal(found[3].response.values, table.values)
    np.testing.assert_array_equal(found[1].response.frequencies, table.frequencies)
    assert vars(found[2].response) == vars(roots)


def test_sources_from_the_examples_truth():
    truth = json.loads((BLOCK2D.parent / "cylinder" / "truth.json").read_text())["events"]
    sources = read_sources(BLOCK2D.parent / "cylinder" / "truth.json")
    for source, event in zip(sources, truth, strict=True):
        assert list(source.position) == event["position"]
        assert (source.origin_time, source.pulse_width) == (
            event["origin_time"],
            event["pulse_width"],
        )
        for (row, column), value in event["moment_tensor"].items():
            assert source.moment_tensor["xyz".index(column), "xyz".index(row)] == value


def test_sources_from_toml_and_from_a_result(tmp_path):
    text = '[[events]]\nposition = ["5 mm", 0]\norigin_time = "2 us"\npulse_width = 1e-6\n'
    (path := tmp_path / "events.toml").write_text(text + "impulse = [0, 2e-3]")
    (source,) = read_sources(path)
    assert (source.position, source.origin_time, source.impulse) == ((0.005, 0), 2e-6, (0, 2e-3))
    path.write_text(text + "moment_tensor = { xz = 1 }")
    with pytest.raises(InputError, match="event 1: moment_tensor: unknown key 'xz'"):
        read_sources(path)

    event = {"position": [0, 0], "origin_time": 0, "pulse_width": 1, "moment_tensor": {"xy": 2}}
    record = {"events": [event | {"reliable": True, "impulse": None}]}
    (path := tmp_path / "result.json").write_text(json.dumps({"records": [record]}))
    assert read_sources(path)[0].moment_tensor.tolist() == [[0, 2], [2, 0]]
    path.write_text(json.dumps({"records": [record, record]}))
    with pytest.raises(InputError, match="one record, not 2"):
        read_sources(path)


def test_places(tmp_path):
    table = (
        "record,x_mm,y_mm,z_mm,impulse_mNs,scalar_moment_Nm\nBD_1,1659.00,2,0,4,1\nBD_2,0,0,0,,\n"
    )
    (path := tmp_path / "places.csv").write_text(table)
    assert read_places(path) == {"BD_1": Place((1.659, 0.002, 0), 0.004), "BD_2": Place((0, 0, 0))}
    path.write_text(table + "BD_1,0,0,0")
    with pytest.raises(InputError, match="line 4: each row needs a record of its own"):
        read_places(path)
