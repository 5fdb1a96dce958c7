import made_up_catalogues as made
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mtinv_fx.analysis.source_types import hudson, principal_axes
from mtinv_fx.analysis.stress import invert_stress


def degrees(first, second):
    return np.degrees(np.arccos(abs(np.vecdot(first, second)).clip(max=1)))


def test_cracks_near_failure_give_their_stress_and_friction():
    axes = Rotation.from_rotvec([0.3, 0.9, -0.4]).as_matrix()
    found = invert_stress(*made.slipping(made.generator(), 200, axes, 0.7, near_failure=0.95))
    assert (degrees(found.axes, axes) < 2).all() and (found.axes_error < 10).all()
    assert found.shape_ratio == pytest.approx(0.7, abs=0.05)
    assert found.friction == pytest.approx(0.6, abs=0.11) and found.misfit < 10


@pytest.mark.slow
def test_the_stress_lies_within_its_errors_nine_times_in_ten():
    """Also on planes that are not near failure, and with two stresses equal."""
    random, hits = made.generator(), []
    for trial in range(100):
        axes = Rotation.random(rng=random).as_matrix()
        ratio = 1.0 if trial % 5 == 0 else random.uniform(0.1, 0.9)
        kind = {"near_failure": random.choice([0, 0.7, 0.9]), "noise": random.uniform(2, 10)}
        found = invert_stress(*made.slipping(random, random.integers(25, 150), axes, ratio, **kind))
        low, high = found.shape_ratio_interval
        hits.append([*(degrees(found.axes, axes) <= found.axes_error), low <= ratio <= high])
    assert (np.mean(hits, axis=0) >= 0.9).all(), np.mean(hits, axis=0)


def test_slip_on_one_plane_does_not_pass_its_pressure_axis_off_as_the_stress():
    turns = Rotation.from_rotvec(made.generator().normal(0, 4, (200, 3)), degrees=True)
    normal, slip = np.array([0.75**0.5, 0, 0.5]), np.array([0.5, 0, -(0.75**0.5)])
    assert "too alike" in invert_stress(turns.apply(normal), turns.apply(slip))


def test_random_mechanisms_and_few_give_none():
    frames = Rotation.random(100, rng=made.generator()).as_matrix()
    assert "no uniform stress" in invert_stress(frames[:, 0], frames[:, 1])
    assert "there are 3" in invert_stress(frames[:3, 0], frames[:3, 1])


def test_hudsons_landmarks():
    sources = {(1, 1, 1): (0, 1), (-1, 0, 1): (0, 0), (-1, -1, 2): (-1, 0), (-2, 1, 1): (1, 0)}
    sources |= {(1, 1, 3): (-4 / 9, 5 / 9), (0, 0, 1): (-2 / 3, 1 / 3), (-1, 1, 1): (4 / 3, 1 / 3)}
    assert hudson(np.array([*sources], float)) == pytest.approx(np.array([*sources.values()]))


def test_an_axis_turns_with_the_tensor_by_at_most_its_factor():
    tensor, slip = np.diag([2.0, 0.5, -1.0]), np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0.0]])
    axes, factors = principal_axes(np.array([tensor, tensor + 1e-3 * slip, np.diag([1, 1, 3.0])]))
    assert axes[0] == pytest.approx(np.array([[0, 0, -1], [1, 0, 0]]))
    error = np.degrees(1e-3 * np.linalg.norm(slip) / np.linalg.norm(tensor))
    assert degrees(axes[0, 1], axes[1, 1]) == pytest.approx(factors[0, 1] * error, rel=0.01)
    assert factors[2, 0] > 1e6  # an opening crack has no pressure axis
