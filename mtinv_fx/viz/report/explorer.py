"""The data behind the page's scene, plots and events. Lengths are in the unit that it prints."""

from __future__ import annotations

import base64
import json
from typing import Any

import numpy as np

from mtinv_fx.analysis.plane import Plane
from mtinv_fx.model.arrays import Floats, Numbers
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import Evidence
from mtinv_fx.model.tensors import component_names, to_components
from mtinv_fx.viz import signals, summaries
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.experiment import loading, sections
from mtinv_fx.viz.maps import VIEWS, cut_outline, visible_edges
from mtinv_fx.viz.style import KINDS, MM

from .columns import event_columns, eventless_columns, passed_over_columns, rounded

_MOST_IMAGES = 40
_MOST_NODES = 2e6  # of all images together, at five bytes each
_MOST_LOG_ROWS = 2000


def embedded(data: Any) -> str:
    """As JSON that can stand inside a script element, whatever text it holds."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, default=vars)
    return text.replace("<", "\\u003c")


def page_data(catalogue: Catalogue) -> dict[str, Any]:
    result, is_tensors = catalogue.result, catalogue.dim == 3 and not catalogue.is_force
    return {
        "dim": catalogue.dim,
        "units": catalogue.units,
        "colours": {kind: colour for kind, (colour, _) in KINDS.items()},
        "events": event_columns(catalogue),
        "kinds": catalogue.kinds.tolist(),
        "records": [entry.index for entry in catalogue.entries],
        "clock": {"label": catalogue.time_label, "unit": catalogue.time_unit},
        "times": catalogue.times.tolist(),
        "radii": rounded(catalogue.radii(), digits=2),
        "sources": _sources(catalogue),
        "hudson": _hudson(catalogue) if is_tensors else None,
        "body": _body(catalogue),
        "plane": catalogue.analysis.plane and _plane(catalogue, catalogue.analysis.plane),
        "images": _images(catalogue),
        "log": _log(catalogue),
        "motion": f"{result.quantity} ({catalogue.motion_unit})",
        "tables": {
            "eventless": eventless_columns(result),
            "passed": passed_over_columns(catalogue),
        },
    }


def _coordinates(points: Floats, catalogue: Catalogue) -> list[list[float | None]]:
    """A list for each axis, from `points` (points, dim) in mm."""
    return [rounded(axis, catalogue.units.per_metre / MM, 5) for axis in points.T]


def _lines(segments: Floats, catalogue: Catalogue) -> list[list[float | None]]:
    """`segments` (edges, 2, dim) in mm as one line with gaps."""
    gaps = np.full((len(segments), 1, catalogue.dim), np.nan)
    return _coordinates(np.hstack([segments, gaps]).reshape(-1, catalogue.dim), catalogue)


def _body(catalogue: Catalogue) -> dict[str, Any]:
    outline, sensors = catalogue.result.outline, catalogue.result.sensors
    ends = []
    if outline.between_platens is not None:
        low, high = outline.between_platens
        # Just inside the specimen, where wider platens have no face.
        levels = np.outer(low + (high - low) * np.array([1e-4, 1 - 1e-4]), [0, 0, 1])
        ends = [cut_outline(outline, level, np.array([0, 0, 1.0])) for level in levels]
    return {
        "bounds": _coordinates(catalogue.bounds, catalogue),
        "points": _coordinates(MM * outline.points, catalogue),
        "facets": outline.facets.tolist(),
        "edges": _lines(np.vstack([visible_edges(outline, VIEWS[3][1:]), *ends]), catalogue),
        "sensors": _coordinates(MM * np.array([each.position for each in sensors]), catalogue),
        "names": [sensor.name for sensor in sensors],
    }


def _plane(catalogue: Catalogue, plane: Plane) -> dict[str, Any]:
    rim = cut_outline(catalogue.result.outline, plane.point, plane.normal)
    return {"normal": plane.normal.tolist(), "rim": _lines(rim, catalogue)}


def _sources(catalogue: Catalogue) -> dict[str, Any]:
    """Each event's components and their errors, as shares of its size."""
    names = [f"M{name}" for name in component_names(catalogue.dim)]
    if catalogue.is_force:
        names = [f"Impulse {axis}" for axis in "xyz"[: catalogue.dim]]
    values = np.full((2, len(catalogue), len(names)), np.nan)
    for index, entry in enumerate(catalogue.entries):
        for row, end in enumerate(("", "_std")):
            if (found := getattr(entry.event, f"moment_tensor{end}")) is not None:
                values[row, index] = to_components(found)
            elif (found := getattr(entry.event, f"impulse{end}")) is not None:
                values[row, index] = found
    shares, errors = values / catalogue.sizes.clip(min=1e-300)[:, None]
    return {
        "names": names,
        "shares": [rounded(row, digits=4) for row in shares],
        "errors": [rounded(row, digits=2) for row in errors],
    }


