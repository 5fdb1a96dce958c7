"""The warning for a triggered record that holds more than its window."""

from dataclasses import replace

import numpy as np
import pytest
from streams import Recorder, block

from mtinv_fx.inverse.signal.window import choose_window, longest_duration


def warnings_of(recorder, times, sizes, level=0.01, channels=12):
    sources = recorder.draw(times, spread=1.0)
    sources = [
        replace(s, moment_tensor=k * s.moment_tensor) for s, k in zip(sources, sizes, strict=True)
    ]
    samples = recorder.waves(sources, 2.5e-3) + recorder.noise(2.5e-3, level)
    samples[:, 200] += 0.5 * recorder.unit_peak  # the trigger's own pick-up
    case = replace(recorder.case, sensors=recorder.case.sensors[:channels])
    window = choose_window(recorder.record(samples), case, longest_duration(case))
    return [text for text in window.warnings if "continuous = true" in text], window.start


@pytest.fixture(scope="module")
def recorder():
    return Recorder(block())


@pytest.mark.parametrize(("level", "channels"), [(0.0, 12), (0.01, 12), (0.2, 12), (0.01, 3)])
def test_an_events_own_ringing_raises_none(recorder, level, channels):
    assert not warnings_of(recorder, [400e-6, 430e-6], [1, 2], level, channels)[0]


def test_nor_does_a_body_that_never_stops_ringing():
    assert not warnings_of(Recorder(block(q=None), ringing=3e-3), [400e-6], [1])[0]


@pytest.mark.parametrize(("time", "size"), [(750e-6, 1), (1800e-6, 0.1), (100e-6, 0.1)])
def test_another_event_is_named_with_its_time(recorder, time, size):
    (text,), start = warnings_of(recorder, [400e-6, time], [1, size])
    offset, _, way = text.split("window, ")[1].split()[:3]
    offset = float(offset.replace(",", "")) * (1e-6 if way == "after" else -1e-6)
    assert np.isclose(start + offset, time, rtol=0, atol=40e-6)
