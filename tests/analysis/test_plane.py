import json

import made_up_catalogues as made
import numpy as np
import pytest

from mtinv_fx.analysis.plane import fit_plane


def fit(places, random, *, error=2e-4, times=None, body=made.CORE):
    covariances = np.tile(error**2 * np.eye(places.shape[1]), (len(places), 1, 1))
    outcome = fit_plane(places + random.normal(0, error, places.shape), covariances, times, body)
    return outcome if isinstance(outcome, str) else outcome[0]


def degrees(first, second):
    return np.degrees(np.arccos(min(abs(first @ second), 1.0)))


def test_the_faulting_test_has_its_plane_at_the_end_and_none_at_the_start(shared_data):
    truth, random = json.loads((shared_data / "faulting/truth.json").read_text()), made.generator()

    def stage(letter):
        records = (each for name, each in truth["records"].items() if name[0] == letter)
        places = np.array([record["events"][0]["position"] for record in records])
        return fit(places[random.random(60) < 0.85], random, error=3e-4)

    for _ in range(4):
        assert degrees(stage("c").normal, np.array(truth["fault"]["normal"])) < 3
        assert "chance" in stage("a")


def test_normal_place_and_thickness_scatter_as_their_errors_say():
    random, scores = made.generator(), []
    for _ in range(25):
        places = np.vstack([made.on_fault(random, 50, spread=8e-4), made.in_core(random, 50)])
        plane = fit(places, random, error=5e-4)
        scores.append(
            [
                degrees(plane.normal, made.NORMAL) / plane.normal_std,
                (plane.point - made.CENTRE) @ made.NORMAL / plane.point_std,
                (plane.thickness - 3.92 * 8e-4) / plane.thickness_std,
            ]
        )
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 1], abs=0.4)
    assert (plane.strike, plane.dip) == pytest.approx((45, 58), abs=3)


@pytest.mark.parametrize("count", [12, 60, 1000])
@pytest.mark.parametrize("sides", [(5, 5, 10), (1, 1, 20), (2, 2, 2)], ids=str)
def test_a_cloud_a_line_and_a_cluster_among_strays_are_no_plane(count, sides):
    random = made.generator(count)
    places = made.CENTRE + 1e-3 * random.normal(size=(count, 3)) * sides
    assert "chance" in fit(np.vstack([places, made.in_core(random, count // 2)]), random)


def test_a_flat_specimen_or_a_flat_search_is_no_fault():
    random = made.generator()
    places, plate = made.in_core(random, 200) * [1, 1, 0.02], made.CORE * [1, 1, 0.02]
    assert "flat specimen" in fit(places, random, error=1e-5, body=plate)
    assert "share a coordinate" in fit(places * [1, 1, 0], random, error=0.0)


def test_a_fault_that_grows_from_one_end_in_2d():
    random, times = made.generator(), np.linspace(0, 10, 300)
    along = np.array([0.6, 0.8])
    places = np.outer(0.005 * times, along)
    plane = fit(places, random, times=times, body=made.CORE[:, 1:])
    assert degrees(plane.normal, np.array([0.8, -0.6])) < 0.2 and plane.dip is None
    assert plane.velocity == pytest.approx(0.005 * along, rel=0.01)
    # An even line of length L has a standard deviation of L / √12.
    lengths = [stage.length / (0.005 * stage.time) for stage in plane.growth[2:]]
    assert lengths == pytest.approx([4 / 12**0.5] * 8, rel=0.03)


def test_the_area_is_that_of_the_cut_through_the_core():
    random = made.generator()
    plane = fit(made.on_fault(random, 2000), random, times=random.random(2000))
    last = plane.growth[-1]
    assert last.area == pytest.approx(np.pi * made.RADIUS**2 / made.NORMAL[2], rel=0.04)
    assert last.width == pytest.approx(2 * made.RADIUS, rel=0.04)
