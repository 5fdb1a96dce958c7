"""The report's findings and its short tables. Nothing here is HTML: the template escapes it all."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtinv_fx.analysis.speeds import MEASURED
from mtinv_fx.model.results import Result
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.experiment import responses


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


def sensor_table(catalogue: Catalogue) -> Table:
    units = catalogue.units
    header = [("Sensor", ""), *((axis, units.length) for axis in "xyz"[: catalogue.dim])]
    rows = [
        [
            sensor.name,
            *(number(value, ".2f", units.per_metre) for value in sensor.position),
            number(
                math.dist(sensor.position, sensor.stated_position or sensor.position),
                ".2f",
                units.per_metre,
            ),
            ", ".join(number(value, ".2f") for value in sensor.direction or ()),
            number(sensor.gain * sensor.polarity, ".4g"),
            number(sensor.delay, ".3g", units.per_second),
        ]
        for sensor in catalogue.result.sensors
    ]
    header += [
        ("From the stated", units.length),
        ("Direction", ""),
        ("Gain", ""),
        ("Delay", units.time),
    ]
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


def findings(catalogue: Catalogue) -> Iterator[tuple[str, str]]:
    """A headline and its explanation, for each thing that the analysis found."""
    found, units = catalogue.analysis, catalogue.units
    if plane := found.plane:
        dip = "A line of events" if plane.dip is None else f"A plane of dip {plane.dip:.0f}°"
        normal = ", ".join(number(value, ".2f") for value in plane.normal)
        thickness = f"{number(plane.thickness, '.2g', units.per_metre)} {units.length} thick"
        yield (
            dip,
            (
                f"holds {plane.share:.0%} of the reliable events, and is {thickness}. "
                f"Its normal is ({normal}) ± {plane.normal_std:.1f}°"
            ),
        )
    if law := found.size_law:
        yield (
            f"b = {law.b:.2f} ± {law.b_std:.2f}",
            f"from the {law.count:,} largest reliable events",
        )
    if stress := found.stress:
        axis = ", ".join(number(value, ".2f") for value in stress.axes[0])
        low, high = stress.shape_ratio_interval
        yield (
            f"R = {low:.2f} to {high:.2f}",
            (
                f"with σ₁ within {stress.axes_error[0]:.0f}° of ({axis}), from {stress.count:,} "
                "shear events, at 95%"
            ),
        )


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


def _flatten(values: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, str]]:
    """Each value under its whole path, so that the platens' density cannot pass for the rock's."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{within}{name} › ")
        elif text := _text(value):
            yield within + name, text


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {text}" for name, text in _flatten(value))
    if isinstance(value, Sequence) and not isinstance(value, str):
        more = ", …" * (len(value) > 12)
        return f"[{', '.join(map(_text, value[:12]))}{more}]" if value else ""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else "" if value is None else str(value)
