"""Streams: each stretch in, its events out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from mtinv_fx.inverse.signal.channels import fault_of
from mtinv_fx.inverse.stream.detector import Detections, Detector
from mtinv_fx.inverse.stream.reduction import Reduced
from mtinv_fx.io.store import Store
from mtinv_fx.io.streams.stretches import Stretch, checksum_of
from mtinv_fx.io.text import located
from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record
from mtinv_fx.model.results import Event, PassedOver, RecordResult, StreamSummary
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.runtime.progress import Progress

from .plan import Plan
from .streams import reduced_for
from .supply import supply_greens

_BINS, _QUIET_BINS = 200, 10
_SEAM = 1.5  # steps to each side of a stretch's end, within which the seam may lie
_TIMES_LISTED = 5


class StretchInverter:
    """Collective to build, while `invert` is local. `warnings` are about the store."""

    def __init__(
        self, plan: Plan, store: Store | None, comm: MPI.Intracomm, progress: Progress
    ) -> None:
        greens, self.warnings = supply_greens(plan.request, plan.strategy, store, comm, progress)
        self._case, self._detector = plan.case, Detector(plan.inverter(greens))

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")  # absurd input gets a message
    def invert(self, stretch: Stretch, *, speed: float = 1.0) -> RecordResult:
        """The events whose origins lie in the stretch, or the error that prevented them.

        `speed` is the factor on the wave speeds that holds at its time.
        """
        checksum = ""
        try:
            record = stretch.read()
            checksum = checksum_of(stretch, record)
            with located(f"stretch {stretch.name}"):
                return replace(self._invert(stretch, record, speed), checksum=checksum)
        except InputError as error:
            message = str(error)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            message = f"stretch {stretch.name}: the fit broke down: {error}"
        return RecordResult(name=stretch.name, error=message, checksum=checksum)

    def _invert(self, stretch: Stretch, record: Record, speed: float) -> RecordResult:
        reduced = reduced_for(self._case, record)
        detections = self._detector.detect(reduced, speed)
        left = (
            reduced.values if detections is None else detections.synthesiser.residual.as_recorded()
        )
        summary = _summary(stretch, reduced, left)
        events, warnings = self._events(stretch, detections, speed) if detections else ([], [])
        energy, is_timed = (
            summary.observed @ summary.observed,
            detections and detections.speed_std is not None,
        )
        sensors = zip(self._case.sensors, reduced.usable.any(axis=1), strict=True)
        return RecordResult(
            name=stretch.name,
            events=tuple(events),
            variance_reduction=float(1 - summary.left @ summary.left / energy) if energy else 0.0,
            dropped_channels={
                sensor.name: _why_unused(sensor, record)
                for sensor, is_used in sensors
                if not is_used and reduced.usable.any()
            },
            warnings=(*record.warnings, *warnings),
            search="greedy",
            speed_factor=detections.synthesiser.speed if detections and is_timed else None,
            speed_factor_std=detections.speed_std if detections and is_timed else None,
            stream=summary,
        )

    def _events(
        self, stretch: Stretch, detections: Detections, speed: float
    ) -> tuple[list[Event], list[str]]:
        """Those that are the stretch's own, and what to warn of."""
        times, seams = detections.times, [-math.inf, math.inf]
        for side, seam in enumerate((stretch.start, stretch.end)):
            if stretch.stream and stretch.stream.start < seam < stretch.stream.end:
                seams[side] = self._seam(stretch, seam, detections, speed)

        def is_own(times: Floats) -> Flags:
            own = (seams[0] <= times) & (times < seams[1])
            for each in detections.synthesiser.residual.reduced.passed_over:
                if each.reason == "survey":
                    own &= (times < each.start) | (each.end < times)
            return own

        found = self._detector.describe(detections, np.flatnonzero(is_own(times)))
        events, warnings = sorted(found, key=lambda each: each.origin_time), []
        if len(lone := (times := detections.unexplained())[is_own(times)]):
            listed = ", ".join(f"{time:.6f}" for time in lone[:_TIMES_LISTED])
            more = f" and {len(lone) - _TIMES_LISTED} more times" * (len(lone) > _TIMES_LISTED)
            warnings.append(
                f"waves that no event explains begin at {listed} s{more}: they come from outside "
                "the region, or are interference, or the material or the sensors are not as stated"
                + ("" if self._case.inversion.fit_speed else ": try fit_speed = true")
            )
        if detections.speed_std is not None and not self._case.inversion.fit_speed:
            change = detections.synthesiser.speed / speed - 1
            warnings.append(
                f"its events refute the wave speeds, which were changed by {change:+.1%}"
            )
        for number, event in enumerate(events, start=1):
            warnings += [f"event {number}: {text}" for text in event.warnings]
        return events, warnings

    def _seam(self, stretch: Stretch, end: float, detections: Detections, speed: float) -> float:
        """Where the stretches that meet at `end` part their events, by this one's `detections`.

        Each has an estimate of its own for an event there, and they might fall on different sides.
        So both follow the same short piece around the end, and part where that has no event.
        """
        scales = self._detector.scales
        reach = _SEAM * scales.step
        if stretch.stream is None or not (abs(detections.times - end) < 2 * reach).any():
            return end
        piece = stretch.stream.read(end - scales.margins[0], end + scales.margins[1])
        # With surveys their speeds may differ a little, which moves no event as far as this reach.
        both = self._detector.detect(reduced_for(self._case, piece), speed)
        if both is None or not both.events:
            return end
        trials = end + reach * np.linspace(-1, 1, 21)
        return float(trials[abs(trials[:, None] - both.times).min(axis=1).argmax()])


def _why_unused(sensor: Sensor, record: Record) -> str:
    if sensor.dead:
        return "dead"
    trace = record.traces.get(sensor.name)
    if trace is None:
        return "missing"
    fault = fault_of(trace.samples[np.isfinite(trace.samples)])
    return fault if fault in ("missing", "flat", "clipped") else "only noise"


def _summary(stretch: Stretch, reduced: Reduced, left: Complexes) -> StreamSummary:
    length = stretch.end - stretch.start
    most = _BINS if reduced.active.any() or reduced.passed_over else _QUIET_BINS
    bins = int(np.clip(length / (4 * reduced.scales.step), 1, most))
    times = reduced.start + reduced.scales.step * np.arange(left.shape[1]) - stretch.start

    def binned(values: Floats) -> Floats:
        return np.histogram(times, bins, (0.0, length), weights=values)[0]

    # The real signal is twice the real part of the complex one.
    counts = binned(reduced.usable.sum(axis=0).astype(float)).clip(min=1)
    observed, remaining = (
        np.sqrt(2 * binned((abs(values) ** 2).sum(axis=0)).clip(min=0) / counts)
        for values in (reduced.values, left)
    )
    passed_over = [
        replace(each, start=max(each.start, stretch.start), end=min(each.end, stretch.end))
        for each in reduced.passed_over
        if each.start < stretch.end and each.end > stretch.start
    ]
    if stretch.gap:
        passed_over.insert(0, PassedOver(start=stretch.gap[0], end=stretch.gap[1], reason="gap"))
    return StreamSummary(
        start=stretch.start,
        step=length / bins,
        observed=observed,
        left=remaining,
        passed_over=tuple(passed_over),
    )
