"""Slips of the unit in a material, and keys that would take for ever to parse."""

import pytest
from case_files import load

from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material

SHALE = "c11 = 60\nc13 = 15\nc33 = 40\nc44 = 14\nc66 = 20\naxis = [0, 1]"


@pytest.mark.parametrize(
    ("material", "meant"),
    [
        ("density = 2.7\nvp = 5200\nvs = 3000", 'density = "2.7 g/cm³"'),
        ('density = "19.3"\nvp = "3.24 km/s"\nvs = 1200', 'density = "19.3 g/cm³"'),
        ("density = 1\nvp = 1500\nvs = 10", 'density = "1 g/cm³"'),
        ("density = 1.6\nvp = 300\nvs = 150", 'density = "1.6 g/cm³"'),
        ("density = 2.7\nyoung = 70e9\npoisson = 0.25", 'density = "2.7 g/cm³"'),
        ("density = 2.7e6\nvp = 5200\nvs = 3000", "density = 2.7e.06 would be no real"),
        ("density = 2700\nvp = 5.2\nvs = 3", 'vp = "5.2 km/s", vs = "3 km/s"'),
        ("density = 2700\nvp = 5200\nvs = 3", r'mean vs = "3 km/s"\?'),
        ("density = 2650\nvp = 5300\nvs = 31", r'mean vs = "3.1 km/s"\?'),
        ("density = 2700\nvp = 5.2e6\nvs = 3e6", 'vp = "5.2e.06 mm/s"'),
        ("density = 2.7\nvp = 5.2\nvs = 3", 'density = "2.7 g/cm³", vp = "5.2 km/s"'),
        ("density = 2700\nyoung = 70\npoisson = 0.25", 'young = "70 GPa"'),
        ("density = 2700\nyoung = 70000\npoisson = 0.25", 'young = "70000 MPa"'),
        ("density = 920\nyoung = 0.2\npoisson = 0.46", 'young = "0.2 GPa"'),
        ("density = 2700\nlame_lambda = 24\nlame_mu = 24e9", r'mean lame_lambda = "24 GPa"\?'),
        (f"density = 2500\n{SHALE}", 'c11 = "60 GPa", c13 = "15 GPa"'),
    ],
)
def test_a_number_in_another_unit_is_refused_with_the_one_that_fits(tmp_path, material, meant):
    with pytest.raises(InputError, match=rf"\[material\]: .*{meant}"):
        load(tmp_path, material=material)


def test_platens_are_checked_too(tmp_path):
    platens = "platens = { length = 0.025, density = 7.85, vp = 5900, vs = 3200 }"
    with pytest.raises(InputError, match=r'platens: .*"7.85 g/cm³"'):
        load(tmp_path, specimen=f'shape = "cylinder"\nradius = 0.025\nheight = 0.1\n{platens}')


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("platens = { length = 25, density = 7850, vp = 5900, vs = 3200 }", 'length = "25 mm"'),
        (
            "platens = { length = 0.025, radius = 35, density = 7850, vp = 5900, vs = 3200 }",
            'radius = "35 mm"',
        ),
        ("fluid = { density = 0.87, speed = 1500 }", 'density = "0.87 g/cm³"'),
        ("fluid = { density = 870, speed = 1.5 }", 'speed = "1.5 km/s"'),
    ],
)
def test_slips_in_platens_and_fluids(tmp_path, line, meant):
    with pytest.raises(InputError, match=rf"\[specimen\]: {line.split()[0]}: .*mean {meant}"):
        load(tmp_path, specimen=f'shape = "cylinder"\nradius = 0.025\nheight = 0.1\n{line}')


def test_air_is_a_fluid(tmp_path):
    keys = 'shape = "disc"\nradius = 0.025\nfluid = { density = 1.2, speed = 343 }'
    assert load(tmp_path, specimen=keys).specimen.fluid.impedance == pytest.approx(411.6)


@pytest.mark.parametrize(
    ("material", "density"),
    [
        ("density = 1\nlame_lambda = 1\nlame_mu = 1", 1),  # the paper's
        ("density = 2\nvp = 1.732\nvs = 1", 2),
        ("density = 15\nvp = 600\nvs = 380", 15),  # expanded polystyrene
        ("density = 8\nvp = 90\nvs = 55", 8),  # aerogel
        ("density = 30\nvp = 15\nvs = 9", 30),  # soft foam
        ("density = 1000\nvp = 1500\nvs = 2", 1000),  # gelatin
        ("density = 1000\nyoung = 10e3\npoisson = 0.49", 1000),
        ("density = 3515\nvp = 18000\nvs = 12000", 3515),  # diamond
        ("density = 2700\nlame_lambda = 0\nlame_mu = 24e9", 2700),
        ('density = "2.7 kg/m³"\nvp = 5200\nvs = 3000', 2.7),
        ('density = 2700\nvp = "5.2 m/s"\nvs = "3 m/s"', 2700),
    ],
)
def test_light_soft_and_dimensionless_materials_and_stated_units_pass(tmp_path, material, density):
    found = load(tmp_path, material=material).material
    assert (found.density, type(found.density)) == (density, float)


def test_python_takes_any_numbers():
    assert Material(density=2.7, vp=5200, vs=3000).density == 2.7


@pytest.mark.parametrize("part", ["a", '"a b"', " 'a' "])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_huge_dotted_key_is_refused_unparsed(tmp_path, part, form):
    with pytest.raises(InputError, match="line 1 has a dotted key"):
        load(tmp_path, top=form.format(".".join([part] * 60_000)))
