"""Slips at the rig, on a simulated plate. `benchmarks/slips.py` has them all, in 3D."""

from dataclasses import replace

import numpy as np
import pytest
import slips
from adversary import Adversary, Condition, score, to_scale
from trials import made_up_case

import mtinv_fx as mt


@pytest.fixture(scope="module")
def adversary():
    """Its sensors are on the two long sides, so that their heights can all be wrong."""
    case = made_up_case(mt.Rectangle((0.05, 0.09)), 10, (40e3, 200e3))
    places = [(0.05 * (n % 2), 0.012 + 0.0068 * n + 0.002 * np.sin(n)) for n in range(10)]
    sensors = [replace(s, position=p) for s, p in zip(case.sensors, places, strict=True)]
    return Adversary(replace(case, sensors=sensors))


@pytest.fixture(scope="module")
def test(adversary):
    return adversary.rig(Condition(places=0.01, noise=(0.02, 0.1), learn=True), 1, 16)


def scored(result, test, adversary):
    found = {record.name: record for record in result.records}
    records = [found[record.name] for record in test[0].waveforms.records]
    false = [record for record in result.records if "burst" in record.name]
    assert sum(not record.set_aside for record in false) <= len(false) / 10
    assert not any(event.place_is_reliable for record in false for event in record.events)
    return score(to_scale(list(zip(test[1], records, strict=True))), adversary.wavelength)


def slow(slip, name):
    return pytest.param(slip, id=name, marks=pytest.mark.slow)


def test_an_unspoiled_test_raises_no_alarm(test, adversary):
    result = mt.invert(test[0])
    assert not slips.alarms(result) and scored(result, test, adversary).reliable == 1


def test_swapped_sensors_are_reported_where_they_are(test, adversary):
    slip, stated = slips.swapped("S04", "S09"), test[0].sensors
    result = mt.invert(slip.spoil(test[0]))
    assert slip.is_named(result) and scored(result, test, adversary).reliable == 1
    assert [sensor.name for sensor in result.sensors] == [sensor.name for sensor in stated]
    assert result.sensors[3].position == pytest.approx(stated[8].position)
    assert result.sensors[3].stated_position == stated[3].position


@pytest.mark.parametrize(
    "slip",
    [
        slow(slips.loose("S05", 0.25), "loose"),
        slow(slips.misplaced("S03", 0.012), "misplaced"),
        slow(slips.no_learning(), "learn"),
        slow(replace(slips.too_high(0.006), words=("y is counted", "too high")), "too high"),
        slow(slips.other_height(0.004), "height"),
        slow(slips.other_rate(0.8), "rate"),
        slow(slips.bursts(0.7), "bursts"),
    ],
)
def test_a_slip_is_named_and_mended(test, adversary, slip):
    result = mt.invert(slip.spoil(test[0]))
    found = scored(result, test, adversary)
    assert slip.is_named(result), result.warnings
    assert (
        found.reliable >= 0.8 and not found.wrong and found.distance < 0.03 * adversary.wavelength
    )
