"""The report: one page that needs no other file, drawn from a result without solving again."""

from __future__ import annotations

import base64
import fnmatch
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from plotly.offline import get_plotlyjs

from mtinv_fx.analysis import b_value
from mtinv_fx.analysis.logs import LoadLog
from mtinv_fx.analysis.selection import Selection
from mtinv_fx.model.errors import InputError, SolverError
from mtinv_fx.model.mechanism import CRACK_CLASSES
from mtinv_fx.model.results import Result
from mtinv_fx.viz.catalogue import Catalogue, find_record, prominence
from mtinv_fx.viz.experiment import sections, streams
from mtinv_fx.viz.figures import OF_RECORD, OF_RESULT, draw, lack, record_figures
from mtinv_fx.viz.rendering import render
from mtinv_fx.viz.style import KINDS, figure_image, png_bytes

from . import explorer, notes, tables

MOST_RECORDS, _EXAMPLES = 8, 3  # up to so many are all drawn; of more, so many
_FEWEST_FOR_HISTORY = 5
_MOST_IN_A_STILL = 500  # events: more beachballs hide each other, and take long to render
_PAGE_BYTES = 24e6  # what e-mail carries. Waveforms fill the page up to this
_LEAST_WAVEFORM_BYTES = 2e6
_SCRIPTS = ("table.js", "filters.js", "images.js", "plots.js", "event.js", "main.js")
PICTURE_FILE = re.compile(
    rf"report-(scene|scene-close-up|{'|'.join(OF_RESULT)}|record-\d+-({'|'.join(OF_RECORD)}))\.png"
)


@dataclass(frozen=True)
class Report:
    """The page, its pictures as PNG by file name, and `warnings` about those that are missing."""

    html: str = field(repr=False)
    pictures: Mapping[str, bytes] = field(repr=False)
    warnings: tuple[str, ...]


def make_report(
    result: Result,
    *,
    records: Sequence[str] | None = None,
    selection: Selection | None = None,
    log: LoadLog | None = None,
) -> Report:
    """The page holds every event of the `selection`, and the waveforms of as many as fit.

    records: names, patterns such as "shot_1*", or events' labels such as "7.2", of those whose
        whole evidence is drawn. By default these are all of up to eight, and of more those with
        the largest event, the worst fit and the median fit.
    log: the load frame's, which is drawn beside the events.
    """
    catalogue, album = Catalogue(result, selection, log), _Album()
    chosen = _choose(catalogue) if records is None else _match(result, records)
    context = _summary(catalogue) | {"sections": _draw_all(catalogue, chosen, album)}
    data = explorer.page_data(catalogue)
    texts = {
        "data": explorer.embedded(data),
        "plotly": get_plotlyjs(),
        "script": "\n".join(
            (files("mtinv_fx.viz") / "templates" / n).read_text("utf-8") for n in _SCRIPTS
        ),
    }
    pictures = {name: base64.b64encode(png).decode() for name, png in album.pictures.items()}
    room = _PAGE_BYTES - sum(map(len, [*texts.values(), *pictures.values()]))
    found, lost = explorer.waveform_data(catalogue, [*chosen], max(room, _LEAST_WAVEFORM_BYTES))
    if lost:
        album.warnings.append(
            f"the waveforms of {len(lost):,} record{'s' * (len(lost) > 1)} are missing: the "
            "result's folder 'records' is absent, damaged, or from another run"
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mtinv_fx.viz"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = environment.get_template("report.html").render(
        context | texts | _controls(catalogue),
        pictures=pictures,
        waves=explorer.embedded({"found": found, "lost": lost}),
        waveform_note=_waveform_note(catalogue, set(found)),
        warnings=[*result.warnings, *catalogue.analysis.warnings, *album.warnings],
        eventless=len(data["tables"]["eventless"]["record"].values),
        passed_over=len(data["tables"]["passed"]["start"].values),
    )
    saved = {f"report-{name}.png": png for name, png in album.pictures.items()}
    warnings = (*catalogue.analysis.warnings, *album.warnings)
    # A file's name may hold bytes that are no text.
    return Report(html.encode(errors="replace").decode(), saved, warnings)


