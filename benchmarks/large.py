"""Large bodies on one rank and on several: a factorisation over two, and steps over four."""

import resource
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.io.store import Store
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.cost import choose_strategy, request_of
from mtinv_fx.workflow.supply import supply_greens

from .cases import baseline, cylinder_case, invert
from .harness import Figure, run_python


def factorised():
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


def report_memory(folder):
    """Collective. Steps a cube 14 wavelengths across and stores its fields. Rank 0 prints the most
    resident memory that any rank has had, in kB."""
    comm, rock = MPI.COMM_WORLD, mt.Material(density=2700, vp=5200, vs=3000)
    places = np.random.default_rng(0).uniform(0.02, 0.12, (8, 2)).tolist()
    sensors = [mt.Sensor(f"s{k}", (*xy, 0.0), direction=(0, 0, 1)) for k, xy in enumerate(places)]
    inversion = mt.Inversion(band=(60e3, 300e3))
    solver = mt.Solver(method="stepped", distribute=True)
    waveforms = mt.Waveforms([], "velocity")
    case = mt.Case(mt.Box((0.14,) * 3), rock, sensors, waveforms, inversion, solver=solver)
    asked = choose_strategy(case, lambda case: request_of(case, 25e-6), Machine.of(comm))
    supply_greens(*asked, Store(folder), comm, silent)
    most = comm.reduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, op=MPI.MAX)
    if comm.rank == 0:
        print(most)


def stepped():
    peaks = []
    for ranks in (1, 4):
        with tempfile.TemporaryDirectory() as folder:
            code = f"import benchmarks.large as b; b.report_memory({folder!r})"
            peaks.append(1024 * float(run_python(code, ranks=ranks).output))
    yield Figure("A stepped cube, 8 channels, on one rank: memory", peaks[0] / 1e9, "GB")
    share = 100 * peaks[1] / peaks[0]
    yield Figure("… the largest of four ranks that share its mesh", share, "%", at_most=40)


def run():
    yield from factorised()
    yield from stepped()
