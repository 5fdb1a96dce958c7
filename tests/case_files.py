"""Small cases on disk, for the tests of the readers."""

from pathlib import Path

import numpy as np

import mtinv_fx
from mtinv_fx.io.case.file import load_case
from mtinv_fx.model.records import Record, Trace

BLOCK2D = Path(mtinv_fx.__file__).parent / "examples" / "block2d"
NAMES = ("S01", "S02", "S03")
SENSORS = "name,x_mm,y_mm\nS01,17,0\nS02,100,52.5\nS03,0,81\n"
SECTIONS = {
    "specimen": 'shape = "rectangle"\nsize = [0.1, 0.1]',
    "material": "density = 2700.0\nvp = 5200.0\nvs = 3000.0",
    "sensors": 'file = "sensors.csv"',
    "waveforms": 'quantity = "velocity"',
    "inversion": "band = [40e3, 200e3]",
}


def write_case(folder, lines=(), *, table=SENSORS, top="", **sections):
    """A case whose [waveforms] has `lines` too, and whose other `sections` may be replaced."""
    (folder / "sensors.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    texts = SECTIONS | {"waveforms": "\n".join([SECTIONS["waveforms"], *lines])} | sections
    body = "".join(f"[{name}]\n{text}\n" for name, text in texts.items() if text is not None)
    (folder / "case.toml").write_text(f"{top}\n{body}", encoding="utf-8")
    return folder / "case.toml"


def load(folder, lines=(), *, read_mesh=None, **changes):
    path = write_case(folder, lines, **changes)
    return load_case(path, read_mesh=read_mesh, need_records=bool(lines))


def read_one(folder, *lines, **changes):
    (source,) = load(folder, lines, **changes).waveforms.records
    return source.read()


def noise_record(starts=(0.0, 0.0, 0.0), length=700):
    """Three channels of noise at 10 MHz."""
    rows = np.random.default_rng(1).normal(scale=1e-4, size=(3, length))
    traces = zip(NAMES, rows, starts, strict=True)
    return Record("shot", {name: Trace(row, start, 1e-7) for name, row, start in traces})


def assert_same(found, wanted, *, tolerance=0.0, gain=1.0, offset=0.0, timing=1e-13):
    """Samples to `tolerance` of the peak after `gain`; starts to `timing` s after `offset`."""
    assert sorted(found.traces) == sorted(wanted.traces)
    for name, trace in wanted.traces.items():
        other, peak = found.traces[name], np.nanmax(abs(trace.samples))
        np.testing.assert_allclose(other.samples / gain, trace.samples, 0, tolerance * peak)
        assert abs(other.start - offset - trace.start) <= timing
        assert abs(other.interval - trace.interval) * len(trace.samples) <= timing
