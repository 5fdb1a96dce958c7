"""The bundled triaxial test from raw recordings, in a lower band and with fewer records."""

from dataclasses import replace

import numpy as np
import pytest
from adversary import score, to_scale
from trials import example, whole_test_truth, with_records

import mtinv_fx as mt

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result():
    case = example("triaxial", band=(80e3, 250e3))
    records = list(case.waveforms.records)[::4]
    first = records[0].read()
    traces = {name: replace(trace, start=0.0) for name, trace in first.traces.items()}
    return mt.invert(with_records(case, [*records, mt.Record("untimed", traces)]))


@pytest.mark.parametrize("stage", "abc")
def test_events_are_right_at_every_stage_of_damage(result, stage):
    sources = whole_test_truth()[0]
    pairs = to_scale([(sources[r.name], r) for r in result.records if r.name[0] == stage])
    found = score(pairs, 8e-3)
    assert found.distance < 0.5e-3 and found.angle < 4
    assert found.reliable >= 0.85 and not found.wrong


def test_times_and_sizes_agree_across_the_catalogue(result):
    sources = whole_test_truth()[0]
    pairs = [(sources[r.name], r.events[0]) for r in result.records if r.events]
    assert np.std([event.origin_time - source.origin_time for source, event in pairs]) < 0.2e-6
    ratios = [event.scalar_moment / np.linalg.norm(source.strength) for source, event in pairs]
    assert np.std(np.log(ratios)) < 0.1


def test_the_moduli_and_the_reversed_sensor_are_found(result):
    for found, true in zip(result.materials, whole_test_truth()[1], strict=True):
        for key in ("c11", "c33", "c44", "c66"):
            assert getattr(found, key) == pytest.approx(true[key], rel=0.02)
    assert [sensor.name for sensor in result.sensors if sensor.polarity < 0] == ["S05"]


def test_a_record_with_no_time_fails_alone(result):
    assert [r.name for r in result.records if r.error] == ["untimed"]
    assert "no usable time" in result.records[-1].error
