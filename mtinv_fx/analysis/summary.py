"""All that is said of a catalogue, gathered in one `Analysis`."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import Result

from . import speeds
from .b_value import SizeLaw, fit_size_law
from .comparison import Comparison, Locations, compare
from .corners import Corner, fit_corner, shear_speed, why_no_corners
from .history import Activity, SizeWindow, activity, size_windows
from .logs import LoadLog
from .magnitudes import Magnitudes
from .plane import Plane, fit_plane
from .selection import Entry, Selection, has_one_clock, select
from .source_types import principal_axes
from .stress import Stress, invert_stress

_NO_CLOCK = "each record is timed from its own trigger, so the events have no times in the test"


@dataclass(frozen=True, kw_only=True, eq=False)
class AnalysedEvent:
    """Event number `event`, from 1, of `record`. Axes are unit vectors, with errors in degrees.

    size: in the analysis's `size_unit`. log: the log's values at its time, NaN beyond the log.
    on_plane: the probability that it belongs to the plane, from which it is `plane_distance` m.
    offset: (dim,) in m, from it to the other program's location.
    """

    record: str
    event: int
    origin_time: float
    position: Floats
    crack_class: str | None
    size: float
    magnitude: float
    magnitude_std: float
    p_axis: Floats | None = None
    p_axis_std: float | None = None
    t_axis: Floats | None = None
    t_axis_std: float | None = None
    on_plane: float | None = None
    plane_distance: float | None = None
    corner: Corner | None = None
    offset: Floats | None = None
    log: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """What `analyse` finds, in SI and degrees. Each `*_std` is one standard deviation.

    missing: by the name of a part, why it is None or empty.
    surveys: for each one its `time`, its speeds, Thomsen's parameters and Q, and the `log`.
    events: in order of time, if the records share a clock.
    """

    selection: Selection
    magnitude_scale: str
    size_unit: str
    plane: Plane | None
    stress: Stress | None
    size_law: SizeLaw | None
    comparison: Comparison | None
    missing: Mapping[str, str]
    warnings: tuple[str, ...]
    history: tuple[Activity, ...] = field(repr=False)
    b_values: tuple[SizeWindow, ...] = field(repr=False)
    surveys: tuple[Mapping[str, Any], ...] = field(repr=False)
    events: tuple[AnalysedEvent, ...] = field(repr=False)


def analyse(
    result: Result,
    *,
    selection: Selection | None = None,
    log: LoadLog | None = None,
    locations: Locations | None = None,
    corners: bool = True,
) -> Analysis:
    """The fault plane, the stress, the sizes and the history of the reliable events.

    log: the load frame's, whose values each event and each window of time then has.
    locations: another program's, to compare with.
    corners: whether to fit corner frequencies, which reads every event's evidence.
    """
    selection = replace(selection or Selection(), only="reliable")
    entries, is_timed = select(result, selection), has_one_clock(result)
    if is_timed:
        entries.sort(key=lambda entry: entry.event.origin_time)
    elif log is not None or (selection.start, selection.end) != (None, None):
        raise InputError(f"{_NO_CLOCK}, as a log or a span of time needs")
    events, dim = [entry.event for entry in entries], result.outline.points.shape[1]
    times = np.array([event.origin_time for event in events])
    positions = np.reshape([event.position for event in events], (-1, dim))
    covariances = np.reshape([event.position_covariance for event in events], (-1, dim, dim))
    scale = Magnitudes(result)
    sizes, errors = scale.sizes(events), scale.size_errors(events)
    magnitudes, logged = scale.of(sizes), log.at(times) if log else {}
    warnings = () if log is None else (*log.warnings, *_beyond(log, times))
    missing: dict[str, str] = {}

    def kept[T](name: str, outcome: T | str) -> T | None:
        if isinstance(outcome, str):
            missing[name] = outcome
            return None
        return outcome

    columns: dict[str, Any] = _axes(entries) | {
        "size": sizes.tolist(),
        "magnitude": magnitudes.tolist(),
        "magnitude_std": (errors / sizes.clip(min=1e-300) / (1.5 * math.log(10))).tolist(),
        "log": _rows(logged, len(times)),
    }
    plane = comparison = None
    outcome = fit_plane(positions, covariances, times if is_timed else None, result.outline.points)
    if fitted := kept("plane", outcome):
        plane, columns["on_plane"] = fitted[0], fitted[1].tolist()
        columns["plane_distance"] = ((positions - plane.point) @ plane.normal).tolist()
    if locations and (compared := kept("comparison", compare(entries, locations))):
        comparison = compared[0]
        columns["offset"] = [None if np.isnan(row[0]) else row for row in compared[1]]
    if corners and entries:
        columns["corner"], lack = _corners(result, entries)
        kept("corners", lack)
    kept("history", None if is_timed else _NO_CLOCK)
    return Analysis(
        selection=selection,
        magnitude_scale=scale.scale,
        size_unit=scale.unit,
        plane=plane,
        stress=kept("stress", _stress(entries) if dim == 3 else "it needs tensors in 3D"),
        size_law=kept("size_law", fit_size_law(magnitudes)),
        comparison=comparison,
        missing=missing,
        warnings=warnings,
        history=activity(times, sizes, errors, logged) if is_timed else (),
        b_values=size_windows(times, magnitudes, logged) if is_timed else (),
        surveys=_surveys(result, log),
        events=tuple(
            AnalysedEvent(
                record=entry.record.name,
                event=entry.number,
                origin_time=entry.event.origin_time,
                position=entry.event.position,
                crack_class=entry.event.mechanism.crack_class if entry.event.mechanism else None,
                **{name: column[index] for name, column in columns.items()},
            )
            for index, entry in enumerate(entries)
        ),
    )


def _rows(columns: Mapping[str, Floats], count: int) -> list[dict[str, float]]:
    return [{name: float(x[row]) for name, x in columns.items()} for row in range(count)]


def _beyond(log: LoadLog, times: Floats) -> list[str]:
    first, last = log.times[[0, -1]]
    outside = int(((times < first) | (times > last)).sum())
    span = f"the log runs from {first:.12g} to {last:.12g} s"
    if 0 < outside == len(times):
        raise InputError(
            f"{span}, but the events from {times[0]:.12g} to {times[-1]:.12g} s. Give the log's "
            "offset: the time on the records' clock at which the log's read 0"
        )
    return [f"{span}, so {outside:,} events beyond it have no values"] if outside else []


def _axes(entries: Sequence[Entry]) -> dict[str, Any]:
    tensors = [e.event.moment_tensor for e in entries if e.event.moment_tensor is not None]
    if not tensors or len(tensors) < len(entries):
        return {}
    axes, factors = principal_axes(np.array(tensors))
    errors = (factors * np.array([[entry.event.angle_std] for entry in entries])).clip(max=90.0)
    p_std, t_std = errors.T.tolist()
    return {"p_axis": axes[:, 0], "p_axis_std": p_std, "t_axis": axes[:, 1], "t_axis_std": t_std}


def _stress(entries: Sequence[Entry]) -> Stress | str:
    pairs = []
    for entry in entries:
        mechanism = entry.event.mechanism
        if mechanism and entry.kind == "shear" and mechanism.nodal_planes:
            # The crack comes from the potency, so unlike the nodal planes it allows for anisotropy.
            source = mechanism if mechanism.normal else mechanism.nodal_planes[0]
            pairs.append((source.normal, source.slip))
    normals, slips = np.reshape(np.array(pairs, dtype=float), (-1, 2, 3)).swapaxes(0, 1)
    # A crack that also opens is replaced by the pure slip with the same P and T axes.
    tension, pressure = (
        axis / np.linalg.norm(axis, axis=1, keepdims=True)
        for axis in (normals + slips, normals - slips)
    )
    return invert_stress((tension + pressure) / 2**0.5, (tension - pressure) / 2**0.5)


def _corners(result: Result, entries: Sequence[Entry]) -> tuple[list[Corner | None], str | None]:
    """Each event's corner, and a statement about those that have none."""
    if reason := why_no_corners(result):
        return [None] * len(entries), reason
    found: list[Corner | str] = []
    for _, group in itertools.groupby(entries, key=lambda entry: entry.index):
        own = list(group)
        evidence = own[0].record.evidence
        for entry in own:
            vs = shear_speed(result, entry.event.origin_time) if entry.event.mechanism else None
            found.append(
                fit_corner(evidence, entry.number - 1, vs) if evidence else "no stored spectrum"
            )
    reasons = Counter(each for each in found if isinstance(each, str))
    statement = "; ".join(f"{why}: {count:,}" for why, count in reasons.most_common())
    lack = f"it is not fixed for {reasons.total():,} of {len(found):,} events ({statement})"
    return [None if isinstance(each, str) else each for each in found], lack if reasons else None


def _surveys(result: Result, log: LoadLog | None) -> tuple[dict[str, Any], ...]:
    times = np.array([survey.time for survey in result.materials])
    columns = {"time": times}
    for name in speeds.FORMULAS:
        columns[name], columns[f"{name}_std"] = speeds.surveyed(result.materials, name)
    logged = _rows(log.at(times) if log else {}, len(times))
    rows = _rows(columns, len(times))
    return tuple(row | {"log": values} for row, values in zip(rows, logged, strict=True))
