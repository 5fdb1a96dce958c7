"""Waveform readers."""

from dataclasses import dataclass
from pathlib import Path
import numpy as np
from ...model.records import Record
from ..text import file_checksum

READER_KEYS = {}
Options = dict


@dataclass
class _Table:
    name: str
    path: Path

    def read(self):
        names = self.path.read_text().split("\n", 1)[0].split(",")[1:]
        t, *rows = np.loadtxt(self.path, delimiter=",", skiprows=1).T
        return Record.from_array(
            self.name,
            np.array(rows),
            names,
            rate=1e6 * (len(t) - 1) / (t[-1] - t[0]),
            start=t[0] / 1e6,
        )

    def checksum(self):
        return file_checksum(self.path)


def find_files(folder, patterns, skip):
    return [p for pattern in patterns for p in sorted(folder.glob(pattern))]


def list_records(paths, options):
    return [_Table(p.stem, p) for p in paths], False
