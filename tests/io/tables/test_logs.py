import numpy as np
import openpyxl
import pytest

from mtinv_fx.io.tables.locations import read_location_table
from mtinv_fx.io.tables.logs import read_log_table
from mtinv_fx.model.errors import InputError

LOGS = {
    "plain": ("Time (s),Load (kN)\n0,1.5\n30,2.5\n60,4\n", 0),
    "european": ("Zeit [min];Load (kN)\r\n0;1,5\r\n0,5;2,5\r\n1;4\r\n", 0),
    "a preamble, units and a repeat": (
        "Start time\tOperator\n10:00\tAB\nTime: 12.5\tSec\n\nTime\tLoad\ns\tkN\n0\t1.5\n30\t2.5\n"
        "Time\tLoad\ns\tkN\n60\t4\n",
        0,
    ),
    "a step's time first": (
        "Step time (s),Total time (ms),Stage,Load\n0,0,a,1.5\n30,3e4,a,2.5\n0,6e4,b,4\n",
        0,
    ),
    "newest first": ("elapsed_s,Load\n60,4\n30,2.5\n0,1.5\n", 0),
    "past midnight": ("Time,Load\n23:59:30,1.5\n00:00:00,2.5\n00:00:30.0,4\n", 86370),
    "dated": (
        "Timestamp,Load\n2026-05-04 10:00:00,1.5\n2026-05-04T10:00:30,2.5\n"
        "2026-05-04T12:01:00+02:00,4\n",
        1777888800,
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_logs_as_people_save_them(tmp_path, name):
    text, start = LOGS[name]
    (tmp_path / "log.txt").write_bytes(text.encode())
    times, columns, _ = read_log_table(tmp_path / "log.txt")
    assert times.tolist() == [start, start + 30, start + 60]
    (load,) = (values for heading, values in columns.items() if heading.startswith("Load"))
    assert load.tolist() == [1.5, 2.5, 4]


def test_a_workbook_with_a_blank_and_an_unusual_heading(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Run 7"], ["Dauer", "σ1 [MPa]", "Stage"], [0, 1.125, "a"], [2, None, "b"]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="--log-time"):
        read_log_table(tmp_path / "log.xlsx")
    _, columns, warnings = read_log_table(tmp_path / "log.xlsx", time="Dauer")
    np.testing.assert_array_equal(columns["σ1 [MPa]"], [1.125, np.nan])
    assert "'Stage' is passed over" in warnings[0] and "taken as seconds" in warnings[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Time (s),Load\n0,1\n5,2\n1,3\n9,4\n", r"line 4, column Time \(s\): the time goes back"),
        ("Time (s),Load\n0,1\n1,about 2\n2,3\n", "line 3, column Load"),
        ("Time (s),Load,Load\n0,1,2\n1,2,3\n", "two columns"),
        ("Time,Load\n10:00:00,1\nnoon,2\n", "'noon' is no time"),
    ],
)
def test_a_bad_log_names_its_fault(tmp_path, text, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_log_table(tmp_path / "log.csv")


def test_locations_in_a_cylinders_coordinates_with_a_row_that_was_not_located(tmp_path):
    (tmp_path / "theirs.csv").write_text(
        "File;Origin time (ms);r (mm);theta (deg);z (mm);RMS\na.atf;1,5;10;90;40;2\nb.atf;2;;;;9\n"
    )
    places, names, times = read_location_table(tmp_path / "theirs.csv")
    assert places == pytest.approx(np.array([[0, 0.01, 0.04]]))
    assert (names, times.tolist()) == (["a.atf"], [0.0015])
