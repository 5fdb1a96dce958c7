"""From the files of a case to its records, which stay on disk until they are read."""

from __future__ import annotations

import glob
import hashlib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mtinv_fx.io.sections import resolve
from mtinv_fx.io.text import check_file, file_checksum, located
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_RECORDS
from mtinv_fx.model.records import Record

from .formats import FORMATS, format_of
from .names import unit_of_values
from .options import Options
from .recording import Channel, Recording

_LOOKS = 3  # records to try, to learn the unit of a case's values


@dataclass(frozen=True, slots=True)
class StoredRecord:
    """A record in `files`. `whole` says that they hold nothing else."""

    name: str
    files: tuple[Path, ...]
    load: Callable[[], Recording]
    options: Options
    whole: bool = True

    def read(self) -> Record:
        alone = self.whole and len(self.files) == 1
        home = self.files[0] if len(self.files) == 1 else self.files[0].parent
        with located(home if alone else f"{home}, record {self.name}"):
            return self.load().record(self.name, self.options)

    def checksum(self) -> str:
        """Of the files, or of this record's part of a container. It never fails; `read` does."""
        try:
            with located(self.name):
                if not self.whole:
                    return self.load().checksum()
                if len(self.files) == 1:
                    return file_checksum(self.files[0])
                text = repr([(path.name, file_checksum(path)) for path in self.files])
        except InputError as error:
            text = str(error)
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def find_files(folder: Path, patterns: Sequence[str], *, skip: Collection[Path]) -> list[Path]:
    """The files that paths or globs name, each glob's in natural order and without `skip`."""
    found: dict[Path, None] = {}
    for pattern in patterns:
        path = resolve(folder, pattern)
        with located(path):
            if path.is_dir():
                raise InputError(f"this is a folder; name its files, as in {pattern}/*.csv")
            if path.exists():
                found[path] = None
                continue
            anywhere = resolve(Path(glob.escape(str(folder))), pattern)
            names = sorted(glob.glob(str(anywhere), recursive=True), key=_natural)  # noqa: PTH207
            matches = [p for p in map(Path, names) if p not in skip and not p.is_dir()]
            # A single name that is absent is a slip; so is a glob that finds nothing.
            if not matches:
                raise InputError("no file matches" if glob.has_magic(pattern) else "no such file")
        found |= dict.fromkeys(matches)
    if not found:
        raise InputError("files is empty")
    return list(found)


def _natural(name: str) -> list[str | int]:
    """A key that puts ev2 before ev10."""
    return [int(p) if i % 2 else p for i, p in enumerate(re.split("([0-9]+)", name))]


def list_records(paths: Sequence[Path], options: Options) -> list[StoredRecord]:
    """The records in `paths`. A file that cannot be read is one record, which fails when read."""
    for entry, path in {format_of(path, options.format): path for path in paths}.items():
        if entry is not None:
            with located(path):
                entry.check_library()
    if options.file_pattern:
        return _grouped(paths, options.file_pattern, options)
    records: list[StoredRecord] = []
    for path in paths:
        records += _records_in(path, options)
        if len(records) > MAX_RECORDS:
            raise InputError(f"there are more records than the limit of {MAX_RECORDS:,}")
    if paths and not records:
        raise InputError(f"no event has the {options.min_channels} channels of min_channels")
    return records


def holds_raw_values(paths: Sequence[Path], options: Options) -> bool:
    """Whether the waveforms are volts or counts, going by the format or by the first record."""
    formats = [format_of(path, options.format) for path in paths]
    if any(entry and entry.raw for entry in formats):
        return True
    looked_at = paths if options.file_pattern else paths[:_LOOKS]
    for record in list_records(looked_at, options)[:_LOOKS]:
        try:
            with located(record.name):
                return record.load().is_raw(options)
        except InputError:
            continue  # reported when the record is read
    return unit_of_values(options.unit, options.quantity)[1]


def _records_in(path: Path, options: Options) -> list[StoredRecord]:
    entry = format_of(path, options.format)
    load = partial(_read_file, path, options)
    if entry is not None and hasattr(reader := entry.reader(), "events"):
        try:
            check_file(path, limit=float("inf"))
            events = reader.events(path, options)
        except (InputError, OSError) as error:
            load, events = partial(_fail, str(error)), None
        if events is not None:
            return [
                StoredRecord(f"{path.stem}_{label}", (path,), read, options, whole=False)
                for label, read in events
            ]
    return [StoredRecord(path.stem, (path,), load, options)]


def _fail(message: str) -> Recording:
    raise InputError(message)


def _read_file(path: Path, options: Options) -> Recording:
    entry = format_of(path, options.format)
    if entry is None:
        raise InputError(f"its format is unknown. Set [waveforms] format: {', '.join(FORMATS)}")
    if not hasattr(entry.reader(), "read"):
        raise InputError("file_pattern does not apply to a format that holds whole tests")
    check_file(path, limit=float("inf"))
    recording: Recording = entry.reader().read(path, options)
    return recording


def _grouped(paths: Sequence[Path], pattern: str, options: Options) -> list[StoredRecord]:
    """Records that are spread over several files, whose names `pattern` describes."""
    known = "|".join(map(re.escape, [*options.channels, *options.sensors]))
    # Names that the case knows go first: ev_1_top_left is record ev_1, channel top_left.
    readings = [_expression(pattern, "[^/]+?", known), _expression(pattern, "[^/]+", "[^/]+?")]
    groups: dict[str, dict[Path, str | None]] = {}
    strays = []
    for path in paths:
        match = next(filter(None, (way.search(path.as_posix()) for way in readings)), None)
        if match is None:
            fail = partial(_fail, f"its name does not fit the file_pattern {pattern}")
            strays.append(StoredRecord(path.name, (path,), fail, options))
            continue
        parts = match.groupdict()
        groups.setdefault(parts.get("record", path.parent.name), {})[path] = parts.get("channel")
    if strays and not groups:
        raise InputError(f"file_pattern {pattern} fits none of the files, such as {paths[0].name}")
    return [
        StoredRecord(name, tuple(files), partial(_read_group, files, options), options)
        for name, files in groups.items()
    ] + strays


def _expression(pattern: str, record: str, channel: str) -> re.Pattern[str]:
    fields = {"{record}": f"(?P<record>{record})", "{channel}": f"(?P<channel>{channel})"}
    parts = re.split(r"(\{[^{}]*\}|\*+)", pattern.replace("\\", "/"))
    named = [part for part in parts[1::2] if "*" not in part[0]]
    if not set(named) <= set(fields) or len(set(named)) < len(named):
        raise InputError("file_pattern may hold {record} and {channel}, once each, and *")
    pieces = [fields.get(p, "[^/]*?") if i % 2 else re.escape(p) for i, p in enumerate(parts)]
    return re.compile(f"(?:^|/){''.join(pieces)}$", re.IGNORECASE)


def _read_group(files: dict[Path, str | None], options: Options) -> Recording:
    channels: list[Channel] = []
    warnings: list[str] = []
    for path, label in files.items():
        with located(path.name):
            recording = _read_file(path, options)
            if label is not None and len(recording.channels) != 1:
                raise InputError(f"it has {len(recording.channels)} channels; its name says one")
        channels += [replace(c, labels=(label,)) if label else c for c in recording.channels]
        warnings += recording.warnings
    return Recording(channels, warnings=tuple(dict.fromkeys(warnings)))