def _hudson(catalogue: Catalogue) -> dict[str, Any]:
    return {
        "places": [rounded(axis.round(3)) for axis in summaries.hudson_places(catalogue).T],
        "frame": [rounded(axis) for axis in summaries.hudson_frame().T],
        "landmarks": {name: rounded(at) for name, at in summaries.hudson_landmarks().items()},
    }


def _log(catalogue: Catalogue) -> dict[str, Any] | None:
    if catalogue.log is None or catalogue.time_unit != "s":
        return None
    name = loading.leading_column(catalogue.log)
    column, times = catalogue.log.columns[name], catalogue.log.times
    rows = np.flatnonzero(np.isfinite(column))
    rows = rows[:: 1 + len(rows) // _MOST_LOG_ROWS]
    return {"name": name, "times": times[rows].tolist(), "values": rounded(column[rows])}


def _packed(values: Numbers, kind: type[np.integer[Any]]) -> str:
    return base64.b64encode(np.nan_to_num(values).round().astype(kind).tobytes()).decode()


def _images(catalogue: Catalogue) -> dict[str, Any] | None:
    """On one lattice, in a byte for each node: speeds within their `ranges`, and shares."""
    image = sections.first_image(catalogue.result.materials)
    if image is None:
        return None
    lattice, per_metre = image.variation, catalogue.units.per_metre
    nodes = lattice.nodes.reshape(-1, catalogue.dim)
    shown = sections.stages(catalogue, int(np.clip(_MOST_NODES / len(nodes), 2, _MOST_IMAGES)))
    speeds = np.array([sections.speeds_at(material, nodes) for material in shown])
    inside = speeds[..., image.filled.ravel() > 0]
    low, high = inside.min(axis=(0, 2)), inside.max(axis=(0, 2))
    shares = ((speeds - low[:, None]) / (high - low + 1e-9)[:, None]).clip(0, 1)
    return {
        "origin": rounded(lattice.origin, per_metre),
        "spacing": rounded(lattice.spacing, per_metre),
        "shape": lattice.shape,
        "names": list(sections.SPEEDS),
        "ranges": np.column_stack([low, high]).tolist(),
        "filled": _packed(255 * image.filled.clip(0, 1), np.uint8),
        "resolved": sections.RESOLVED,
        "surveys": [
            {
                "time": material.time,
                "speeds": [_packed(255 * each, np.uint8) for each in own],
                "resolution": _packed(
                    255 * sections.resolution_at(material, nodes).clip(0, 1), np.uint8
                ),
            }
            for material, own in zip(shown, shares, strict=True)
        ],
    }


def waveform_data(
    catalogue: Catalogue, first: list[int], room: float
) -> tuple[dict[int, dict[str, Any]], list[int]]:
    """By their records' indices, as many records' waveforms as fit in `room` bytes; and the
    records that should have some and do not.

    Those at the indices `first` are followed by those of the largest events. One place in four goes
    to an unreliable event, whose waveforms show best what went wrong.
    """
    ranked = catalogue.ranked()
    trusted = int(catalogue.reliable.sum())
    turns = np.append(np.arange(trusted) / 3, 0.9 + np.arange(len(ranked) - trusted))
    order = [catalogue.entries[ranked[k]].index for k in np.argsort(turns, kind="stable")]
    found, lost = {}, []
    for index in dict.fromkeys([*first, *order]):
        record = catalogue.result.records[index]
        if room <= 0 and index not in first:
            break
        try:
            evidence = record.evidence
        except InputError:
            evidence = None
        if evidence is not None:
            found[index] = _waveforms(evidence, catalogue, [e.origin_time for e in record.events])
            room -= len(embedded(found[index]))
        elif record.stream is None:
            lost.append(index)
    return found, lost


def _waveforms(evidence: Evidence, catalogue: Catalogue, origins: list[float]) -> dict[str, Any]:
    """The tapered spectra, from which the page sums the waveforms as `signals.in_time` does.

    They take a fifth of the room of smooth curves. Times count from the window's start.
    """
    per_second, start = catalogue.units.per_second, evidence.window[0]
    spectra = np.array([evidence.observed.T, evidence.fitted.T]) * signals.taper(evidence)
    parts = np.stack([spectra.real, spectra.imag], axis=-1)
    scales = np.nan_to_num(abs(parts), posinf=0).max(axis=(0, 2, 3)).clip(min=1e-300) / 127
    picks = (evidence.picks.get(name, np.nan) - start for name in evidence.channels)
    band = (evidence.frequencies[0], signals.spacing(evidence))
    lowest, step, damping = rounded([*band, evidence.damping], 1 / per_second, 9)
    last = signals.last_time(evidence)
    return {
        "channels": evidence.channels,
        "spectra": _packed((parts / scales[:, None, None]).clip(-127, 127), np.int8),
        "scales": rounded(scales, 2 * signals.spacing(evidence), 4),
        "lowest": lowest,
        "step": step,
        "damping": damping,
        "fading": min(signals.fading_time(evidence), last) * per_second,
        "last": last * per_second,
        "origins": rounded((time - start for time in origins), per_second),
        "picks": rounded(picks, per_second, 4),
        "fits": rounded(signals.channel_fits(evidence), 100, 3),
    }
