"""Cuts, fluids and platens of their own radius, in Python and in a case file."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from case_files import load

from mtinv_fx import Box, BoxCut, Cylinder, CylinderCut, Disc, Fluid, InputError, Material, Platens
from mtinv_fx.io.case.body import SPECIMEN_KEYS, build_specimen
from mtinv_fx.io.sections import convert

STEEL = Material(density=7850, vp=5900, vs=3200)
TABLE = "name,x_m,y_m,z_m\nS01,0.025,0,0.05"


def axial(radius, bottom, top):
    return CylinderCut(radius, (0, 0, bottom), (0, 0, top))


def test_a_counterbore_is_a_stack_of_rings():
    cuts = [axial(3, 120, 40), axial(6, 90, 100), axial(3, 30, 50)]
    core = Cylinder(25, 100, cuts=cuts, platens=Platens(20, STEEL, 35))
    assert core.is_round
    assert core.bore == ((3, 30, 90), (6, 90, 100))
    assert [ring[:2] for ring in core.rings] == [(0, 35), (0, 25), (3, 25), (6, 25), (0, 35)]
    assert core.body_bounds.tolist() == [[-35, -35, -20], [35, 35, 120]]
    inside = core.distance(np.array([[0, 0, 95], [0, 0, 110], [30, 0, 50], [30, 0, -5.0]])) < 0
    assert inside.tolist() == [False, True, False, True]
    assert not Cylinder(25, 100, cuts=[CylinderCut(3, (1, 0, 0), (1, 0, 50))]).is_round


@pytest.mark.parametrize(
    ("cuts", "message"),
    [
        ([BoxCut((30, 0, 0), (5, 5, 5))], "cut 1, .* misses"),
        ([axial(3, 0, 10), axial(3, 100, 110)], "cut 2, .* misses"),
        ([BoxCut((20, 20, 0), (5, 5, 100))], "misses"),  # within the bounding box
        ([BoxCut((-30, -30, 50), (60, 60, 0.01))], "the cut parts the specimen into 2"),
        ([BoxCut((-30, -1, 0), (60, 2, 60)), BoxCut((-30, -1, 60), (60, 2, 60))], "the cuts part"),
        ([CylinderCut(26, (-30, 0, 50), (30, 0, 50))], "parts"),
        ([axial(25, 0, 100)], "leave nothing"),
        ([(0, 0, 1)], "must be a BoxCut"),
    ],
)
def test_cuts_that_miss_or_part_the_body_are_refused(cuts, message):
    with pytest.raises(InputError, match=message):
        Cylinder(25, 100, cuts=cuts)


def test_thin_walls_and_thin_holes_pass():
    notched_tube = [axial(24.9, 0, 100), BoxCut((0, -1, 0), (30, 2, 50))]
    assert len(Cylinder(25, 100, cuts=notched_tube).cuts) == 2
    assert Box((1, 1, 1), cuts=[CylinderCut(1e-3, (-9, -4, 0.13), (9, 5, 0.8))]).cuts


def test_what_does_not_apply_is_refused():
    with pytest.raises(InputError, match="cuts need a specimen that is a cylinder or a box"):
        Disc(1, cuts=[axial(0.1, 0, 1)])
    with pytest.raises(InputError, match="own radius need a specimen that is a cylinder"):
        Box((1, 1, 1), platens=Platens(1, STEEL, 1))


def test_the_case_keys(tmp_path):
    keys = """shape = "cylinder"
radius = "25 mm"
height = "100 mm"
platens = { length = "25 mm", radius = "35 mm", density = 7850, vp = 5900, vs = 3200 }
fluid = { density = "0.87 g/cm3", speed = 1500 }
cuts = [
  { shape = "box", origin = ["20 mm", "-30 mm", "49 mm"], size = ["9 mm", "60 mm", "2 mm"] },
  { Shape = "Cylinder", radius = "6 mm", start = [0, 0, "60 mm"], end = [0, 0, 0.1] },
]"""
    core = load(tmp_path, specimen=keys, table=TABLE).specimen
    assert (core.platens, core.fluid) == (Platens(0.025, STEEL, 0.035), Fluid(870, 1500))
    assert core.cuts == (
        BoxCut((0.02, -0.03, 0.049), (0.009, 0.06, 0.002)),
        axial(0.006, 0.06, 0.1),
    )
    with pytest.raises(InputError, match=r"\[specimen\]: cuts: cut 2: missing: end"):
        load(tmp_path, specimen=keys.replace(", end = [0, 0, 0.1]", ""), table=TABLE)


def test_the_manuals_specimens_are_valid():
    page = (Path(__file__).parents[2] / "docs" / "specimens.md").read_text()
    examples = [tomllib.loads(text) for text in re.findall(r"```toml\n(.*?)```", page, re.S)]
    sections = [each["specimen"] for each in examples if "shape" in each.get("specimen", ())]
    built = [build_specimen(convert(section, SPECIMEN_KEYS), None) for section in sections]
    assert [len(each.cuts) for each in built] == [0, 1, 1, 0]
