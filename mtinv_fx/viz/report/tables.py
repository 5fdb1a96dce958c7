"""What the report says in words and numbers. Nothing here is HTML: the template escapes it all."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtinv_fx.analysis.magnitudes import size_of
from mtinv_fx.analysis.selection import Entry
from mtinv_fx.analysis.speeds import MEASURED
from mtinv_fx.model.results import Event, RecordResult, Result
from mtinv_fx.model.tensors import component_names, to_components
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.experiment import responses, streams
from mtinv_fx.viz.style import MICRO, MM

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SOURCE_TYPES = {"cavitation": "cavitation", "mode_one": "mode I", "mode_two": "mode II"}


@dataclass(frozen=True)
class Table:
    """A header is a name and a unit. The columns named in `words` hold text, the others numbers."""

    header: list[tuple[str, str]]
    rows: list[list[str]]
    words: tuple[str, ...] = ()


def number(value: float | None, form: str, factor: float = 1.0) -> str:
    if value is None or math.isnan(value):
        return "–"
    text = format(factor * value, form).rstrip(".")
    return text.lstrip("-") if float(text) == 0 else text


def event_table(catalogue: Catalogue) -> Table:
    header = [("Event", ""), ("Record", ""), ("Time", "µs")]
    header += [(axis, "mm") for axis in "xyz"[: catalogue.dim]]
    header += [
        ("± place", "mm"),
        ("Impulse" if catalogue.is_force else "Moment", catalogue.size_unit),
    ]
    if catalogue.has_unresolved_sizes:
        header += [("In band", catalogue.size_unit), ("±", "%")]
    if catalogue.is_force:
        header += [("Direction", ", ".join("xyz"[: catalogue.dim]))]
    elif catalogue.dim == 2:
        header += [("Class", ""), ("Type", ""), ("Normal", "°"), ("ISO", "%")]
    else:
        header += [("Class", ""), ("ISO", "%"), ("CLVD", "%"), ("DC", "%")]
    header += [("± angle", "°"), ("Fit", "%"), ("Reliable", "")]
    rows = [_event_row(entry, catalogue) for entry in catalogue.entries]
    if catalogue.time_unit == "s":
        header[2] = ("Time", "s")
        for row, time in zip(rows, catalogue.times, strict=True):
            row[2] = number(time, ".7f")
    return Table(header, rows, ("Event", "Record", "Class", "Type", "Reliable"))


def _event_row(entry: Entry, catalogue: Catalogue) -> list[str]:
    event, mechanism = entry.event, entry.event.mechanism
    if event.impulse is not None:
        source = [", ".join(number(x / (size_of(event) or 1.0), ".2f") for x in event.impulse)]
    elif mechanism is None:
        source = ["–"] * 4
    elif catalogue.dim == 2:
        kind = _SOURCE_TYPES.get(mechanism.source_type or "", "–")
        angle, iso = number(mechanism.crack_angle, ".1f"), number(mechanism.iso, ".0f", 100)
        source = [mechanism.crack_class, kind, angle, iso]
    else:
        shares = (mechanism.iso, mechanism.clvd, mechanism.dc)
        source = [mechanism.crack_class, *(number(share, ".0f", 100) for share in shares)]
    return [
        entry.label,
        entry.record.name,
        number(event.origin_time, ".2f", MICRO),
        *(number(value, ".2f", MM) for value in event.position),
        number(float(event.position_std.max()), ".2g", MM),
        number(size_of(event), "#.3g") + ("" if event.static_is_resolved else "?"),
        *(_within_band(event) if catalogue.has_unresolved_sizes else ()),
        *source,
        number(event.angle_std, ".1f"),
        number(entry.record.variance_reduction, ".1f", 100),
        "yes" if event.reliable else "no",
    ]


def _within_band(event: Event) -> list[str]:
    size, doubt = event.band_moment, event.band_moment_std
    return [number(size, "#.3g"), number(doubt / size if size and doubt else None, ".0f", 100)]


def source_table(catalogue: Catalogue, record: RecordResult) -> Table:
    """Each event's components with their standard deviations."""
    names = [f"M{name}" for name in component_names(catalogue.dim)]
    if catalogue.is_force:
        names = [f"Impulse {axis}" for axis in "xyz"[: catalogue.dim]]
    largest = max(map(size_of, record.events), default=0.0)
    power = 3 * math.floor(math.log10(largest) / 3) if 0 < largest < math.inf else 0
    unit = f"× 10{str(power).translate(_RAISED)} " * bool(power) + catalogue.size_unit
    header = [("Event", ""), *((name, unit) for name in names)]
    rows = [
        [str(index), *_components(event, 10.0**-power), number(event.pulse_width, ".2f", MICRO)]
        for index, event in enumerate(record.events, start=1)
    ]
    return Table([*header, ("Pulse width", "µs")], rows, ("Event",))


