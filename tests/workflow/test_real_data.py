"""Real recordings, whose sources are in docs/validation.md. Their places are only roughly known."""

from dataclasses import replace

import numpy as np
import pytest
from trials import published

import mtinv_fx as mt

SLIP = np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])


def inverted(folder, name="case.toml", **changes):
    """For each record with a published place: its event, that place, and the published row."""
    known, case = published(folder), replace(mt.load_case(folder / name), **changes)
    records = [record for record in mt.invert(case).records if record.name in known]
    assert len(records) == len(known)
    return [(record.events[0], *known[record.name]) for record in records]


def assert_no_confident_miss(found, doubt):
    """A reliable event is within four of its bars, and the `doubt` of the published place."""
    for event, place, _ in found:
        if event.reliable:
            assert (abs(event.position - place) <= 4 * event.position_std + doubt).all()


@pytest.mark.slow
def test_lead_breaks_on_a_plate_with_learned_sensors(shared_data):
    """A skipped cycle would move one by 10 mm or more."""
    found = inverted(shared_data / "plate")
    misses = np.array([np.linalg.norm(event.position - place) for event, place, _ in found])
    reliable = np.array([event.reliable for event, *_ in found])
    assert (misses < 6e-3).sum() >= 17
    assert reliable.sum() >= 12 and misses[reliable].max() < 10e-3
    assert_no_confident_miss(found, 2e-3)


@pytest.mark.slow
def test_unknown_sensors_on_the_plate_give_no_confident_miss(shared_data):
    assert_no_confident_miss(inverted(shared_data / "plate", learn=False), 2e-3)


@pytest.mark.slow
def test_ball_drops_push_down_where_they_fell(shared_data):
    """The published places are from picks, and some 3 mm from the nominal ones."""
    found = inverted(shared_data / "ball_drop")
    assert all(event.reliable and event.impulse[2] > 0 for event, *_ in found)  # z points down
    assert_no_confident_miss(found, 3e-3)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("case.toml", marks=pytest.mark.slow),
        pytest.param("high_band.toml", marks=pytest.mark.real_data),
    ],
)
def test_slip_that_is_not_doubted_is_on_its_patch_and_along_the_fault(shared_data, name):
    """The patch is 4 mm in radius. Five sensors leave most mechanisms too loose to be reliable, so
    an event with that doubt alone is held to its bars too."""
    found = inverted(shared_data / "fault_slip", name)
    if name == "high_band.toml":
        assert any(event.reliable for event, *_ in found)
    held = [
        (replace(event, reliable=True), place, row)
        for event, place, row in found
        if all("mechanism is uncertain" in text or "size" in text for text in event.warnings)
    ]
    assert held
    assert_no_confident_miss(held, 4e-3)
    for event, _, row in held:
        assert mt.tensor_angle(event.moment_tensor, SLIP) < 4 * event.angle_std
        miss = abs(event.scalar_moment - float(row["scalar_moment_Nm"]))
        assert miss < 2 * event.moment_tensor_std[0, 2] or not event.static_is_resolved
