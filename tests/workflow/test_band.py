"""The band of a case that states none, and advice for one that does."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt
from trials import assert_found, example, true_events, with_records

import mtinv_fx as mt
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.workflow.band import band_advice, choose_band, with_band

MACHINE = Machine(ranks=1, local_ranks=1, cores=1, memory=16e9)
BLOCK = replace(example("block2d"), inversion=mt.Inversion(events=3))
NAMES = [sensor.name for sensor in BLOCK.sensors]


def heard(passband, *, rate=5e6, noise=0.01, count=6, case=BLOCK):
    """Records of white waves that die away, through sensors with that `passband` in Hz."""
    rng, times = np.random.default_rng(0), np.arange(int(400e-6 * rate)) / rate
    sections = butter(6, passband, "bandpass", fs=rate, output="sos")
    envelope = (times > 100e-6) * np.exp(-(times - 100e-6) / 60e-6)
    records = []
    for number in range(count):
        waves = sosfilt(sections, envelope * rng.standard_normal((12, len(times))))
        waves += noise * waves.std() * rng.standard_normal(waves.shape)
        records.append(mt.Record.from_array(f"r{number}", waves, NAMES, rate=rate))
    return with_records(case, records)


@pytest.mark.parametrize("passband", [(30e3, 100e3), (120e3, 300e3)])
def test_the_band_is_the_sensors_passband(passband):
    (low, top), reason = choose_band(heard(passband), MACHINE)
    assert top == pytest.approx(passband[1], rel=0.15)
    assert 0.6 * passband[0] < low < 1.1 * passband[0]
    assert f"{low / 1e3:g} to {top / 1e3:g} kHz" in reason and "fade" in reason


def test_false_triggers_have_no_say():
    case, rng = heard((30e3, 100e3)), np.random.default_rng(1)
    spike = 1e3 * (np.arange(2000) == 600)
    false = [
        mt.Record.from_array(
            f"n{n}", rng.standard_normal((12, 2000)) + n % 2 * spike, NAMES, rate=5e6
        )
        for n in range(30)
    ]
    mixed = with_records(case, [*false, *case.waveforms.records])
    assert choose_band(mixed, MACHINE)[0] == choose_band(case, MACHINE)[0]
    with pytest.raises(mt.InputError, match="State a band"):
        choose_band(with_records(case, false[1::2]), MACHINE)


def test_without_records_a_band_is_asked_for():
    with pytest.raises(mt.InputError, match=r"no records.*\[inversion\]"):
        choose_band(with_records(BLOCK, []), MACHINE)


def test_each_limit_is_kept_and_named():
    wide = (30e3, 2e6)
    (_, top), reason = choose_band(heard(wide), MACHINE)
    assert 9 < top * 0.065 / 3000 < 13 and "wavelengths" in reason  # 65 mm is a typical path

    (_, top), reason = choose_band(heard((30e3, 290e3), rate=600e3), MACHINE)
    assert 200e3 < top <= 240e3 and "sampling rate" in reason

    sensors = [replace(sensor, diameter=0.016) for sensor in BLOCK.sensors]
    (_, top), reason = choose_band(heard(wide, case=replace(BLOCK, sensors=sensors)), MACHINE)
    assert 0.7 * 0.016 <= 3000 / top < 0.8 * 0.016 and "too wide" in reason

    (_, lower), reason = choose_band(heard(wide), replace(MACHINE, memory=0.42e9))
    assert lower < 9 * 3000 / 0.065 and "memory" in reason


@pytest.mark.slow
def test_the_chosen_band_finds_the_events_and_a_far_lower_one_is_advised_against():
    case = with_band(BLOCK, choose_band(BLOCK, MACHINE)[0])
    result = mt.invert(case)
    assert_found(result.events, true_events("block2d"))
    assert band_advice(case, MACHINE, result.records) is None

    case = with_band(BLOCK, (20e3, 70e3))
    assert "sharper places" in band_advice(case, MACHINE, mt.invert(case).records)


@pytest.mark.slow
def test_a_band_whose_top_the_model_misses_is_advised_against():
    case, rng = example("block2d"), np.random.default_rng(0)
    samples = np.array([each.samples for each in case.waveforms.records[0].read().traces.values()])
    hertz, spectra = np.fft.rfftfreq(4000, 2e-7), np.fft.rfft(samples, 4000)
    spectra[:, hertz > 150e3] *= rng.permutation([1, -1] * 6)[:, None]
    spoiled = mt.Record.from_array("r", np.fft.irfft(spectra)[:, :1000], NAMES, rate=5e6)
    case = with_records(case, [spoiled])
    assert "40 to 140 kHz" in band_advice(case, MACHINE, mt.invert(case).records)
