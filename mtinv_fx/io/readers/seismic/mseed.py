"""miniSEED files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Date, Recording, check_size, earliest
from mtinv_fx.model.errors import InputError

from .traces import (
    at_rate,
    code_labels,
    date_of,
    file_bytes,
    read_stream,
    stretch_of,
    true_date,
)


def began(path: Path, options: Options) -> Date:
    stream, _ = read_stream(file_bytes(path), "MSEED", headonly=True)
    sampled = [trace.stats for trace in stream if trace.stats.sampling_rate]
    return earliest(true_date(date_of(stats), stats.delta, options) for stats in sampled)


def read(path: Path, options: Options) -> Recording:
    stream, warnings = read_stream(file_bytes(path), "MSEED")
    pieces: dict[str, list[Any]] = {}
    for trace in sorted(stream, key=lambda trace: trace.stats.starttime.ns):
        if trace.data.dtype.kind in "iuf" and len(trace.data):  # a log channel holds text
            pieces.setdefault(trace.id, []).append(trace)
    order = [code for code in dict.fromkeys(trace.id for trace in stream) if code in pieces]
    channels = [at_rate(_join(pieces[code]), options) for code in order]
    finest = min(
        (_resolution(each) / stretch_of(each[0].stats.delta, options) for each in pieces.values()),
        default=0.0,
    )
    return Recording(channels, resolution=finest, warnings=warnings)


def _resolution(pieces: list[Any]) -> float:
    """The format stamps each block to 1 µs, or to 100 µs without blockette 1001."""
    return 1e-6 if any(piece.stats.starttime.ns % 100_000 for piece in pieces) else 100e-6


def _join(pieces: list[Any]) -> Channel:
    """One channel from its pieces in order of time, with NaN in the gaps.

    At laboratory rates a stamp is rounded by many samples, so ObsPy takes an unbroken trace for
    pieces with gaps and overlaps.
    """
    stats = pieces[0].stats
    stamps = [piece.stats.starttime.ns for piece in pieces]
    resolution = _resolution(pieces)
    starts, end = [], 0
    for piece, stamp in zip(pieces, stamps, strict=True):
        gap = (stamp - stamps[0]) * 1e-9 - end * stats.delta
        seamless = abs(gap) <= resolution + stats.delta / 2
        if piece.stats.delta != stats.delta or (not seamless and (gap < 0 or not stats.delta)):
            raise InputError(f"the pieces of {piece.id} overlap or differ in rate")
        starts.append(end if seamless else end + round(gap / stats.delta))
        end = starts[-1] + len(piece.data)
    check_size([end])
    if end == sum(len(piece.data) for piece in pieces):
        samples = np.concatenate([piece.data for piece in pieces])
    else:
        samples = np.full(end, np.nan)
        for start, piece in zip(starts, pieces, strict=True):
            samples[start : start + len(piece.data)] = piece.data
    epoch, counted = date_of(stats), pieces[0].data.dtype.kind != "f"
    return Channel(code_labels(stats), samples, 0.0, stats.delta, epoch=epoch, counted=counted)
