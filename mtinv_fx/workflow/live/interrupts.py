"""Ctrl-C, put off until the work can end cleanly."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self


class Interrupts:
    """In its block, Ctrl-C and a polite kill only set `asked`. They raise a KeyboardInterrupt
    the second time, and where that is `allowed`."""

    def __init__(self) -> None:
        self.asked = self.are_allowed = False
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._handlers[number] = signal.signal(number, self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)

    @contextmanager
    def allowed(self, allowed: bool = True) -> Iterator[None]:
        """Around work that may take minutes."""
        before, self.are_allowed = self.are_allowed, allowed
        try:
            yield
        finally:
            self.are_allowed = before

    def _hear(self, *_: object) -> None:
        is_second, self.asked = self.asked, True
        if is_second or self.are_allowed:
            raise KeyboardInterrupt
