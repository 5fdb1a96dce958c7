"""Waveforms in NumPy, MATLAB and HDF5 files, which have no standard names for anything.

The samples are one matrix, a stack of matrices with one for each event, or a vector per channel.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from mtinv_fx.io.sections import keyword
from mtinv_fx.io.text import located
from mtinv_fx.io.units import UNITS, in_si, split_heading, unit_size
from mtinv_fx.model.arrays import Floats, Numbers
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_RECORDS

from .clock import TIME_LABELS, Clock, read_clock, stated_clock
from .options import Options
from .recording import Channel, Event, Recording, check_size, event_label, listing
from .variables import Index, Variable, hdf5_members, is_matlab, open_variables

# The names that are tried for each role, in lower case and without underscores.
_ROLES = {
    "data": ("data", "waveforms", "waveform", "traces", "signals", "samples"),
    "time": tuple(label.replace("_", "") for label in TIME_LABELS),
    "rate": ("rate", "fs", "samplerate", "samplingrate", "samplingfrequency", "sr"),
    "interval": ("dt", "interval", "delta", "sampleinterval", "samplinginterval"),
    "start": ("start", "t0", "starttime", "tstart", "starts", "starttimes"),
    "names": ("names", "channels", "sensors", "channelnames", "sensornames", "labels"),
    "unit": ("unit", "units"),
}


def events(path: Path, options: Options) -> list[Event] | None:
    if options.event_group is not None:
        group = options.event_group.strip("/")
        members = hdf5_members(path, f"/{group}")
        if not members:
            raise InputError(f"the group {options.event_group} is empty")
        return [(name, partial(_load, path, options, f"{group}/{name}", None)) for name in members]
    with open_variables(path) as variables:
        layout = _Layout(path, variables, options)
        matrix = layout.matrix()
        if matrix is None or (axis := layout.event_axis(matrix)) is None:
            return None
        count = variables[matrix].shape[axis]
    if not 0 < count <= MAX_RECORDS:
        raise InputError(f"it must hold from 1 to {MAX_RECORDS:,} events, not {count:,}")
    return [(event_label(i + 1), partial(_load, path, options, "", i)) for i in range(count)]


def read(path: Path, options: Options) -> Recording:
    return _load(path, options, "", None)


def _load(path: Path, options: Options, group: str, event: int | None) -> Recording:
    with open_variables(path, group) as variables:
        return recording_in(path, variables, options, group, event)


def recording_in(
    path: Path,
    variables: dict[str, Variable],
    options: Options,
    group: str = "",
    event: int | None = None,
) -> Recording:
    """From the `variables` of an open file, which may have been cut to a piece of a stream."""
    layout = _Layout(path, variables, options, group.strip("/"))
    matrix = layout.matrix()
    channels = layout.vectors() if matrix is None else layout.rows(matrix, event)
    warnings = tuple(dict.fromkeys(layout.warnings))
    return Recording(channels, trigger=layout.trigger, warnings=warnings)


def has_times(path: Path, variables: dict[str, Variable], options: Options) -> bool:
    """Whether each sample has a time stamp."""
    return bool(_Layout(path, variables, options).roles["time"])


@lru_cache(maxsize=4096)
def _split(name: str) -> tuple[str, str]:
    """A variable's own name as `_ROLES` spells it, and the unit that ends it."""
    label, unit = split_heading(name.rpartition("/")[2], *UNITS)
    return keyword(label).replace("_", ""), unit


