"""The static size from a band, whatever the shape of the pulse."""

import numpy as np
import pytest
from adversary import ONE_HUMP, PULSES, pulse_spectrum

from mtinv_fx.inverse.assess.pulse import fit_pulse
from mtinv_fx.inverse.assess.pulse_shapes import COUNT, spectra

OMEGA = 2 * np.pi * np.linspace(40e3, 160e3, 25) - 2.5e4j


def test_every_shape_has_unit_area_and_spread_and_is_centred():
    """S(x) = 1 − i·mean·x − (variance + mean²)·x²/2 + ..."""
    values = spectra(np.full((COUNT, 1), 1e-2 + 0j))[:, 0]
    assert (1 - values.real) / 5e-5 == pytest.approx(np.ones(COUNT), abs=2e-3)
    assert abs(values.imag).max() < 1e-5


@pytest.mark.parametrize("name", PULSES)
def test_the_fit_lacks_the_shapes_that_it_is_tried_on(name):
    """Where the band resolves them. A triangle, which it has, is fitted wholly."""
    omega, precision = 2 * np.pi * np.linspace(20e3, 500e3, 49) - 2.5e4j, np.ones(49)

    def left(shape):
        spectrum = pulse_spectrum(shape, 10e-6, 12e-6, omega)
        return 1 - fit_pulse(omega, spectrum, precision, 0.0, 1e-4).explained

    assert left(PULSES[name]) > 2e-3 > 20 * left(ONE_HUMP["triangle"])


def fitted(shape, length):
    """A pulse of the size −3 at 12 µs, and the standard deviations of those."""
    spectrum = -3 * pulse_spectrum(shape, length, 12e-6, OMEGA)
    noise = np.random.default_rng(1).standard_normal((len(OMEGA), 2)) @ [1, 1j]
    pulse = fit_pulse(OMEGA, spectrum + 0.01 * noise, np.full(len(OMEGA), 5e3), 0.0, 1e-4)
    return pulse, *np.sqrt(pulse.shape_variance + pulse.misfit_variance)


@pytest.mark.parametrize("name", ONE_HUMP)
@pytest.mark.parametrize("length", [2e-6, 5e-6, 9e-6])
def test_the_bars_cover_the_size_and_the_centroid(name, length):
    pulse, size_std, time_std = fitted(ONE_HUMP[name], length)
    assert abs(pulse.size + 3) < 3 * size_std < 3
    assert abs(pulse.time - 12e-6) < 3 * time_std
    spectrum = pulse_spectrum(ONE_HUMP[name], length, 0, OMEGA.real)
    in_band = 3 * np.sqrt(np.mean(abs(spectrum) ** 2))
    assert -pulse.size * pulse.in_band == pytest.approx(in_band, rel=0.05)


def test_the_intervals_hold_for_shapes_that_the_fit_lacks():
    fits = [
        fitted(shape, length) for shape in PULSES.values() for length in 1e-6 * np.arange(2, 12)
    ]
    assert np.mean([abs(pulse.size + 3) < 1.96 * std for pulse, std, _ in fits]) >= 0.9
