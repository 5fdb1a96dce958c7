"""Large bodies on one rank, and with mesh and factorisation distributed over two.

The ball drops are included if $MTINV_FX_REAL_DATA names the folder that holds `ball_drop`.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

import mtinv_fx as mt

from .cases import cylinder_case, invert
from .harness import Figure


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        finer = '[solver]\ndegree = 3\ncell_size = "5.5 mm"'
        cases = {"Cylinder, ten times the unknowns": cylinder_case(folder, "fine", more=finer)}
        if data := os.environ.get("MTINV_FX_REAL_DATA"):
            cases["Ball drops"] = Path(data) / "ball_drop" / "case.toml"
        for number, (title, case) in enumerate(cases.items()):
            positions = []
            for ranks in (1, 2):
                out = folder / f"out{number}_{ranks}"
                done = invert(case, out, out / "store", ranks)
                positions.append([event.position for event in mt.load_result(out).events])
                yield Figure(f"{title}, {ranks} rank(s): time", done.seconds, "s")
                yield Figure(f"{title}, {ranks} rank(s): memory", done.peak_bytes / 1e9, "GB")
            shift = 1e3 * abs(np.subtract(*positions)).max()
            yield Figure(f"{title}: positions differ by", shift, "mm", at_most=0.01)
