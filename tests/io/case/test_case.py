"""Case files."""

import dataclasses
import hashlib
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from case_files import BLOCK2D, SECTIONS, load, write_case

from mtinv_fx.io.case.file import load_case
from mtinv_fx.io.units import parse_quantity
from mtinv_fx.model.case import Inversion, Solver
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material
from mtinv_fx.model.specimen import Cylinder, Mesh


def two_triangles(path, scale):
    nodes = np.array([[0, 0], [100, 0], [100, 100], [0, 100]]) * scale
    regions, faces = {"Rock": [0], "steel": [1]}, {"Base": [[0, 1]]}
    return Mesh(nodes, [[0, 1, 2], [0, 2, 3]], "triangle", regions=regions, faces=faces)


def test_block2d(monkeypatch):
    monkeypatch.chdir(BLOCK2D)
    case = load_case("case.toml", read_mesh=None)
    assert case.path == BLOCK2D / "case.toml"
    assert case.specimen.size == (0.1, 0.1)
    assert case.material == Material(density=2700, vp=5196.152, vs=3000)
    assert case.inversion == Inversion(band=(40e3, 200e3), events=3)
    assert (len(case.sensors), case.sensors[1].position) == (12, (0.052, 0.0))
    digests = {p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in BLOCK2D.iterdir()}
    assert case.checksums == {name: digests[name] for name in ("case.toml", "sensors.csv")}
    monkeypatch.chdir("/")
    assert case.waveforms.records[0].checksum() == digests["waveforms.csv"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_block2d_as_typed_on_windows(tmp_path, encoding):
    shutil.copytree(BLOCK2D, tmp_path / "Prüfung [1]")
    text = """# Größe
        Format_Version = 1
        [Specimen]
        Shape = "Rectangle"
        size = ["100 mm", "10cm"]
        [material]
        density = "2,7 g/cm³"
        VP = "5.196152 km/s"
        vs = 3_000
        [sensors]
        file = 'Prüfung [1]\\sensors.csv'
        [waveforms]
        files = 'Prüfung [1]\\waveforms.csv'
        quantity = "Velocity"
        window = ["-10 µs", "0.17 ms"]
        [inversion]
        band = ["40 kHz", "0.2 MHz"]
        events = "3"
    """
    (tmp_path / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    case, clean = (load_case(f / "case.toml", read_mesh=None) for f in (tmp_path, BLOCK2D))
    assert case.specimen.size == clean.specimen.size
    for part in ("material", "sensors", "inversion"):
        assert getattr(case, part) == getattr(clean, part)
    assert case.waveforms.window == (-10e-6, 170e-6)
    assert len(case.waveforms.records[0].read().traces) == 12


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("2 in", "length", 0.0508),
        ("5 microseconds", "time", 5e-6),
        ("5 msec", "time", 5e-3),
        ("5 μs", "time", 5e-6),
        ("150 KHZ", "frequency", 150e3),
        ("10 MSa/s", "frequency", 1e7),
        ("5.2 mm/µs", "velocity", 5200),
        ("5200 m·s⁻¹", "velocity", 5200),
        ("2700 kg m^-3", "density", 2700),
        ("70 GPa", "modulus", 7e10),
        ("−90°", "angle", -math.pi / 2),
        ("8 GB", "memory", 8e9),
        ("1 GiB", "memory", 2**30),
        ("2%", "number", 0.02),
    ],
)
def test_units(text, kind, value):
    assert parse_quantity(text, kind) == pytest.approx(value, rel=1e-15)


def test_every_field_of_inversion_and_solver_has_a_key(tmp_path):
    inversion = """band = [1e4, 2e4]\nevents = "Auto"\nmax-events = 3\nfrequencies = 24
        region = [[0, "20 mm"], [0.1, "20 mm"]]\nsynchronous = false\nsource = "force"
        force_direction = [0, 2]\nmechanism = "full"\nfit_speed = true\nmodel_error = "10 %"
    """
    solver = """accuracy = 0.01\ndegree = 3\ncell_size = "5 mm"\nmethod = "direct"
        distribute = true\nmemory = "8 GB"
    """
    for kind, text in ((Inversion, inversion.replace("max-", "max_")), (Solver, solver)):
        assert all(f"{field.name} = " in text for field in dataclasses.fields(kind))
    case = load(tmp_path, inversion=inversion, solver=solver)
    assert case.inversion == Inversion(
        band=(1e4, 2e4),
        events="auto",
        max_events=3,
        frequencies=24,
        region=((0, 0.02), (0.1, 0.02)),
        synchronous=False,
        source="force",
        force_direction=(0, 1),
        fit_speed=True,
        model_error=0.1,
    )
    assert case.solver == Solver(
        accuracy=0.01, degree=3, cell_size=0.005, method="direct", distribute=True, memory=8e9
    )


