"""Clipped records: what is restored, and what is said to be left open."""

import numpy as np
import pytest
from closed_forms import relative_error
from scipy.linalg import cholesky_banded
from scipy.stats import truncnorm
from trials import assert_found, example, true_events, with_records

import mtinv_fx as mt
from mtinv_fx.inverse.signal.channels import clipped_sides
from mtinv_fx.inverse.signal.clipping import _beyond, _invert_banded, restored
from mtinv_fx.inverse.signal.spectra import to_spectra
from mtinv_fx.inverse.signal.window import choose_window, complex_frequencies


def clipped(record, overload):
    """With full scale that many times under the record's peak."""
    limit = max(abs(trace.samples).max() for trace in record.traces.values()) / overload
    traces = {
        name: mt.Trace(trace.samples.clip(-limit, limit), trace.start, trace.interval)
        for name, trace in record.traces.items()
    }
    return mt.Record(record.name, traces)


@pytest.mark.parametrize("lowest", [-0.3, -9.0])
def test_ringing_that_is_cut_off_on_one_side_or_both_comes_back(lowest):
    steps = np.arange(800)
    wave = (np.sin(steps / 4) + 0.5 * np.sin(steps / 2.7)) * np.exp(-(((steps - 300) / 120) ** 2))
    recorded = (wave + 1e-4 * np.random.default_rng(0).standard_normal(800)).clip(lowest, 0.3)
    sides = clipped_sides(recorded)
    assert np.array_equal(sides, 1.0 * (recorded == 0.3) - (recorded == lowest))
    values, _ = restored(recorded, sides, 16, np.ones((800, 1)))
    assert relative_error(recorded, wave) > 0.4
    assert relative_error(values, wave) < 0.01
    assert np.array_equal(values[sides == 0].round(12), recorded[sides == 0].round(12))


def test_the_pieces_agree_with_scipy():
    mean, variance = np.array([0.0, 3.0, -5.0]), np.array([1.0, 0.25, 4.0])
    exact = truncnorm((1 - mean) / variance**0.5, np.inf, mean, variance**0.5).stats()
    assert np.array(_beyond(mean, variance, np.ones(3))) == pytest.approx(np.array(exact))

    places = np.array([0, 1, 2, 4, 5, 11, 12, 14])
    matrix = np.append([3.0, -1.0, 0.4, 0.1], np.zeros(20))[abs(places[:, None] - places)]
    bands = np.array([np.pad(matrix.diagonal(k), (0, k)) for k in range(4)])
    _invert_banded(cholesky_banded(bands, lower=True), bands)
    assert bands[0] == pytest.approx(np.linalg.inv(matrix).diagonal())


@pytest.mark.parametrize("overload", [4, 8])
def test_the_stated_variance_is_the_error_that_is_left(overload):
    case, ratios = example("triaxial"), []
    omega = complex_frequencies(case, 120e-6)
    for source in case.waveforms.records[:6]:
        record = source.read()
        onset = choose_window(record, case, 120e-6).start - record.trigger
        fixed = with_records(case, [], window=(onset, onset + 120e-6))
        whole, cut = (
            to_spectra(each, fixed, omega, 120e-6, np.ones((len(omega), 16)))
            for each in (record, clipped(record, overload))
        )
        assert not whole.window.clipped and not cut.window.dropped
        delay = np.exp(-1j * omega * (cut.window.start - whole.window.start))[:, None]
        errors = (abs(cut.values * delay - whole.values) ** 2).sum(axis=0)
        named = cut.clipping.any(axis=0)
        ratios += list(errors[named] / (cut.clipping * abs(delay) ** 2).sum(axis=0)[named])
    assert 0.2 < np.median(ratios) < 2


@pytest.mark.slow
def test_overlapping_events_are_found_in_a_clipped_record_and_the_clipping_is_named():
    case = example("block2d")
    (result,) = mt.invert(
        with_records(case, [clipped(case.waveforms.records[0].read(), 4)])
    ).records
    assert_found(result.events, true_events("block2d"), millimetres=0.5, degrees=3)
    assert any("clipped" in text and "S07" in text for text in result.warnings)
