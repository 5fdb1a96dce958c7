"""Events for other programs: tables for spreadsheets and pandas, and points for ParaView."""

from __future__ import annotations

import codecs
import csv
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from mtinv_fx.model.mechanism import CRACK_CLASSES
from mtinv_fx.model.results import Event, RecordResult, Result
from mtinv_fx.model.tensors import component_names, to_components

if TYPE_CHECKING:
    import pandas as pd


class EventTable:
    """Writes `events.csv` to `file`, a record at a time. The columns depend on no event."""

    def __init__(self, file: BinaryIO, *, dim: int, calibrated: bool) -> None:
        self._dim, self._calibrated = dim, calibrated
        self._table = _Spreadsheet(file, _event_columns(dim, calibrated))

    def add(self, record: RecordResult) -> None:
        for row in _event_rows(record, self._dim, self._calibrated):
            self._table.add(row)


def event_table(result: Result) -> pd.DataFrame:
    """A pandas `DataFrame` with a row for each event, and the columns of `events.csv`."""
    import pandas as pd

    form = result.outline.points.shape[1], result.calibrated
    rows = [row for record in result.records for row in _event_rows(record, *form)]
    table = pd.DataFrame(rows, columns=_event_columns(*form))
    return table.astype({name: bool for name in table if name.endswith(("reliable", "resolved"))})


def write_table(file: BinaryIO, rows: Sequence[Mapping[str, Any]]) -> None:
    """As CSV, with every column that one of the `rows` has."""
    table = _Spreadsheet(file, list(dict.fromkeys(name for row in rows for name in row)))
    for row in rows:
        table.add(row)


class _Spreadsheet:
    """CSV in which text stays text, and what is missing or NaN is blank."""

    def __init__(self, file: BinaryIO, columns: Sequence[str]) -> None:
        # A file name that is not Unicode must not stop the export.
        text = codecs.getwriter("utf-8")(file, "backslashreplace")
        csv.writer(text).writerow(map(_inert, columns))
        self._columns, self._writer = columns, csv.writer(text, quoting=csv.QUOTE_STRINGS)

    def add(self, row: Mapping[str, Any]) -> None:
        self._writer.writerow(
            _inert(x) if isinstance(x, str) else None if x is None or math.isnan(x) else x
            for x in map(row.get, self._columns)
        )


def _event_columns(dim: int, calibrated: bool) -> list[str]:
    words = ["crack_class", *(["source_type"] if dim == 2 else []), "warnings"]
    numbers = [*_numbers(None, dim, calibrated), "variance_reduction", "reliable"]
    # New columns go last, for programs that count their way to one.
    return ["record", "event", *numbers, *words, *_later_numbers(None, dim, calibrated)]


def _event_rows(record: RecordResult, dim: int, calibrated: bool) -> Iterator[dict[str, Any]]:
    for number, event in enumerate(record.events, start=1):
        row: dict[str, Any] = {"record": record.name, "event": number}
        row |= _numbers(event, dim, calibrated) | _later_numbers(event, dim, calibrated)
        row["variance_reduction"] = _number(record.variance_reduction)
        row |= {"reliable": int(event.reliable), "warnings": " | ".join(event.warnings)}
        if event.mechanism:
            row["crack_class"] = event.mechanism.crack_class
            row["source_type"] = event.mechanism.source_type or ""
        yield row


class EventPoints:
    """Gathers the numbers of `events.vtp`, a record at a time: some 500 bytes for each event."""

    def __init__(self, *, dim: int, calibrated: bool) -> None:
        self._dim, self._calibrated = dim, calibrated
        self._records = self._count = 0
        self._columns: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, record: RecordResult) -> None:
        moment_unit, impulse_unit = _units(self._dim, self._calibrated)
        for number, event in enumerate(record.events, start=1):
            mechanism = event.mechanism
            values: dict[str, Any] = {
                "Points": self._in_space(event.position, 1),
                f"moment_tensor_{moment_unit}": self._in_space(event.moment_tensor, 2),
                f"impulse_{impulse_unit}": self._in_space(event.impulse, 1),
                "normal": self._in_space(mechanism and mechanism.normal, 1),
                "slip": self._in_space(mechanism and mechanism.slip, 1),
            }
            scalars = _numbers(event, self._dim, self._calibrated)
            scalars |= _later_numbers(event, self._dim, self._calibrated) | {
                "record": self._records,
                "event": number,
                "variance_reduction": _number(record.variance_reduction),
                "reliable": int(event.reliable),
                "crack_class": CRACK_CLASSES.index(mechanism.crack_class) if mechanism else np.nan,
            }
            for name, value in values.items():
                self._columns[name].extend(value)
            for name, value in scalars.items():
                self._columns[name].append(value)
            self._count += 1
        self._records += 1

    def write(self, file: BinaryIO) -> None:
        # These parts of VTK need no graphics, and load only when a result is finished.
        from vtkmodules.util.numpy_support import numpy_to_vtk
        from vtkmodules.vtkCommonCore import vtkPoints
        from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
        from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

        cloud, points, vertices = vtkPolyData(), vtkPoints(), vtkCellArray()
        for name, column in self._columns.items():
            values = np.array(column).reshape(self._count, -1)
            data = numpy_to_vtk(values, deep=True)
            data.SetName(name)
            if name == "Points":
                points.SetData(data)
            elif not np.isnan(values).all():
                cloud.GetPointData().AddArray(data)
        for index in range(self._count):
            vertices.InsertNextCell(1, [index])
        cloud.SetPoints(points)
        cloud.SetVerts(vertices)
        writer = vtkXMLPolyDataWriter()
        writer.SetInputData(cloud)
        writer.SetDataModeToBinary()
        writer.WriteToOutputStringOn()  # `file` reports a full disk, and VTK would not
        writer.Write()
        file.write(writer.GetOutputString().encode())

    def _in_space(self, value: Any, rank: int) -> list[float]:
        """A vector or a tensor, row by row, padded with zeros to 3D; NaN if there is none."""
        if value is None:
            return [math.nan] * 3**rank
        padded = np.zeros((3,) * rank)
        padded[(slice(self._dim),) * rank] = value
        return padded.ravel().tolist()


