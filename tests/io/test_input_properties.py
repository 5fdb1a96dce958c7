"""Any input gives a valid result or an input error, and any dialect gives the same numbers."""

import json
from contextlib import suppress

import numpy as np
import pytest
from case_files import NAMES, SENSORS, load, read_one, write_case
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mtinv_fx.io.case.file import _SECTIONS, load_case
from mtinv_fx.io.tables.sensors import read_sensors
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.specimen import Mesh

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    max_examples=200,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),  # the folder is shared: each example rewrites it
)

WAVEFORMS = "time_us,S01,S02 (mm/s)\n0.0,1e-3,2\n0.1,-4.5,1\n0.2,7,0\n0.3,1,1\n0.4,2,2\n"
PIECES = [*',;\t |"\n\r#.-e_()[]=\0µ', "1", "000", "1e999", "1e-320", "nan", "time", "S01", "mm"]
FULL_SENSORS = (
    "name,x_mm,y_mm,nx,ny,gain_dB,polarity,delay_us,response,embedded\nA,1,2,0,1,6,1,2,,no"
)


@st.composite
def mangled(draw, *originals):
    text = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 5))):
        at = draw(st.integers(0, len(text)))
        piece = draw(st.sampled_from(PIECES) | st.text(max_size=3))
        text = text[:at] + piece + text[at + draw(st.integers(0, 8)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), errors="replace")


def assert_valid(record):
    assert record.traces
    for name, trace in record.traces.items():
        assert name in NAMES
        assert len(trace.samples)
        assert np.isfinite(trace.end)


@seeded
@given(st.binary(max_size=60) | mangled(WAVEFORMS), st.sampled_from(["", "rate = 1e7"]))
def test_any_waveform_table(tmp_path, content, line):
    (tmp_path / "a.csv").write_bytes(content)
    (source,) = load(tmp_path, ['files = "a.csv"', line]).waveforms.records
    with suppress(InputError):
        assert_valid(source.read())


@seeded
@given(st.lists(st.floats() | st.integers(0, 30), max_size=12), st.booleans())
def test_any_time_stamps(tmp_path, stamps, ascending):
    rows = "".join(f"{stamp},1\n" for stamp in (sorted(stamps) if ascending else stamps))
    (tmp_path / "a.csv").write_text("time_us,S01\n" + rows)
    with suppress(InputError):
        record = read_one(tmp_path, 'files = "a.csv"')
        assert_valid(record)
        assert np.nansum(record.traces["S01"].samples) == len(stamps)


@seeded
@given(st.binary(max_size=60) | mangled(SENSORS, FULL_SENSORS))
def test_any_sensor_table(tmp_path, content):
    (tmp_path / "s.csv").write_bytes(content)
    with suppress(InputError):
        sensors = read_sensors(tmp_path / "s.csv")
        assert np.isfinite([sensor.position for sensor in sensors]).all()
        assert sensors


@seeded
@given(
    values=st.lists(st.lists(st.floats(-9e3, 9e3), min_size=3, max_size=3), min_size=2, max_size=6),
    style=st.sampled_from([".3f", ".0f", ".4e", ".4g", ""]),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Run 5; time, 3\n", "# S01\n", "Points,6\nGain,40\n"]),
)
def test_every_dialect_gives_the_same_numbers(
    tmp_path, values, style, dialect, encoding, line_end, title
):
    cells = [[format(value, style) for value in row] for row in values]
    rows = [["Time[µs]", *NAMES]] + [[f"{i / 10}", *row] for i, row in enumerate(cells)]
    text = title + "\n".join(dialect[0].join(row).replace(".", dialect[1]) for row in rows)
    (tmp_path / "a.csv").write_bytes(text.replace("\n", line_end).encode(encoding))
    traces = read_one(tmp_path, 'files = "a.csv"').traces
    found = np.array([traces[name].samples for name in NAMES])
    np.testing.assert_array_equal(found.T, np.array(cells, dtype=float))
    assert traces["S03"].interval == 1e-7


WORDS = ["50 mm", "1 MHz", "auto", "box", "force", "npz", "a.csv", "*", "S01", "{record}", "xmin"]
scalars = st.floats() | st.integers() | st.booleans() | st.sampled_from(WORDS) | st.text(max_size=4)
KEYS = [(section, key) for section, keys in _SECTIONS.items() for key in keys]
names = st.sampled_from(["poles", "scale", "all", "1", "density", "vp", "vs"])
toml_values = scalars | st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner), max_leaves=5
)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def check_case(path):
    def triangle(path, scale):
        return Mesh(np.eye(3, 2) * scale, [[0, 1, 2]], "triangle", regions={"all": [0]})

    (path.parent / "a.csv").write_text(WAVEFORMS)
    try:
        case = load_case(path, read_mesh=triangle)
    except InputError as error:
        assert str(error).startswith(str(path))
        return
    assert case.specimen.dim == len(case.sensors[0].position)
    with suppress(InputError):
        assert_valid(case.waveforms.records[0].read())


@settings(seeded, max_examples=500)
@given(st.dictionaries(st.sampled_from(KEYS), toml_values, min_size=1, max_size=2))
def test_any_values_in_a_case(tmp_path, changes):
    path = write_case(tmp_path, ['files = "a.csv"'], solver="")
    lines = path.read_text().split("\n")
    for (section, key), value in changes.items():
        lines = [line for line in lines if not line.startswith(f"{key} = ")]
        lines += [f"[{section}]"] * (f"[{section}]" not in lines)
        lines.insert(lines.index(f"[{section}]") + 1, f"{key} = {toml(value)}")
    path.write_text("\n".join(lines))
    check_case(path)


@seeded
@given(st.data())
def test_any_text_in_a_case(tmp_path, data):
    path = write_case(tmp_path, ['files = "a.csv"'])
    path.write_bytes(data.draw(st.binary(max_size=60) | mangled(path.read_text())))
    check_case(path)
