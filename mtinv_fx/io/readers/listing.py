"""From the files of a case to its records, which stay on disk until they are read."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path

from mtinv_fx.io.text import check_file, file_checksum, located
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_CHANNELS, MAX_RECORDS
from mtinv_fx.model.records import Record
from mtinv_fx.runtime.progress import Progress, silent

from . import delimited
from .exports.header import Header
from .formats import FORMATS, Format, format_of
from .instruments.hits import Hit, hit_groups, read_hits
from .names import unit_of_values
from .options import Options
from .paths import Files, group_files
from .paths import find_files as find_files
from .recording import Channel, Date, Event, Recording, earliest, event_label

_LOOKS = 20  # records to try, to learn the unit of a case's values


@dataclass(frozen=True, slots=True)
class StoredRecord:
    """A record in the files at `paths`. `whole` says that they hold nothing else.

    reader: reads it, unless it is simply its one file.
    date: that in the first file's header, or 0. zero: the date from which its times count, or 0
    if they are the file's own. Both are in seconds since 1970.
    """

    name: str
    paths: tuple[str, ...]
    reader: Callable[[], Recording] | None
    options: Options
    whole: bool = True
    date: Date = 0
    zero: Date = 0

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(map(Path, self.paths))

    def load(self) -> Recording:
        return self.reader() if self.reader else _read_file(self.files[0], self.options)

    def read(self) -> Record:
        alone = self.whole and len(self.paths) == 1
        home = self.paths[0] if len(self.paths) == 1 else self.files[0].parent
        with located(home if alone else f"{home}, record {self.name}"):
            return self.load().record(self.name, self.options, self.zero)

    def checksum(self) -> str:
        """Of the files, or of this record's part of a container. It never fails; `read` does."""
        own = self._checksum()
        return hashlib.sha256(f"{own} {self.zero}".encode()).hexdigest() if self.zero else own

    def _checksum(self) -> str:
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


def list_records(
    paths: Sequence[Path], options: Options, progress: Progress = silent
) -> list[StoredRecord]:
    """The records in `paths`. A file that cannot be read is one record, which fails when read."""
    records = list(islice(_records(paths, options, progress), MAX_RECORDS + 1))
    if len(records) > MAX_RECORDS:
        raise InputError(f"there are more records than the limit of {MAX_RECORDS:,}")
    if paths and not records:
        raise InputError(f"no event has the {options.min_channels} channels of min_channels")
    return records


def holds_raw_values(paths: Sequence[Path], options: Options) -> bool:
    """Whether the waveforms are volts or counts, going by the format or by the first record."""
    if any(entry and entry.raw for entry in _formats(paths, options)):
        return True
    options = replace(options, min_channels=1)
    looked_at = paths if options.file_pattern else paths[:MAX_CHANNELS]
    for record in islice(_records(looked_at, options, silent), _LOOKS):
        try:
            with located(record.name):
                return record.load().is_raw(options)
        except InputError:
            continue  # reported when the record is read
    return unit_of_values(options.unit, options.quantity)[1]


def _formats(paths: Sequence[Path], options: Options) -> dict[Format | None, Path]:
    """Each format among `paths`, with one of its files."""
    examples = {path.suffix: path for path in paths}.values()
    return {format_of(path, options.format): path for path in examples}


def _records(paths: Sequence[Path], options: Options, progress: Progress) -> Iterator[StoredRecord]:
    for entry, path in _formats(paths, options).items():
        if entry is not None:
            with located(path):
                entry.check_library()
    groups, strays = group_files(paths, options)
    tests: dict[str, list[Hit]] = {}
    done = 0
    for name, files in groups:
        progress("Listing records", done / len(paths))
        path, names, done = next(iter(files)), tuple(map(str, files)), done + len(files)
        load = partial(_read_group, files, options) if options.file_pattern else None
        date: Date = 0
        try:
            header = _peek(path, options)
            if header and not load and (hit := delimited.as_hit(path, header)):
                tests.setdefault(hit[0], []).extend([] if header.is_spectrum() else [hit[1]])
                continue
            if header and delimited.may_hold_several(header):
                events = _segments_as_events(files, options)
            else:
                events = _events_of_group(files, options) if load else _events(path, options)
            date = header.date() if header else _binary_date(path, options)
        except (InputError, OSError) as error:
            load, events = load or partial(_fail, str(error)), None
        if events is None:
            yield StoredRecord(name, names, load, options, date=date)
        for label, read in events or ():
            yield StoredRecord(f"{name}_{label}", names, read, options, False, date)
    for test, hits in tests.items():
        for label, group in hit_groups(hits, options):
            read = partial(read_hits, group, partial(_load_hits, options))
            names = tuple(str(hit.key) for hit in group)
            yield StoredRecord(f"{test}_{label}", names, read, options)
    fail = partial(_fail, f"its name does not fit the file_pattern {options.file_pattern}")
    yield from (StoredRecord(path.name, (str(path),), fail, options) for path in strays)


