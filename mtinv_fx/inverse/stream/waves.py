"""An event's waves in time, with their whole ringing, and their fit to what is left.

    y_c(t) = Σ_ω e^(iω(t − t₀)) B_c(ω) G_c(x, ω)·m p(ω),    p(ω) = Σ_j a_j P_j(ω).

B is all that lies between the motion and the residual. The P_j are Legendre polynomials over the
band, so the pulse p may have any smooth spectrum, but unlike a free one it is short: an event
cannot take over the waves of its neighbours in time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from mtinv_fx.inverse.gauss_newton import Steps, dense_steps, minimise
from mtinv_fx.inverse.problem import Setting
from mtinv_fx.model.arrays import Complexes, Floats

from .matching import Match
from .residual import Residual

_FIRST_TERMS, _MOST_TERMS = 3, 9
_LINEAR = 0.02  # wavelengths, within which Green's functions follow from their slopes
_LONGEST_STEP = 0.2  # wavelengths
_FADED = 0.3  # of the ringing, over which its end is faded out
_EARLY = 3  # steps before the origin that are fitted


@dataclass(frozen=True, kw_only=True, eq=False)
class StreamEvent:
    """An event at `position` (dim,), `step` steps into the residual.

    direction: (K,) its unit source. pulse: the a_j. greens: (F, C, 1 + dim, K) with B, and their
    slopes, at the point `expanded`. waves: (C, steps) from the step `first`, once it is radiated.
    """

    position: Floats
    step: float
    direction: Floats
    pulse: Complexes
    expanded: Floats
    greens: Complexes
    first: int = 0
    waves: Complexes = field(default_factory=lambda: np.empty((0, 0), dtype=complex))

    @property
    def energy(self) -> float:
        return float(np.linalg.norm(self.waves) ** 2)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.waves.shape[1])


@dataclass(frozen=True, eq=False)
class _Trial:
    """A `group` of events, and the weighted real samples that they leave."""

    group: Sequence[StreamEvent]
    left: Floats

    def misfit(self) -> float:
        return float(self.left @ self.left)


class Synthesiser:
    """Makes and fits the events of one stretch. `transfer` (F, C) at the scales' frequencies
    takes displacement per unit of source to the recording per unit of pulse."""

    def __init__(
        self, setting: Setting, residual: Residual, transfer: Complexes, speed: float = 1.0
    ) -> None:
        self.speed = speed
        self.setting, self.residual, self.scales = setting, residual, residual.scales
        scales, self._omega = self.scales, self.scales.omega
        self._gains = residual.gains(self._omega) * transfer
        self._is_mixed = not np.array_equal(residual.mixing, np.eye(len(residual.mixing)))
        self._terms = self._polynomials(self._omega)
        steps = np.arange(-scales.lead, scales.ringing)
        fading = np.clip((scales.ringing - steps) / (_FADED * scales.ringing), 0, 1)
        self._synthesis = np.exp(1j * scales.step * np.outer(steps, self._omega))
        self._synthesis *= np.sin(np.pi / 2 * fading[:, None]) ** 2 / len(self._omega) / scales.step
        self._single = self._synthesis.astype(np.complex64)
        self._unit = 0.0  # of `StreamEvent.greens`, which single precision must hold

    def spectrum(self, event: StreamEvent, omega: Complexes, step: float) -> Complexes:
        """p (F,) at any frequencies of the band, with its time counted from `step`."""
        pulse = self._polynomials(omega)[:, : len(event.pulse)] @ event.pulse / self._unit
        return pulse * np.exp(-1j * omega * (event.step - step) * self.scales.step)

    def start(self, match: Match) -> StreamEvent:
        """With no pulse yet."""
        setting = self.setting
        direction = setting.constraint.nearest(
            match.direction, match.position, setting.stiffness_at
        )
        event = StreamEvent(
            position=match.position,
            step=match.step,
            direction=direction,
            pulse=np.zeros(_FIRST_TERMS, dtype=complex),
            expanded=match.position,
            greens=self._greens(match.position),
        )
        return self._synthesised(event)

    def strength(self, event: StreamEvent, found: Sequence[StreamEvent]) -> tuple[float, float]:
        """The rise in misfit if it were left out, in units of the noise's variance; and its
        contrast: its power over that of what is left, while its waves first cross the body."""
        span = self.window([event])
        waves, left = self.within(event, span), self.residual.values[:, span]
        weights = self.residual.weights[:, span]
        gain = ((abs(waves) ** 2 + 2 * (waves.conj() * left).real) * weights).sum()
        early = slice(_EARLY, _EARLY + 2 * self.scales.crossing)
        power = (abs(waves) ** 2 * weights)[:, early].sum()
        contrast = power / max(np.count_nonzero(weights[:, early]), 1)
        # Ringing that it merely explains was there before it too. So was that of the `found`
        # events whose subtraction is fading out.
        before = slice(span.start + 2 - self.scales.crossing, span.start + 2)
        ringing, then = self.scales.ringing, span.start + early.stop
        old = [e for e in found if then - 1.5 * ringing < e.step < then - (1 - _FADED) * ringing]
        was = self.residual.variance(before, sum(self.within(each, before) for each in old))
        now = self.residual.variance(_shifted(early, span.start))
        contrast *= now / max(now, (was + now) / 2, 0.9 * was, 1e-300)
        return float(gain) * self.scales.filled, float(contrast)

    def before(self, step: float) -> float:
        """The power of what is left in the crossing before `step`; 0 if it is not known."""
        last = round(step) - 1
        return self.residual.variance(slice(last - self.scales.crossing, last))

    def rises(self, step: float, factor: float) -> bool:
        """Whether what is left grows by `factor` in power at `step`, or is not known after it."""
        now = self.residual.variance(slice(round(step), round(step) + 2 * self.scales.crossing))
        return not 0 < now < factor * self.before(step)

    def within(self, event: StreamEvent, span: slice) -> Complexes:
        """Its waves (C, steps of `span`)."""
        waves = np.zeros((len(event.waves), span.stop - span.start), dtype=complex)
        there, own = _overlap(span, event.span)
        waves[:, there] = event.waves[:, own]
        return waves

    def power(self, group: Sequence[StreamEvent], span: slice) -> Floats:
        """That of their waves (steps,) within `span`, summed over the events and channels."""
        powers = ((abs(self.within(each, span)) ** 2).sum(axis=0) for each in group)
        return sum(powers, np.zeros(span.stop - span.start))

    def window(self, group: Sequence[StreamEvent]) -> slice:
        """The steps to which `group` is fitted."""
        steps = [round(each.step) for each in group]
        return slice(min(steps) - _EARLY, max(steps) + self.scales.fitted)

    def subtract(self, group: Sequence[StreamEvent], sign: float = 1.0) -> None:
        for each in group:
            self.residual.add(each.first, -sign * each.waves)

    def reweigh(self, group: Sequence[StreamEvent]) -> None:
        self.residual.reweigh(min(e.first for e in group), max(e.span.stop for e in group))

    def fit(
        self, group: Sequence[StreamEvent], rounds: int = 8, enough: float = 0.5
    ) -> list[StreamEvent]:
        """Levenberg–Marquardt on subtracted events, together. Those that it returns are
        subtracted in their place. It stops when a step gains less than `enough` variances."""
        span, residual, before = self.window(group), self.residual, group
        roots = np.sqrt(residual.weights[:, span] * self.scales.filled)
        data = residual.values[:, span] + sum(self.within(each, span) for each in group)

        def left_by(trial: Sequence[StreamEvent]) -> _Trial:
            left = (data - sum(self.within(each, span) for each in trial)) * roots
            return _Trial(trial, left.ravel().view(float))

        def linearised(trial: _Trial) -> Steps:
            blocks = [self._slopes(each, self._tangents(each), span) for each in trial.group]
            jacobian = (np.concatenate(blocks) * roots).reshape(-1, data.size).view(float)
            return dense_steps(jacobian @ jacobian.T, jacobian @ trial.left, rescale=True)

        def moved(trial: _Trial, step: Floats) -> _Trial:
            turns = [self._tangents(each) for each in trial.group]
            pairs = list(zip(trial.group, turns, strict=True))
            sizes = [len(each.position) + t.shape[1] + 2 * len(each.pulse) for each, t in pairs]
            changes = zip(pairs, np.split(step, np.cumsum(sizes)[:-1]), strict=True)
            return left_by([self._moved(*pair, change) for pair, change in changes])

        start = left_by(group)
        group = minimise(start, _Trial.misfit, linearised, moved, steps=rounds, enough=enough).group
        group = [self._centred(each) for each in group]
        self.subtract(before, -1)
        self.subtract(group)
        return group

    def lengthened(self, event: StreamEvent, worth: float) -> StreamEvent:
        """With two more terms in its pulse for as long as they gain `worth` variances."""
        while len(event.pulse) < _MOST_TERMS:
            longer = replace(event, pulse=np.append(event.pulse, [0, 0]))
            span = self.window([event])
            roots = np.sqrt(self.residual.weights[:, span] * self.scales.filled)
            shapes = self._in_time(longer, self._by_terms(longer), span) * roots
            shapes, left = shapes.reshape(len(shapes), -1).T, self.residual.values[:, span] * roots
            change = np.linalg.lstsq(shapes, left.ravel())[0]
            if np.linalg.norm(shapes @ change) ** 2 < worth:
                break
            longer = self._synthesised(replace(longer, pulse=longer.pulse + change))
            self.subtract([event], -1)
            self.subtract([longer])
            event = longer
        return event

    def _polynomials(self, omega: Complexes) -> Complexes:
        middle = np.pi * (self.scales.low + self.scales.high)
        return legvander((omega - middle) * self.scales.step / np.pi, _MOST_TERMS - 1).astype(
            complex
        )

    def _greens(self, position: Floats) -> Complexes:
        constraint = self.setting.constraint
        greens = self.setting.greens.with_slopes(
            position[None], self._omega, source=constraint.source, speed=self.speed, by_speed=False
        )[:, :, 0]
        shape = (*greens.shape[:3], constraint.size)
        greens = (greens.reshape(-1, greens.shape[3]) @ constraint.basis).reshape(*shape[:2], -1)
        greens = greens * self._gains[:, :, None]
        greens = (self.residual.mixing @ greens if self._is_mixed else greens).reshape(shape)
        self._unit = self._unit or float(abs(greens[:, :, 0]).max())
        return (greens / self._unit).astype(np.complex64)

    def _tangents(self, event: StreamEvent) -> Floats:
        constraint, stiffness_at = self.setting.constraint, self.setting.stiffness_at
        return constraint.tangents(event.direction, event.position, stiffness_at)

    def _combined(self, event: StreamEvent, mixtures: Floats) -> Complexes:
        """(F, C, n) from `mixtures` (1 + dim, K, n) of its Green's functions and their slopes."""
        frequencies, channels = event.greens.shape[:2]
        flat = mixtures.reshape(-1, mixtures.shape[2]).astype(np.complex64)
        return (event.greens.reshape(frequencies * channels, -1) @ flat).reshape(
            frequencies, channels, -1
        )

    def _own(self, event: StreamEvent) -> Complexes:
        """(F, C) for a unit pulse."""
        taylor = np.append(1.0, event.position - event.expanded)
        return self._combined(event, np.outer(taylor, event.direction)[..., None])[..., 0]

    def _by_terms(self, event: StreamEvent) -> Complexes:
        terms = self._terms[:, None, : len(event.pulse)].astype(np.complex64)
        return self._own(event)[..., None] * terms

    def _delay(self, event: StreamEvent) -> Complexes:
        return np.exp(-1j * self._omega * (event.step - round(event.step)) * self.scales.step)

    def _synthesised(self, event: StreamEvent) -> StreamEvent:
        pulse = self._terms[:, : len(event.pulse)] @ event.pulse * self._delay(event)
        waves = (self._synthesis @ (self._own(event) * pulse[:, None])).T
        return replace(event, first=round(event.step) - self.scales.lead, waves=waves)

    def _in_time(self, event: StreamEvent, spectra: Complexes, span: slice) -> Complexes:
        """(n, C, steps of `span`) from `spectra` (F, C, n), which count from its origin."""
        there, own = _overlap(span, event.span)
        synthesis = self._single[own] * self._delay(event).astype(np.complex64)
        waves = np.zeros((*spectra.shape[:0:-1], span.stop - span.start), dtype=complex)
        flat = synthesis @ spectra.reshape(len(spectra), -1)
        waves[..., there] = flat.reshape(-1, *spectra.shape[1:]).T
        return waves

    def _slopes(self, event: StreamEvent, tangents: Floats, span: slice) -> Complexes:
        """(parameters, C, steps): by position, along `tangents`, and by the pulse's two parts."""
        dim, taylor = len(event.position), np.append(1.0, event.position - event.expanded)
        along = np.eye(dim + 1)[:, None, 1:] * event.direction[:, None] * self.setting.free_axes
        mixtures = np.concatenate([along, taylor[:, None, None] * tangents], axis=2)
        pulse = (self._terms[:, : len(event.pulse)] @ event.pulse).astype(np.complex64)
        spectra = [
            self._combined(event, mixtures) * pulse[:, None, None],
            self._by_terms(event),
        ]
        waves = self._in_time(event, np.concatenate(spectra, axis=2), span)
        return np.concatenate([waves, 1j * waves[-len(event.pulse) :]])

    def _moved(self, event: StreamEvent, tangents: Floats, change: Floats) -> StreamEvent:
        setting, dim, terms = self.setting, len(event.position), len(event.pulse)
        length = float(np.linalg.norm(change[:dim])) / setting.wavelength
        change = change / max(length / _LONGEST_STEP, 1.0)
        position = np.clip(event.position + change[:dim], *setting.region)
        position = setting.greens.confine(position[None])[0]
        turned = event.direction + tangents @ change[dim : -2 * terms]
        pulse = event.pulse + change[-2 * terms : -terms] + 1j * change[-terms:]
        direction = setting.constraint.nearest(turned, position, setting.stiffness_at)
        event = replace(event, position=position, direction=direction, pulse=pulse)
        if np.linalg.norm(position - event.expanded) > _LINEAR * setting.wavelength:
            event = replace(event, expanded=position, greens=self._greens(position))
        return self._synthesised(event)

    def _centred(self, event: StreamEvent) -> StreamEvent:
        """With the delay of its pulse moved into `step`, so that few terms describe it."""
        terms, sizes = (
            self._terms[:, : len(event.pulse)],
            np.linalg.norm(self._own(event), axis=1),
        )
        pulse = terms @ event.pulse
        turn = np.angle(np.vdot((sizes * pulse)[1:], (sizes * pulse)[:-1]))
        delay = float(np.clip(turn * len(pulse) / (2 * np.pi), -1.0, 1.0))
        recorded = self.residual.pad // 2, self.residual.values.shape[1] - self.residual.pad
        if abs(delay) < 0.05 or not recorded[0] < event.step + delay < recorded[1]:
            return event
        pulse *= np.exp(1j * self._omega * delay * self.scales.step)
        coefficients = np.linalg.lstsq(terms * sizes[:, None], pulse * sizes)[0]
        return self._synthesised(replace(event, step=event.step + delay, pulse=coefficients))


def _shifted(span: slice, steps: int) -> slice:
    return slice(span.start + steps, span.stop + steps)


def _overlap(span: slice, own: slice) -> tuple[slice, slice]:
    """What the two ranges of steps share, counted from the start of each."""
    low = max(span.start, own.start)
    high = max(min(span.stop, own.stop), low)
    return slice(low - span.start, high - span.start), slice(low - own.start, high - own.start)
