"""The long tables, as columns of values that the page sorts, filters and formats."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtinv_fx.analysis.magnitudes import size_of
from mtinv_fx.model.results import Result
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.experiment import streams

from .notes import record_notes

_SOURCE_TYPES = {"cavitation": "cavitation", "mode_one": "mode I", "mode_two": "mode II"}


@dataclass(frozen=True)
class Column:
    """form: ".2f" for so many decimals, ".3g" for so many digits, or "" for text.

    listed: whether the table shows it. The others appear only with their event.
    """

    name: str
    unit: str
    form: str
    values: list[Any]
    listed: bool = True


def rounded(values: Iterable[Any], factor: float = 1.0, digits: int = 6) -> list[float | None]:
    """Short for the page, with None for what is missing or not finite."""
    scaled = (math.nan if value is None else factor * float(value) for value in values)
    return [float(f"{x:.{digits}g}") if math.isfinite(x) else None for x in scaled]


def event_columns(catalogue: Catalogue) -> dict[str, Column]:
    entries, units = catalogue.entries, catalogue.units
    events = [entry.event for entry in entries]
    times = [event.origin_time for event in events]
    columns = {
        "label": Column("Event", "", "", [entry.label for entry in entries]),
        "record": Column("Record", "", "", [entry.record.name for entry in entries]),
        "time": Column("Time", units.time, ".2f", rounded(times, units.per_second, 12)),
    }
    if catalogue.time_unit == "s":
        columns["time"] = Column("Time", "s", ".6f", times)
    for axis, name in enumerate("xyz"[: catalogue.dim]):
        places = rounded((event.position[axis] for event in events), units.per_metre)
        columns[name] = Column(name, units.length, ".2f", places)
    errors = rounded((event.position_std.max() for event in events), units.per_metre, 4)
    columns["place_std"] = Column("± place", units.length, ".2g", errors)
    columns |= _sizes(catalogue) | _sources(catalogue)
    fits = rounded((entry.record.variance_reduction for entry in entries), 100)
    verdicts = ["yes" if e.reliable else "place" if e.place_is_reliable else "no" for e in events]
    widths = rounded((event.pulse_width for event in events), units.per_second, 4)
    columns |= {
        "angle_std": Column("± angle", "°", ".1f", rounded((e.angle_std for e in events), 1, 4)),
        "fit": Column("Fit", "%", ".1f", fits),
        "reliable": Column("Reliable", "", "", verdicts),
        "warnings": Column("Why not", "", "", ["; ".join(event.warnings) for event in events]),
        "width": Column("Pulse width", units.time, ".2f", widths, listed=False),
    }
    logged = catalogue.log.at(np.array(times)) if catalogue.log else {}
    for index, (heading, values) in enumerate(logged.items()):
        columns[f"log{index}"] = Column(heading, "", ".5g", rounded(values), listed=False)
    return columns


def _sizes(catalogue: Catalogue) -> dict[str, Column]:
    events, scale = [entry.event for entry in catalogue.entries], catalogue.magnitudes
    name, unit = "Impulse" if catalogue.is_force else "Moment", catalogue.size_unit
    columns = {"size": Column(name, unit, ".3g", rounded(catalogue.sizes))}
    if catalogue.has_unresolved_sizes:
        errors = (e.band_moment and (e.band_moment_std or math.nan) / e.band_moment for e in events)
        fixed = ["yes" if event.static_is_resolved else "no" for event in events]
        columns |= {
            "fixed": Column("Fixed", "by the band", "", fixed),
            "band": Column("In band", unit, ".3g", rounded(e.band_moment for e in events)),
            "band_std": Column("± in band", "%", ".0f", rounded(errors, 100, 3), listed=False),
        }
    magnitudes = rounded(scale.of(scale.sizes(events)), digits=5)
    return columns | {"magnitude": Column(scale.name.capitalize(), "", ".2f", magnitudes, False)}


def _sources(catalogue: Catalogue) -> dict[str, Column]:
    events = [entry.event for entry in catalogue.entries]
    if catalogue.is_force:
        axes = ", ".join("xyz"[: catalogue.dim])
        directions = [
            ", ".join(f"{x / (size_of(e) or 1.0):z.2f}" for x in e.impulse)
            for e in events
            if e.impulse is not None
        ]
        return {"direction": Column("Direction", axes, "", directions)}

    def field(name: str) -> list[Any]:
        return [getattr(event.mechanism, name, None) for event in events]

    columns = {"class": Column("Class", "", "", [name or "" for name in field("crack_class")])}
    if catalogue.dim == 2:
        kinds = [_SOURCE_TYPES.get(kind, "") for kind in field("source_type")]
        columns["type"] = Column("Type", "", "", kinds)
        columns["normal"] = Column("Normal", "°", ".1f", rounded(field("crack_angle")))
    for name in ("iso", "clvd", "dc") if catalogue.dim == 3 else ("iso",):
        columns[name] = Column(name.upper(), "%", ".0f", rounded(field(name), 100, 4))
    if catalogue.dim == 3:
        planes = [
            " or ".join(f"{p.strike:.0f}/{p.dip:.0f}/{p.rake:z.0f}" for p in planes or ())
            for planes in field("nodal_planes")
        ]
        columns["planes"] = Column("Strike/dip/rake", "", "", planes, listed=False)
    return columns


def eventless_columns(result: Result) -> dict[str, Column]:
    """The records that have no event, but for false triggers and a stream's quiet stretches."""
    listed = [
        (number, record)
        for number, record in enumerate(result.records, start=1)
        if not (record.events or record.set_aside) and (record.error or record_notes(record))
    ]
    notes = [f"error: {r.error}" if r.error else "; ".join(record_notes(r)) for _, r in listed]
    return {
        "number": Column("No.", "", ".0f", [number for number, _ in listed]),
        "record": Column("Record", "", "", [record.name for _, record in listed]),
        "notes": Column("Notes", "", "", notes),
    }


def passed_over_columns(catalogue: Catalogue) -> dict[str, Column]:
    parts = [part for stretch in streams.stretches(catalogue) for part in stretch.passed_over]
    lengths = rounded((part.end - part.start for part in parts), catalogue.units.per_second)
    return {
        "start": Column("From", "s", ".6f", [part.start for part in parts]),
        "length": Column("Length", catalogue.units.time, ".1f", lengths),
        "reason": Column("Reason", "", "", [part.reason for part in parts]),
        "channels": Column("Channels", "", "", [", ".join(p.channels) or "all" for p in parts]),
    }
