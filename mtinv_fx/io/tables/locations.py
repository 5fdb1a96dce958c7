"""Another program's table of locations."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mtinv_fx.io.text import located
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError

from .columns import POSITION_COLUMNS, Column, read_rows

# Such tables have many columns of their own, such as rms or records_used, which are no slips.
_COLUMNS = {
    "record": Column(aliases=("file", "filename", "name", "event", "id"), is_guessed=False),
    "time": Column("time", ("origintime", "t0", "t"), is_guessed=False),
} | {name: Column(each.kind, each.aliases, False) for name, each in POSITION_COLUMNS.items()}
_PLACES = (("x", "y"), ("r", "theta"))


def read_location_table(
    path: Path, *, decimal: str | None = None
) -> tuple[Floats, list[str] | None, Floats | None]:
    """Positions (rows, dim) in m, the records' names, and times (rows,) in s, if it has those.

    A row whose coordinates are all blank is an event that was not located, and is passed over.
    """
    needed = tuple((key, *place) for key in ("record", "time") for place in _PLACES)
    with located(path):
        rows = read_rows(path, _COLUMNS, needed, decimal=decimal)
        kept = [row for row in rows if any(map(row.has, POSITION_COLUMNS))]
        if not kept:
            raise InputError("no row has a location")
        names = [row.text("record") for row in kept] if "record" in kept[0].columns else None
        # Beside the names, times of day or in no stated unit are not needed.
        is_timed = names is None or bool(kept[0].columns.get("time", (0, ""))[1])
        times = np.array([row.number("time") for row in kept]) if is_timed else None
        return np.array([row.position() for row in kept]), names, times
