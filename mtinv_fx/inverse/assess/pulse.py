"""A positive pulse fitted to a band of a rate spectrum. It fixes sign, size and origin time.

The band does not reach zero frequency, so the size depends on the pulse's shape. Every shape of
`pulse_shapes` is fitted, and those that fit about as well as the best give its spread.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats

from .pulse_kernel import refine_pulses
from .pulse_shapes import COUNT, UNLIKE, spectra

# Times are in radians at the top of the band.
_TIME_STEP = 0.5
_LOG_SPREADS, _SPACING = np.linspace(np.log(0.02), np.log(24.0), 300, retstep=True)
_STARTS = np.arange(83, 300, 8)  # of those standard deviations
# A shape of misfit m counts as (m / least m)^(−ν/2). ν is lower where the least is more than noise
# leaves, since the true shape is then none of these.
_FREEDOM, _LEAST_FREEDOM = 20.0, 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Pulse:
    """A pulse of area `size`, which carries the sign, centred on `time` seconds.

    shape: (F,) its spectrum per unit area.
    explained, opposite: the share of the spectrum that a pulse of this, or the other, sign fits.
    influence: (F, 2), for the changes of size and time as Re Σ conj(influence) δspectrum.
    misfit_variance: (2,) what the pulse's own misfit implies for size and time.
    shape_variance: (2,) the spread of size and time among the shapes that fit.
    in_band, at_lower_edge: the spectrum's RMS over the band, and its first value, per unit area.
    """

    size: float
    time: float
    width: float
    shape: Complexes
    explained: float
    opposite: float
    influence: Complexes
    misfit_variance: Floats
    shape_variance: Floats
    in_band: float
    at_lower_edge: float


def alias_period(omega: Complexes) -> float:
    """Times that differ by so many seconds look alike at `omega` (F,); 0 for one frequency."""
    return float(2 * np.pi / (omega[1] - omega[0]).real) if len(omega) > 1 else 0.0


def fit_pulse(
    omega: Complexes,
    spectrum: Complexes,
    precision: Floats,
    earliest: float,
    latest: float,
    noise: float = 0.0,
) -> Pulse:
    """`spectrum` and its inverse variance `precision` are (F,), at even `omega` in rad/s. The
    pulse lies between two times in seconds. `noise` is the share of the power that is error."""
    unit = abs(omega).max()
    z, roots = omega / unit, np.sqrt(precision / precision.sum())
    scale = float(np.linalg.norm(roots * spectrum)) or 1.0
    latest = min(latest, earliest + (alias_period(omega) or np.inf))
    times = np.arange(earliest * unit, max(latest, earliest + 1 / unit) * unit, _TIME_STEP)
    target, table = roots * spectrum / scale, _table(z.tobytes())
    starts, places = _starts(table, z, roots, target, times)
    limits = times[[0, -1]] + [-np.pi, np.pi]
    both_sizes, both = refine_pulses(table, z, roots, target, limits, _SPACING, starts, places)

    side = int(both.min(axis=1).argmin())
    misfits, sizes, times = both[side], both_sizes[side], starts[side]
    best = int(misfits.argmin())
    freedom = max(_FREEDOM * min(noise / misfits[best], 1.0) ** 2, _LEAST_FREEDOM)
    weights = (misfits / misfits[best]) ** (-freedom / 2)
    weights /= weights.sum()
    # The middle one of the shapes that fit is a safer guess than the very best.
    order = np.argsort(abs(sizes))
    chosen = order[np.searchsorted(weights[order].cumsum(), 0.5)]
    size, time = sizes[chosen], times[chosen]
    spread = np.exp(_LOG_SPREADS[0] + _SPACING * places[side, chosen])
    ratios = np.log(np.maximum(abs(sizes), 1e-300) / max(abs(size), 1e-300))
    departures = np.array([size * ratios, times - time])

    scaled = np.array([z, z * (1 + 1e-4), z.real])[:, None] * np.full((COUNT, 1), spread)
    shape, wider, undamped = spectra(scaled)[:, chosen]
    model, slopes = roots * np.exp(-1j * z * time) * [shape, (wider - shape) / 1e-4]
    slopes = np.stack([model, -1j * z * size * model, size * slopes], axis=1)[:, : 2 * len(z)]
    inverse = np.linalg.pinv((slopes.conj().T @ slopes).real)
    units = np.array([scale, 1 / unit])
    return Pulse(
        size=float(size * scale),
        time=float(time / unit),
        width=float(np.sqrt(2) * spread / unit),
        shape=model / roots,
        explained=float(1 - misfits[best]),
        opposite=float(1 - both[1 - side].min()),
        influence=(slopes @ inverse)[:, :2] * roots[:, None] * units / scale,
        misfit_variance=misfits[best] / freedom * inverse.diagonal()[:2] * units**2,
        shape_variance=departures**2 @ weights * units**2,
        in_band=float(np.sqrt(np.mean(abs(undamped) ** 2))),
        at_lower_edge=float(abs(undamped[0])),
    )


def _starts(
    table: Complexes, z: Complexes, roots: Floats, target: Complexes, times: Floats
) -> tuple[Floats, Floats]:
    """The times and places in the `table` (2, COUNT) that match best, for each sign and shape.

    A few unlike shapes are tried at all `times`, and the rest only near where those do best.
    """
    atoms = table[:, _STARTS] * roots.astype(np.float32)
    norms = np.sqrt(np.vecdot(atoms.view(np.float32), atoms.view(np.float32)))[..., None]
    atoms = (atoms * target.conj().astype(np.complex64) / (norms + 1e-30)).view(np.float32)
    delays = _delays(z.tobytes(), 1 << len(times).bit_length())[: len(times)]
    delays = (delays * np.exp(1j * times[0] * z.real).astype(np.complex64)).view(np.float32)
    few = atoms[UNLIKE] @ delays.T
    best = np.concatenate([few.max(axis=1).argmax(axis=1), few.min(axis=1).argmin(axis=1)])
    near = np.unique((best[:, None] + np.arange(-6, 7)).clip(0, len(times) - 1))
    matches = (atoms.reshape(-1, 2 * len(z)) @ delays[near].T).reshape(COUNT, -1)
    spread, time = np.divmod([matches.argmax(axis=1), matches.argmin(axis=1)], len(near))
    return times[near[time]], _STARTS[spread].astype(float)


@lru_cache(maxsize=4)
def _table(z: bytes) -> Complexes:
    """(COUNT, spreads, F) for the scaled frequencies whose bytes are `z`."""
    x = np.frombuffer(z, dtype=complex) * np.ones((COUNT, 1)) * np.exp(_LOG_SPREADS)[:, None, None]
    table = np.ascontiguousarray(spectra(x).swapaxes(0, 1), dtype=np.complex64)
    return np.where(abs(table) < 1e-12, 1e-12, table)  # subnormal numbers are slow


@lru_cache(maxsize=4)
def _delays(z: bytes, count: int) -> Complexes:
    """(count, F) for so many steps in time."""
    phases = np.outer(_TIME_STEP * np.arange(count), np.frombuffer(z, dtype=complex).real)
    return np.exp(1j * phases).astype(np.complex64)
