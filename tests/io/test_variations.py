"""Files of a varying material, as users' own tools would write them."""

from dataclasses import replace

import numpy as np
import pytest

import mtinv_fx as mt
from mtinv_fx.io.variations import read_variation, write_variation

ROCK = mt.Material(density=2650, vp=5300, vs=3100)
X, Y, Z = np.linspace(-20, 20, 5), np.linspace(-15, 15, 4), np.linspace(0, 60, 3)
PLACES = np.stack(np.meshgrid(X, Y, Z, indexing="ij"), axis=-1) / 1e3
VP, VS = 5000 + PLACES @ [4e3, -2e3, 3e3], 3000 + PLACES @ [-1e3, 5e3, 2e3]
AXES = {"x_mm": X, "y_mm": Y, "z_mm": Z}


def check_speeds(material):
    c11, c13, c33, c44, c66 = material.moduli_at(PLACES.reshape(-1, 3)).T / ROCK.density
    vp, vs = VP.ravel(), VS.ravel()
    np.testing.assert_allclose([c11, c33, c13 + 2 * c44], [vp**2] * 3)
    np.testing.assert_allclose([c44, c66], [vs**2] * 2)
    assert material.is_isotropic


def test_speeds_in_an_archive_with_units_in_their_names(tmp_path):
    np.savez(tmp_path / "a.npz", Vp_km_per_s=VP / 1e3, vs=VS, **AXES)
    check_speeds(read_variation(tmp_path / "a.npz", ROCK))


@pytest.mark.parametrize("on_cells", [False, True])
def test_an_image_from_pyvista(tmp_path, on_cells):
    import pyvista

    spacing = PLACES[1, 1, 1] - PLACES[0, 0, 0]
    origin = PLACES[0, 0, 0] - on_cells * spacing / 2
    image = pyvista.ImageData(dimensions=np.add(VP.shape, on_cells), spacing=spacing, origin=origin)
    data = image.cell_data if on_cells else image.point_data
    data["vp"], data["vs"] = VP.ravel(order="F"), VS.ravel(order="F")
    image.save(tmp_path / "a.vti")
    check_speeds(read_variation(tmp_path / "a.vti", ROCK))


@pytest.mark.parametrize("name", ["a.npz", "a.vti"])
@pytest.mark.parametrize("shape", [(3, 4, 2), (4, 3)])
def test_what_is_written_is_read_about_any_material(tmp_path, name, shape):
    rng, origin = np.random.default_rng(0), (0.01, -0.02, 0.03)[: len(shape)]
    factors, damping = rng.uniform(0.9, 1.1, (*shape, 5)), rng.uniform(0, 1e4, shape)
    variation = mt.Variation(origin=origin, spacing=0.004, factors=factors, damping=damping)
    material, points = (
        replace(ROCK, variation=variation),
        rng.uniform(-0.03, 0.04, (50, len(shape))),
    )
    write_variation(tmp_path / name, material)
    found = read_variation(tmp_path / name, replace(ROCK, vp=6000))
    np.testing.assert_allclose(found.moduli_at(points), material.moduli_at(points))
    np.testing.assert_allclose(found.variation.damping, damping)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"vp": VP / 1e3, **AXES}, "unit in each array's name"),
        ({"vp": VP.T, **AXES}, "one entry for each node"),
        ({"vp": np.where(VP > 5100, np.nan, VP), **AXES}, "finite at every node"),
        ({"vp": VP, "density": VP, **AXES}, "unknown array 'density'"),
        ({"vp": VP, "c44": VP, **AXES}, "either vp and vs"),
        ({"vp": VS, **AXES}, "impossible moduli"),
        ({"vp": VP, **AXES, "x_mm": X**3}, "equal steps"),
        ({"vp": VP}, "origin and spacing"),
    ],
)
def test_bad_archives_are_refused(tmp_path, arrays, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(mt.InputError, match=rf"a\.npz.*{cause}"):
        read_variation(tmp_path / "a.npz", ROCK)


@pytest.mark.parametrize("name", ["a.npz", "a.vti"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    np.savez(tmp_path / "b.npz", vp=VP, **AXES)
    write_variation(path, read_variation(tmp_path / "b.npz", ROCK))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(mt.InputError, match="it is no"):
        read_variation(path, ROCK)


@pytest.mark.parametrize(("scale", "shift"), [(1e3, 0.0), (1e-3, 0.0), (1.0, 0.05)])
def test_a_lattice_in_another_unit_or_frame_is_refused(scale, shift):
    bounds, ones = mt.Cylinder(0.02, 0.06).bounds, np.ones((5, 5, 7, 5))
    mt.Variation(origin=bounds[0], spacing=0.01, factors=ones).check_place(bounds)
    wrong = mt.Variation(origin=scale * bounds[0] + shift, spacing=scale * 0.01, factors=ones)
    with pytest.raises(mt.InputError, match="mm and m mixed up"):
        wrong.check_place(bounds)
