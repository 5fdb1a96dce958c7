"""Which way each sensor's recording first swings when its face moves along its direction."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.signal import butter, sosfilt

from mtinv_fx.inverse.signal.picks import filtered
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.records import Record
from mtinv_fx.model.sensors import Sensor

_LAGS = np.linspace(-4.0, 5.0, 181)  # periods at the top of the band, from the P wave's onset
_QUIET = _LAGS < -1.5
# A digitiser's linear-phase filter rings ahead of each arrival, at its cut-off above the band.
# A causal filter removes that, and lets a true onset show about _RISE periods late.
_ORDER, _CUTOFF, _RISE = 6, 0.8, 0.5
_LEAST_COSINE = 0.2  # a grazing P wave may move the surface either way
_CLEAR = 4.5  # standard deviations
_LEAST_SWING = 0.12  # of the largest


def p_waves(
    record: Record,
    sensors: Sequence[Sensor],
    band: tuple[float, float],
    source: Floats,
    position: Floats,
    onsets: Floats,
) -> Floats:
    """(sensors, lags): a record's share of the stack, around its P waves' `onsets` (sensors,) in s.

    Each trace counts with the far-field motion of the tensor or force `source` at `position`.
    """
    stack = np.zeros((len(sensors), len(_LAGS)))
    source = source / np.linalg.norm(source)
    for row, sensor, onset in zip(stack, sensors, onsets, strict=True):
        trace, ray = record.traces.get(sensor.name), np.array(sensor.position) - position
        ray /= np.linalg.norm(ray) + 1e-300
        cosine, times = ray @ np.array(sensor.direction), onset + _LAGS / band[1]
        if trace is None or abs(cosine) < _LEAST_COSINE or not np.isfinite(trace.samples).all():
            continue
        smooth = butter(_ORDER, _CUTOFF * band[1], fs=1 / trace.interval, output="sos")
        samples = sosfilt(smooth, filtered(trace.samples, trace, band[0] / 4, np.inf))
        part = np.interp(times, trace.times, samples, left=0.0, right=0.0)
        radiated = ray @ source if source.ndim == 1 else ray @ source @ ray
        row[:] = radiated * cosine * part / (np.linalg.norm(part) + 1e-300)
    return stack


def first_swings(stack: Floats) -> tuple[Floats, float]:
    """1, −1 or, where it is not clear, 0 for each row of `stack` (sensors, lags); and by how many
    periods the waves begin after the onsets that were given."""
    swings, lags = np.zeros(len(stack)), []
    for index, row in enumerate(stack):
        least = max(_CLEAR * np.sqrt(np.mean(row[_QUIET] ** 2)), _LEAST_SWING * abs(row).max())
        # In a weak stack the first swing could be lost, and the second taken for it.
        if abs(row).max() > 2.5 * least:
            first = (abs(row) > least).argmax()
            swings[index] = np.sign(row[first])
            lags.append(_LAGS[first] - _RISE)
    return swings, float(np.median(lags)) if lags else 0.0
