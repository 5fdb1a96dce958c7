import dataclasses

import drawn_results as made
import numpy as np
import pytest
import pyvista as pv
from vtkmodules.vtkRenderingCore import vtkTextRenderer

import mtinv_fx as mt
from mtinv_fx.viz.style import literal

pytestmark = pytest.mark.filterwarnings("error:::mtinv_fx")


@pytest.fixture
def scene():
    yield lambda result, **options: mt.scene(
        result, off_screen=True, window_size=(400, 300), **options
    )
    pv.close_all()


def mesh(plotter, name):
    return pv.wrap(plotter.actors[name].mapper.GetInputDataObject(0, 0))


def one(event):
    return made.result(made.record("shot", event), dim=len(event.position))


def coloured(plotter):
    """How many pixels in the middle of the picture are of a strong colour."""
    plotter.render()
    pixels = plotter.screenshot(return_img=True)[90:210, 140:260].astype(int)
    return int((np.ptp(pixels, axis=2) > 70).sum())


@pytest.mark.parametrize("dim", [2, 3])
def test_an_explosion_renders_in_full_colour_and_an_implosion_pale(scene, dim):
    assert coloured(scene(one(made.event(np.eye(dim))), size=3)) > 1000
    assert coloured(scene(one(made.event(-np.eye(dim))), size=3)) == 0


def test_a_glyph_sits_at_its_event_with_a_volume_that_follows_its_moment(scene):
    small = made.event(np.eye(3), (0.01, 0.02, 0.03), reliable=False)
    plotter = scene(made.result(made.record("shot", made.event(8 * np.eye(3)), small)))
    trusted, doubted = mesh(plotter, "outward"), mesh(plotter, "outward (unreliable)")
    assert doubted.center == pytest.approx((10, 20, 30), abs=1e-3)
    assert trusted.length / doubted.length == pytest.approx(2, rel=1e-4)
    assert np.ptp(doubted["colour"]) == 0 < np.ptp(trusted["colour"])


def test_a_crack_disc_lies_across_its_normal(scene):
    normal = np.array([2.0, -1.0, 2.0]) / 3
    opening = np.eye(3) + 2 * np.outer(normal, normal)
    disc = mesh(scene(one(made.event(opening)), glyph="crack"), "discs")
    thinnest = np.linalg.eigh(np.cov(disc.points.T))[1][:, 0]
    assert abs(thinnest @ normal) > 0.9999
    assert "points" in scene(one(made.event(np.eye(3))), glyph="crack").actors


@pytest.mark.parametrize("impulse", [(0.6, -0.8), (0.0, 0.6, -0.8)])
def test_a_force_is_an_arrow_along_its_impulse(scene, impulse):
    event = made.event(impulse)
    offsets = mesh(scene(one(event)), "forces").points[:, : len(impulse)] - 1e3 * event.position
    tip = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    assert tip / np.linalg.norm(tip) == pytest.approx(impulse, abs=1e-4)


def test_the_ellipsoid_holds_95_percent(scene):
    covariance = 1e-6 * np.array([[4.0, 1, 0], [1, 1, 0.3], [0, 0.3, 2]])
    event = dataclasses.replace(made.event(np.eye(3)), position_covariance=covariance)
    offsets = mesh(scene(one(event)), "errors").points / 1e3 - event.position
    squares = np.einsum("pi,ij,pj->p", offsets, np.linalg.inv(covariance), offsets)
    np.testing.assert_allclose(squares, 7.815, rtol=1e-3)  # the tabulated χ² of 3 degrees


def test_the_platens_are_the_ends_of_the_body(scene):
    plotter = scene(made.between_platens(made.result()))
    assert mesh(plotter, "specimen").bounds[4:] == pytest.approx((0, 100), abs=0.05)
    heights = mesh(plotter, "platens").points[:, 2]
    assert (heights.min(), heights.max()) == (-25, 125) and (abs(heights - 50) > 49.9).all()


def test_the_slider_hides_later_events_and_keeps_the_colours(scene):
    result = made.catalogue(9, gap=1.0)
    before = coloured(scene(result, colour="time", size=2, slider=False))
    plotter = scene(result, colour="time", size=2)
    assert coloured(plotter) == pytest.approx(before, rel=0.05) and before > 200
    (slider,) = getattr(plotter, "widgets", plotter).slider_widgets
    slider.GetRepresentation().SetValue(3.5)
    slider.InvokeEvent("InteractionEvent")
    assert set(mesh(plotter, "errors")["event"]) == {0, 1, 2, 3}
    assert 0 < coloured(plotter) < before


@pytest.mark.parametrize("name", ["a$x^2$", "$x$", r"\$x\$", "left|right"])
def test_vtk_takes_no_name_for_mathematics(name):
    renderer = vtkTextRenderer.GetInstance()
    assert renderer.DetectBackend("a$x^2$") == renderer.MathText
    assert renderer.DetectBackend(literal(name)) == renderer.FreeType
