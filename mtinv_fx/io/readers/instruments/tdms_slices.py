"""Slices of a TDMS channel, at a cost in proportion to their length.

npTDMS reads whole chunks, and a file that was written at once is one chunk. So long chunks are
sliced here, by the library's own index of the segments, which is not public.
"""

from __future__ import annotations

from bisect import bisect
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mtinv_fx.model.arrays import Numbers

_LONG = 2**16  # samples in a chunk
_INTERLEAVED, _BIG_ENDIAN, _DAQMX = 1 << 5, 1 << 6, 1 << 7  # flags of a segment


class _Run(NamedTuple):
    """A channel's samples from number `first` up to `stop`, `stride` bytes apart from `offset`."""

    first: int
    stop: int
    offset: int
    stride: int
    dtype: np.dtype


def read_slice(channel: Any, cut: slice) -> Numbers:
    """`channel[cut]`, shape (samples,), scaled as the file says."""
    wanted = range(len(channel))[cut]
    if len(wanted) in (0, len(channel)) or not (runs := _runs(channel)):
        return np.asarray(channel[cut])
    file, parts = channel._reader._file, []
    for run in runs[bisect(runs, wanted.start, key=lambda run: run.stop) :]:
        first, stop = max(run.first, wanted.start), min(run.stop, wanted.stop)
        if first >= stop:
            break
        file.seek(run.offset + (first - run.first) * run.stride)
        data = file.read((stop - first - 1) * run.stride + run.dtype.itemsize)
        parts.append(np.ndarray(stop - first, run.dtype, data, strides=run.stride))
    raw = np.concatenate(parts, dtype=channel.data_type.nptype)
    return np.asarray(channel._scale_data(SimpleNamespace(data=raw, scaler_data={})))


@lru_cache(maxsize=256)
def _runs(channel: Any) -> list[_Run]:
    """One for each chunk. None where the chunks are short, or in DAQmx's own layout."""
    held = []
    for segment in channel._reader._segments:
        stored = [each for each in segment.ordered_objects if each.has_data]
        if channel.path in (paths := [each.path for each in stored]):
            held.append((segment, stored, paths.index(channel.path)))
    if any(segment.toc_mask & _DAQMX for segment, _, _ in held):
        return []
    if all(stored[own].number_values <= _LONG for _, stored, own in held):
        return []
    runs: list[_Run] = []
    for segment, stored, own in held:
        dtype = np.dtype(channel.data_type.nptype)
        dtype = dtype.newbyteorder(">" if segment.toc_mask & _BIG_ENDIAN else "<")
        for chunk in range(segment.num_chunks):
            counts = [each.number_values for each in stored]
            if chunk == segment.num_chunks - 1 and segment.final_chunk_lengths_override is not None:
                counts = [segment.final_chunk_lengths_override.get(each.path, 0) for each in stored]
            if segment.toc_mask & _INTERLEAVED:
                sizes = [each.data_type.size for each in stored]
                stride = sum(sizes)
            else:
                sizes = [_bytes(each, count) for each, count in zip(stored, counts, strict=True)]
                stride = dtype.itemsize
            offset = segment.data_position + chunk * sum(each.data_size for each in stored)
            first = runs[-1].stop if runs else 0
            if counts[own]:
                runs.append(
                    _Run(first, first + counts[own], offset + sum(sizes[:own]), stride, dtype)
                )
    return runs


def _bytes(stored: Any, count: int) -> int:
    """Of `count` values of an object in one chunk. Text has no size for each value."""
    return int(stored.data_size if count == stored.number_values else count * stored.data_type.size)
