"""How long work tells of its progress."""

from __future__ import annotations

from collections.abc import Callable

type Progress = Callable[[str, float | None], None]
"""Hears the name of the stage, and the share of it that is done if that is known."""


def silent(stage: str, done: float | None) -> None:
    """Progress that goes unreported."""
