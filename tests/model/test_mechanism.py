import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.imaging import beachball
from obspy.imaging.scripts import mopad

import mtinv_fx as mt
from mtinv_fx.model.cracks import cavitation, crack, mode_one, mode_two
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material
from mtinv_fx.model.mechanism import decompose
from mtinv_fx.model.tensors import component_names, to_matrix

LAMBDA, MU = 31e9, 24e9
ROCK = Material.from_lame(density=2700, lame_lambda=LAMBDA, lame_mu=MU)
POISSON_SOLID = Material.from_lame(density=2700, lame_lambda=MU, lame_mu=MU)
SHALE = Material(density=2400, vp=3000, vs=1600, epsilon=0.4, delta=0.1, gamma=0.5, axis=(1, 2, 0))
# Rows are the other frame's axes in ours, where x is east, y north and z up.
UP_SOUTH_EAST = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])
NORTH_EAST_DOWN = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def random_tensors(count=40):
    return to_matrix(np.random.default_rng(1).normal(size=(count, 6)))


def six_numbers(tensor, frame):
    return (frame @ tensor @ frame.T)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].tolist()


def has_plane(mechanism, angles, tolerance):
    found = np.array([(plane.strike, plane.dip, plane.rake) for plane in mechanism.nodal_planes])
    return abs((found - angles + 180) % 360 - 180).max(axis=1).min() < tolerance


@pytest.mark.parametrize(
    ("values", "shares", "lune", "crack_class"),
    [
        ((1, 1, 1), (1, 0, 0), (0, 90), "tensile"),
        ((-1, -1, -1), (-1, 0, 0), (0, -90), "closing"),
        ((1, 0, -1), (0, 0, 1), (0, 0), "shear"),
        ((2, -1, -1), (0, 1, 0), (-30, 0), "tensile"),
        ((3, 1, 1), (5 / 9, 4 / 9, 0), (-30, 60.5038), "tensile"),
        ((-3, -1, -1), (-5 / 9, -4 / 9, 0), (30, -60.5038), "closing"),
    ],
)
def test_elementary_sources(values, shares, lune, crack_class):
    found = decompose(np.diag(values), POISSON_SOLID)
    assert (found.iso, found.clvd, found.dc) == pytest.approx(shares)
    assert found.lune == pytest.approx(lune, abs=1e-4)
    assert found.crack_class == crack_class
    assert (found.nodal_planes == ()) == (len(set(values)) == 1)
    assert (found.normal is None) == (values in [(1, 1, 1), (-1, -1, -1), (2, -1, -1)])


@pytest.mark.parametrize(
    ("x", "y", "opening", "closing"),
    [
        (0.61, 0.2, "shear", "shear"),
        (0.59, 0.3, "mixed", "mixed"),
        (0.41, 0.1, "mixed", "mixed"),
        (0.39, 0.3, "tensile", "closing"),
    ],
)
def test_ohtsus_parts_are_recovered(x, y, opening, closing):
    tensor = x * np.diag([1, 0, -1]) + y * np.diag([1, -0.5, -0.5]) + (1 - x - y) * np.eye(3)
    for sign, crack_class in ((1, opening), (-1, closing)):
        found = decompose(sign * tensor, ROCK)
        assert (found.shear_share, found.clvd) == pytest.approx((x, sign * y))
        assert found.crack_class == crack_class


def test_the_shear_share_is_ohtsus_wherever_his_equations_give_a_share():
    assert decompose(np.diag([1, 0.8, 0]), ROCK).shear_share == pytest.approx(0.8)
    parts = np.array([[1, 0, -1], [1, -0.5, -0.5], [1, 1, 1]]).T
    compared = 0
    for tensor in random_tensors(200):
        values, share = np.linalg.eigvalsh(tensor)[::-1], decompose(tensor, ROCK).shear_share
        x = np.linalg.solve(parts, values / values[0])[0]
        assert 0 <= share <= 1 and decompose(-tensor, ROCK).shear_share == pytest.approx(share)
        if values[0] > 0 and x <= 1:
            assert share == pytest.approx(x)
            compared += 1
    assert compared > 80


