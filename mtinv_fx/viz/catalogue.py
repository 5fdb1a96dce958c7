"""A result's events in one list, with what every picture needs to know of them."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_rgb
from scipy.special import chdtri

from mtinv_fx.analysis.logs import LoadLog
from mtinv_fx.analysis.magnitudes import Magnitudes, size_of, source_unit
from mtinv_fx.analysis.selection import Selection, has_one_clock, select
from mtinv_fx.analysis.summary import Analysis, analyse
from mtinv_fx.analysis.units import units_for
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, choice, suggestion
from mtinv_fx.model.results import RecordResult, Result

from .style import GREY, KINDS, MM, TIME_COLOURS

COLOURINGS = ("class", "time")

_MOTION_UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s²"}
_SMALLEST_GLYPH = 0.35  # of the largest one's radius
_MOST_LABELS = 20
_CLUSTER = 0.2  # of the specimen's longest side


def find_record(result: Result, name: str | None) -> RecordResult:
    """The record of that name, or else of that number or event's label, such as "7" or "7.2".

    Without a name, the one with the largest reliable event.
    """
    if name is None:
        if not result.records:
            raise InputError("the result has no records")
        return max(result.records, key=prominence)
    for record in result.records:
        if record.name == name:
            return record
    if label := re.fullmatch(r"([1-9][0-9]{0,8})(\.[0-9]+)?\??", str(name)):
        # The events of a lone record are labelled by their own numbers.
        number = 1 if len(result.records) == 1 else int(label[1])
        if number <= len(result.records):
            return result.records[number - 1]
    names = [record.name for record in result.records]
    hint = suggestion(name, names)
    raise InputError(f"there is no record named {name!r}; {hint[:200]}{'…' * (len(hint) > 200)}")


def prominence(record: RecordResult) -> tuple[bool, float]:
    return max(((bool(e.reliable), size_of(e)) for e in record.events), default=(False, -1.0))


class Catalogue:
    """The events of a `selection`, and the load frame's `log` if there is one.

    positions: (events, dim) and bounds: (2, dim), in mm. sizes: (events,) in `size_unit`.
    times: (events,) in `time_unit`, which is "record" if each record has a clock of its own.
    streams: the records that are stretches of a stream.
    is_series: whether the events follow each other in a test, and are not those of one window.
    """

    def __init__(
        self, result: Result, selection: Selection | None = None, log: LoadLog | None = None
    ) -> None:
        self.result, self.selection, self.log = result, selection or Selection(), log
        self.units = units_for(result.outline.points)
        self._whole: Catalogue | None = None
        self.dim = result.outline.points.shape[1]
        self.entries = select(result, selection)
        events = [entry.event for entry in self.entries]
        self.positions = MM * np.array([event.position for event in events]).reshape(-1, self.dim)
        self.bounds = MM * np.array([result.outline.points.min(0), result.outline.points.max(0)])
        self.sizes = np.array([size_of(event) for event in events])
        self.reliable = np.array([event.reliable for event in events], dtype=bool)
        # One wild event must not set the scale of a picture.
        self._trusted = self.reliable if self.reliable.any() else ~self.reliable
        self.largest = float(self.sizes[self._trusted].max(initial=0.0))
        self.kinds = np.array([entry.kind for entry in self.entries], dtype=str)
        self.is_force = any(event.impulse is not None for event in events)
        self.has_unresolved_sizes = not all(event.static_is_resolved for event in events)
        self.spans_records = sum(bool(record.events) for record in result.records) > 1
        self.streams = [record for record in result.records if record.stream is not None]
        self.is_series = self.spans_records or bool(self.streams)
        self.times, self.time_unit = self._timeline()

    def __len__(self) -> int:
        return len(self.entries)

    @cached_property
    def foremost(self) -> Catalogue:
        """The reliable events, if others would crowd them and the selection leaves that open."""
        is_mixed = self.reliable.any() and not self.reliable.all()
        if self.selection.only is not None or len(self) <= _MOST_LABELS or not is_mixed:
            return self
        reliable = Catalogue(self.result, replace(self.selection, only="reliable"), self.log)
        reliable._whole = self
        return reliable

    @cached_property
    def analysis(self) -> Analysis:
        if self._whole is not None:
            return self._whole.analysis
        return analyse(self.result, selection=self.selection, log=self.log, corners=False)

    @cached_property
    def magnitudes(self) -> Magnitudes:
        return Magnitudes(self.result)

    @property
    def time_label(self) -> str:
        return "record number" if self.time_unit == "record" else f"origin time ({self.time_unit})"

    @property
    def size_label(self) -> str:
        return f"{'impulse' if self.is_force else 'scalar moment'} ({self.size_unit})"

    @property
    def size_unit(self) -> str:
        return self.unit("N·s" if self.is_force else "N·m")

    @property
    def motion_unit(self) -> str:
        return _MOTION_UNITS[self.result.quantity] if self.result.calibrated else "relative"

    def unit(self, of_source: str) -> str:
        """A source's unit in 3D, as it applies to this result."""
        return source_unit(self.result, of_source)

    def label_lengths(self, axes: Axes, right: str, up: str) -> None:
        """For `axes` whose data are in mm: equal scales, in the unit that suits the specimen."""
        unit, factor = self.units.length, self.units.per_metre / MM
        axes.set(xlabel=f"{right} ({unit})", ylabel=f"{up} ({unit})", aspect="equal")
        for axis in (axes.xaxis, axes.yaxis) if factor != 1 else ():
            axis.set_major_formatter(lambda value, _: f"{factor * value:g}".replace("-", "−"))

    def present_kinds(self) -> list[str]:
        return [kind for kind in KINDS if kind in self.kinds]

    def time_scale(self) -> Normalize:
        low, high = float(self.times.min()), float(self.times.max())
        return Normalize(low, high) if high > low else Normalize(low - 1, low + 1)

    def colours(self, by: str) -> Floats:
        """RGB (events, 3) from 0 to 1, by one of `COLOURINGS`. Unreliable events are grey."""
        choice("colour", by, COLOURINGS)
        colours = np.array([to_rgb(KINDS[kind][0]) for kind in self.kinds]).reshape(-1, 3)
        if by == "time" and len(self):
            colours = TIME_COLOURS(self.time_scale()(self.times))[:, :3]
            colours[~self.reliable] = to_rgb(GREY)
        return colours

    def radii(self) -> Floats:
        """(events,) up to 1, so that a glyph's volume follows its event's size."""
        return np.clip(np.cbrt(self.sizes / (self.largest or 1.0)), _SMALLEST_GLYPH, 1)

    def labelled(self, places: Floats, apart: float) -> list[int]:
        """The events to label at `places` (events, n): of those within `apart`, the largest."""
        kept: list[int] = []
        for index in self.ranked() if len(self) <= _MOST_LABELS else ():
            if (np.linalg.norm(places[kept] - places[index], axis=1) > apart).all():
                kept.append(index)
        return [index for index in kept if np.isfinite(places[index]).all()]

    def ranked(self) -> list[int]:
        """The reliable events from the largest down, then the others."""
        return np.lexsort((-self.sizes, ~self.reliable)).tolist()

    def error_axes(self) -> Floats:
        """The 95% ellipsoids' half-axes as columns (events, dim, dim), in mm.

        One that is longer than the specimen, or unknown, is cut to the specimen's diagonal.
        """
        longest = np.linalg.norm(self.bounds[1] - self.bounds[0])
        shape = (-1, self.dim, self.dim)
        spreads = MM**2 * np.reshape([e.event.position_covariance for e in self.entries], shape)
        spreads[~np.isfinite(spreads).all(axis=(1, 2))] = longest**2 * np.eye(self.dim)
        variances, axes = np.linalg.eigh(spreads)
        lengths = np.sqrt(chdtri(self.dim, 0.05) * variances.clip(min=0.0))
        return axes * lengths.clip(max=longest)[:, None]

    def surroundings(self) -> Floats:
        """The corners (2, dim) in mm of a box round the reliable events, or else round all."""
        if not len(self):
            return self.bounds
        places = self.positions[self._trusted]
        low, high = places.min(axis=0), places.max(axis=0)
        margin = max(0.2 * (high - low).max(), 0.04 * np.ptp(self.bounds, axis=0).min())
        errors = np.median(np.linalg.norm(self.error_axes()[self._trusted], axis=2), axis=0)
        margin = np.maximum(margin, errors)
        return np.array([low - margin, high + margin])

    def is_clustered(self) -> bool:
        """Whether several events lie too close together to be told apart in the whole body."""
        sides = np.ptp(self.surroundings(), axis=0), np.ptp(self.bounds, axis=0)
        return len(self) > 1 and bool(sides[0].max() < _CLUSTER * sides[1].max())

    def _timeline(self) -> tuple[Floats, str]:
        origins = np.array([entry.event.origin_time for entry in self.entries])
        if not has_one_clock(self.result):
            return np.array([entry.index + 1.0 for entry in self.entries]), "record"
        is_brief = (
            not (self.is_series or self.result.materials)
            and (abs(origins) < 1e4 / self.units.per_second).all()
        )
        return (self.units.per_second * origins, self.units.time) if is_brief else (origins, "s")
