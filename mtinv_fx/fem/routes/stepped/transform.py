"""From the motion under one pulse to the fields at any frequency.

Steps of Δt answer a frequency w exactly as the body without attenuation answers
ν = (2/Δt) sin(wΔt/2), so the steps add no error of their own. A factor c on the speeds and an
attenuation s(ω) that is the same everywhere only change the frequency:

    G(ω) = G₀(ν)/(c² s),    ν = ω/(c √s),    G₀(ν) = Σ u(t) e^(−iwt) / Σ f(t) e^(−iwt).

The one error is that the sum over u ends, which it does smoothly and where e^(−αt) is small.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfc

from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.routes.seam import Request, Strategy
from mtinv_fx.model.arrays import Complexes, Floats, Numbers
from mtinv_fx.model.material import each_material, slowest_speed
from mtinv_fx.model.specimen import body_materials

SPEEDS = (0.9, 1.1)  # the factors on the speeds that are served
# The pulse is the slope of a Gaussian whose spectrum is down to a tenth at the highest frequency.
_WIDTH = 2.15  # radians at that frequency
_REACH = 5.5  # widths
_SAMPLES_PER_PERIOD = 3.5  # the pulse has nothing left that would fold into the band
_FADE = 0.25  # the standard deviation of the record's end, times α
_FADE_REACH = 2.5  # standard deviations
_HEAVIEST = 1 / 8  # the greatest damping that is served, as a share of the band's width
_RECENT_SAMPLES = 8  # over which kinetic energy is at its greatest at least once
_MARGIN = 0.7  # for frequencies that die more slowly than the whole
_FINER = 10  # the basis's own error is so much less than the tolerance


def attenuation_of(request: Request) -> Attenuation:
    return Attenuation.of(each_material(request.material)[0])


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """What a request asks of the motion in time, whatever the mesh.

    `served` holds values of ν in rad/s that outline all that may be asked for: they alone, or a
    `continuous` band. The record fades out `end` seconds after the pulse, with the standard
    deviation `fade`. By then the waves have fallen enough, at the rate `damping`, since they were
    everywhere at the time `spread`.
    """

    served: Complexes
    continuous: bool
    end: float
    fade: float
    damping: float
    spread: float

    @classmethod
    def of(cls, request: Request, tolerance: float, any_speed: bool) -> Schedule:
        omega = request.omega
        law, factors = attenuation_of(request), SPEEDS if any_speed else (1.0,)
        served = np.outer(omega / np.sqrt(law(omega)), np.reciprocal(factors)).ravel()
        if any_speed:
            edges = np.array(request.band) - 1j * request.damping
            served = np.append(served, edges / np.sqrt(law(edges)))
        damping = float(-served.imag.max())
        if request.horizon is not None:
            period = 2 * math.pi / request.resolved.real
            spread, end, fade = math.inf, request.horizon + 4 * period, period
        else:
            spread = _travel_time(request)
            end, fade = spread - math.log(tolerance) / damping, _FADE / damping
        continuous = any_speed or request.horizon is not None
        return cls(
            served=served, continuous=continuous, end=end, fade=fade, damping=damping, spread=spread
        )

    @property
    def top(self) -> float:
        """The highest frequency in rad/s."""
        return float(abs(self.served).max())

    @property
    def duration(self) -> float:
        """Of the whole run, in seconds."""
        return _REACH * _WIDTH / self.top + self.end + _FADE_REACH * self.fade

    @property
    def samples(self) -> float:
        return self.duration * _SAMPLES_PER_PERIOD * self.top / (2 * math.pi)

    @property
    def vectors(self) -> int:
        """About how many numbers each unknown keeps for each channel."""
        spanned = np.ptp(self.served.real) * self.duration / math.pi + 20
        return math.ceil(min(spanned if self.continuous else 2 * len(self.served), self.samples))


class EarlyEnd:
    """Fades a channel out before the schedule would, once the body's own losses have done enough.

    The schedule counts on e^(−αt) alone, but a fluid or an absorbing face may take far more.
    """

    def __init__(self, schedule: Schedule, channels: int) -> None:
        self._schedule, self._reach = schedule, _FADE_REACH * schedule.fade
        self._ends, self._first = np.full(channels, math.inf), np.zeros(channels)
        self._recent: deque[Floats] = deque(maxlen=_RECENT_SAMPLES)

    def factors(self, time: float, energies: Floats) -> Floats:
        """(channels,) on the sample at `time`, in s after the pulse, when the channels have the
        kinetic `energies`."""
        schedule = self._schedule
        self._recent.append(energies)
        latest, end = np.max(self._recent, axis=0), time + self._reach
        if time <= schedule.spread:
            self._first[:] = latest
        elif end < schedule.end:
            enough = _MARGIN * math.exp(schedule.damping * (end - schedule.end))
            self._ends[(latest < enough**2 * self._first) & (self._ends > end)] = end
        late = (time - self._ends) / schedule.fade
        # Scaled to run from 1 to 0 without a jump.
        edge = erf(_FADE_REACH / math.sqrt(2))
        return np.clip((1 - erf(late / math.sqrt(2)) / edge) / 2, 0.0, 1.0)


def _travel_time(request: Request) -> float:
    """Until every load has reached the region's middle, and some load each of its corners."""
    places = np.array([load.points[0] for load in request.loads])
    low, high = request.region
    corners = np.where(np.indices([2] * len(low)).reshape(len(low), -1).T, high, low)
    to_middle = np.linalg.norm(places - (low + high) / 2, axis=1).max()
    to_corner = np.linalg.norm(places - corners[:, None], axis=2).min(axis=1).max()
    speed = slowest_speed(body_materials(request.specimen, request.material))
    return float(max(to_middle, to_corner)) / speed


