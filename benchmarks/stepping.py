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
from mtinv_fx.fem.routes.stepped.kernel import FLAGS
from mtinv_fx.fem.routes.stepped.stepper import Stepper
from mtinv_fx.runtime.lanes import VECTOR_BYTES
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.plan import make_plan
from mtinv_fx.workflow.supply import supply_greens

from .cases import trials
from .harness import Figure
from .search import peak_rate, seconds

ROCK = mt.Material(density=2700, vp=5200, vs=3000)
DEGREE, CHANNELS = 5, 5


def body_of(shape, cell_size):
    return Body(structured_mesh(shape, cell_size), ROCK, DEGREE, MPI.COMM_SELF)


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
    mesh = structured_mesh(mt.Box((0.08, 0.08, 0.06)), 0.01)
    stiffness = assemble(mesh, ROCK, DEGREE, MPI.COMM_SELF)[1].stiffness
    rows = (stiffness.indptr.astype(PETSc.IntType), stiffness.indices.astype(PETSc.IntType))
    matrix = PETSc.Mat().createAIJ(stiffness.shape, csr=(*rows, stiffness.data), comm=MPI.COMM_SELF)
    size = stiffness.shape[0]
    block = PETSc.Mat().createDense((size, CHANNELS), comm=MPI.COMM_SELF)
    block.setRandom()
    product = matrix.matMult(block)
    theirs = seconds(lambda: matrix.matMult(block, product), 5)
    if np.issubdtype(PETSc.ScalarType, np.complexfloating):
        theirs /= 2  # a complex column carries two channels
    ours = step_seconds(Body(mesh, ROCK, DEGREE, MPI.COMM_SELF), CHANNELS)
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
    errors = [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(*values[1:], strict=True)]
    yield Figure("The bundled cylinder's Green's functions, stepped", times[1], "s")
    yield Figure("… speed-up over the reduced route", times[2] / times[1], "×", at_least=3)
    yield Figure("… largest difference at a frequency", 100 * max(errors), "%", at_most=0.2)


def run():
    yield from against_peak()
    yield from against_petsc()
    yield from against_reduced()
