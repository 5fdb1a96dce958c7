"""The report: one page that needs no other file, drawn from a result without solving again."""

from __future__ import annotations

import base64
import fnmatch
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePath
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from mtinv_fx.analysis import b_value
from mtinv_fx.model.errors import InputError, SolverError
from mtinv_fx.model.results import Result
from mtinv_fx.viz.catalogue import Catalogue, find_record, prominence
from mtinv_fx.viz.experiment import responses, streams
from mtinv_fx.viz.figures import OF_RECORD, OF_RESULT, record_figures, result_figures
from mtinv_fx.viz.rendering import render
from mtinv_fx.viz.style import KINDS, figure_image, png_bytes

from . import tables

MOST_RECORDS = 8
_FEWEST_FOR_HISTORY = 5
_ROWS_AT_ONCE = 500  # a browser takes many seconds to lay out thousands
PICTURE_FILE = re.compile(
    rf"report-(scene|scene-close-up|{'|'.join(OF_RESULT)}|record-\d+-({'|'.join(OF_RECORD)}))\.png"
)


@dataclass(frozen=True)
class Report:
    """The page, its pictures as PNG by file name, and `warnings` about those that are missing."""

    html: str = field(repr=False)
    pictures: Mapping[str, bytes] = field(repr=False)
    warnings: tuple[str, ...]


def make_report(result: Result, *, records: Sequence[str] | None = None) -> Report:
    """`records` are names or patterns, such as "shot_1*", of those whose evidence is drawn.

    By default these are at most eight: those with the largest events, and the worst and the median
    fits. The tables hold every event, and every record but the quiet stretches of a stream.
    """
    chosen = _choose(result) if records is None else _match(result, records)
    catalogue, album = Catalogue(result), _Album()
    is_series = catalogue.is_series and len(catalogue) >= _FEWEST_FOR_HISTORY
    unwanted = {
        "close-up": not catalogue.is_clustered(),
        "history": not is_series or bool(catalogue.streams),  # a stream's own figure has it all
        "sizes": not catalogue.streams and catalogue.reliable.sum() < b_value.FEWEST,
    }
    zooms = {"scene": False} | ({} if unwanted["close-up"] else {"scene-close-up": True})
    pixels = (1100, 800) if len(zooms) == 1 else (760, 680)  # two stand side by side
    with ThreadPoolExecutor(1) as pool:
        renders = {
            name: pool.submit(render, result, zoom=zoom, window_size=pixels)
            for name, zoom in zooms.items()
            if catalogue.dim == 3
        }
        for kind in result_figures(catalogue):
            if not unwanted.get(kind):
                album.draw(kind, partial(OF_RESULT[kind], catalogue))
        sections = [_section(catalogue, *each, album) for each in sorted(chosen.items())]
        for name, rendering in renders.items():
            album.add(name, rendering.result)
            if name not in album.pictures:
                pool.shutdown(cancel_futures=True)
                break
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mtinv_fx.viz"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = environment.get_template("report.html").render(
        _summary(catalogue),
        law=catalogue.analysis.size_law if "sizes" in album.pictures else None,
        sections=sections,
        anchors={section["record"].name: section["anchor"] for section in sections},
        pictures={name: base64.b64encode(png).decode() for name, png in album.pictures.items()},
        missing=album.warnings,
        rows_at_once=_ROWS_AT_ONCE,
    )
    files = {f"report-{name}.png": png for name, png in album.pictures.items()}
    # A file's name may hold bytes that are no text.
    return Report(html.encode(errors="replace").decode(), files, tuple(album.warnings))


class _Album:
    """Pictures by name. One that fails leaves a warning in its place."""

    def __init__(self) -> None:
        self.pictures: dict[str, bytes] = {}
        self.warnings: list[str] = []

    def add(self, name: str, make: Callable[[], bytes]) -> None:
        try:
            self.pictures[name] = make()
        except (SolverError, ValueError, ArithmeticError) as error:
            self.warnings.append(f"the picture '{name}' is missing: {error}")

    def draw(self, name: str, make: Callable[[], Figure]) -> None:
        self.add(name, lambda: png_bytes(figure_image(make())))


def _choose(result: Result) -> dict[int, str]:
    """Why each record is shown, by its index."""
    records = result.records
    fitted = [
        index
        for index, record in enumerate(records)
        if record.error is None and (record.stream is None or record.evidence_source is not None)
    ]
    if len(fitted) <= MOST_RECORDS:
        return dict.fromkeys(fitted, "")
    eventful = [index for index in fitted if records[index].events] or fitted
    by_fit = sorted(eventful, key=lambda index: records[index].variance_reduction or 0.0)
    chosen = dict.fromkeys(by_fit[:2], "among the worst fits")
    chosen.setdefault(by_fit[len(by_fit) // 2], "the median fit")
    for index in sorted(eventful, key=lambda index: prominence(records[index]), reverse=True):
        if len(chosen) < MOST_RECORDS:
            chosen.setdefault(index, "among the largest events")
    return chosen


def _match(result: Result, patterns: Sequence[str]) -> dict[int, str]:
    names = [record.name for record in result.records]
    wanted: set[str] = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        matches = [pattern] if pattern in names else fnmatch.filter(names, pattern)
        wanted.update(matches or [find_record(result, pattern).name])
    return {index: "" for index, name in enumerate(names) if name in wanted}


def _section(catalogue: Catalogue, index: int, reason: str, album: _Album) -> dict[str, Any]:
    record, anchor = catalogue.result.records[index], f"record-{index + 1}"
    try:
        evidence = record.evidence
    except InputError as error:
        evidence = None
        album.warnings.append(f"the evidence of record {record.name} cannot be read: {error}")
    if evidence is not None:
        for kind in record_figures(record, evidence):
            album.draw(f"{anchor}-{kind}", partial(OF_RECORD[kind], catalogue, record, evidence))
    return {
        "record": record,
        "number": index + 1,
        "anchor": anchor,
        "reason": reason,
        "has_evidence": evidence is not None,
        "notes": tables.record_notes(record),
        "sources": tables.source_table(catalogue, record),
    }


def _summary(catalogue: Catalogue) -> dict[str, Any]:
    result = catalogue.result
    fits = [r.variance_reduction for r in result.records if r.variance_reduction is not None]
    return {
        "title": _title(result),
        "catalogue": catalogue,
        "result": result,
        "reliable": int(catalogue.reliable.sum()),
        "kinds": {kind: int((catalogue.kinds == kind).sum()) for kind in catalogue.present_kinds()},
        "colours": {kind: colour for kind, (colour, _) in KINDS.items()},
        "fit": float(np.median(fits)) if fits else None,
        "band": result.provenance.get("case", {}).get("inversion", {}).get("band"),
        "failed": [record for record in result.records if record.error is not None],
        "notes": tables.grouped_notes(result),
        "events": tables.event_table(catalogue),
        "records": tables.record_table(result),
        "sensors": tables.sensor_table(catalogue),
        "states": responses.states(result) if result.responses else {},
        "surveys": tables.survey_table(result),
        "length": sum(each.step * len(each.observed) for each in streams.stretches(catalogue)),
        "passed_over": tables.passed_over_table(catalogue),
        "provenance": tables.provenance_sections(result),
        "number": tables.number,
    }


def _title(result: Result) -> str:
    """The case file's name or, if that says nothing, its folder's."""
    path = PurePath(result.provenance.get("path", ""))
    return path.parent.name if path.stem == "case" else path.stem
