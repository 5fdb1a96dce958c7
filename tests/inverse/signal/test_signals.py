"""From traces to spectra: screening, the onset, noise, ringing, responses and the pulse."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from scipy.signal import butter, lfilter, sosfilt
from scipy.special import erf
from trials import example

import mtinv_fx as mt
from mtinv_fx.inverse.assess.pulse import fit_pulse
from mtinv_fx.inverse.signal.channels import fault_of
from mtinv_fx.inverse.signal.noise import fit_noise
from mtinv_fx.inverse.signal.picks import filtered
from mtinv_fx.inverse.signal.spectra import sensor_transfer, to_spectra

OMEGA = 2 * np.pi * np.linspace(40e3, 200e3, 30) - 28e3j
CASE = example("block2d")
ARRIVAL, WIDTH = 60e-6, 2e-6


def spectra_of(signal, *, interval=2e-7, starts=(0.0,) * 12, case=CASE):
    """`signal` maps the channel's number and its times to samples."""
    traces = {}
    for number, (sensor, start) in enumerate(zip(CASE.sensors, starts, strict=True)):
        times = start + interval * np.arange(round(300e-6 / interval))
        traces[sensor.name] = mt.Trace(signal(number, times), start, interval)
    return to_spectra(mt.Record("r", traces), case, OMEGA, 180e-6, np.ones((30, 12)))


def pulse(times):
    return np.exp(-(((times - ARRIVAL) / WIDTH) ** 2))


def exact(spectra):
    delay = ARRIVAL - spectra.window.start
    values = WIDTH * np.sqrt(np.pi) * np.exp(-1j * OMEGA * delay - (OMEGA * WIDTH / 2) ** 2)
    return np.repeat(values[:, None], 12, axis=1)


@pytest.mark.parametrize("interval", [1e-7, 2e-7, 1e-6])
def test_spectra_match_the_closed_form_on_any_clock(interval):
    starts = np.random.default_rng(0).uniform(-5e-6, 5e-6, 12)
    spectra = spectra_of(lambda _, t: 3.0 + pulse(t), interval=interval, starts=starts)
    assert relative_error(spectra.values, exact(spectra)) < 1e-3
    assert ARRIVAL - 15e-6 < spectra.window.start < ARRIVAL - 2.5 * WIDTH


@pytest.mark.parametrize("lead", [5.5e-6, 8e-6, 40e-6])
def test_a_lasting_displacement_counts_from_its_level_before_the_event(lead):
    case = replace(CASE, waveforms=replace(CASE.waveforms, quantity="displacement"))
    spectra = spectra_of(
        lambda _, t: 3.0 + np.sqrt(np.pi) / 2 * WIDTH * erf((t - ARRIVAL) / WIDTH),
        starts=(ARRIVAL - lead,) * 12,
        case=case,
    )
    assert relative_error(1j * OMEGA[:, None] * spectra.values, exact(spectra)) < 2e-3


def test_waves_that_no_single_swing_betrays_still_get_their_window():
    rng = np.random.default_rng(0)

    def signal(number, times):
        late = np.maximum(times - 150e-6, 0)
        waves = np.sin(2 * np.pi * (110e3 + 5e3 * number) * late) * np.exp(-late / 50e-6)
        return waves + rng.standard_normal(len(times))

    assert all(100e-6 < spectra_of(signal).window.start < 150e-6 for _ in range(10))


def test_the_compiled_filter_is_scipys():
    samples = np.random.default_rng(0).standard_normal(500)
    sections = [butter(2, 0.02, "highpass", output="sos"), butter(2, 0.3, output="sos")]
    expected = sosfilt(np.vstack(sections), samples - samples[:24].mean())
    assert filtered(samples, mt.Trace(samples, 0, 1.0), 0.01, 0.15) == pytest.approx(expected)


def test_ringing_from_before_the_event_is_taken_out():
    rng = np.random.default_rng(0)

    def signal(number, times):
        ringing = 0.5 * np.sin(2 * np.pi * 33e3 * times + number)
        return pulse(times) + ringing + 1e-4 * rng.standard_normal(len(times))

    spectra = spectra_of(signal)
    assert relative_error(spectra.values, exact(spectra)) < 0.05


def test_the_stated_noise_is_the_scatter_and_a_noisy_channel_weighs_less():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(15):
        spectra = spectra_of(
            lambda n, t: pulse(t) + (0.1 if n == 4 else 0.01) * rng.standard_normal(len(t))
        )
        ratios.append(abs(spectra.values - exact(spectra)) ** 2 / spectra.noise)
        assert spectra.weights[-1, 4] < 0.5 * spectra.weights[-1, 3]
    assert np.mean(ratios) == pytest.approx(1, abs=0.25)


