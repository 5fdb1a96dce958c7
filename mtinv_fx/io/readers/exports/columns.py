"""From a table and its header to channels, each with its name, unit and clock."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.io.readers.clock import Clock, read_clock, stated_clock
from mtinv_fx.io.readers.names import VALUE_KINDS, input_of
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Recording, check_size
from mtinv_fx.io.sections import keyword
from mtinv_fx.io.tables.text_table import MAX_PREAMBLE_LINES, Table
from mtinv_fx.io.text import located
from mtinv_fx.io.units import identify, split_heading, unit_in
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_CHANNELS

from .header import Header, Place
from .layout import time_unit_of

_SEQUENCE = "sequence"  # sample numbers that count from the header's start
_COUNTERS = {"index", "sample", "samples", "n", "no", "no.", "row", "#", "unnamed:_0", _SEQUENCE}
_COUNTERS |= {"sample_index", "sample_number", "sample_no"}
_NO_NAME = re.compile(r"values?|ampl(itude)?|voltage|volts?|[mu]?v", re.IGNORECASE)


@dataclass(frozen=True)
class _Column:
    """Of samples. `clock` is the column of its times, if there is one."""

    place: Place
    labels: tuple[str, ...]
    unit: str
    warnings: tuple[str, ...]
    clock: int | None


class Columns:
    """The numbers of a table, and what each column of them is."""

    def __init__(self, table: Table, header: Header, options: Options) -> None:
        self.table, self.header, self.options = table, header, options
        if header.is_spectrum():
            raise InputError("it holds spectra, not waveforms")
        if len(table.headings) > 2 * MAX_CHANNELS + 1:
            check_size([0] * len(table.headings))
        headings = [header.dialect.plain(heading) for heading in table.headings]
        self.times, channels = self._roles(headings)
        if not channels:
            raise InputError("there is no column of samples beside the times")
        self.sequence = headings.index(_SEQUENCE) if _SEQUENCE in headings else None
        # Among U, V and W the V is a name; beside mV or Ampl it is not.
        labels = [options.names.split(headings[column])[0] for column in channels]
        self.named = any(len(label) == 1 and not _NO_NAME.fullmatch(label) for label in labels)
        self.channels = [
            self._describe(headings[column], Place(number, len(channels), column))
            for number, column in enumerate(channels)
        ]
        # Columns that belong to no sensor may hold anything, so they are not parsed.
        known = [c.place.column for c in self.channels if any(map(options.names.sensor, c.labels))]
        wanted = known or channels
        check_size([len(table.lines) - MAX_PREAMBLE_LINES] * len(wanted))
        parsed = [*self.times, *wanted, *([] if self.sequence is None else [self.sequence])]
        self.values = dict(zip(parsed, table.numbers(parsed), strict=True))
        self.rows = len(self.values[wanted[0]])
        if self.rows < (count := header.count("count")):
            raise InputError(f"it is cut short: it has {self.rows} of its {count} samples")
        if (scale := header.number("scale", "number")) is not None:
            self.values |= {column: self.values[column] * scale for column in wanted}
        has_clock = "interval" in header.settings or options.rate is not None
        for column in list(self.times):
            if has_clock and np.isnan(self.values[column]).all():
                del self.times[column]  # left blank, as the clock is stated

    def _roles(self, headings: list[str]) -> tuple[dict[int, str], list[int]]:
        """The units of the times by column, and the columns of samples."""
        if not any(headings):
            return self._roles_by_order()
        times, channels = {}, []
        for column, heading in enumerate(headings):
            is_known = self.options.names.sensor(heading) is not None
            if not is_known and (time_unit := time_unit_of(heading)) is not None:
                times[column] = time_unit
            elif is_known or (heading and keyword(heading) not in _COUNTERS):
                channels.append(column)
        # N and T are a counter and a time, unless the case lists too many channels for that.
        letters = [c for c, h in enumerate(headings) if c and len(h) == 1 and c not in channels]
        if letters and len(self.options.channels) == len(channels) + len(letters):
            numbers = map(str, range(1, len(self.options.channels) + 1))
            if all(number in self.options.channels for number in numbers):
                channels = sorted([*channels, *letters])
                times = {column: unit for column, unit in times.items() if column not in letters}
        if not times and channels and self.options.names.sensor(headings[channels[0]]) is None:
            # In any language, a first column in seconds holds the times.
            unit = split_heading(headings[channels[0]], "time")[1]
            if identify(unit, "time") and not re.fullmatch(".*[^(\\[]S", headings[channels[0]]):
                times[channels.pop(0)] = unit
        return times, channels

    def _roles_by_order(self) -> tuple[dict[int, str], list[int]]:
        options, settings = self.options, self.header.settings
        first = next(self.table.rows(), (0, [""]))[1]
        channels = list(range(0 if first[0] else 1, len(self.table.headings)))
        expected = 1 if options.file_pattern else len(options.channels) or len(options.sensors)
        if "channel" in settings:
            expected = len(settings["channel"].values)
        elif "start" in settings and len(settings["start"].values) > 1:
            expected = len(settings["start"].values)
        has_clock = options.rate is not None or "interval" in settings or "rate" in settings
        is_timed = len(channels) == expected + 1 or not has_clock
        if len(channels) > 1 and (is_timed or (len(channels) != expected and self._rises())):
            return {channels[0]: ""}, channels[1:]
        return {}, channels

    def _rises(self) -> bool:
        """Whether the first column does nothing else, as no waveform does."""
        with suppress(InputError):
            (first,) = self.table.numbers([0])
            return len(first) > 8 and first[-1] > first[0] and bool((np.diff(first) >= 0).all())
        return False

    def _describe(self, heading: str, place: Place) -> _Column:
        header, names = self.header, self.options.names
        label, unit = names.split(heading)
        labels = [label]
        is_name = names.sensor(label) is not None or (self.named and len(label) == 1)
        if not label or (not is_name and _NO_NAME.fullmatch(label)):
            unit = unit or (label if identify(label, "voltage") else "")
            named = header.named[place.number] if len(header.named) == place.total else ""
            # LabVIEW calls its channels Voltage, Voltage_0, Voltage_1 and so on.
            is_first_of_kin = any(other.startswith(f"{label}_") for other in self.table.headings)
            labels = [header.text("channel", place) or named or label * is_first_of_kin]
        place = place._replace(name=labels[0])
        if unit and not identify(unit, *VALUE_KINDS) and "unit" in header.settings:
            labels, unit = [heading, *labels], ""  # as in Voltage (Filtered)
        labels += [header.text("label", place), input_of(heading)]
        clock = max((time for time in self.times if time < place.column), default=None)
        return _Column(
            place,
            tuple(dict.fromkeys(filter(None, labels))),
            *self._unit(unit, place),
            clock=next(iter(self.times), None) if clock is None else clock,
        )

    def _unit(self, in_heading: str, place: Place) -> tuple[str, tuple[str, ...]]:
        """A channel's unit, or "" for the case's; and what to warn of."""
        header, of_case = self.header, self.options.unit
        stated = in_heading
        if not stated:
            try:
                stated = re.sub(r"^[(\[](.*)[)\]]$", r"\1", header.text("unit", place))
            except InputError:
                stated = ", ".join(header.settings["unit"].values.values())
        stated = unit_in(stated, *VALUE_KINDS)
        if identify(stated, *VALUE_KINDS) or (in_heading and not of_case):
            return stated, ()
        if stated and of_case:
            return "", (f"the file's unit '{stated}' is not known, and was taken as {of_case}",)
        if of_case or stated.upper() == "SI":
            return "", ()
        kinds = VALUE_KINDS if self.options.quantity == "displacement" else VALUE_KINDS[1:]
        stated = stated or next((u for u in header.other_units if identify(u, *kinds)), "")
        if stated:
            doubt = f"the header's unit '{stated}' is not understood, so the values count as raw"
            return "counts", (f"{doubt}; state theirs as [waveforms] unit",)
        return header.dialect.unit, ()

    def recording(self, rows: slice) -> Recording:
        """Of these `rows`, on the clock that the table has there."""
        clocks: dict[int, tuple[Place, Clock, int]] = {}
        channels: list[Channel] = []
        warnings: list[str] = []
        for column in self.channels:
            place = column.place
            samples = self.values[place.column][rows] if place.column in self.values else None
            if column.clock in self.times:
                if column.clock not in clocks:
                    clocks[column.clock] = (place, *self._stamped(column.clock, rows, place))
                leader, clock, length = clocks[column.clock]
                if (own := self._apart(place, leader, clock)) is not None:
                    clock = own
                elif samples is not None:
                    if not np.isnan(samples[length:]).all():
                        raise InputError(f"the time of sample {length + 1} is missing")
                    samples = samples[:length]
            else:
                # The header may state nothing of a column that is not used.
                clock = self._unstamped(place, rows) if samples is not None else Clock(0.0, 1.0)
            warnings += clock.warnings
            channels.append(
                Channel(
                    column.labels,
                    np.empty(0) if samples is None else clock.fill(samples),
                    clock.start + self._lag(place),
                    clock.interval,
                    unit=column.unit,
                    warnings=column.warnings,
                )
            )
        return Recording(channels, warnings=tuple(dict.fromkeys(warnings)))

    def _stated(self, place: Place) -> tuple[float | None, float | None]:
        """The header's start and interval, as far as they can be read, to compare with stamps."""
        start = interval = None
        with suppress(InputError):
            interval = self.header.interval(place)
            start = self.header.start(place)
        return start, interval

    def _stamped(self, column: int, rows: slice, place: Place) -> tuple[Clock, int]:
        """The clock in a column of times, and its length: the shorter of several end in blanks."""
        stamps: Floats = self.values[column][rows]
        stamped = np.flatnonzero(~np.isnan(stamps))
        length = int(stamped[-1]) + 1 if len(stamped) else 0
        unit = self.times[column] or self.header.time_unit()
        if not unit and self.options.time_unit is None:
            unit = self.header.dialect.time_unit
        start, interval = self._stated(place)
        with located(f"column {self.table.headings[column] or column + 1}"):
            rate = None if interval is None else 1 / interval
            return read_clock(stamps[:length], unit, self.options, rate=rate, start=start), length

    def _apart(self, place: Place, leader: Place, clock: Clock) -> Clock | None:
        """The clock of a channel that the header sets apart from the one whose times are listed."""
        (start, interval), (first_start, first_interval) = map(self._stated, (place, leader))
        if interval is None or first_interval is None or not self.header.dialect.mark:
            return None
        shift = 0.0 if start is None or first_start is None else start - first_start
        if interval == first_interval:
            return replace(clock, start=clock.start + shift) if shift else None
        return Clock(clock.start + shift, clock.interval * interval / first_interval)

    def _unstamped(self, place: Place, rows: slice) -> Clock:
        options = self.options
        interval = None if options.rate else self.header.interval(place)
        if interval is None:
            with located(f"with the columns {', '.join(self.table.headings[:4])}"):
                interval = stated_clock(options).interval
        start = self._stated(place)[0] if options.rate else self.header.start(place)
        start = options.start if start is None else start
        if self.sequence is None or not self.header.dialect.mark:
            return Clock(start, interval)
        with located("the sample numbers"):
            counted = read_clock(self.values[self.sequence][rows], "s", replace(options, rate=None))
        return Clock(start + counted.start * interval, counted.interval * interval, counted.slots)

    def _lag(self, place: Place) -> float:
        """How much later than the first a channel began, where only its time of day says so."""
        first = self.channels[0].place
        if "hour" not in self.header.settings or self._stated(place)[0] != self._stated(first)[0]:
            return 0.0
        if not (self.header.text("hour", place) and self.header.text("hour", first)):
            return 0.0
        return float(self.header.began(place) - self.header.began(first))