@pytest.mark.parametrize("values", [(1, 1, -1.9), (1, 0.8, 0), (1, 1, 0), (1, 1, -2), (1, 1, 1)])
def test_what_is_no_single_crack_has_no_angle_and_no_normal(values):
    for sign in (1, -1):
        found = decompose(sign * np.diag(values), ROCK)
        assert found.opening_angle is found.normal is found.slip is None
        assert found.crack_misfit > 20 and 0 <= found.shear_share <= 1


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("material", [ROCK, SHALE, Material(density=1200, vp=2000, vs=400)])
def test_class_and_angle_agree(material, dim):
    opposite = {"tensile": "closing", "closing": "tensile"}
    angles = {name: [] for name in ("shear", "mixed", "tensile", "closing")}
    potencies = random_tensors(300)[:, :dim, :dim]
    for tensor in np.tensordot(potencies, material.elasticity[:dim, :dim, :dim, :dim]):
        found, negated = decompose(tensor, material), decompose(-tensor, material)
        assert negated.crack_class == opposite.get(found.crack_class, found.crack_class)
        if found.opening_angle is not None:
            angles[found.crack_class].append(found.opening_angle)
    assert min(angles["tensile"]) > 0 > max(angles["closing"])
    assert max(np.abs(angles["shear"])) < 35


@pytest.mark.parametrize(("degrees", "is_crack"), [(0, True), (9.9, True), (10.1, False)])
def test_a_single_crack_is_one_within_ten_degrees(degrees, is_crack):
    beyond = np.tan(np.radians(degrees))
    for potency in ([0.8, beyond, -0.6], [-1, -beyond * 0.6, -beyond * 0.8], [1, beyond]):
        tensor = LAMBDA * sum(potency) * np.eye(len(potency)) + 2 * MU * np.diag(potency)
        found = decompose(tensor, ROCK)
        assert found.crack_misfit == pytest.approx(degrees, abs=1e-9)
        assert (found.opening_angle is not None) == is_crack


def test_cracks_measured_to_four_degrees_keep_their_angle():
    for error, angle in zip(
        random_tensors(90), np.radians([0, 30, 90, -90, -10] * 18), strict=True
    ):
        tensor = crack(ROCK, normal=(0, 0, 1), slip=(np.cos(angle), 0, np.sin(angle)))
        error *= np.radians(4) / np.linalg.norm(error)
        found = decompose(tensor / np.linalg.norm(tensor) + error, ROCK)
        assert np.sin(np.radians(found.opening_angle)) == pytest.approx(np.sin(angle), abs=0.4)


