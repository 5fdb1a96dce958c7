"""Long NumPy, HDF5 and MATLAB files. Each piece is shown to the reader as a short file."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mtinv_fx.io.readers.arrays import has_times, recording_in
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Recording
from mtinv_fx.io.readers.variables import Index, Variable, open_variables
from mtinv_fx.model.arrays import Numbers
from mtinv_fx.model.records import Record

from .archives import Member, members
from .parts import PIECE, LongFile


def long_arrays(path: Path, options: Options) -> LongFile | None:
    """None if the file is short enough to be read whole, or has no one axis of samples."""
    with open_variables(path) as variables:
        shapes = [each.shape for each in variables.values() if each.is_numeric]
        long = [[length for length in shape if length > PIECE] for shape in shapes]
        lengths = {length for each in long for length in each}
        if len(lengths) != 1 or max(map(len, long)) > 1 or max(map(len, shapes)) > 2:
            return None
        length, timed = lengths.pop(), has_times(path, variables, options)
    return LongFile(path, options, length, timed, partial(_read_piece, path, options, length))


def _read_piece(path: Path, options: Options, length: int, first: int, stop: int) -> Recording:
    with open_variables(path) as variables:
        archived = members(path)
        short = {
            name: _shortened(each, archived.get(name), length, first, stop)
            for name, each in variables.items()
        }
        return recording_in(path, short, options)


def _shortened(
    whole: Variable, member: Member | None, length: int, first: int, stop: int
) -> Variable:
    if not whole.is_numeric or length not in whole.shape:
        return whole
    axis = whole.shape.index(length)
    cut = tuple(slice(first, stop) if i == axis else slice(None) for i in range(len(whole.shape)))

    def get(index: Index) -> Numbers:
        values = member.cut(axis, first, stop) if member else whole.get(cut)
        return np.asarray(values[index])

    shape = (*whole.shape[:axis], stop - first, *whole.shape[axis + 1 :])
    return replace(whole, shape=shape, get=get)


def read_sliver(path: Path, options: Options, like: Path) -> Record | None:
    """A file with so few samples that its shape says nothing, read as the longer file `like` is."""
    with open_variables(like) as others:
        matrices = {n: v.shape for n, v in others.items() if v.is_numeric and len(v.lengths) == 2}
    with open_variables(path) as variables:
        if len(matrices) != 1 or has_times(path, variables, options):
            return None
        ((name, shape),) = matrices.items()
        if name not in variables or len(variables[name].shape) != 2:
            return None
        along = int(np.argmax(shape))
        values = variables[name].read()
        count = values.shape[along]
        variables[name] = Variable.of(np.concatenate([values, values], axis=along))
        options = replace(options, axes=("channel", "sample") if along else ("sample", "channel"))
        record = recording_in(path, variables, options).record(path.stem, options)
    traces = {key: replace(t, samples=t.samples[:count]) for key, t in record.traces.items()}
    return replace(record, traces=traces)
