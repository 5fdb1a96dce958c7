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


def misses(found):
    """The distances (n,) in mm from the published places, and which places are reliable."""
    distances = [1e3 * np.linalg.norm(event.position - place) for event, place, _ in found]
    return np.array(distances), np.array([event.place_is_reliable for event, *_ in found])


@pytest.mark.slow
@pytest.mark.parametrize("learn", [True, False])
def test_lead_breaks_on_a_plate(shared_data, learn):
    """A skipped cycle would move one by 10 mm or more. The sensors differ in phase."""
    found = inverted(shared_data / "plate", learn=learn)
    distances, reliable = misses(found)
    assert distances[reliable].max(initial=0.0) < 6
    if learn:
        assert (distances < 6).sum() >= 17
        assert sum(event.reliable for event, *_ in found) >= 12


@pytest.mark.slow
def test_ball_drops_push_down_where_they_fell(shared_data):
    """The published places are from picks, and some 3 mm from the nominal ones."""
    found = inverted(shared_data / "ball_drop")
    assert all(event.reliable and event.impulse[2] > 0 for event, *_ in found)  # z points down
    assert misses(found)[0].max() < 3


@pytest.mark.slow
def test_slip_in_a_band_that_hardly_shows_it_gives_no_confident_miss(shared_data):
    found = inverted(shared_data / "fault_slip")
    distances, reliable = misses(found)
    assert (distances < 15).sum() >= 5 and distances[reliable].max(initial=0.0) < 15
    assert all(mt.tensor_angle(e.moment_tensor, SLIP) < 35 for e, *_ in found if e.reliable)


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["high_band.toml", "wide_band.toml"])
def test_slip_is_on_its_patch_and_along_the_fault(shared_data, name):
    """The patch is 4 mm in radius. The published moments are static, so larger than the band's."""
    found = inverted(shared_data / "fault_slip", name)
    distances, reliable = misses(found)
    assert distances.max() < 8.5 and reliable.sum() >= 6
    for event, _, row in found:
        assert mt.tensor_angle(event.moment_tensor, SLIP) < 35
        assert 0.3 < event.band_moment / float(row["scalar_moment_Nm"]) < 1
