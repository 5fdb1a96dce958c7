"""The stepped route's kernel against the core's peak and PETSc, and the route against others."""

import time
from dataclasses import replace

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.fem.assembly import assemble
from mtinv_fx.fem.backend import PETSc
from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.routes.stepped.body import Body
from mtinv_fx.fem.routes.stepped.cells.parts import cut_up
from mtinv_fx.fem.routes.stepped.kernel import FLAGS
from mtinv_fx.fem.routes.stepped.stepper import Stepper
from mtinv_fx.runtime.lanes import VECTOR_BYTES
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.cost import choose_strategy, request_of
from mtinv_fx.workflow.plan import make_plan
from mtinv_fx.workflow.supply import supply_greens

from .cases import trials
from .harness import Figure
from .search import peak_rate, seconds

ROCK = mt.Material(density=2700, vp=5200, vs=3000)
DEGREE, CHANNELS = 5, 5


def body_of(shape, cell_size):
    return Body(cut_up(structured_mesh(shape, cell_size), ROCK, DEGREE)[0], ROCK, MPI.COMM_SELF)


def step_seconds(body, channels, flags=FLAGS):
    """Of one whole step, with the moves between the nodes and the lanes."""
    stepper = Stepper(body, channels, flags)
    stepper.start(1e-3)
    stepper.u[:] = np.random.default_rng(0).random(stepper.u.shape, dtype=np.float32)
    return seconds(stepper.step, 60)


def against_peak():
    box, core = body_of(mt.Box((0.2, 0.2, 0.15)), 0.01), body_of(mt.Cylinder(0.025, 0.1), 0.006)
    peak = 2 * peak_rate()
    yield Figure("The core's peak, single precision", peak / 1e9, "Gflop/s")

    def share(body, channels, flags=FLAGS):
        flops = len(body.cells) * channels * body.coefficients.flops
        return 100 * flops / step_seconds(body, channels, flags) / peak

    for name, body in (("Box", box), ("Cylinder", core)):
        title = f"{name} of {3 * body.size:,} unknowns, {CHANNELS} channels: share of the peak"
        yield Figure(title, share(body, CHANNELS), "%", at_least=35)
    for channels in (4, 1):
        yield Figure(f"Box, {channels} channel(s)", share(box, channels), "%")
    if VECTOR_BYTES == 64:
        narrow = 2 * share(box, CHANNELS, (*FLAGS, "-mno-avx512f"))
        yield Figure("Box, compiled for AVX2: share of half the peak", narrow, "%", at_least=35)


def against_petsc():
    """PETSc has the assembled matrix without its zeros, in its own scalars."""
    box = mt.Box((0.08, 0.08, 0.06))
    stiffness = assemble(structured_mesh(box, 0.01), ROCK, DEGREE, MPI.COMM_SELF)[1].stiffness
    rows = (stiffness.indptr.astype(PETSc.IntType), stiffness.indices.astype(PETSc.IntType))
    matrix = PETSc.Mat().createAIJ(stiffness.shape, csr=(*rows, stiffness.data), comm=MPI.COMM_SELF)
    size = stiffness.shape[0]
    block = PETSc.Mat().createDense((size, CHANNELS), comm=MPI.COMM_SELF)
    block.setRandom()
    product = matrix.matMult(block)
    theirs = seconds(lambda: matrix.matMult(block, product), 5)
    if np.issubdtype(PETSc.ScalarType, np.complexfloating):
        theirs /= 2  # a complex column carries two channels
    ours = step_seconds(body_of(box, 0.01), CHANNELS)
    yield Figure(f"Box of {size:,} unknowns: a step of one channel", 1e6 * ours / CHANNELS, "µs")
    yield Figure("… PETSc's product with the assembled matrix", 1e6 * theirs / CHANNELS, "µs")
    yield Figure("… speed-up", theirs / ours, "×", at_least=10)


def against_reduced():
    points = np.random.default_rng(0).uniform([-0.017, -0.017, 0], [0.017, 0.017, 0.1], (200, 3))
    values, times = [], []
    for method in ("stepped", "stepped", "reduced"):  # the first may have to compile
        case = replace(trials.example("cylinder"), solver=mt.Solver(method=method))
        plan, start = make_plan(case, Machine.here(1, 1)), time.process_time()
        fields = supply_greens(plan.request, plan.strategy, None, MPI.COMM_SELF, silent)[0]
        times.append(time.process_time() - start)
        values.append(fields.at(points, plan.omega))
    yield Figure("The bundled cylinder's Green's functions, stepped", times[1], "s")
    yield Figure("… speed-up over the reduced route", times[2] / times[1], "×", at_least=3)
    yield Figure("… largest difference at a frequency", 100 * worst(*values[1:]), "%", at_most=0.2)


def cut_beam():
    """A 45 × 30 mm beam at 50 to 200 kHz in a window of 100 µs, with sensors out to x = ±40 mm."""
    sensors = [
        mt.Sensor("a", (-0.04, 0.0, 0.011), direction=(0, -1, 0)),
        mt.Sensor("b", (0.04, 0.02, 0.03), direction=(0, 0, 1)),
        mt.Sensor("c", (0.01, 0.045, 0.02), direction=(0, 1, 0)),
    ]
    region = ((-0.03, 0, 0), (0.03, 0.045, 0.03))
    points = np.random.default_rng(0).uniform(*region, (100, 3))
    inversion = mt.Inversion(band=(50e3, 200e3), frequencies=7, region=region)
    solver = mt.Solver(method="stepped", degree=DEGREE, cell_size=0.015)

    def fields(half, absorbing):
        beam = mt.Box((2 * half, 0.045, 0.03), origin=(-half, 0, 0), absorbing=absorbing)
        case = mt.Case(beam, ROCK, sensors, mt.Waveforms([], "velocity"), inversion, solver=solver)
        asked = choose_strategy(case, lambda case: request_of(case, 100e-6), Machine.here(1, 1))
        return supply_greens(*asked, None, MPI.COMM_SELF, silent)[0].at(points, asked[0].omega)

    whole = fields(0.45, ())
    for half in (0.06, 0.105, 0.18):
        for kind, faces in (("absorbing", ("xmin", "xmax")), ("free", ())):
            title = f"Beam with {kind} cuts {1e3 * half - 40:.0f} mm beyond the sensors: error"
            yield Figure(title, 100 * worst(fields(half, faces), whole), "%")


def worst(found, exact):
    """The largest relative error at any frequency."""
    return max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, exact, strict=True))


def run():
    yield from against_peak()
    yield from against_petsc()
    yield from against_reduced()
    yield from cut_beam()
