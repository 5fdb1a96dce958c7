"""Whole runs on the stepped route: a block's catalogue, and a cylinder at 500 kHz."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.fem.routes.choice import ROUTES
from mtinv_fx.io.tables.waveforms import write_waveforms
from mtinv_fx.model.tensors import to_components
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.cost import choose_strategy, request_of
from mtinv_fx.workflow.plan import place_sensors, shared_plan
from mtinv_fx.workflow.simulation import synthesis_frequencies, synthesise
from mtinv_fx.workflow.supply import supply_greens

from .cases import baseline, cylinder_case, invert, trials
from .harness import Figure, gain_of_two_ranks, run_python

SIZE, TOP, RECORDS = np.array([0.09, 0.08, 0.07]), 280e3, 50
RATE, DURATION, NOISE = 5e6, 220e-6, 0.03
BLOCK = f"""
[specimen]
shape = "box"
size = {SIZE.tolist()}
[material]
density = 2400
vp = 4500
vs = 2600
[sensors]
file = "sensors.csv"
[waveforms]
files = "shot*.csv"
quantity = "velocity"
[inversion]
band = [50e3, {TOP}]
"""


def write_block(folder):
    """The case, with two sensors on each face, and the true source of each simulated record."""
    rng, rows = np.random.default_rng(0), ["name,x_m,y_m,z_m"]
    for number in range(12):
        axis, end = number % 3, number // 3 % 2
        place = rng.uniform(0.15, 0.85, 3)
        place[axis] = end
        rows.append(",".join([f"S{number}", *(f"{x:.4f}" for x in SIZE * place)]))
    (folder / "sensors.csv").write_text("\n".join(rows))
    (folder / "case.toml").write_text(BLOCK)
    case = mt.load_case(folder / "case.toml", need_records=False)
    case = place_sensors(case, Surface(case.specimen))[0]
    sources = [
        mt.Source(
            SIZE * rng.uniform(0.1, 0.9, 3),
            moment_tensor=tensor + tensor.T,
            origin_time=20e-6,
            pulse_width=rng.uniform(0.8e-6, 1.4e-6),
        )
        for tensor in rng.standard_normal((RECORDS, 3, 3))
    ]
    names = [sensor.name for sensor in case.sensors]
    for number, samples in enumerate(velocities(case, sources)):
        noisy = samples + NOISE * samples.std() * rng.standard_normal(samples.shape)
        record = mt.Record.from_array("", noisy, names, rate=RATE)
        write_waveforms(folder / f"shot{number:02}.csv", record)
    return folder / "case.toml", sources


def velocities(case, sources):
    """(sources, sensors, samples) by reciprocity, on a finer mesh than the inversion's."""
    omega, fade = synthesis_frequencies(TOP, DURATION)
    points = np.array([source.position for source in sources])

    def ask(case):
        request = request_of(case, DURATION)
        return replace(request, omega=omega, horizon=DURATION, points=points)

    finer = replace(case, solver=mt.Solver(method="stepped", accuracy=0.02))
    asked = choose_strategy(finer, ask, Machine.here(1, 1))
    greens = supply_greens(*asked, None, MPI.COMM_SELF, silent)[0].at(points, omega)
    moments = [np.outer(s.spectrum(omega), to_components(s.moment_tensor)) for s in sources]
    spectra = np.einsum("fcpk,pfk->fcp", greens, moments) * (1j * omega * fade)[:, None, None]
    return synthesise(spectra, omega, np.arange(round(RATE * DURATION)) / RATE).T


def whole_run(title, case, out, most_time, most_memory=None):
    done = invert(case, out, out / "store")
    yield Figure(f"{title}: time", done.seconds / baseline(), "B", at_most=most_time)
    yield Figure("… peak memory", done.peak_bytes / 1e9, "GB", at_most=most_memory)


def simulated_errors(out, sources):
    pairs = list(zip(mt.load_result(out).events, sources, strict=True))
    misses = [1e3 * np.linalg.norm(event.position - true.position) for event, true in pairs]
    angles = [mt.tensor_angle(event.moment_tensor, true.moment_tensor) for event, true in pairs]
    yield Figure("… largest error of position", max(misses), "mm", at_most=0.5)
    yield Figure("… largest error of the tensor", max(angles), "°", at_most=5)


def report_on_ranks(path, distribute):
    """Collective. Rank 0 prints the wall time of the case's Green's functions, unstored."""
    comm = MPI.COMM_WORLD
    case = replace(mt.load_case(path), solver=mt.Solver(distribute=distribute))
    plan, start = shared_plan(case, comm), time.perf_counter()
    ROUTES[plan.strategy.method].compute(plan.request, plan.strategy, comm, silent)
    if comm.rank == 0:
        print(time.perf_counter() - start)


def on_ranks(case, ranks, distribute=None):
    code = f"import benchmarks.blocks as b; b.report_on_ranks({str(case)!r}, {distribute})"
    return float(run_python(code, ranks=ranks).output)


def block(folder):
    case, sources = write_block(folder)
    yield from whole_run(f"Block to 280 kHz, {RECORDS} records", case, folder / "block", 6, 6)
    yield from simulated_errors(folder / "block", sources)
    alone = on_ranks(case, 1)
    yield Figure("… its Green's functions alone", alone / baseline(), "B")
    yield Figure("… two ranks sharing the mesh, over one", alone / on_ranks(case, 2, True), "×")
    gain = gain_of_two_ranks(lambda ranks: on_ranks(case, ranks))
    yield Figure("… two ranks sharing the channels, over one", gain, "×", at_least=1.7)


def cylinder(folder):
    case = cylinder_case(folder, "wide", ("150e3", "500e3"), more='[solver]\nmethod = "stepped"')
    yield from whole_run("The bundled cylinder to 500 kHz", case, folder / "wide", 20, 8)
    sources = sorted(trials.true_events("cylinder"), key=lambda source: source.origin_time)
    yield from simulated_errors(folder / "wide", sources)


def run():
    yield Figure("B", baseline(), "s")
    for part in (block, cylinder):
        with tempfile.TemporaryDirectory() as name:
            yield from part(Path(name))
