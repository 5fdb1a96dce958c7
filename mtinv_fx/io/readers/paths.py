"""The files that a case's patterns name, and which of them belong to one record."""

from __future__ import annotations

import glob
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from mtinv_fx.io.sections import resolve
from mtinv_fx.io.text import located
from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.progress import Progress, silent

from .options import Options

_STRIDE = 1000  # files between two reports of progress

type Files = dict[Path, str | None]
"""Those of one record, each with the channel that its name gives, if any."""


class Paths(Sequence[Path]):
    """Kept as text, in a fifth of the memory."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: Any) -> Any:
        found = self._names[index]
        return Paths(found) if isinstance(index, slice) else Path(found)


def find_files(
    folder: Path, patterns: Sequence[str], *, skip: Collection[Path], progress: Progress = silent
) -> Sequence[Path]:
    """The files that paths or globs name, each glob's in natural order and without `skip`."""
    found: dict[str, None] = {}
    for pattern in patterns:
        path = resolve(folder, pattern)
        with located(path):
            if path.is_dir():
                raise InputError(f"this is a folder; name its files, as in {pattern}/*.csv")
            if path.exists():
                found[str(path)] = None
                continue
            anywhere = resolve(Path(glob.escape(str(folder))), pattern)
            names: list[str] = []
            for name in glob.iglob(str(anywhere), recursive=True):  # noqa: PTH207
                if len(names) % _STRIDE == 0:
                    progress("Finding files", None)
                if (match := Path(name)) not in skip and not match.is_dir():
                    names.append(str(match))
            matches = sorted(names, key=natural_key)
            # A single name that is absent is a slip; so is a glob that finds nothing.
            if not matches:
                raise InputError("no file matches" if glob.has_magic(pattern) else "no such file")
        found |= dict.fromkeys(matches)
    if not found:
        raise InputError("files is empty")
    return Paths(found)


def natural_key(name: str) -> str:
    """A key that puts ev2 before ev10."""
    return re.sub("0*([0-9]+)", lambda number: f"\0{chr(len(number[1]))}{number[1]}", name)


def group_files(
    paths: Sequence[Path], options: Options
) -> tuple[Iterable[tuple[str, Files]], list[Path]]:
    """The files under each name, as `file_pattern` groups them; and those that do not fit it."""
    if not (pattern := options.file_pattern):
        return ((path.stem, {path: None}) for path in paths), []
    known = "|".join(map(re.escape, [*options.channels, *options.sensors]))
    # Names that the case knows go first: ev_1_top_left is record ev_1, channel top_left.
    readings = [_expression(pattern, "[^/]+?", known), _expression(pattern, "[^/]+", "[^/]+?")]
    groups: dict[str, Files] = {}
    strays = []
    for path in paths:
        match = next(filter(None, (way.search(path.as_posix()) for way in readings)), None)
        if match is None:
            strays.append(path)
            continue
        parts = match.groupdict()
        groups.setdefault(parts.get("record", path.parent.name), {})[path] = parts.get("channel")
    if strays and not groups:
        raise InputError(f"file_pattern {pattern} fits none of the files, such as {paths[0].name}")
    return groups.items(), strays


def _expression(pattern: str, record: str, channel: str) -> re.Pattern[str]:
    fields = {"{record}": f"(?P<record>{record})", "{channel}": f"(?P<channel>{channel})"}
    parts = re.split(r"(\{[^{}]*\}|\*+)", pattern.replace("\\", "/"))
    named = [part for part in parts[1::2] if "*" not in part[0]]
    if not set(named) <= set(fields) or len(set(named)) < len(named):
        raise InputError("file_pattern may hold {record} and {channel}, once each, and *")
    pieces = [fields.get(p, "[^/]*?") if i % 2 else re.escape(p) for i, p in enumerate(parts)]
    return re.compile(f"(?:^|/){''.join(pieces)}$", re.IGNORECASE)
