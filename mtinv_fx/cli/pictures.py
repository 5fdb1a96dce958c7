"""`mtinv-fx report` and `mtinv-fx view`."""

from __future__ import annotations

from .common import Commands


def add_commands(commands: Commands) -> None:
    pass
