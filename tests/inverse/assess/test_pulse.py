"""The static size from a band, for pulses that are none of the fitted shapes."""

import numpy as np
import pytest
from adversary import PULSES, pulse_spectrum

from mtinv_fx.inverse.assess.pulse import fit_pulse
from mtinv_fx.inverse.assess.pulse_shapes import COUNT, spectra

OMEGA = 2 * np.pi * np.linspace(40e3, 160e3, 25) - 2.5e4j


def test_every_shape_has_unit_area_and_spread_and_is_centred():
    """S(x) = 1 − i·mean·x − (variance + mean²)·x²/2 + ..."""
    values = spectra(np.full((COUNT, 1), 1e-2 + 0j))[:, 0]
    assert (1 - values.real) / 5e-5 == pytest.approx(np.ones(COUNT), abs=2e-3)
    assert abs(values.imag).max() < 1e-5


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("length", [2e-6, 5e-6, 9e-6])
def test_the_doubt_covers_the_size_and_the_centroid(name, length):
    spectrum = -3 * pulse_spectrum(PULSES[name], length, 12e-6, OMEGA)
    noise = np.random.default_rng(1).standard_normal((len(OMEGA), 2)) @ [1, 1j]
    pulse = fit_pulse(OMEGA, spectrum + 0.01 * noise, np.full(len(OMEGA), 5e3), 0.0, 1e-4)
    size_std, time_std = np.sqrt(pulse.shape_variance + pulse.misfit_variance)
    assert abs(pulse.size + 3) < 3 * size_std < 3
    assert abs(pulse.time - 12e-6) < 3 * time_std
    in_band = 3 * np.sqrt(np.mean(abs(pulse_spectrum(PULSES[name], length, 0, OMEGA.real)) ** 2))
    assert -pulse.size * pulse.in_band == pytest.approx(in_band, rel=0.05)
