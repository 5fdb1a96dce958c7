"""What an analysis reads, and its JSON and tables."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtinv_fx.analysis.comparison import Locations
from mtinv_fx.analysis.logs import LoadLog
from mtinv_fx.analysis.summary import Analysis
from mtinv_fx.io.files import atomic_write
from mtinv_fx.io.results.exports import write_table
from mtinv_fx.io.results.plain import to_json, to_plain
from mtinv_fx.io.tables.locations import read_location_table
from mtinv_fx.io.tables.logs import read_log_table
from mtinv_fx.io.text import located
from mtinv_fx.model.errors import finite

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
ANALYSIS_FILE = "analysis.json"
# A column's unit, by its field's name without "_std". That of "size" depends on the result.
_UNITS = {
    **dict.fromkeys(["time", "origin_time", "start", "end"], "s"),
    **dict.fromkeys(["position", "offset", "centre", "plane_distance", "radius"], "m"),
    **dict.fromkeys(["length", "width"], "m"),
    **dict.fromkeys(["vp_along", "vp_across", "vs_along", "vs_across"], "m_per_s"),
    "area": "m2",
    "rate": "per_s",
    "frequency": "Hz",
}
_SIZE_UNITS = str.maketrans({"·": "", "/": "_per_"})


def read_log(
    path: str | os.PathLike[str],
    *,
    offset: float = 0.0,
    time: str | None = None,
    decimal: str | None = None,
) -> LoadLog:
    """The load frame's log in a text table or an Excel workbook.

    offset: the time in seconds on the records' clock at which the log's clock read 0.
    time: the heading of its times, where that is not a usual one or there are several.
    decimal: "," or ".", where the file leaves the decimal mark open.
    """
    offset = finite("the log's offset", offset)
    times, columns, warnings = read_log_table(Path(path), time=time, decimal=decimal)
    with located(path):
        return LoadLog(times + offset, columns, tuple(warnings))


def read_locations(path: str | os.PathLike[str], *, decimal: str | None = None) -> Locations:
    """Another program's table with x, y and z, or r, theta and z, and a record or a time."""
    return Locations(*read_location_table(Path(path), decimal=decimal))


def save_analysis(analysis: Analysis, folder: str | os.PathLike[str]) -> list[Path]:
    """Write `analysis.json` and the tables `analysis-*.csv`, in place of any earlier ones."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    plain, written = to_plain(analysis), [folder / ANALYSIS_FILE]
    with atomic_write(written[0]) as file:
        # JSON has no NaN or infinity.
        strict = json.loads(json.dumps(plain), parse_constant=lambda _: None)
        file.write((to_json({"format_version": FORMAT_VERSION} | strict) + "\n").encode())
    for name, rows in _tables(plain).items():
        path = folder / f"analysis-{name}.csv"
        if not rows:
            path.unlink(missing_ok=True)
            continue
        with atomic_write(path) as file:
            write_table(file, rows)
        written.append(path)
    return written


def analysis_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The tables of `save_analysis` that have rows, by name, as pandas `DataFrame`s."""
    import pandas as pd

    return {name: pd.DataFrame(rows) for name, rows in _tables(to_plain(analysis)).items() if rows}


def _tables(plain: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    size = plain["size_unit"].translate(_SIZE_UNITS)
    units = _UNITS | {"size": size, "cumulative_size": size}
    lists = {name.replace("_", "-"): plain[name] for name in ("events", "history", "b_values")}
    lists |= {"surveys": plain["surveys"], "growth": (plain["plane"] or {}).get("growth", [])}
    return {name: [_row(each, units) for each in rows] for name, rows in lists.items()}


def _row(plain: Mapping[str, Any], units: Mapping[str, str]) -> dict[str, Any]:
    row = dict(_cells(plain, units))
    for heading, value in plain["log"].items() if "log" in plain else ():
        row[f"log {heading}" if heading in row else heading] = value
    return row


def _cells(plain: Mapping[str, Any], units: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    for name, value in plain.items():
        unit = "deg" if name.endswith("axis_std") else units.get(name.removesuffix("_std"))
        end = f"_{unit}" if unit else ""
        if name == "log" or value is None:
            continue
        if isinstance(value, dict):
            start = "corner_" * (name == "corner")
            yield from ((start + key, each) for key, each in _cells(value, units))
        elif isinstance(value, list):
            start = "" if name == "position" else f"{name}_"
            yield from ((start + axis + end, x) for axis, x in zip("xyz", value, strict=False))
        else:
            yield name + end, math.nan if value == math.inf else value
