"""One event of a stream as a record would show it, had nothing else happened."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtinv_fx.inverse.signal.onset import Overview
from mtinv_fx.inverse.signal.spectra import Spectra
from mtinv_fx.inverse.signal.window import DECAY, Window
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.records import Trace

from .waves import StreamEvent, Synthesiser

_LEAD = 1.5  # steps from the window's start to the origin
_LEAST_KNOWN = 0.2  # of an event's energy
_FEWEST_CHANNELS = 0.5  # of those that the stretch has


def heard(synthesiser: Synthesiser, event: StreamEvent) -> Floats:
    """For each channel (C,), the share of the event's early waves that was recorded well."""
    span = synthesiser.window([event])
    fading = np.exp(-np.arange(span.stop - span.start) / (2 * synthesiser.scales.crossing))
    return synthesiser.residual.usable[:, span] @ fading / fading.sum()


def is_mostly_unheard(synthesiser: Synthesiser, event: StreamEvent) -> bool:
    alive = synthesiser.residual.usable.any(axis=1).sum()
    return bool((heard(synthesiser, event) > 0.5).sum() < _FEWEST_CHANNELS * alive)


def spectra_of(
    synthesiser: Synthesiser,
    event: StreamEvent,
    others: Sequence[StreamEvent],
    case: Case,
    transfer: Complexes,
    to_motion: Complexes,
) -> Spectra:
    """The event's own waves and what is left, at the setting's frequencies.

    `transfer` (F, C) is the sensors', and `to_motion` (F,) takes a pulse to the case's quantity.
    Where what is left grows louder, as under a stronger event that follows, it is turned down, as
    the event's own fit turned it down. It counts as noise as far as it was there before, or goes
    with the waves of the `others`. The rest is this event's model error.
    """
    setting, residual, scales = synthesiser.setting, synthesiser.residual, synthesiser.scales
    omega, start = setting.omega, event.step - _LEAD
    damping, first = float(-omega[0].imag), int(start)
    span = slice(first, first + scales.fitted)
    steps = np.arange(span.start, span.stop) - start
    ramp = np.sin(np.pi / 2 * np.clip((steps + 1) / 2, 0, 1)) ** 2
    fading = (ramp * np.exp(-damping * steps * scales.step)) ** 2
    used = heard(synthesiser, event) > (0.0 if is_mostly_unheard(synthesiser, event) else 0.5)

    def variance(span: slice, shares: Floats) -> Floats:
        """The mean (C,) of what is left over the usable steps; 0 if there are none."""
        weights = residual.weights[:, span]
        variances = np.divide(1, weights, out=np.zeros(weights.shape), where=weights > 0)
        return variances @ shares / ((weights > 0) @ shares + 1e-300)

    own_power, other_power = (synthesiser.power(group, span) for group in ([event], others))
    foreign = other_power / (own_power + other_power + 1e-300)
    level = variance(span, fading * (1 - foreign))
    turned = np.minimum(residual.weights[:, span] * level[:, None], 1.0) ** (foreign / 2)
    # What was not recorded is filled in without error, so the rest must answer for it.
    power = abs(synthesiser.within(event, span)) ** 2 * fading + 1e-300
    known = (power * residual.usable[:, span]).sum() / power.sum()
    left = residual.values[:, span] * turned / max(known, _LEAST_KNOWN)
    left = np.exp(-1j * scales.step * np.outer(omega, steps)) * ramp @ left.T * scales.step
    before = variance(slice(first - scales.crossing - 1, first - 1), np.ones(scales.crossing))
    whole = variance(span, fading) * (turned**2 @ fading) / fading.sum()
    background = np.clip(before, whole * (foreign @ fading) / fading.sum(), whole)

    whitening = np.where(used, residual.whitening(omega), 1.0)
    passband = scales.passband_at(omega)[:, None]
    source = setting.constraint.basis @ event.direction
    greens = setting.greens.at(
        event.position[None], omega, source=setting.constraint.source, speed=synthesiser.speed
    )
    own = (
        greens[:, :, 0] @ source * (to_motion * synthesiser.spectrum(event, omega, start))[:, None]
    )
    noise = scales.step**2 * fading.sum() / scales.filled * background / max(known, _LEAST_KNOWN)
    empty = Trace(np.empty(0), 0.0, scales.step)
    window = Window(
        start=residual.time(start),
        end=residual.time(start) + DECAY / damping,
        traces={sensor.name: empty for sensor, on in zip(case.sensors, used, strict=True) if on},
        overview=Overview(np.empty(0), np.empty((int(used.sum()), 0)), scales.step),
        dropped={},
        warnings=(),
    )
    recorded = Spectra(
        window=window,
        values=(own * transfer + left / (whitening * passband)) * used,
        weights=np.ones((len(omega), 1)) * used,
        noise=noise / abs(whitening**2 * passband) * used,
        noise_freedom=float(used.sum() * scales.fitted),
    )
    return recorded.through(transfer, omega, case.inversion.model_error)
