"""`result.json`, `events.csv` and `events.vtp`, from the records in the logs."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mtinv_fx.io.files import atomic_write
from mtinv_fx.model.results import RecordResult, Result

from .archives import read_stage, write_stage
from .exports import EventPoints, EventTable
from .layout import FIRST_RECORD, LAST_RECORD, RECORDS_FOLDER, RESULT_FILE, setting_to_plain
from .lazy import LoggedRecords
from .logs import Ids
from .materials import save_materials
from .plain import to_json

TABLE_FILE, POINTS_FILE = "events.csv", "events.vtp"
OUTPUT_FILES = (RESULT_FILE, TABLE_FILE, POINTS_FILE)
PLACES_FILE = "outputs.npz"  # where each record is in them

_WORTH_RECALLING = 1000  # records
_BETWEEN = b",\n"
_CHUNK = 2**20  # bytes
_EVENTLESS = RecordResult(name="")


class Outputs:
    """Writes the files anew, each whole or not at all. What was written last time is copied from
    the old files, so that a few more records cost little however many there are."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._places_file = folder, folder / RECORDS_FOLDER / PLACES_FILE
        self._ids: Ids = np.empty(0, np.uint64)
        self._starts = np.zeros((1, 2), np.int64)  # of each record, in the JSON and in the table
        self._state: list[str] = []
        self.images: list[str | None] = []

    def write(self, opening: str, result: Result, records: LoggedRecords, *, points: bool) -> None:
        """`points`: also write the point set, which is otherwise removed if it is out of date."""
        dim, folder = result.outline.points.shape[1], self._folder
        EventTable(heading := io.BytesIO(), dim=dim, calibrated=result.calibrated)
        self._recall()
        before, present = self._state, self._present_state(heading)
        goes_on = before[:-1] == present[:-1]
        keeps_points = before == present and np.array_equal(records.ids, self._ids)
        keeps_points &= (folder / POINTS_FILE).exists()
        is_final, points = points, points and not keeps_points
        earlier = self._places(records.ids) if goes_on else np.full(len(records), -1)
        counts = records.logs.column("events", records.ids)
        starts = np.zeros((len(records) + 1, 2), np.int64)
        cloud = EventPoints(dim=dim, calibrated=result.calibrated)
        self.images = save_materials(folder, result.materials)
        with ExitStack() as stack:
            # The last to be entered lands first.
            cloud_file = stack.enter_context(atomic_write(folder / POINTS_FILE)) if points else None
            table_file = stack.enter_context(atomic_write(folder / TABLE_FILE))
            file = stack.enter_context(atomic_write(folder / RESULT_FILE))
            table = EventTable(table_file, dim=dim, calibrated=result.calibrated)
            file.write(opening.encode() + FIRST_RECORD)
            for first, stop in _runs(earlier):
                file.write(_BETWEEN if first else b"")
                starts[first] = file.tell(), table_file.tell()
                if earlier[first] >= 0:
                    old = self._starts[earlier[first] : earlier[stop - 1] + 2]
                    starts[first:stop] = starts[first] + old[:-1] - old[0]
                    _copy(folder / RESULT_FILE, old[0, 0], old[-1, 0] - len(_BETWEEN), file)
                    _copy(folder / TABLE_FILE, old[0, 1], old[-1, 1], table_file)
                else:
                    file.write(records.text(first))
                if earlier[first] < 0 or points:
                    for index in range(first, stop):
                        record = records[index] if counts[index] else _EVENTLESS
                        table.add(record if earlier[first] < 0 else _EVENTLESS)
                        cloud.add(record if points else _EVENTLESS)
            starts[-1] = file.tell() + len(_BETWEEN), table_file.tell()
            setting = to_json(setting_to_plain(result, self.images)).removeprefix("{")
            file.write(LAST_RECORD + f"{setting}\n".encode())
            if cloud_file:
                cloud.write(cloud_file)
            for each in filter(None, (cloud_file, table_file, file)):
                each.flush()
            # Another run's exports go first, so that they never lie beside the new result.json.
            for name, stays in ((TABLE_FILE, goes_on), (POINTS_FILE, keeps_points)):
                if not stays:
                    (folder / name).unlink(missing_ok=True)
        self._ids, self._starts, self._state = records.ids, starts, self._present_state(heading)
        if is_final and len(records) >= _WORTH_RECALLING:
            with suppress(OSError):  # it only saves time
                write_stage(self._places_file, [self._ids, self._starts, self._state])

    def _recall(self) -> None:
        """What an earlier run wrote."""
        if not self._state and (saved := read_stage(self._places_file)):
            self._ids, self._starts, self._state = saved

    def _present_state(self, heading: io.BytesIO) -> list[str]:
        """It changes with the columns, and if anyone else touches a file, as a spreadsheet may."""
        state = [heading.getvalue().decode()]
        for path in map(self._folder.joinpath, OUTPUT_FILES):
            found = path.stat() if path.exists() else None
            state.append(f"{found.st_ino} {found.st_size} {found.st_mtime_ns}" if found else "")
        return state

    def _places(self, ids: Ids) -> np.ndarray:
        """Where each of the entries is in the old files, or -1."""
        if not len(self._ids):
            return np.full(len(ids), -1)
        order = self._ids.argsort()
        places = order[self._ids[order].searchsorted(ids).clip(max=len(order) - 1)]
        return np.where(self._ids[places] == ids, places, -1)


def _runs(earlier: np.ndarray) -> Iterator[tuple[int, int]]:
    """The first and one past the last of records that were neighbours. A new one is alone."""
    follows = (earlier[:-1] >= 0) & (earlier[1:] == earlier[:-1] + 1)
    edges = np.flatnonzero(np.r_[True, ~follows, True]) if len(earlier) else ()
    return itertools.pairwise(map(int, edges))


def _copy(path: Path, start: int, end: int, target: BinaryIO) -> None:
    with path.open("rb") as source:
        source.seek(start)
        for offset in range(start, end, _CHUNK):
            target.write(source.read(min(_CHUNK, end - offset)))