def test_ringing_that_fills_the_record_is_not_taken_for_noise_under_a_hum():
    rng, times = np.random.default_rng(0), 2e-7 * np.arange(1500)
    ringing = lfilter([0.02], [1, -1.9, 0.925], rng.standard_normal((13, len(times))))
    background = 0.3 * (rng.standard_normal(len(times)) + rng.standard_normal((12, len(times))))
    short = background + 2 * pulse(times)
    quiet = spectra_of(lambda n, _: short[n])
    loud = spectra_of(lambda n, _: short[n] + ringing[n + 1] * (times > ARRIVAL))
    assert loud.shared is not None
    assert loud.noise.mean() < 3 * quiet.noise.mean()


@pytest.mark.parametrize("level", [0.0, 0.03])
@pytest.mark.parametrize("patterns", [1, 3])
@pytest.mark.parametrize("lead", [5e-6, 20e-6])
def test_undamped_waves_that_many_channels_share_are_not_muted(lead, patterns, level):
    rng, times = np.random.default_rng(0), 2e-7 * np.arange(1500)
    modes = lfilter(
        [0.02], [1, -1.9, 0.925], rng.standard_normal((patterns, 1500)) * (times > lead)
    )
    waves = rng.choice([-1, 1], (12, patterns)) @ modes
    spectra = spectra_of(lambda n, _: waves[n] + level * waves.std() * rng.standard_normal(1500))
    muted = 0.0 if spectra.shared is None else np.linalg.norm(spectra.shared)
    assert muted < 0.1 * np.linalg.norm(spectra.values)


def test_coloured_noise_is_weighted_by_frequency():
    quiet = lfilter([1], [1, -1.2, 0.7], np.random.default_rng(0).standard_normal((8, 600)))
    noise = fit_noise(quiet, 1e-6)
    assert noise.coefficients == pytest.approx([1.2, -0.7], abs=0.03)


WAVE = np.sin(np.arange(2000) / 37) * np.exp(-np.arange(2000) / 900)


@pytest.mark.parametrize(
    ("samples", "fault"),
    [
        (WAVE, None),
        (np.round(WAVE * 100), None),
        (np.round(WAVE * 4), None),
        (np.concatenate([np.zeros(300), WAVE]), None),
        (np.zeros(100), "flat"),
        (np.full(100, np.nan), "missing"),
        (np.where(np.arange(2000) == 70, np.inf, WAVE), "non-finite"),
        (np.clip(WAVE, -0.4, 0.4), "clipped"),
        (np.round(np.clip(WAVE, -0.3, 1) * 2000), "clipped"),
        (
            np.where(
                np.isin(np.arange(2000), [58, 59, 290, 523]),
                950,
                np.round(WAVE * 999) - 600 * (WAVE < -0.5),
            ),
            None,
        ),
        (np.where(abs(np.arange(2000) - 500) < 50, 0, WAVE), "gap"),
    ],
)
def test_faults_are_named(samples, fault):
    assert fault_of(samples) == fault


def test_a_table_is_continued_to_complex_frequency_like_its_poles_and_zeros():
    pole = 2 * np.pi * 150e3 * (-0.08 + 1j)
    resonant = mt.PolesZeros((pole, pole.conjugate()), (0,), 1e5)
    hertz = np.linspace(0, 600e3, 1201)
    table = mt.ResponseTable(hertz, resonant(2 * np.pi * hertz + 0j))
    assert relative_error(table(OMEGA), resonant(OMEGA)) < 2e-3
    assert relative_error(resonant(OMEGA.real + 0j), resonant(OMEGA)) > 0.1


def test_gain_polarity_and_delay_multiply():
    sensor = replace(CASE.sensors[0], gain=3.0, polarity=-1, delay=1e-6)
    assert sensor_transfer([sensor], OMEGA)[:, 0] == pytest.approx(-3 * np.exp(-1e-6j * OMEGA))


@pytest.mark.parametrize("size", [2.5, -1e-9])
@pytest.mark.parametrize(
    ("shape", "tolerance"),
    [
        (lambda t: np.exp(-((t / 2e-6) ** 2)), 1e-4),
        (lambda t: np.maximum(t, 0) * np.exp(-np.maximum(t, 0) / 1.5e-6), 0.01),
        (lambda t: np.maximum(np.cos(np.clip(t / 1.6e-6, -2, 2)), 0) ** 1.5, 0.03),
        (lambda t: np.maximum(np.cos(np.clip(t / 7e-6, -2, 2)), 0) ** 1.5, 1e-3),
        (lambda t: 1.0 * (abs(t) < 8.005e-6), 1e-3),
    ],
    ids=["Gauss", "Brune", "Hertz", "long Hertz", "boxcar"],
)
def test_the_pulse_gives_signed_area_and_centroid(shape, tolerance, size):
    times = np.arange(0, 100e-6, 1e-8)
    rate = shape(times - 31e-6) / shape(times - 31e-6).sum()
    spectrum = size * np.exp(-1j * np.outer(OMEGA, times)) @ rate
    found = fit_pulse(OMEGA, spectrum, np.ones(30), -20e-6, 150e-6)
    assert found.size == pytest.approx(size, rel=tolerance)
    assert found.time == pytest.approx(times @ rate, abs=2e-8)
    spread = np.sqrt(2 * (times - times @ rate) ** 2 @ rate)
    assert found.width == pytest.approx(spread, rel=0.15)
