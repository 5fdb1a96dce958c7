"""The search from coarse to fine, forced on a small case by shrinking its tables."""

from dataclasses import replace

import numpy as np
import pytest
from trials import assert_found, example, true_events, with_records

import mtinv_fx as mt
from mtinv_fx.inverse.locate import ladder


@pytest.fixture
def small_tables(monkeypatch):
    monkeypatch.setattr(ladder, "_WHOLE_BAND", 0)
    monkeypatch.setattr(ladder, "_COARSE", 3e5)


def test_tables_stay_small_however_wide_the_band():
    region, frequencies = np.array([[0, 0, 0], [0.05, 0.05, 0.1]]), np.linspace(8e4, 1e6, 48)
    rungs = ladder.rungs(region, 3e-3, frequencies, 16 * 6)
    assert rungs[0][0][0] == 0 and rungs[1][0][0] > rungs[0][0][-1]
    assert 8 * sum(entries for _, entries in rungs) < 0.5e9


def test_starting_low_skips_no_cycle(small_tables):
    assert_found(mt.invert(example("block2d")).events, true_events("block2d"))


def test_an_event_that_is_clear_only_in_the_upper_band_is_found(small_tables):
    case, (source, *_) = example("block2d", events=1), true_events("block2d")
    record = mt.simulate(case, [replace(source, origin_time=120e-6)], rate=5e6, noise=0.01)
    samples = np.array([trace.samples for trace in record.traces.values()])
    spectra = np.fft.rfft(np.random.default_rng(0).standard_normal(samples.shape))
    spectra[:, np.fft.rfftfreq(samples.shape[1], 2e-7) > 90e3] = 0
    rumble = np.fft.irfft(spectra, samples.shape[1])
    samples += 3 * samples.std() * rumble / rumble.std()
    noisy = mt.Record.from_array("rumble", samples, list(record.traces), rate=5e6)
    (event,) = mt.invert(with_records(case, [noisy])).events
    assert np.linalg.norm(event.position - source.position) < 1e-3
    assert mt.tensor_angle(event.moment_tensor, source.moment_tensor) < 10
