"""A large body on one rank, and with mesh and factorisation distributed over two."""

import tempfile
from pathlib import Path

import numpy as np

import mtinv_fx as mt

from .cases import baseline, cylinder_case, invert
from .harness import Figure


def run():
    with tempfile.TemporaryDirectory() as name:
        folder, positions = Path(name), []
        finer = '[solver]\nmethod = "reduced"\ndegree = 3\ncell_size = "5.5 mm"'
        case, title = cylinder_case(folder, "fine", more=finer), "Cylinder, ten times the unknowns"
        for ranks in (1, 2):
            out = folder / f"out{ranks}"
            done = invert(case, out, out / "store", ranks)
            positions.append([event.position for event in mt.load_result(out).events])
            yield Figure(f"{title}, {ranks} rank(s): time", done.seconds / baseline(), "B")
            yield Figure(f"{title}, {ranks} rank(s): memory", done.peak_bytes / 1e9, "GB")
    shift = 1e3 * abs(np.subtract(*positions)).max()
    yield Figure(f"{title}: positions differ by", shift, "mm", at_most=0.01)