def test_the_manuals_example_and_the_first_releases_imports(capsys):
    page = (Path(__file__).parents[2] / "docs" / "mechanisms.md").read_text()
    exec(page.split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out == "shear\n"
    assert (mt.crack, mt.Material, mt.decompose) == (crack, Material, decompose)


def test_shares_agree_with_mopad():
    for tensor in random_tensors():
        found = decompose(tensor, ROCK)
        theirs = mopad.MomentTensor(six_numbers(tensor, NORTH_EAST_DOWN))
        # MoPaD truncates to whole percentages.
        assert 100 * abs(found.iso) == pytest.approx(theirs.get_iso_percentage(), abs=1)
        assert 100 * found.dc == pytest.approx(theirs.get_DC_percentage(), abs=1.5)
        assert abs(found.iso) + abs(found.clvd) + found.dc == pytest.approx(1)


def test_nodal_planes_agree_with_obspy():
    for tensor in random_tensors():
        plane = beachball.mt2plane(beachball.MomentTensor(*six_numbers(tensor, UP_SOUTH_EAST), 0))
        angles = (plane.strike, plane.dip, plane.rake)
        found = decompose(tensor, ROCK)
        assert has_plane(found, angles, 1e-3)
        assert has_plane(found, beachball.aux_plane(*angles), 1e-3)


def test_published_global_cmt_solution():
    # ObsPy ships this catalogue entry: the earthquake of 9 April 2006 off northern Chile.
    path = files("obspy") / "io/ndk/tests/data/C200604092050A.ndk"
    event = obspy.read_events(str(path))[0]
    published = event.focal_mechanisms[0]
    m = published.moment_tensor.tensor
    turned = to_matrix([m.m_rr, m.m_tt, m.m_pp, m.m_tp, m.m_rp, m.m_rt])
    found = decompose(UP_SOUTH_EAST.T @ turned @ UP_SOUTH_EAST, ROCK)
    for plane in (published.nodal_planes.nodal_plane_1, published.nodal_planes.nodal_plane_2):
        assert has_plane(found, (plane.strike, plane.dip, plane.rake), 0.6)
    assert found.magnitude == pytest.approx(event.preferred_magnitude().mag, abs=0.006)


@pytest.mark.parametrize("pair", [(0, 1), (0, 2), (1, 2)])
def test_planes_along_the_axes_rebuild_the_tensor(pair):
    tensor = np.zeros((3, 3))
    tensor[pair] = tensor[pair[::-1]] = 1
    for plane in decompose(tensor, ROCK).nodal_planes:
        assert crack(ROCK, normal=plane.normal, slip=plane.slip) / MU == pytest.approx(tensor)
        xx, yy, zz, xy, xz, yz = mopad.strikediprake_2_moments(plane.strike, plane.dip, plane.rake)
        rebuilt = NORTH_EAST_DOWN.T @ to_matrix([xx, yy, zz, yz, xz, xy]) @ NORTH_EAST_DOWN
        assert rebuilt == pytest.approx(tensor, abs=1e-9)


@pytest.mark.parametrize("material", [ROCK, SHALE])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_crack_gives_back_its_normal_and_slip(material, dim):
    directions = np.random.default_rng(2).normal(size=(30, 2, dim))
    for normal, slip in directions / np.linalg.norm(directions, axis=-1, keepdims=True):
        found = decompose(crack(material, normal=normal, slip=1e-12 * slip), material)
        dyad, expected = np.outer(found.normal, found.slip), np.outer(normal, slip)
        assert dyad + dyad.T == pytest.approx(expected + expected.T, abs=1e-9)
        assert np.sin(np.radians(found.opening_angle)) == pytest.approx(normal @ slip)


def test_slip_in_an_anisotropic_rock_is_shear():
    found = decompose(crack(SHALE, normal=(1, 0, 1), slip=(1, 1, -1)), SHALE)
    assert found.dc < 0.9
    assert found.shear_share == pytest.approx(1)


def test_magnitude_needs_calibration_and_three_dimensions():
    tensor = 10**-1.4 * np.diag([1, 0, -1])
    assert decompose(tensor, ROCK).magnitude == pytest.approx(-7)
    assert decompose(tensor, ROCK, calibrated=False).magnitude is None
    assert decompose(np.eye(2), ROCK).magnitude is None


def test_builders_follow_the_papers_formulas():
    gamma, theta = 0.05 + 0.03j, np.radians(20)
    eta, across = np.array([np.cos(theta), np.sin(theta)]), [-np.sin(theta), np.cos(theta)]
    opening = 2 * MU * np.outer(eta, eta) + LAMBDA * np.eye(2)
    sliding = MU * (np.outer(across, eta) + np.outer(eta, across))
    assert cavitation(ROCK, amplitude=gamma) == pytest.approx(2 * gamma * (MU + LAMBDA) * np.eye(2))
    assert mode_one(ROCK, angle=20, amplitude=gamma) == pytest.approx(gamma * opening)
    assert mode_two(ROCK, angle=20, amplitude=gamma) == pytest.approx(gamma * sliding)


@pytest.mark.parametrize("material", [ROCK, SHALE])
@pytest.mark.parametrize("angle", [0, 15, 45, 90, 160])
def test_plane_sources_give_back_their_type_and_angle(material, angle):
    for tensor, source_type, crack_class, crack_angle in (
        (mode_one(material, angle=angle), "mode_one", "tensile", angle),
        (mode_one(material, angle=angle, amplitude=-2), "mode_one", "closing", angle),
        (mode_two(material, angle=angle), "mode_two", "shear", angle),
        (mode_two(material, angle=angle, amplitude=-2), "mode_two", "shear", (angle + 90) % 180),
        (cavitation(material), "cavitation", "tensile", None),
        (cavitation(material, amplitude=-2), "cavitation", "closing", None),
    ):
        found = decompose(tensor, material)
        assert (found.source_type, found.crack_class) == (source_type, crack_class)
        assert found.crack_angle == pytest.approx(crack_angle, abs=1e-6)


def test_plane_shear_share_is_that_of_the_same_crack_in_space():
    flat = decompose(crack(ROCK, normal=(1, 0), slip=(1, 3)), ROCK)
    solid = decompose(crack(ROCK, normal=(1, 0, 0), slip=(1, 3, 0)), ROCK)
    assert flat.shear_share == pytest.approx(solid.dc)


def test_bundled_events_are_recognised():
    def mechanisms(name, dim):
        truth = json.loads((files("mtinv_fx") / "examples" / name / "truth.json").read_text())
        for event in truth["events"]:
            components = [event["moment_tensor"][key] for key in component_names(dim)]
            yield decompose(to_matrix(components), POISSON_SOLID)

    flat = list(mechanisms("block2d", 2))
    assert [each.source_type for each in flat] == ["mode_one", "mode_two", "cavitation"]
    assert [each.crack_angle for each in flat] == pytest.approx([20, 15, None], abs=1e-3)
    assert [each.crack_class for each in mechanisms("cylinder", 3)] == ["shear", "tensile"]


@pytest.mark.parametrize(
    "tensor",
    [np.zeros((3, 3)), np.full((2, 2), np.nan), np.ones(6), 1j * np.eye(2), [[0, 1], [0, 0]]],
)
def test_bad_tensors_are_refused(tensor):
    with pytest.raises(InputError, match="moment tensor must"):
        decompose(tensor, ROCK)