class _Layout:
    """Works out which variable is what. `group` is the part of the file that is the record."""

    def __init__(
        self, path: Path, variables: dict[str, Variable], options: Options, group: str = ""
    ) -> None:
        self.path, self.variables, self.options, self.group = path, variables, options, group
        self.warnings: list[str] = []
        self.event, self.events, self.event_is_first = 0, 0, True  # where it is read from a stack
        self.trigger = 0.0  # on a running clock, a case's window counts from the event's start
        labels = {name: _split(name)[0] for name in variables}
        self.roles = {
            role: [name for name, label in labels.items() if label in known]
            for role, known in _ROLES.items()
        }
        for role in ("data", "time", "rate", "names"):
            if stated := getattr(options, f"{role}_variable"):
                ending = "/" + stated.strip("/").replace(".", "/")
                found = [
                    name for name in variables if f"/{name}".replace(".", "/").endswith(ending)
                ]
                if not found:
                    raise InputError(f"it has no variable {stated}, only {self._contents()}")
                self.roles[role] = found
        self.roles["time"] = [name for name in self.roles["time"] if self._is_series(name)]

    def _contents(self) -> str:
        return listing([f"{name} {list(v.shape)}" for name, v in self.variables.items()])

    def _is_series(self, name: str) -> bool:
        return self.variables[name].is_numeric and bool(self.variables[name].lengths)

    def _series(self) -> list[str]:
        """The record's numeric arrays that have no other role."""
        taken = {name for role, names in self.roles.items() if role != "data" for name in names}
        inside = [name for name in self.variables if f"{name}/".startswith(f"{self.group}/")]
        names = inside if self.group else list(self.variables)
        return [name for name in names if self._is_series(name) and name not in taken]

    def _channel_of(self, name: str) -> tuple[str, str] | None:
        """The label and unit of a vector that is named after a sensor, or whose group is."""
        *groups, own = name.split("/")
        for part in [own, *groups[-1:]] if name in self.roles["data"] else [own]:
            label, unit = self.options.names.split(part)
            if self.options.names.sensor(label) is not None:
                return label, unit
        return None

    def matrix(self) -> str | None:
        """The variable that holds all channels; None if each has its own."""
        series = self._series()
        matrices = [name for name in series if len(self.variables[name].lengths) > 1]
        named = [name for name in matrices if name in self.roles["data"]]
        if not named and (self.options.data_variable or any(map(self._channel_of, series))):
            return None
        if len(named or matrices) > 1:
            raise InputError(
                f"the samples may be any of {listing(named or matrices)}. Name one with "
                "[waveforms] data_variable, or the group that holds the events with event_group"
            )
        return next(iter(named or matrices), None)

    def event_axis(self, name: str) -> int | None:
        shape, axes = self.variables[name].shape, self.options.axes
        if len(shape) > 3 or (axes is not None and len(axes) != len(shape)):
            wanted = ", ".join(axes or ("channel", "sample", "and perhaps event"))
            raise InputError(f"{name} has the shape {list(shape)}; its axes should be {wanted}")
        if len(shape) < 3:
            return None
        return axes.index("event") if axes else 2 if is_matlab(self.path) else 0

    def find(self, role: str, owner: str) -> str | None:
        """The variable nearest to `owner` that has `role`: below it, beside it or further up."""
        names, parts = self.roles[role], owner.split("/")
        for depth in range(len(parts), -1, -1):
            near = [name for name in names if name.split("/")[:-1] == parts[:depth]]
            if near:
                return near[0]
        # Another variable's unit or start says nothing about this one.
        elsewhere = [name for name in names if name.rpartition("/")[0] not in self.variables]
        return elsewhere[0] if len(elsewhere) == 1 and role != "unit" else None

    def unit(self, name: str, *, shared: bool = False) -> str:
        """The unit of a variable: in its name, below it, or if `shared` also around it."""
        stated, own = self.find("unit", name), _split(name)[1]
        if shared:  # the samples, which may be named top_S or after a sensor
            own = self.options.names.split(name.rpartition("/")[2])[1]
        if own or stated is None or not (shared or stated.startswith(f"{name}/")):
            return own
        units = set(self.variables[stated].texts())
        if len(units) != 1:
            raise InputError(f"{stated} must be one unit for all channels")
        return units.pop()

    def setting(
        self, role: str, owner: str, count: int, pick: Callable[[Floats], Floats] | None = None
    ) -> Floats | None:
        """A rate, interval or start in SI, shape (count,), from one number or one per channel.

        pick: takes those numbers from the variable's values.
        """
        name = self.find(role, owner)
        if name is None or not self.variables[name].is_numeric:
            return None
        with located(name):
            values, unit = self.variables[name].read().astype(float), self.unit(name)
            values = (values if pick is None else pick(values)).ravel()
            if len(values) not in (1, count) or not np.isfinite(values).all():
                each = f"{count} channels" + f" or {self.events} events" * (self.events > 0)
                raise InputError(f"must be one finite number, or one for each of {each}")
            if role != "start" and values.min() <= 0:
                raise InputError("must be positive")
            if unit:
                values = in_si(values, unit_size(unit, "frequency" if role == "rate" else "time"))
            elif role != "rate":
                values = in_si(values, self.options.time_unit or 1.0)
        return np.broadcast_to(values, count)

    def clocks(self, owner: str, count: int, length: int) -> list[Clock]:
        """The clock of each of the `count` channels in `owner`, which have `length` samples."""
        rates, intervals = (self.setting(role, owner, count) for role in ("rate", "interval"))
        if rates is not None:
            intervals = 1 / rates
        if (time := self.find("time", owner)) is not None:
            rate = None if intervals is None else 1 / intervals[0]
            with located(time):
                clock = read_clock(
                    self._stamps(time, length), self.unit(time), self.options, rate=rate
                )
            self.warnings += clock.warnings
            if len(self.variables[time].lengths) > 1:
                ends = (
                    self.variables[time].read(self._of_event(time, i)) for i in (0, self.events - 1)
                )
                first, last = (stamps.astype(float) for stamps in ends)
                if abs(last[0] - first[0]) >= np.ptp(first) / 2:
                    self.trigger = clock.start
            starts = self._event_starts(owner, count, length * clock.interval)
            return [clock] * count if starts is None else [replace(clock, start=s) for s in starts]
        if intervals is None or self.options.rate:
            intervals = np.full(count, stated_clock(self.options).interval)
        if (starts := self._event_starts(owner, count, length * float(intervals.max()))) is None:
            stated = self.setting("start", owner, count)
            starts = [self.options.start] * count if stated is None else stated.tolist()
        return list(map(Clock, starts, intervals.tolist()))

    def _stamps(self, name: str, length: int) -> Floats:
        """The times (length,) of the samples: those of all events, or this event's own."""
        variable = self.variables[name]
        if variable.lengths == (length,):
            return variable.read().astype(float).ravel()
        if self.events and sorted(variable.shape) == sorted((self.events, length)):
            return variable.read(self._of_event(name, self.event)).astype(float)
        hint = "; call the time of each event start" * (variable.lengths == (self.events,))
        raise InputError(f"its shape {list(variable.shape)} does not fit {length} samples{hint}")

    def _of_event(self, name: str, event: int) -> Index:
        """Picks an event from a matrix. A square one has its axes in the stack's order."""
        rows, columns = self.variables[name].shape
        is_first = self.event_is_first if rows == columns else rows == self.events
        return (event, slice(None)) if is_first else (slice(None), event)

    def _event_starts(self, owner: str, count: int, duration: float) -> list[float] | None:
        """Of each channel, if a stack states a start for each event; `duration` is in seconds."""
        name = self.find("start", owner)
        if name is None or self.events < 2 or not self.variables[name].is_numeric:
            return None
        variable, events = self.variables[name], self.events
        is_table = count > 1 and sorted(variable.shape) == sorted((events, count))
        if not is_table and variable.lengths != (events,):
            return None

        def of(event: int) -> Floats:
            index = self._of_event(name, event) if is_table else None

            def pick(values: Floats) -> Floats:
                return values[index] if index else values.ravel()[event : event + 1]

            return np.asarray(self.setting("start", owner, count, pick))

        if not is_table and events == count:
            # The channels of one event overlap in time, and events on a running clock do not.
            spread = np.ptp(np.asarray(self.setting("start", owner, count)))
            if spread < duration:
                doubt = f"{name} was taken as one start for each channel, not for each event"
                self.warnings += [f"{doubt}; a matrix of both leaves no doubt"] * bool(spread)
                return None
        starts = of(self.event)
        if abs(of(events - 1).min() - of(0).min()) >= duration / 2:
            self.trigger = float(starts.min())
        return list(starts.tolist())

    def channels(self, owner: str, rows: Numbers, labels: Sequence[str]) -> list[Channel]:
        """From `rows` (channels, samples) of the variable `owner`; a label may be ""."""
        channels, unit = [], self.unit(owner, shared=True)
        for row, label, clock in zip(rows, labels, self.clocks(owner, *rows.shape), strict=True):
            name, own_unit = self.options.names.split(label)
            stated = ((name,) if name else (), clock.fill(row), clock.start, clock.interval)
            channels.append(Channel(*stated, unit=own_unit or unit, counted=row.dtype.kind in "iu"))
        return channels

    def rows(self, name: str, event: int | None) -> list[Channel]:
        variable, axis = self.variables[name], self.event_axis(name)
        if (axis is None) != (event is None):
            raise InputError(f"{name} has the shape {list(variable.shape)}, not that of one record")
        shape = [length for index, length in enumerate(variable.shape) if index != axis]
        listed = self.find("names", name)
        labels = self.variables[listed].texts() if listed else None
        across = self._channel_axis(name, shape, labels)
        check_size([shape[1 - across]] * min(shape[across], 10**6))
        if event is None or axis is None:
            values = variable.read()
        else:
            self.event, self.events, self.event_is_first = event, variable.shape[axis], axis == 0
            values = variable.read(tuple(event if i == axis else slice(None) for i in range(3)))
        return self.channels(name, values.T if across else values, labels or [""] * shape[across])

    def _channel_axis(self, name: str, shape: list[int], labels: list[str] | None) -> int:
        expected = len(labels or self.options.channels or self.options.sensors)
        if self.options.axes is not None:
            across = [axis for axis in self.options.axes if axis != "event"].index("channel")
        elif shape.count(expected) == 1:
            across = shape.index(expected)
        elif shape[0] != shape[1] and len(self.variables[name].shape) == 2:
            across = shape.index(min(shape))
        else:
            raise InputError(
                f"it is unclear which axis of {name} {list(self.variables[name].shape)} holds the "
                f'{expected} channels. State them in [waveforms]: axes = ["channel", "sample"]'
            )
        if labels is not None and len(labels) != shape[across]:
            raise InputError(f"{name} has {shape[across]} channels, but {len(labels)} names")
        return across

    def vectors(self) -> list[Channel]:
        names = [name for name in self._series() if len(self.variables[name].lengths) == 1]
        if self.options.data_variable:
            names = [name for name in names if name in self.roles["data"]]
        if not names:
            raise InputError(f"no variable holds waveforms; there are {self._contents() or 'none'}")
        check_size([self.variables[name].lengths[0] for name in names])
        found = {name: self._channel_of(name) for name in names}
        channels = []
        for name, channel in found.items():
            label, unit = channel or self.options.names.split(name.rpartition("/")[2])
            if channel is None and any(found.values()):  # not a waveform; it is only listed
                channels.append(Channel((label,), np.empty(0), 0.0, 1.0))
                continue
            (read,) = self.channels(name, self.variables[name].read().reshape(1, -1), [label])
            channels.append(replace(read, unit=unit or read.unit))
        return channels
