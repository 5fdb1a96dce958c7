"""The waveform formats, and the modules that read them.

Such a module has `read(path, options) -> Recording` for a file of one record. If its files can
hold many it has `events(path, options) -> list[Event] | None`, with None for a file of one.
If they carry dates it has `began(path, options) -> Date`, which reads only the header.
Text files can also be segments or hits of records that span several files: see `listing`.
"""

from __future__ import annotations

import importlib
import importlib.util
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from mtinv_fx.model.errors import InputError


@dataclass(frozen=True)
class Format:
    """library: the optional package that decodes it. raw: it always holds volts.
    segmented: each channel's file may hold many events, so `file_pattern` joins those."""

    module: str
    suffixes: tuple[str, ...]
    library: str | None = None
    raw: bool = False
    segmented: bool = False

    def reader(self) -> ModuleType:
        """Imported on first use, so that a case loads only the libraries that it needs."""
        return importlib.import_module(f"{__package__}.{self.module}")

    def check_library(self) -> None:
        if self.library and importlib.util.find_spec(self.library) is None:
            raise InputError(
                f"this format needs the {self.library} library: pip install {self.library.lower()}"
            )


FORMATS = {
    "csv": Format("delimited", (".csv", ".tsv", ".txt", ".asc", ".dat", ".prn", ".lvm", ".atf")),
    "npz": Format("arrays", (".npz", ".npy")),
    "mat": Format("arrays", (".mat",)),
    "hdf5": Format("arrays", (".h5", ".hdf5", ".hdf", ".he5")),
    "vallen": Format("instruments.vallen", (".tradb",), "vallenae", raw=True),
    "mistras": Format("instruments.mistras", (".dta",), "MistrasDTA", raw=True),
    "elsys": Format("instruments.elsys", (".tpc5",), raw=True),
    "tdms": Format("instruments.tdms", (".tdms",), "nptdms", segmented=True),
    "lecroy": Format("instruments.lecroy", (".trc",), raw=True, segmented=True),
    "sac": Format("seismic.sac", (".sac",), "obspy"),
    "mseed": Format("seismic.mseed", (".mseed", ".miniseed", ".msd", ".ms"), "obspy"),
    "segy": Format("seismic.segy", (".segy", ".sgy"), "obspy"),
    "seg2": Format("seismic.seg2", (".seg2", ".sg2"), "obspy"),
}
_BY_SUFFIX = {suffix: entry for entry in FORMATS.values() for suffix in entry.suffixes}


def format_of(path: Path, stated: str | None) -> Format | None:
    return FORMATS[stated] if stated else _BY_SUFFIX.get(path.suffix.lower())
