"""block2d in the layouts of several instruments, as a new user would name them."""

from dataclasses import replace

import numpy as np
import pytest
from trials import assert_found, example, true_events, with_records

import mtinv_fx as mt

TRUTH = true_events("block2d")
IN_VOLTS = ("aewin", "mistras_no_gain", "mistras_status_byte", "picoscope", "rigol")


def test_every_folder_is_tried(shared_data):
    assert {path.name for path in (shared_data / "awkward").iterdir()} == {"labview", *IN_VOLTS}


def test_labviews_unit_gives_the_true_moments(shared_data):
    result = mt.invert(mt.load_case(shared_data / "awkward" / "labview" / "case.toml"))
    assert result.calibrated
    assert_found(result.events, TRUTH)
    assert [e.scalar_moment for e in result.events] == pytest.approx([12, 7, 9], rel=0.01)


@pytest.mark.parametrize("name", IN_VOLTS)
def test_volts_give_the_three_events_with_relative_moments(name, shared_data):
    result = mt.invert(mt.load_case(shared_data / "awkward" / name / "case.toml"))
    assert not result.calibrated
    first = result.events[0]
    delay, scale = first.origin_time - TRUTH[0].origin_time, first.scalar_moment / 12
    assert_found(result.events, TRUTH, delay=delay, scale=scale)
    assert any("0 dB" in text for text in result.records[0].warnings) == (name == "mistras_no_gain")


def test_a_scopes_blank_first_rows_are_no_fault():
    case = example("block2d")
    traces = {
        name: replace(t, samples=np.r_[np.nan, np.nan, t.samples[2:]])
        for name, t in case.waveforms.records[0].read().traces.items()
    }
    assert_found(mt.invert(with_records(case, [mt.Record("blank", traces)])).events, TRUTH)
