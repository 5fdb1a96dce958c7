"""One factorisation for the band against one for each frequency, on the cylinder."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import mtinv_fx as mt
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.workflow.plan import make_plan

from .cases import cylinder_case, invert, trials
from .harness import Figure, run_command


def run():
    case = replace(trials.example("cylinder", frequencies=24), solver=mt.Solver(method="reduced"))
    plan = make_plan(case, Machine.here(1, 1))
    case, omega = plan.case, plan.omega
    points = np.random.default_rng(0).uniform([-0.017, -0.017, 0], [0.017, 0.017, 0.1], (200, 3))
    mt.ForwardModel(case.specimen, case.material, omega[-1])  # compiles the forms
    start = time.perf_counter()
    model = mt.ForwardModel(case.specimen, case.material, omega[-1])
    assembled = time.perf_counter()
    fields = model.reduced_fields(case.sensors, plan.request.band, -omega[0].imag)
    reduced = fields.at(points, omega)
    middle = time.perf_counter()
    # LDLᵀ with one ordering for all frequencies, and the 16 channels in one block.
    direct = model.greens(case.sensors, points, omega)
    seconds = time.perf_counter() - middle
    errors = [
        np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(reduced, direct, strict=True)
    ]
    yield Figure("Cylinder: unknowns", model.unknowns)
    yield Figure("Assembly", assembled - start, "s")
    yield Figure("24 frequencies, a factorisation each", seconds, "s")
    yield Figure(f"One factorisation, {fields.basis.shape[1]} vectors", middle - assembled, "s")
    yield Figure("Speed-up", seconds / (middle - assembled), "×", at_least=4)
    yield Figure("Largest difference at a frequency", max(errors), at_most=1e-3)

    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name), {}
        warm_up = trials.EXAMPLES / "block2d" / "case.toml"
        invert(warm_up, folder / "warm", folder / "warm")
        yield Figure("block2d, whole run", invert(warm_up, folder / "b", folder / "b").seconds, "s")
        for count, ranks in ((24, 1), (96, 1), (24, 2)):
            more = f'frequencies = {count}\n[solver]\nmethod = "reduced"'
            path = cylinder_case(folder, f"f{count}", more=more)
            out = folder / f"out{count}_{ranks}"
            runs[count, ranks] = invert(path, out, out / "store", ranks)
    yield Figure("Cylinder, whole run at 24 frequencies", runs[24, 1].seconds, "s")
    yield Figure("The same on two ranks", runs[24, 2].seconds, "s")
    yield Figure(
        "96 frequencies over 24", runs[96, 1].seconds / runs[24, 1].seconds, "×", at_most=1.5
    )
    yield Figure("Peak memory at 96", runs[96, 1].peak_bytes / 1e9, "GB", at_most=2)
    yield Figure("mtinv-fx --help", run_command(["mtinv-fx", "--help"]).seconds, "s")
