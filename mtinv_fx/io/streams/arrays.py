"""Long NumPy, HDF5 and MATLAB files. Each piece is shown to the reader as a short file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mtinv_fx.io.readers.arrays import has_times, recording_in
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Recording
from mtinv_fx.io.readers.variables import Index, Variable, open_variables
from mtinv_fx.io.text import located
from mtinv_fx.model.arrays import Indices, Numbers
from mtinv_fx.model.records import Record

from .archives import Member, members
from .parts import PIECE, Part, Span, single_piece


@dataclass(frozen=True, eq=False)
class LongArrays:
    """A file whose samples are cut at `edges`. It is `timed` if each sample has a time stamp."""

    path: Path
    options: Options
    edges: Indices
    timed: bool

    @classmethod
    def open(cls, path: Path, options: Options) -> LongArrays | None:
        """None if the file is short enough to be read whole, or has no one axis of samples."""
        with open_variables(path) as variables:
            shapes = [each.shape for each in variables.values() if each.is_numeric]
            long = [[length for length in shape if length > PIECE] for shape in shapes]
            lengths = {length for each in long for length in each}
            if len(lengths) != 1 or max(map(len, long)) > 1 or max(map(len, shapes)) > 2:
                return None
            length = lengths.pop()
            count = -(-length // PIECE)
            edges = length * np.arange(count + 1) // count
            return cls(path, options, edges, has_times(path, variables, options))

    def recording(self, piece: int) -> Recording:
        first, stop = self.edges[piece : piece + 2].tolist()
        with open_variables(self.path) as variables:
            archived = members(self.path)
            short = {
                name: self._shortened(each, archived.get(name), first, stop)
                for name, each in variables.items()
            }
            return recording_in(self.path, short, self.options)

    def record(self, piece: int) -> Record:
        with located(self.path):
            return self.recording(piece).record(self.path.stem, self.options)

    def parts(self) -> list[Part]:
        if self.timed:  # the stamps may skip, so each piece has to be looked at
            reads = [partial(self.record, piece) for piece in range(len(self.edges) - 1)]
            return [single_piece(read(), read) for read in reads]
        traces = self.record(0).traces
        spans = {name: Span(t.start, t.interval, self.edges) for name, t in traces.items()}
        return [Part(self.path.stem, spans, self.record)]

    def _shortened(self, whole: Variable, member: Member | None, first: int, stop: int) -> Variable:
        if not whole.is_numeric or self.edges[-1] not in whole.shape:
            return whole
        axis = whole.shape.index(self.edges[-1])
        cut = tuple(
            slice(first, stop) if i == axis else slice(None) for i in range(len(whole.shape))
        )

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
