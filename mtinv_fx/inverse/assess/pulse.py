"""A positive pulse fitted to a band of a rate spectrum. It fixes sign, size and origin time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import leastsq
from scipy.special import polygamma, rgamma

from mtinv_fx.model.arrays import Complexes, Floats

_GOOD_ENOUGH = 2e-4  # a misfit that no other shape is tried against
_WORTH_A_FINITE_PULSE = 5e-3  # misfit
_MUST_LEAVE = 0.25  # of a simpler shape's misfit
_TIME_STEP = 0.3  # radians at the top of the band
_GAUSSIANS = [(variance, 0.0) for variance in (0.1, 1.0, 3.0, 8.0, 20.0)]
_TAILED = [(variance, tail) for variance in (0.0, 1.0) for tail in (0.5, 1.0, 2.0, 4.0, 10.0)]
_FINITE = [
    (length, power) for length in np.geomspace(4, 50, 30).tolist() for power in (0.0, 1.0, 2.0)
]


@dataclass(frozen=True, kw_only=True, eq=False)
class Pulse:
    """A pulse of area `size`, which carries the sign, centred on `time` seconds.

    `shape` (F,) is its spectrum per unit area. `explained` is the share of the fitted spectrum
    that a pulse of this sign explains, and `opposite` the share for the other sign.
    `influence` (F, 2) gives the changes of size and time as Re Σ conj(influence) δspectrum.
    """

    size: float
    time: float
    width: float
    shape: Complexes
    explained: float
    opposite: float
    influence: Complexes


@dataclass(frozen=True, eq=False)
class _Trial:
    """`values` are as many as were adjusted of size, time and the two of `_shape`."""

    misfit: float
    values: Floats
    order: int = 2


class _Fitter:
    """Times are in radians at the top of the band, and `target` has unit norm."""

    def __init__(self, z: Complexes, target: Complexes, roots: Floats, times: Floats) -> None:
        self._z, self._target, self._roots, self._times = z, target, roots, times
        self._delays = np.exp(-1j * np.outer(z, times))

    def model(self, values: Floats, order: int) -> tuple[Complexes, Complexes]:
        """The weighted spectrum (F,), and its derivatives (F, len(values))."""
        z, (size, time, first, second) = self._z, _all_four(values)
        shape = self._roots * _shape(z, time, first, second, order)
        if order:
            by_tail = order * 1j * z * np.sign(second) * (1 - 1 / (1 + 1j * z * abs(second)))
            by_form = [-(z**2) / 2 * shape, by_tail * shape]
        else:
            nudged = (first + 1e-6, second), (first, second + 1e-6)
            by_form = [(self._roots * _shape(z, time, *form, 0) - shape) / 1e-6 for form in nudged]
        slopes = np.array([shape, -1j * z * size * shape, *(size * slope for slope in by_form)])
        return size * shape, slopes[: len(values)].T

    def solve(
        self, sign: int, starts: list[tuple[float, float]], count: int, order: int = 2
    ) -> _Trial:
        """From the best of the starting shapes at all delays, adjust the first `count` values."""
        shapes = self._roots * np.array([_shape(self._z, 0.0, *start, order) for start in starts])
        matches = ((shapes * self._target.conj()) @ self._delays).real
        powers = abs(shapes) ** 2 @ abs(self._delays) ** 2
        best = np.unravel_index((sign * matches / np.sqrt(powers)).argmax(), matches.shape)
        start = np.array([matches[best] / powers[best], self._times[best[1]], *starts[best[0]]])
        start = start[: min(count, 2 * len(self._z))]
        with np.errstate(all="ignore"):
            values = leastsq(
                lambda v: (self.model(v, order)[0] - self._target).view(float),
                start,
                Dfun=lambda v: np.ascontiguousarray(self.model(v, order)[1].T).view(float),
                col_deriv=True,
                full_output=True,
                ftol=1e-5,
                maxfev=25,
            )[0]
        margin = np.pi  # half a period at the top of the band
        timely = self._times[0] - margin <= values[1] <= self._times[-1] + margin
        if not (np.isfinite(values).all() and sign * values[0] > 0 and timely):
            values = start
        misfit = np.linalg.norm(self.model(values, order)[0] - self._target) ** 2
        return _Trial(float(misfit), values, order)

    def gaussian(self, sign: int) -> _Trial:
        trial = self.solve(sign, _GAUSSIANS, 3)
        # A spectrum that rises is a pulse too short to resolve.
        return trial if _all_four(trial.values)[2] >= 0 else self.solve(sign, [(0.0, 0.0)], 2)

    def tailed(self, sign: int, order: int) -> _Trial:
        trial = self.solve(sign, _TAILED, 4, order)
        return trial if _all_four(trial.values)[2] > -0.3 else _Trial(1.0, trial.values, order)


def fit_pulse(
    omega: Complexes, spectrum: Complexes, precision: Floats, earliest: float, latest: float
) -> Pulse:
    """A Gaussian, unless one with Brune's tail or a pulse of finite length fits far better.

    `spectrum` and its inverse variance `precision` are (F,), at `omega` in rad/s. A sharp rise
    with a long exponential decay turns the phase by up to 90°, and a symmetric pulse then fits
    with either sign. So that shape has a say in the sign, though the band cannot fix its area.
    """
    unit = abs(omega).max()
    z, roots = omega / unit, np.sqrt(precision / precision.sum())
    scale = float(np.linalg.norm(roots * spectrum)) or 1.0
    if len(omega) > 1:  # times that differ by 1/Δf look alike
        latest = min(latest, earliest + 2 * np.pi / (omega[1] - omega[0]).real)
    times = np.arange(earliest * unit, latest * unit, _TIME_STEP)
    fitter = _Fitter(z, roots * spectrum / scale, roots, times)

    chosen = {sign: fitter.gaussian(sign) for sign in (1, -1)}
    misfits = {sign: trial.misfit for sign, trial in chosen.items()}
    for sign in (1, -1) if len(z) > 4 and min(misfits.values()) > _GOOD_ENOUGH else ():
        brune, decay = fitter.tailed(sign, 2), fitter.tailed(sign, 1)
        misfits[sign] = min(misfits[sign], brune.misfit, decay.misfit)
        if brune.misfit < _MUST_LEAVE * chosen[sign].misfit:
            chosen[sign] = brune
    simpler = min(misfits.values())
    for sign in (1, -1) if len(z) > 4 and simpler > _WORTH_A_FINITE_PULSE else ():
        finite = fitter.solve(sign, _FINITE, 4, order=0)
        if finite.misfit < _MUST_LEAVE * simpler and finite.values[3] > -0.5:
            chosen[sign], misfits[sign] = finite, finite.misfit
    sign = 1 if misfits[1] <= misfits[-1] else -1
    best = chosen[sign]
    size, time, first, second = _all_four(best.values)
    slopes = fitter.model(best.values, best.order)[1]
    influence = slopes @ np.linalg.pinv((slopes.conj().T @ slopes).real) * roots[:, None]
    return Pulse(
        size=size * scale,
        time=time / unit,
        width=_width(first, second, best.order) / unit,
        shape=_shape(z, time, first, second, best.order),
        explained=1 - misfits[sign],
        opposite=1 - misfits[-sign],
        influence=influence[:, :2] * [1.0, 1 / (unit * scale)],
    )


def _all_four(values: Floats) -> list[float]:
    return [*values.tolist(), 0.0, 0.0][:4]


def _width(first: float, second: float, order: int) -> float:
    """√2 times the standard deviation of `_shape`."""
    if order == 0:
        return float(abs(first) * np.sqrt(polygamma(1, 1 + second / 2)) / np.pi)
    return float(np.sqrt(2 * (max(first, 0.0) + order * second**2)))


def _shape(z: Complexes, time: float, first: float, second: float, order: int) -> Complexes:
    """The spectrum of a pulse of unit area, centred on `time`.

    It is a Gaussian of variance `first`, convolved `order` times with e^(−t/`second`). For order 0
    it is one arch of a cosine, of length `first`, to the power `second`: 1.5 for Hertz's impact.
    """
    if order == 0:
        middle, cycles = 1 + second / 2, z * first / (2 * np.pi)
        arch = rgamma(middle + cycles) * rgamma(middle - cycles) / rgamma(middle) ** 2
        return np.exp(-1j * z * time) * arch
    variance, tail = first, abs(second)
    gaussian = np.exp(-1j * z * (time - order * tail) - variance * z**2 / 2)
    return gaussian / (1 + 1j * z * tail) ** order
