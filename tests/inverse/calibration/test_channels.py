"""Faults of single channels, in data that are made of known waves."""

import numpy as np
import pytest

from mtinv_fx.inverse.calibration.channels import (
    Recorded,
    changed_channels,
    dead_channels,
    swapped_channels,
)
from mtinv_fx.inverse.calibration.examples import ExampleFit

RNG = np.random.default_rng(0)
WAVES, NOISE = RNG.standard_normal((2, 24, 20, 10, 2)) @ [1, 1j]
RESPONSES = RNG.standard_normal((20, 10, 2)) @ [1, 1j] + 2


def table_of(data):
    noise = np.full(data.shape, 0.02)
    return Recorded(data + 0.1 * NOISE, noise, np.arange(24) % 4 == 2).table(WAVES)


def fits_of(data):
    ones, residuals = np.ones(20), data + 0.1 * NOISE - WAVES
    return [
        ExampleFit(waves=w, residual=r, freedoms=w[..., :0], signal=ones, unexplained=0.01 * ones)
        for w, r in zip(WAVES, residuals, strict=True)
    ]


@pytest.mark.parametrize("wiring", [{}, {2: 7, 7: 2}, {1: 4, 4: 5, 5: 1}])
def test_cables_are_traced_whatever_the_responses(wiring):
    order = [wiring.get(channel, channel) for channel in range(10)]
    assert swapped_channels(table_of(WAVES[..., order] * RESPONSES)) == wiring


def test_two_dead_channels_are_dead_and_not_swapped():
    data = WAVES * ~np.isin(np.arange(10), [3, 6])
    assert not swapped_channels(table_of(data))
    assert np.flatnonzero(dead_channels(fits_of(data))).tolist() == [3, 6]


@pytest.mark.parametrize("factor", [0.25, 0.0, 3.0])
def test_a_jump_of_one_channel_is_found_with_its_record_and_size(factor):
    data = WAVES.copy()
    data[15:, :, 4] *= factor
    (change,) = changed_channels(fits_of(data))
    assert (change.channel, change.first) == (4, 15)
    assert change.ratio == pytest.approx(factor, abs=0.1)


def test_a_change_of_all_channels_is_no_fault_of_one():
    data = WAVES.copy()
    data[15:] *= np.exp(0.6j * np.where(np.arange(10) % 2, 1, -1))
    assert not changed_channels(fits_of(data)) and not changed_channels(fits_of(WAVES))
