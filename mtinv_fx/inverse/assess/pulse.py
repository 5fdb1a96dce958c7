"""A positive pulse fitted to a band of a rate spectrum. It fixes sign, size and origin time.

The band does not reach zero frequency, so the size depends on the pulse's shape. Every shape of
`pulse_shapes` is fitted, and those that fit about as well as the best give its spread.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats

from .pulse_shapes import COUNT, spectra

# Times are in radians at the top of the band.
_TIME_STEP = 0.5
_SPREADS = np.geomspace(0.15, 24.0, 28)  # standard deviations to start from
_NARROWEST = 0.02
_STEPS = 6
# A shape of misfit m counts as (m / least m)^(−ν/2). ν is lower where the least is more than noise
# leaves, since the true shape is then none of these.
_FREEDOM, _LEAST_FREEDOM = 20.0, 2.0
_SIGNS = np.array([1.0, -1.0])[:, None]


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
    """`spectrum` and its inverse variance `precision` are (F,), at `omega` in rad/s. The pulse
    lies between two times in seconds. `noise` is the share of the power that is error."""
    unit = abs(omega).max()
    z, roots = omega / unit, np.sqrt(precision / precision.sum())
    scale = float(np.linalg.norm(roots * spectrum)) or 1.0
    latest = min(latest, earliest + (alias_period(omega) or np.inf))
    times = np.arange(earliest * unit, max(latest, earliest + 1 / unit) * unit, _TIME_STEP)
    trials = _Trials(z, roots * spectrum / scale, roots, times)

    side = int(trials.misfits.min(axis=1).argmin())
    misfits, sizes = trials.misfits[side], trials.sizes[side]
    best = int(misfits.argmin())
    freedom = max(_FREEDOM * min(noise / misfits[best], 1.0) ** 2, _LEAST_FREEDOM)
    weights = (misfits / misfits[best]) ** (-freedom / 2)
    weights /= weights.sum()
    # The middle one of the shapes that fit is a safer guess than the very best.
    order = np.argsort(abs(sizes))
    chosen = order[np.searchsorted(weights[order].cumsum(), 0.5)]
    size, time, spread = sizes[chosen], trials.times[side, chosen], trials.spreads[side, chosen]
    ratios = np.log(np.maximum(abs(sizes), 1e-300) / max(abs(size), 1e-300))
    departures = np.array([size * ratios, trials.times[side] - time])

    model, slopes = trials.models[side, chosen], trials.slopes[side, chosen]
    slopes = np.stack([model, -1j * z * size * model, size * slopes], axis=1)[:, : 2 * len(z)]
    inverse = np.linalg.pinv((slopes.conj().T @ slopes).real)
    units = np.array([scale, 1 / unit])
    undamped = abs(spectra(np.tile(z.real * spread + 0j, (COUNT, 1)))[chosen])
    return Pulse(
        size=float(size * scale),
        time=float(time / unit),
        width=float(np.sqrt(2) * spread / unit),
        shape=model / roots,
        explained=float(1 - misfits[best]),
        opposite=float(1 - trials.misfits[1 - side].min()),
        influence=(slopes @ inverse)[:, :2] * roots[:, None] * units / scale,
        misfit_variance=misfits[best] / freedom * inverse.diagonal()[:2] * units**2,
        shape_variance=departures**2 @ weights * units**2,
        in_band=float(np.sqrt(np.mean(undamped**2))),
        at_lower_edge=float(undamped[0]),
    )


class _Trials:
    """The best pulse of each sign and shape for a `target` (F,) of unit norm, by Gauss–Newton.

    `sizes`, `times`, `spreads` and `misfits` are (2, COUNT). `models` (2, COUNT, F) are weighted
    spectra per unit size, and `slopes` their derivatives by the logarithm of the spread.
    """

    def __init__(self, z: Complexes, target: Complexes, roots: Floats, times: Floats) -> None:
        self._z, self._target, self._roots = z, target, roots
        self.times, self.spreads = self._starts(times)
        self.models, self.sizes, self.misfits = self._fitted(self.times, self.spreads)
        limits, reach = (times[0] - np.pi, times[-1] + np.pi), np.ones(self.times.shape)
        for _ in range(_STEPS):
            by_time, by_spread = self._step()
            moved = np.clip(self.times + reach * by_time, *limits)
            spreads = self.spreads * np.sqrt(np.clip(1 + 2 * reach * by_spread, 0.2, 2.0))
            spreads = np.clip(spreads, _NARROWEST, _SPREADS[-1])
            models, sizes, misfits = self._fitted(moved, spreads)
            better = misfits < self.misfits
            reach = np.where(better, 1.0, reach / 3)
            for own, new in (
                (self.times, moved),
                (self.spreads, spreads),
                (self.models, models),
                (self.sizes, sizes),
                (self.misfits, misfits),
            ):
                own[better] = new[better]
        self.slopes = self._by_spread()

    def _starts(self, times: Floats) -> tuple[Floats, Floats]:
        atoms = _atoms(self._z.tobytes()) * self._roots
        atoms *= self._target.conj() / np.linalg.norm(atoms, axis=-1, keepdims=True)
        delays = np.exp(1j * np.outer(times, self._z.real)).astype(np.complex64)
        flat = atoms.astype(np.complex64).reshape(-1, len(self._z))
        matches = (flat.view(np.float32) @ delays.view(np.float32).T).reshape(COUNT, -1)
        spread, time = np.divmod([matches.argmax(axis=1), matches.argmin(axis=1)], len(times))
        return times[time], _SPREADS[spread]

    def _model(self, times: Floats, spreads: Floats) -> Complexes:
        delays = np.exp(-1j * self._z * times[..., None])
        return self._roots * delays * spectra(self._z * spreads[..., None])

    def _fitted(self, times: Floats, spreads: Floats) -> tuple[Complexes, Floats, Floats]:
        models = self._model(times, spreads)
        sizes = (models.conj() @ self._target).real / (_dot(models, models) + 1e-300)
        sizes = _SIGNS * np.maximum(_SIGNS * sizes, 1e-12)
        rest = self._target - sizes[..., None] * models
        return models, sizes, _dot(rest, rest) + 1e-14

    def _by_spread(self) -> Complexes:
        return (self._model(self.times, self.spreads * (1 + 1e-4)) - self.models) / 1e-4

    def _step(self) -> tuple[Floats, Floats]:
        columns = np.stack([self.models, -1j * self._z * self.models, self._by_spread()], axis=-2)
        columns *= self.sizes[..., None, None]
        rest = self._target - columns[..., 0, :]
        # A spectrum that rises is a pulse too short to resolve.
        columns[..., 2, :] *= ((self.spreads > _NARROWEST) | (_dot(columns[..., 2, :], rest) > 0))[
            ..., None
        ]
        normal = (columns.conj() @ columns.swapaxes(-1, -2)).real
        normal += np.eye(3) * (1e-9 * normal + 1e-200)
        step = np.linalg.solve(normal, _dot(columns, rest[..., None, :])[..., None])[..., 0]
        return np.clip(step[..., 1], -1.5, 1.5), step[..., 2]


@lru_cache(maxsize=4)
def _atoms(z: bytes) -> Complexes:
    """(COUNT, spreads, F) for the scaled frequencies whose bytes are `z`."""
    x = np.frombuffer(z, dtype=complex) * np.ones((COUNT, 1)) * _SPREADS[:, None, None]
    return np.ascontiguousarray(spectra(x).swapaxes(0, 1)) + 1e-30


def _dot(first: Complexes, second: Complexes) -> Floats:
    return np.vecdot(first, second).real