@dataclass(frozen=True, kw_only=True, eq=False)
class Transform:
    """Steps of `step` seconds under the force `pulse` (steps,), sampled before each `stride`th.

    `window` (samples,) fades the samples out. What is kept of them is their product with `basis`
    (samples, vectors): orthonormal columns that span all that is served, or else the real and
    imaginary parts of the transform itself at the frequencies `omega`.
    """

    step: float
    stride: int
    pulse: Floats
    window: Floats
    basis: Floats
    attenuation: Attenuation
    omega: Complexes | None = None

    @classmethod
    def design(cls, request: Request, strategy: Strategy, longest_step: float) -> Transform:
        schedule = Schedule.of(request, strategy.tolerance, strategy.any_speed)
        step = min(longest_step, 0.8 / schedule.top)
        top = 2 / step * math.asin(schedule.top * step / 2)
        stride = int(2 * math.pi / (_SAMPLES_PER_PERIOD * top * step))
        width = _WIDTH / top
        lead = math.ceil(_REACH * width / step)
        offsets = np.arange(-lead, lead + 1) * step / width
        times = np.arange(0.0, schedule.duration, stride * step) - lead * step
        parts = {
            "step": step,
            "stride": stride,
            "pulse": -offsets * np.exp(-(offsets**2) / 2),
            "window": erfc((times - schedule.end) / (math.sqrt(2) * schedule.fade)) / 2,
            "attenuation": attenuation_of(request),
        }
        bare = cls(**parts, basis=np.empty((len(times), 0)))
        if schedule.continuous:
            basis, omega = bare._spanning(schedule, strategy.tolerance / _FINER), None
        else:
            basis, omega = (
                np.ascontiguousarray(bare.rows(request.omega).T).view(float),
                request.omega,
            )
        return cls(**parts, basis=basis, omega=omega)

    def rows(self, omega: Complexes, speed: float = 1.0) -> Complexes:
        """(F, samples): the weights that turn the samples into the fields at `omega`."""
        factor = speed * np.sqrt(self.attenuation(omega))
        return self._lossless_rows(omega / factor) / factor[:, None] ** 2

    def _lossless_rows(self, nu: Complexes) -> Complexes:
        turn = np.exp(-2j * np.arcsin(nu * self.step / 2))
        scale = self.stride / (_powers(turn, len(self.pulse)) @ self.pulse)
        return _powers(turn**self.stride, len(self.window), scale) * self.window

    def _spanning(self, schedule: Schedule, tolerance: float) -> Floats:
        """The fewest columns that leave no more than `tolerance` of any row that is served."""
        served = schedule.served
        low, high = served.real.min(), served.real.max()
        along = np.linspace(low, high, math.ceil((high - low) * schedule.duration / 2) + 8)
        # The least damping at each frequency, which rises with it under a Q; then heavier ones.
        slope = math.tan(np.angle(self.attenuation(high)) / 2)
        least = (-served.imag - slope * served.real).min()
        doublings = max(1, math.ceil(math.log2(max(_HEAVIEST * (high - low) / least, 1))))
        lines = [
            along[:: 2**k] - 1j * (slope * along[:: 2**k] + least * 2**k)
            for k in range(doublings + 1)
        ]
        rows = self._lossless_rows(np.concatenate([served, *lines]))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        parts = np.concatenate([rows.real, rows.imag])
        columns = np.linalg.eigh(parts.T @ parts)[1]
        left = (abs(rows @ columns) ** 2).cumsum(axis=1).max(axis=0)
        return np.ascontiguousarray(columns[:, left > tolerance**2])

    def to_arrays(self) -> dict[str, Numbers]:
        law = self.attenuation
        parts = vars(self) | {"attenuation": [law.q or 0.0, law.frequency or 0.0]}
        return {name: np.asarray(value) for name, value in parts.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Numbers]) -> Transform:
        tables = ("pulse", "window", "basis", "omega")
        return cls(
            step=float(arrays["step"]),
            stride=int(arrays["stride"]),
            attenuation=Attenuation(*(each or None for each in arrays["attenuation"].tolist())),
            **{name: np.array(arrays[name]) for name in tables if name in arrays},
        )


def _powers(ratio: Complexes, count: int, first: Complexes | float = 1.0) -> Complexes:
    """(F, count): `first` times the powers of `ratio`, several times faster than by `exp`."""
    terms = np.empty((len(ratio), count), dtype=complex)
    terms[:, 0], terms[:, 1:] = first, ratio[:, None]
    return np.cumprod(terms, axis=1, out=terms)
