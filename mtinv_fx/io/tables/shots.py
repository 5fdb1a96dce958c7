"""The table of a test's survey shots."""

from __future__ import annotations

from pathlib import Path

from mtinv_fx.io.text import located
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.surveys import Shot

from .columns import Column, read_rows

_COLUMNS = {
    "record": Column(aliases=("name", "shot", "file", "id")),
    "sender": Column(aliases=("source", "transmitter", "sensor")),
    "time": Column("time"),
}


def read_shots(
    path: Path, *, encoding: str | None = None, decimal: str | None = None
) -> list[Shot]:
    """From a table with the columns record, sender and time_s."""
    shots = []
    with located(path):
        for row in read_rows(
            path, _COLUMNS, (tuple(_COLUMNS),), encoding=encoding, decimal=decimal
        ):
            for name in ("record", "sender"):
                if not row.text(name):
                    with row.cell(name):
                        raise InputError("a name is needed here")
            shots.append(Shot(row.text("record"), row.text("sender"), row.number("time")))
    return shots