@pytest.mark.parametrize(
    "moduli",
    [
        'lame_lambda = "20 GPa"\nlame_mu = 20e9',
        'young = "50 GPa"\npoisson = 0.25',
        "c11 = 60e9\nc33 = 60e9\nc13 = 20e9\nc44 = 20e9\nc66 = 20e9\naxis = [0, 1]",
    ],
)
def test_the_ways_to_give_moduli(tmp_path, moduli):
    case = load(tmp_path, material=f"density = 2000\nq = 80\nfit_speed = true\n{moduli}")
    wanted = 20e9 * np.array([[3, 1, 0], [1, 3, 0], [0, 0, 1]])
    np.testing.assert_allclose(case.material.stiffness(2), wanted, atol=1)
    assert (case.material.q, case.inversion.fit_speed) == (80, True)


def test_a_cylinder_with_supports(tmp_path):
    specimen = 'shape = "cylinder"\nradius = "25 mm"\nheight = 0.1\nclamped = "Bottom"'
    sensors = 'file = "sensors.csv"\ntolerance = "1 mm"'
    case = load(tmp_path, specimen=specimen, sensors=sensors, table="name,x_m,y_m,z_m\nA,0,0,0")
    assert isinstance(case.specimen, Cylinder)
    assert (case.specimen.radius, case.specimen.clamped) == (0.025, ("bottom",))
    assert case.sensor_tolerance == 0.001


def test_a_mesh_with_a_material_for_each_region(tmp_path):
    (tmp_path / "body.xdmf").write_text("layout")
    (tmp_path / "body.h5").write_text("nodes")
    specimen = 'mesh = "body.xdmf"\nmesh_unit = "mm"\nclamped = ["Base"]\npinned = [[0, "1 mm"]]'
    steel = "[material.regions.steel]\ndensity = 7850\nyoung = 210e9\npoisson = 0.3"

    def case(material):
        return load(tmp_path, specimen=specimen, material=material, read_mesh=two_triangles)

    both = case(f"{SECTIONS['material']}\n{steel}")
    assert both.specimen.extent.tolist() == [0.1, 0.1]
    assert (both.specimen.clamped, both.specimen.pinned) == (("Base",), ((0, 0.001),))
    assert {name: m.density for name, m in both.material.items()} == {"Rock": 2700, "steel": 7850}
    assert both.checksums["body.h5"] == hashlib.sha256(b"nodes").hexdigest()
    with pytest.raises(InputError, match="none is given for region 'Rock'"):
        case(steel)
    with pytest.raises(InputError, match="do not inherit q"):
        case(f"q = 50\n{steel}")
    with pytest.raises(InputError, match="no region 'stel'; did you mean 'steel'"):
        case(steel.replace("steel", "stel"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"material": "densty = 1"},
            r" \[material\]: unknown key 'densty'; did you mean 'density'",
        ),
        ({"material": "band = 1"}, r" \[material\]: unknown key 'band'; it belongs in \[inversion"),
        ({"waveforms": "file = 'a'"}, r" \[waveforms\]: unknown key 'file'; did you mean 'files'"),
        ({"solvr": ""}, ": unknown key or section 'solvr'; did you mean 'solver'"),
        ({"waveforms": None}, r": missing: \[waveforms\]"),
        ({"top": "format_version = 2"}, ": format_version is 2.*later release"),
        ({"material": "density = 1\nvp = 1"}, r" \[material\]: missing: vs"),
        ({"material": "density = 1\nvp = 1\nvs = 1"}, r" \[material\]: impossible moduli"),
        ({"material": "density = 1\nvp = 2\nyoung = 1"}, ".*exactly one of these ways"),
        ({"material": "vp = 1\nVP = 2"}, ".*vp is given twice"),
        ({"material": 'vp = "5 kHz"'}, ".*vp: 'kHz' is no unit of velocity"),
        ({"material": 'vp = "5,196 m/s"'}, ".*decimals or thousands"),
        ({"material": "vp = nan"}, ".*vp: nan is out of range"),
        ({"material": "vp = true"}, ".*vp: must be a number"),
        ({"material": "vp = 5 km/s"}, ": not valid TOML.*line 6.*quote a unit"),
        ({"material": "vp = 5,2"}, ".*decimal point"),
        ({"sensors": "file = “a.csv”"}, ".*straight quotes"),
        ({"sensors": 'file = "data\\sensors.csv"'}, ".*paths with /"),
        ({"sensors": 'file = "data\\new.csv"'}, ".*paths with /"),
        ({"sensors": 'file = "absent.csv"'}, r" \[sensors\]: .*absent.csv: there is no such file"),
        ({"inversion": 'band = ["1 mHz", "2 MHz"]'}, ".*'mHz' is no unit"),
        ({"inversion": "band = [2, 1]"}, r" \[inversion\]: band must be"),
        ({"specimen": 'shape = "disc"\nradius = 1\nheight = 1'}, ".*height does not apply"),
        ({"specimen": 'shape = "box"\nsize = [1, 1, 1]'}, ".*S01 has 2 coordinates"),
        ({"lines": ['files = "*.h5"']}, r" \[waveforms\]: .*\*.h5: no file matches"),
        ({"lines": ['files = "."']}, ".*this is a folder"),
        ({"lines": ['files = "case.toml"', "channels = ['S1']"]}, ".*no sensor 'S1'"),
        ({"lines": ['files = "case.toml"', "unit = 'mm'"]}, ".*a unit of displacement"),
    ],
)
def test_bad_cases_name_the_file_the_place_and_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=r"case\.toml" + message):
        load(tmp_path, **changes)