def _peek(path: Path, options: Options) -> Header | None:
    is_text = format_of(path, options.format) is FORMATS["csv"]
    return delimited.peek(path, options) if is_text else None


def date_of(path: Path, options: Options) -> Date:
    """That in a file's header; 0 if it has none, or cannot be read."""
    with suppress(InputError, OSError):
        header = _peek(path, options)
        return header.date() if header else _binary_date(path, options)
    return 0


def _binary_date(path: Path, options: Options) -> Date:
    entry = format_of(path, options.format)
    if entry is None or not hasattr(reader := entry.reader(), "began"):
        return 0
    check_file(path, limit=float("inf"))
    date: Date = reader.began(path, options)
    return date


def _events_of_group(files: Files, options: Options) -> list[Event] | None:
    """Each joins one event from every file."""
    first = next(iter(files))
    entry = format_of(first, options.format)
    if entry is None or not entry.segmented or _events(first, options) is None:
        return None
    each = [_events(path, options) or [] for path in files]
    if len(set(map(len, each))) > 1:
        return None  # reading the group then says which file differs
    return [(parts[0][0], partial(_read_events, files, parts)) for parts in zip(*each, strict=True)]


def _read_events(files: Files, events: Sequence[Event]) -> Recording:
    parts = []
    for (path, label), (_, read) in zip(files.items(), events, strict=True):
        with located(path.name):
            parts.append(_labelled(read(), label))
    return _merged(parts)


def _events(path: Path, options: Options) -> list[Event] | None:
    entry = format_of(path, options.format)
    if entry is None or not hasattr(reader := entry.reader(), "events"):
        return None
    check_file(path, limit=float("inf"))
    events: list[Event] | None = reader.events(path, options)
    return events


def _load_hits(options: Options, hits: Sequence[Hit]) -> list[Channel]:
    channels = []
    for hit in hits:
        with located(hit.key.name):
            recording = delimited.read(hit.key, options)
            if len(recording.channels) != 1:
                raise InputError(f"it has {len(recording.channels)} channels; a hit has one")
        (channel,) = recording.channels
        channels.append(replace(channel, warnings=(*channel.warnings, *recording.warnings)))
    return channels


def _segments_as_events(files: Files, options: Options) -> list[Event] | None:
    count = len(_segments(files, options))
    events = [(event_label(i + 1), partial(_segment, files, options, i)) for i in range(count)]
    return list(events) if count > 1 else None


def _segment(files: Files, options: Options, index: int) -> Recording:
    if index >= len(segments := _segments(files, options)):
        raise InputError("the file has changed since it was listed")
    return segments[index]


def _segments(files: Files, options: Options) -> list[Recording]:
    versions = tuple((path.stat().st_ctime_ns, path.stat().st_size) for path in files)
    return _last_segments(tuple(files.items()), options, versions)


@lru_cache(maxsize=1)
def _last_segments(
    files: tuple[tuple[Path, str | None], ...], options: Options, versions: object
) -> list[Recording]:
    """Text can only be read whole. It is kept, as the next segment is in it too."""
    each = []
    for path, label in files:
        with located(path.name) if options.file_pattern else nullcontext():
            each.append([_labelled(part, label) for part in delimited.segments(path, options)])
    if len({len(segments) for segments in each}) > 1:
        raise InputError("its files have different numbers of segments")
    return [_merged(parts) for parts in zip(*each, strict=True)]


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


def _read_group(files: Files, options: Options) -> Recording:
    parts = []
    for path, label in files.items():
        with located(path.name):
            parts.append(_labelled(_read_file(path, options), label))
    return _merged(parts)


def _labelled(recording: Recording, label: str | None) -> Recording:
    if label is None:
        return recording
    if len(recording.channels) != 1:
        raise InputError(f"it has {len(recording.channels)} channels; its name says one")
    return replace(recording, channels=[replace(recording.channels[0], labels=(label,))])


def _merged(parts: Sequence[Recording]) -> Recording:
    return Recording(
        [channel for part in parts for channel in part.channels],
        trigger=min(part.trigger for part in parts),
        date=earliest(part.date for part in parts),
        resolution=min(part.resolution for part in parts),
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
    )
