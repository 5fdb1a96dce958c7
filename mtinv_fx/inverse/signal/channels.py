"""Channels that cannot be used, and why."""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats, Indices

_FEWEST_SAMPLES = 8
_SHARP = 6  # steps of the digitiser; a rounded smooth peak is approached more gently


def fault_of(samples: Floats) -> str | None:
    """Why a channel with `samples` (samples,) in the window must be dropped, or None."""
    if len(samples) < _FEWEST_SAMPLES or np.isnan(samples).all():
        return "missing"
    if not np.isfinite(samples).all():
        return "non-finite"
    if samples.min() == samples.max():
        return "flat"
    if _is_clipped(samples) or _is_clipped(-samples):
        return "clipped"
    return "gap" if _has_gap(samples) else None


def unpadded(samples: Floats) -> tuple[int, int]:
    """The first and last index of what was recorded: without NaN at either end, or zeros that cut
    off the end. `samples` (samples,) has some that are finite."""
    known = np.flatnonzero(np.isfinite(samples))
    first, last = int(known[0]), int(known[-1])
    if samples[last] == 0:
        finite = np.nan_to_num(samples[: last + 1], posinf=0.0, neginf=0.0)
        live = int(np.flatnonzero(finite)[-1]) if finite.any() else last
        if last - live >= 2 * _FEWEST_SAMPLES and _is_cut_off(finite, np.array([live + 1])):
            last = live
    return first, last


def _is_clipped(samples: Floats) -> bool:
    """Whether the trace runs into its highest value at a slope, and stays there."""
    top = samples.max()
    at_top = samples == top
    if at_top.sum() < 4 or at_top.mean() > 0.6:  # a noise-free trace may rest there
        return False
    starts, ends = _runs(at_top, 2)
    beside = np.concatenate([starts[starts > 1] - 2, ends[ends < len(samples) - 1] + 1])
    if not len(beside):
        return False
    levels = np.unique(samples)
    if len(levels) <= 3:
        return True
    return bool(top - samples[beside].min() > 2 * _SHARP * np.diff(levels[-30:]).min())


def _has_gap(samples: Floats) -> bool:
    """Whether a live signal is cut off by a run of zeros."""
    return _is_cut_off(samples, _runs(samples == 0, 2 * _FEWEST_SAMPLES)[0])


def _is_cut_off(samples: Floats, starts: Indices) -> bool:
    starts = starts[starts >= _FEWEST_SAMPLES]
    if not len(starts):
        return False
    before = abs(samples[starts[:, None] - 1 - np.arange(_FEWEST_SAMPLES)]).max()
    return bool(before > max(_SHARP * np.diff(np.unique(samples)).min(), 0.01 * np.ptp(samples)))


def _runs(flags: Flags, shortest: int) -> tuple[Indices, Indices]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    long = ends - starts >= shortest
    return starts[long], ends[long]