def _draw_all(
    catalogue: Catalogue, chosen: Mapping[int, str], album: _Album
) -> list[dict[str, Any]]:
    """Fills the `album`, and describes the `chosen` records."""
    is_series = catalogue.is_series and len(catalogue) >= _FEWEST_FOR_HISTORY
    is_large = catalogue.reliable.sum() >= b_value.FEWEST
    unwanted = {
        "close-up": not catalogue.is_clustered(),
        "density": not is_large,
        "hudson": True,  # the page's own can be filtered
        "history": not is_series or bool(catalogue.streams),  # a stream's own figure has it all
        "loading": not (catalogue.log or catalogue.analysis.b_values),
        "sizes": not (catalogue.streams or is_large),
    }
    zooms = {"scene": False} | ({} if unwanted["close-up"] else {"scene-close-up": True})
    pixels = (1100, 800) if len(zooms) == 1 else (760, 680)  # two stand side by side
    look = {"selection": catalogue.selection, "window_size": pixels}
    with ThreadPoolExecutor(1) as pool:
        renders = {
            name: pool.submit(render, catalogue.result, zoom=zoom, **look)
            for name, zoom in zooms.items()
            if catalogue.dim == 3 and len(catalogue.foremost) <= _MOST_IN_A_STILL
        }
        for kind in OF_RESULT:
            if not unwanted.get(kind) and not lack(catalogue, kind):
                album.draw(kind, partial(draw, catalogue, kind))
        described = [_section(catalogue, *each, album) for each in sorted(chosen.items())]
        for name, rendering in renders.items():
            album.add(name, rendering.result)
            if name not in album.pictures:
                pool.shutdown(cancel_futures=True)
                break
    return described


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


def _choose(catalogue: Catalogue) -> dict[int, str]:
    """Why each record is shown, by its index."""
    records = catalogue.result.records
    fitted = [
        index
        for index, record in enumerate(records)
        if not (record.error or record.set_aside)
        and (record.stream is None or record.evidence_source is not None)
    ]
    if len(fitted) <= MOST_RECORDS:
        return dict.fromkeys(fitted, "")
    foremost = {entry.index for entry in catalogue.foremost.entries}
    eventful = [index for index in fitted if index in foremost] or fitted
    by_fit = sorted(eventful, key=lambda index: records[index].variance_reduction or 0.0)
    chosen = {by_fit[0]: "the worst fit"}
    chosen.setdefault(by_fit[len(by_fit) // 2], "the median fit")
    largest = sorted(eventful, key=lambda index: prominence(records[index]), reverse=True)
    for index in largest[:_EXAMPLES]:
        if len(chosen) < _EXAMPLES:
            chosen.setdefault(
                index, "the largest event" if index == largest[0] else "a large event"
            )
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
        "notes": notes.record_notes(record),
    }


def _summary(catalogue: Catalogue) -> dict[str, Any]:
    result = catalogue.result
    eventful = {entry.index for entry in catalogue.entries}
    # The fit and the warnings of noise must not stand for those of the events.
    leading = {entry.index for entry in catalogue.entries if entry.event.reliable} or eventful
    fits = [result.records[index].variance_reduction for index in leading]
    first, others = [], []
    for index, record in enumerate(result.records):
        if index in leading or len(result.records) == 1:
            first.append(record)
        elif index in eventful or not (record.events or record.set_aside):
            others.append(record)
    band = result.provenance.get("case", {}).get("inversion", {}).get("band")
    return {
        "title": _title(result),
        "catalogue": catalogue,
        "analysis": catalogue.analysis,
        "result": result,
        "many": len(result.records) > 1,
        "specimen": list(notes.specimen_lines(result, catalogue.units)),
        "faults": notes.sensor_faults(result),
        "reliable": int(catalogue.reliable.sum()),
        "kinds": {kind: int((catalogue.kinds == kind).sum()) for kind in catalogue.present_kinds()},
        "colours": {kind: colour for kind, (colour, _) in KINDS.items()},
        "fit": float(np.median(known)) if (known := [x for x in fits if x is not None]) else None,
        "findings": list(tables.findings(catalogue)),
        "band": band,
        "failed": [record for record in result.records if record.error is not None],
        "set_aside": Counter(record.set_aside for record in result.records if record.set_aside),
        "notes": notes.grouped_notes(first),
        "other_notes": notes.grouped_notes(others),
        "sensors": tables.sensor_table(catalogue),
        "surveys": tables.survey_table(result),
        "length": sum(each.step * len(each.observed) for each in streams.stretches(catalogue)),
        "provenance": tables.provenance_sections(result),
        "number": tables.number,
    }


def _controls(catalogue: Catalogue) -> dict[str, Any]:
    present = {e.event.mechanism.crack_class for e in catalogue.entries if e.event.mechanism}
    right, sides = sections.main_section(catalogue).axes[0], np.ptp(catalogue.bounds, axis=0)
    return {
        "first_shown": "all" if catalogue.foremost is catalogue else "reliable",
        "classes": [name for name in CRACK_CLASSES if name in present],
        "speeds": list(sections.SPEEDS) if sections.first_image(catalogue.result.materials) else [],
        "azimuth": round(math.degrees(math.atan2(right[1], right[0]))) % 360,
        "is_long": sides[:-1].max() > 2.2 * sides[-1],
    }


def _waveform_note(catalogue: Catalogue, held: set[int]) -> str:
    count = sum(entry.index in held for entry in catalogue.entries)
    if count == len(catalogue) or catalogue.streams:
        return ""
    return f"This page holds the waveforms of {count:,} of the {len(catalogue):,} events."


def _title(result: Result) -> str:
    """The case file's name or, if that says nothing, its folder's."""
    path = PurePath(result.provenance.get("path", ""))
    return path.parent.name if path.stem == "case" else path.stem