def _units(dim: int, calibrated: bool) -> tuple[str, str]:
    """The ends of the names of moments and of impulses."""
    if not calibrated:
        return "relative", "relative"
    return ("Nm", "Ns") if dim == 3 else ("Nm_per_m", "Ns_per_m")


def _numbers(event: Event | None, dim: int, calibrated: bool) -> dict[str, float]:
    """The event's numbers by column name; NaN for what it lacks."""
    moment_unit, impulse_unit = _units(dim, calibrated)
    mechanism = event.mechanism if event else None
    numbers: dict[str, float] = {}

    def scalar(column: str, owner: object, field: str) -> None:
        numbers[column] = _number(getattr(owner, field, None))

    def spread(pattern: str, owner: object, field: str, *, tensor: bool = False) -> None:
        value = getattr(owner, field, None)
        value = to_components(value) if tensor and value is not None else value
        for index, part in enumerate(component_names(dim) if tensor else "xyz"[:dim]):
            numbers[pattern.format(part)] = math.nan if value is None else float(value[index])

    spread("{}_m", event, "position")
    spread("{}_std_m", event, "position_std")
    for field in ("origin_time", "origin_time_std", "pulse_width"):
        scalar(f"{field}_s", event, field)
    scalar(f"scalar_moment_{moment_unit}", event, "scalar_moment")
    spread("m{}_" + moment_unit, event, "moment_tensor", tensor=True)
    spread("m{}_std_" + moment_unit, event, "moment_tensor_std", tensor=True)
    spread("impulse_{}_" + impulse_unit, event, "impulse")
    spread("impulse_{}_std_" + impulse_unit, event, "impulse_std")
    scalar("angle_std_deg", event, "angle_std")
    for field in ("iso", "clvd", "dc", "shear_share"):
        scalar(field, mechanism, field)
    spread("normal_{}", mechanism, "normal")
    spread("slip_{}", mechanism, "slip")
    scalar("opening_angle_deg", mechanism, "opening_angle")
    if dim == 2:
        scalar("crack_angle_deg", mechanism, "crack_angle")
    else:
        scalar("magnitude", mechanism, "magnitude")
        planes = (mechanism.nodal_planes if mechanism else ()) or (None, None)
        for number, plane in enumerate(planes, start=1):
            for field in ("strike", "dip", "rake"):
                scalar(f"{field}{number}_deg", plane, field)
    scalar("share", event, "share")
    return numbers


def _later_numbers(event: Event | None, dim: int, calibrated: bool) -> dict[str, float]:
    """As `_numbers`, for the columns that follow the words."""
    moment_unit, impulse_unit = _units(dim, calibrated)
    numbers: dict[str, float] = {}
    for name, unit in (("moment", moment_unit), ("impulse", impulse_unit)):
        is_this = event is not None and (event.impulse is None) == (name == "moment")
        for end in ("", "_std"):
            value = getattr(event, f"band_moment{end}") if is_this else None
            numbers[f"band_{name}{end}_{unit}"] = _number(value)
    mechanism = event.mechanism if event else None
    numbers["static_is_resolved"] = int(event.static_is_resolved) if event else math.nan
    numbers["crack_misfit_deg"] = _number(mechanism.crack_misfit if mechanism else None)
    numbers["place_is_reliable"] = int(event.place_is_reliable) if event else math.nan
    return numbers


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _inert(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if formula else text