def _components(event: Event, factor: float) -> list[str]:
    values, errors = event.impulse, event.impulse_std
    if event.moment_tensor is not None:
        values, errors = to_components(event.moment_tensor), event.moment_tensor_std
        errors = None if errors is None else to_components(errors)
    form = ".2f" if factor * size_of(event) >= 10 else ".3f"
    return [
        number(value, form, factor)
        + ("" if errors is None else f" ± {number(errors[index], form, factor)}")
        for index, value in enumerate([] if values is None else values)
    ]


def record_notes(record: RecordResult) -> list[str]:
    dropped = [
        f"channel {name} is left out: {why}" for name, why in record.dropped_channels.items()
    ]
    is_empty = record.error is None and not record.events and record.stream is None
    empty = ["no event was found"] if is_empty else []
    return [*empty, *dropped, *record.warnings]


def record_table(result: Result) -> Table:
    header = [("No.", ""), ("Record", ""), ("Events", ""), ("Reliable", ""), ("Fit", "%")]
    rows = [
        [
            str(index),
            record.name,
            str(len(record.events)),
            str(sum(bool(event.reliable) for event in record.events)),
            number(record.variance_reduction, ".1f", 100),
            f"error: {record.error}" if record.error else "; ".join(record_notes(record)),
        ]
        for index, record in enumerate(result.records, start=1)
        if record.stream is None or record.events or record.error or record_notes(record)
    ]
    return Table([*header, ("Notes", "")], rows, ("Record", "Notes"))


def grouped_notes(result: Result) -> list[list[tuple[str, str]]]:
    """Records' names and notes. Notes that differ only in numbers are grouped, commonest first."""
    groups = defaultdict(list)
    many = len(result.records) > 1
    for record in result.records:
        for note in record_notes(record):
            key = re.sub(r"(?<!\w)\d[\d.]*", "", note) if many or record.stream else note
            groups[key].append((record.name, note))
    return sorted(groups.values(), key=len, reverse=True)


def sensor_table(catalogue: Catalogue) -> Table:
    header = [("Sensor", ""), *((axis, "mm") for axis in "xyz"[: catalogue.dim])]
    rows = [
        [
            sensor.name,
            *(number(value, ".2f", MM) for value in sensor.position),
            ", ".join(number(value, ".2f") for value in sensor.direction or ()),
            number(sensor.gain * sensor.polarity, ".4g"),
            number(sensor.delay, ".3g", MICRO),
        ]
        for sensor in catalogue.result.sensors
    ]
    header += [("Direction", ""), ("Gain", ""), ("Delay", "µs")]
    if catalogue.result.responses:
        header += [("Against the median", "dB"), ("Doubt", "%"), ("State", "")]
        states, levels = responses.states(catalogue.result), responses.decibels(catalogue.result)
        doubts = {r.sensor: float(np.median(r.relative_std)) for r in catalogue.result.responses}
        for row, (name, state) in zip(rows, states.items(), strict=True):
            row += [number(levels.get(name), ".1f"), number(doubts.get(name), ".1f", 100), state]
    return Table(header, rows, ("Sensor", "State"))


def survey_table(result: Result) -> Table:
    def cell(survey: object, key: str) -> str:
        form, factor = (".1f", 1.0) if key == "q" else (".2f", 1e-9)
        return " ± ".join(number(getattr(survey, key + end), form, factor) for end in ("", "_std"))

    header = [("Q", "") if key == "q" else (key, "GPa") for key in MEASURED]
    rows = [
        [
            number(survey.time, ".3f"),
            *(cell(survey, key) for key in MEASURED),
            number(survey.variance_reduction, ".1f", 100),
        ]
        for survey in result.materials
    ]
    return Table([("Time", "s"), *header, ("Fit", "%")], rows)


def passed_over_table(catalogue: Catalogue) -> Table:
    header = [("From", "s"), ("Length", "µs"), ("Reason", ""), ("Channels", "")]
    rows = [
        [
            number(part.start, ".6f"),
            number(part.end - part.start, ".1f", MICRO),
            part.reason,
            ", ".join(part.channels) or "all",
        ]
        for stretch in streams.stretches(catalogue)
        for part in stretch.passed_over
    ]
    return Table(header, rows, ("Reason", "Channels"))


def provenance_sections(result: Result) -> dict[str, list[tuple[str, str]]]:
    """Names and values under headings, without the sensors, which have their own table."""
    found = result.provenance
    case = {key: value for key, value in found.get("case", {}).items() if key != "sensors"}
    sections = {
        "Case (SI units)": {"file": found.get("path"), **case},
        "Discretisation (SI units)": found.get("solver", {}),
        "Software": found.get("versions", {}),
        "SHA-256 of the inputs": found.get("checksums", {}),
    }
    listed = {title: list(_flatten(values)) for title, values in sections.items()}
    return {title: pairs for title, pairs in listed.items() if pairs}


def _flatten(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if text := _text(value):
            yield name, text


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {text}" for name, text in _flatten(value))
    if isinstance(value, Sequence) and not isinstance(value, str):
        more = ", …" * (len(value) > 12)
        return f"[{', '.join(map(_text, value[:12]))}{more}]" if value else ""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else "" if value is None else str(value)
