"""miniSEED files."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Recording, check_size
from mtinv_fx.model.errors import InputError

from .traces import at_rate, code_labels, file_bytes, read_stream


def read(path: Path, options: Options) -> Recording:
    stream, warnings = read_stream(file_bytes(path), "MSEED")
    pieces: dict[str, list[Any]] = {}
    for trace in sorted(stream, key=lambda trace: trace.stats.starttime.ns):
        if trace.data.dtype.kind in "iuf" and len(trace.data):  # a log channel holds text
            pieces.setdefault(trace.id, []).append(trace)
    order = [code for code in dict.fromkeys(trace.id for trace in stream) if code in pieces]
    return Recording([at_rate(_join(pieces[code]), options) for code in order], warnings=warnings)


def _join(pieces: list[Any]) -> Channel:
    """One channel from its pieces in order of time, with NaN in the gaps.

    The format stamps each block to 1 µs, or to 100 µs without blockette 1001. At laboratory rates
    that is many samples, so ObsPy takes an unbroken trace for pieces with gaps and overlaps.
    """
    stats = pieces[0].stats
    stamps = [piece.stats.starttime.ns for piece in pieces]
    resolution = 1e-6 if any(stamp % 100_000 for stamp in stamps) else 100e-6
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
    epoch, counted = Fraction(stamps[0], 10**9), pieces[0].data.dtype.kind != "f"
    return Channel(code_labels(stats), samples, 0.0, stats.delta, epoch=epoch, counted=counted)
