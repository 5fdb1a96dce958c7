"""Every figure by name, and which of them a result has."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from mtinv_fx.analysis.logs import LoadLog
from mtinv_fx.analysis.selection import Selection
from mtinv_fx.model.errors import InputError, choice, finite
from mtinv_fx.model.results import Evidence, RecordResult, Result

from . import beachballs, fits, journal, maps, summaries
from .catalogue import Catalogue, find_record
from .experiment import fault, loading, materials, mechanisms, responses, sections, sizes, streams

OF_RESULT: dict[str, Callable[[Catalogue], Figure]] = {
    "locations": maps.locations,
    "close-up": maps.close_up,
    "density": sections.density,
    "fault": fault.fault,
    "tomography": sections.tomography,
    "beachballs": beachballs.beachballs,
    "source-types": summaries.source_types,
    "hudson": summaries.hudson_plot,
    "stress": fault.stress,
    "history": summaries.history,
    "loading": loading.loading,
    "mechanisms": mechanisms.mechanisms,
    "sizes": sizes.sizes,
    "stream": streams.stream,
    "materials": materials.materials,
    "responses": responses.responses,
}
OF_RECORD = {
    "waveforms": fits.waveform_fits,
    "spectra": fits.spectra,
    "moment-rates": fits.moment_rates,
    "misfit": fits.misfit_slices,
}
_WITH_THE_UNRELIABLE = ("history", "stream")  # their share is what these show
_FEWEST_FOR_DENSITY = 20
_WIDTHS = (0.04, 1.0)  # metres


def figure(
    result: Result,
    kind: str,
    *,
    record: str | None = None,
    selection: Selection | None = None,
    log: LoadLog | None = None,
    against: str | None = None,
    width: float | None = None,
) -> Figure:
    """One of the report's figures, as a matplotlib `Figure`.

    Of the events of the `selection`: "locations", "close-up", "density", "fault", "tomography",
    "beachballs", "source-types", "hudson", "stress", "history", "loading", "mechanisms", "sizes",
    "stream", "materials" and "responses".
    Of one `record`, by its name or number and by default that with the largest reliable event:
    "waveforms", "spectra", "moment-rates" and "misfit".

    log: the load frame's, for "loading", which is drawn `against` one of its columns or else time.
    width: in metres. With it, the figure is set for a journal.
    """
    choice("the kind of figure", kind, [*OF_RESULT, *OF_RECORD])
    if kind in OF_RESULT and record is not None:
        raise InputError(f"the figure '{kind}' shows all records, so it takes no record")
    _check(width, against, log)
    drawn = _draw(Catalogue(result, selection, log), kind, record, against)
    return drawn if width is None else journal.for_print(drawn, width)


def save_figures(
    result: Result,
    folder: str | os.PathLike[str],
    kinds: Sequence[str] = (),
    *,
    record: str | None = None,
    selection: Selection | None = None,
    log: LoadLog | None = None,
    against: str | None = None,
    width: float | None = None,
    format: str = "pdf",
) -> list[Path]:
    """Write each of the `kinds` of `figure`, set for a journal, as `folder`/KIND.pdf.

    By default these are all that the result has, each as wide as suits it.
    format: "pdf", "svg", "eps", "png" or "tiff".
    """
    choice("the format", format, journal.FORMATS)
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    for kind in kinds:
        choice("the kind of figure", kind, [*OF_RESULT, *OF_RECORD])
    _check(width, against, log)
    catalogue, paths = Catalogue(result, selection, log), []
    if not kinds:
        shown = _record(catalogue, record) if result.records else None
        has_waves = shown is not None and shown.evidence is not None
        kinds = [k for k in OF_RESULT if not lack(catalogue, k)] + ["waveforms"] * has_waves
    Path(folder).mkdir(parents=True, exist_ok=True)
    for kind in kinds:
        drawn = _draw(catalogue, kind, record, against)
        journal.for_print(drawn, width or journal.usual_width(drawn))
        paths.append(Path(folder) / f"{kind}.{format}")
        paths[-1].write_bytes(journal.figure_bytes(drawn, format))
    return paths


def _check(width: float | None, against: str | None, log: LoadLog | None) -> None:
    if width is not None and not _WIDTHS[0] <= finite("the width", width) <= _WIDTHS[1]:
        raise InputError(f"a figure's width must be from 40 mm to 1 m, not {width:g} m")
    if against is not None:
        if log is None:
            raise InputError("a figure against a column of the log needs the log")
        choice("the log's column", against, log.columns)


def _record(catalogue: Catalogue, name: str | None) -> RecordResult:
    if name is None and len(catalogue):
        return catalogue.entries[catalogue.ranked()[0]].record
    return find_record(catalogue.result, name)


def _draw(catalogue: Catalogue, kind: str, record: str | None, against: str | None) -> Figure:
    if kind in OF_RESULT:
        if missing := lack(catalogue, kind):
            raise InputError(f"the result has {missing}, so there is no figure '{kind}'")
        return loading.loading(catalogue, against) if kind == "loading" else draw(catalogue, kind)
    chosen = _record(catalogue, record)
    evidence = chosen.evidence
    if evidence is None or kind not in record_figures(chosen, evidence):
        raise InputError(f"record {chosen.name} has no evidence for the figure '{kind}'")
    return OF_RECORD[kind](catalogue, chosen, evidence)


def draw(catalogue: Catalogue, kind: str) -> Figure:
    """One of `OF_RESULT`, for which the result has no `lack`."""
    return OF_RESULT[kind](catalogue if kind in _WITH_THE_UNRELIABLE else catalogue.foremost)


def lack(catalogue: Catalogue, kind: str) -> str | None:
    """What the result lacks, if the figure of that kind cannot be drawn."""
    result, tensors = catalogue.result, len(catalogue) and not catalogue.is_force
    if kind in ("fault", "stress"):
        name = "plane" if kind == "fault" else kind
        reason = catalogue.analysis.missing.get(name)
        return reason and f"no {name} ({reason})"
    if kind == "loading":
        return (
            None if len(catalogue.analysis.history) > 1 else "too few reliable events on one clock"
        )
    present, missing = {
        "locations": (True, ""),
        "close-up": (len(catalogue), "no events"),
        "density": (len(catalogue.foremost) >= _FEWEST_FOR_DENSITY, "too few events"),
        "tomography": (sections.first_image(result.materials), "no tomographic image"),
        "beachballs": (tensors, "no events"),
        "source-types": (tensors, "no events"),
        "hudson": (tensors and catalogue.dim == 3, "no events with tensors in 3D"),
        "history": (len(catalogue), "no events"),
        "mechanisms": (
            len(mechanisms.classified(catalogue)) >= mechanisms.FEWEST,
            f"fewer than {mechanisms.FEWEST} reliable mechanisms",
        ),
        "sizes": (tensors and catalogue.sizes[catalogue.reliable].any(), "no reliable moments"),
        "stream": (catalogue.streams, "no stream"),
        "materials": (result.materials, "no surveys"),
        "responses": (result.responses, "no learned sensors"),
    }[kind]
    return None if present else missing


def record_figures(record: RecordResult, evidence: Evidence) -> list[str]:
    lacking = {"moment-rates": not record.events, "misfit": not evidence.slices}
    return [kind for kind in OF_RECORD if not lacking.get(kind)]