def test_a_case_past_the_size_limit_or_absent(tmp_path):
    with pytest.raises(InputError, match="over the limit of 1,048,576"):
        load(tmp_path, top="#" * 2**20)
    with pytest.raises(InputError, match=r"absent\.toml: there is no such file"):
        load_case(tmp_path / "absent.toml", read_mesh=None)


def test_records_need_not_exist_for_a_simulation(tmp_path):
    path = write_case(tmp_path, ['files = "later/*.csv"'])
    assert not load_case(path, read_mesh=None, need_records=False).waveforms.records


def test_globs_are_in_natural_order_and_files_are_read_lazily(tmp_path, monkeypatch):
    for number in (10, 2, 1):
        (tmp_path / f"ev{number}.csv").write_text(f"time_us,S01\n0,{number}\n0.1,0\n")
    (tmp_path / "ev1.csv").write_text("broken")
    sources = load(tmp_path, ['files = ["*.csv", "ev2.csv"]']).waveforms.records
    assert [source.name for source in sources] == ["ev1", "ev2", "ev10"]
    with pytest.raises(InputError, match=r"ev1\.csv: no rows of numbers"):
        sources[0].read()
    (tmp_path / "ev10.csv").write_text("time_us,S01\n0,7\n0.1,0\n")
    assert sources[2].read().traces["S01"].samples[0] == 7

    opened, read_bytes = [], Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda p: opened.append(p.name) or read_bytes(p))
    load(tmp_path, ['files = "ev*.csv"'])
    assert "ev10.csv" not in opened


@pytest.mark.parametrize(
    ("unit", "table", "line", "calibrated"),
    [
        ("", "name,x_m,y_m\nS01,0,0", "", True),
        ("_mV", "name,x_m,y_m\nS01,0,0", "", False),
        ("_mV", "name,x_m,y_m,gain\nS01,0,0,50", "", True),
        ("_mV", "name,x_m,y_m\nS01,0,0", "calibrated = true", True),
        ("", "name,x_m,y_m,gain\nS01,0,0,50", "calibrated = false", False),
        ("", "name,x_m,y_m\nS01,0,0", "unit = 'V'", False),
    ],
)
def test_volts_without_gains_are_not_calibrated(tmp_path, unit, table, line, calibrated):
    (tmp_path / "a.csv").write_text(f"time_us,S01{unit}\n0,1\n0.1,0\n")
    waveforms = load(tmp_path, ['files = "a.csv"', line], table=table).waveforms
    assert waveforms.calibrated == calibrated


def test_volts_in_a_later_record_are_warned_of(tmp_path):
    (tmp_path / "a1.csv").write_text("time_us,S01\n0,1\n0.1,0\n")
    (tmp_path / "a2.csv").write_text("time_us,S01 (V)\n0,1\n0.1,0\n")
    first, second = load(tmp_path, ['files = "a?.csv"']).waveforms.records
    assert not first.read().warnings
    assert "relative" in second.read().warnings[0]
