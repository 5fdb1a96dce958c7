"""From the files of a continuous case, or records in memory, to the parts of its streams."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from mtinv_fx.io.readers.formats import FORMATS, format_of
from mtinv_fx.io.readers.listing import StoredRecord, holds_raw_values, list_records
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Recording
from mtinv_fx.io.text import check_file, located
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import RecordSource
from mtinv_fx.runtime.progress import Progress, silent

from .arrays import long_arrays, read_sliver
from .parts import PIECE, LongFile, Part, dating_of, single_piece


def list_stream_files(
    paths: Sequence[Path], options: Options, progress: Progress = silent
) -> list[StoredRecord]:
    """As `list_records`, but a Vallen database stays whole."""
    whole = [path for path in paths if format_of(path, options.format) is FORMATS["vallen"]]
    if options.file_pattern or not whole:
        return list_records(paths, options, progress)
    with located(whole[0]):
        FORMATS["vallen"].check_library()
    records = [StoredRecord(path.stem, (str(path),), _too_long, options) for path in whole]
    return records + list_records([path for path in paths if path not in whole], options, progress)


def _too_long() -> Recording:
    raise InputError("it is a stream, and is read only in stretches")


def stream_is_raw(paths: Sequence[Path], options: Options) -> bool:
    """As `holds_raw_values`, from the first piece of a long file."""
    if paths and not options.file_pattern:
        with suppress(InputError, OSError):  # reported when the file is read
            if long := _long_file(paths[0], options):
                return long.recording(0).is_raw(options)
    return holds_raw_values(paths, options)


def each_source(sources: Sequence[RecordSource]) -> Iterator[tuple[str, list[Part] | InputError]]:
    """The name of each source with its parts, or with the reason why it cannot be read."""
    for source in sources:
        try:
            yield source.name, _parts_of(source)
        except InputError as error:
            yield source.name, _sliver(source, sources) or error


def _parts_of(source: RecordSource) -> list[Part]:
    if not isinstance(source, StoredRecord):
        return [single_piece(source.read(), source.read)]
    path, options = source.files[0], source.options
    if source.reader is _too_long:
        from . import vallen  # loads its library

        return vallen.parts(path, options)
    with located(path):
        alone = source.whole and not options.file_pattern
        if not (long := alone and _long_file(path, options)):
            recording = source.load()
            record = recording.record(source.name, options)
            return [single_piece(record, source.read, dating_of(recording, options))]
    return long.parts()


def _holds_arrays(path: Path, options: Options) -> bool:
    entry = format_of(path, options.format)
    return entry is not None and entry.module == "arrays" and options.event_group is None


def _long_file(path: Path, options: Options) -> LongFile | None:
    """None if it is to be read whole."""
    is_tdms = format_of(path, options.format) is FORMATS["tdms"]
    if not (is_tdms or _holds_arrays(path, options)):
        return None
    check_file(path, limit=float("inf"))
    if not is_tdms:
        return long_arrays(path, options)
    FORMATS["tdms"].check_library()
    reader = FORMATS["tdms"].reader()
    length, timed = reader.extent(path, options)
    read = partial(reader.read_piece, path, options)
    return LongFile(path, options, length, timed, read) if length > PIECE else None


def _sliver(source: RecordSource, sources: Sequence[RecordSource]) -> list[Part] | None:
    if not isinstance(source, StoredRecord) or not _holds_arrays(source.files[0], source.options):
        return None
    with suppress(InputError, OSError):
        paths = [each.files[0] for each in sources if isinstance(each, StoredRecord)]
        longest = max(paths, key=lambda path: path.stat().st_size)
        path = source.files[0]
        is_short = longest != path and path.stat().st_size < 2**24
        if is_short and (record := read_sliver(path, source.options, longest)):
            return [single_piece(record, record.read)]
    return None
