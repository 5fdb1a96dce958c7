"""Polarity, read off the finished pixels and meshes, against closed forms."""

import drawn_results as made
import numpy as np
import pytest

import mtinv_fx as mt
from mtinv_fx.viz import glyphs
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import figure_image

# The share of all directions with outward motion. A CLVD's is that where 3 cos²θ > 1.
OUTWARD = {
    "explosion": (np.eye(3), 1.0),
    "implosion": (-np.eye(3), 0.0),
    "nearly an explosion": (np.diag([1.0, 1.001, 0.999]), 1.0),
    "tensile crack": (np.diag([1.0, 3.0, 1.0]), 1.0),
    "closing crack": (-np.diag([1.0, 3.0, 1.0]), 0.0),
    "CLVD": (np.diag([-1.0, -1.0, 2.0]), 1 - 3**-0.5),
    "negative CLVD": (np.diag([-2.0, 1.0, 1.0]), 3**-0.5),
    "double couple": (np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]]), 0.5),
}


def one(tensor):
    return made.result(made.record("shot", made.event(tensor)), dim=len(tensor))


def reader(tensor, kind="beachballs"):
    """Whether a panel's ball has the full colour at places (points, 2) of the unit disc."""
    figure = mt.figure(one(tensor), kind)
    pixels = np.array(figure_image(figure))

    def is_outward(places, panel=0):
        axes = figure.axes[panel]
        corners = np.reshape(axes.images[0].get_extent(), (2, 2))
        data = corners.mean(axis=1) + np.array(places) * np.ptp(corners, axis=1) / 2
        x, y = axes.transData.transform(data).astype(int).T
        return (pixels[len(pixels) - 1 - y, x].min(axis=1) < 180).tolist()

    return is_outward


@pytest.mark.parametrize("name", OUTWARD)
def test_coloured_area_of_the_net(name):
    tensor, share = OUTWARD[name]
    places = np.random.default_rng(0).uniform(-1, 1, (40_000, 2))
    places = places[np.linalg.norm(places, axis=1) < 0.985]
    assert np.mean(reader(tensor)(places)) == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize("name", OUTWARD)
def test_coloured_area_of_the_sphere(name):
    tensor, share = OUTWARD[name]
    outward, inward = glyphs.beachballs(Catalogue(one(tensor)), np.array([0]), np.ones(1))
    areas = np.array([part.area if part.n_cells else 0.0 for part in (outward, inward)])
    assert areas / (4 * np.pi) == pytest.approx([share, 1 - share], abs=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_positive_xy_pushes_along_the_diagonal(dim):
    is_outward = reader(OUTWARD["double couple"][0][:dim, :dim])
    assert is_outward([(0.5, 0.5), (-0.5, -0.5), (0.5, -0.5), (-0.5, 0.5)]) == [1, 1, 0, 0]


def test_the_net_is_the_lower_hemisphere_and_a_map_shows_the_near_side():
    # Outward along ±(1, 0, 1): below towards −x, and above towards +x.
    tensor = np.array([[0.0, 0, 1], [0, 0, 0], [1, 0, 0]])
    assert reader(tensor)([(-0.6, 0), (0.6, 0)]) == [True, False]
    assert reader(tensor, "locations")([(-0.6, 0), (0.6, 0)]) == [False, True]
    # With x to the right and z up the eye is at −y, where xy > 0 needs x < 0.
    from_the_side = reader(OUTWARD["double couple"][0], "locations")
    assert from_the_side([(-0.6, 0), (0.6, 0)], panel=1) == [True, False]


def test_a_clvd_is_outward_about_its_axis():
    tensor = OUTWARD["CLVD"][0]
    assert reader(tensor)([(0, 0), (0.9, 0), (0, -0.9)]) == [True, False, False]
    outward, _ = glyphs.beachballs(Catalogue(one(tensor)), np.array([0]), np.ones(1))
    heights = abs(outward.cell_centers().points[:, 2] - 500 * made.SIDES[2])
    assert heights.min() == pytest.approx(3**-0.5, abs=0.02)
