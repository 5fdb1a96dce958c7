"""The paper's three-event example against its literal recipe, both on the free block.

The recipe is its mesh, one factorisation, 884 single solves and a Python loop over the subsets.
The solves and the loop are timed on a sample and scaled up. Times are of the processor, on one
core, with forms and kernels compiled; making the data counts on neither side.
"""

import itertools
import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from benchmarks.harness import Figure, best_time, run_command
from mtinv_fx import paper
from mtinv_fx.fem.assembly import assemble
from mtinv_fx.fem.loads import Load
from mtinv_fx.fem.mumps import Factorisation
from mtinv_fx.paper import FREE_BLOCK, OMEGA, ROCK

SENSORS = mt.biaxial([(0.4, 1.0), (0.6, 1.0), (0.0, 0.4), (0.0, 0.6), (1.0, 0.4), (1.0, 0.6)])
POSITIONS = [(0.25, 0.25), (0.7, 0.2), (0.2, 0.8)]
TENSORS = [
    mt.mode_one(ROCK, angle=20, amplitude=0.03 + 0.05j),
    mt.mode_two(ROCK, angle=15, amplitude=0.05 + 0.03j),
    mt.cavitation(ROCK, amplitude=0.01 + 0.02j),
]
SAMPLED_SOLVES, SAMPLED_SUBSETS = 8, 50_000


def seconds(action, repeats=1):
    return best_time(action, repeats=repeats, clock=time.process_time)


def our_experiment():
    return paper.Experiment(paper.block_model(20, 4, block=FREE_BLOCK), SENSORS, OMEGA)


def literal_fields(points):
    """Seconds to assemble and factorise, seconds per solve, and that mesh's Green's functions."""
    start = time.process_time()
    system = assemble(mt.crossed_mesh(FREE_BLOCK, 640), ROCK, 1, MPI.COMM_SELF)
    with Factorisation(system) as factors:
        factors.factorise(OMEGA * system.units.time)
        setup = time.process_time() - start
        dipoles = system.space.sampler(points, "moment_tensor")
        loads = (system.loads(dipoles[[row]]) for row in range(300, 300 + SAMPLED_SOLVES))
        solve = np.mean([seconds(lambda b=load: factors.solve(b, check=False)) for load in loads])
        # Reciprocity gives the numbers that all 884 solves would, and is not timed.
        places, axes = np.array([(each.position, each.direction) for each in SENSORS]).swapaxes(
            0, 1
        )
        channels = [Load(place[None], axis[None]) for place, axis in zip(places, axes, strict=True)]
        fields = factors.solve(system.loads(system.space.loads(channels)))
    greens = system.units.compliance(2) * (dipoles @ fields).T
    return setup, solve, greens.reshape(1, len(SENSORS), len(points), 3)


def literal_loop(g, h, matrix, subsets):
    """Algorithm 1 over `subsets`, with one solve for both right-hand sides."""
    sides, rows_of = np.column_stack([g, h]), np.arange(len(g)).reshape(-1, 3)
    best = math.inf, ()
    for subset in subsets:
        rows = rows_of[subset].ravel()
        right = sides[rows]
        strengths = np.linalg.solve(matrix[rows[:, None], rows], -right)
        best = min(best, (np.vdot(right, strengths) / 2, tuple(subset)))
    return best


def run():
    # Quadrilaterals of degree 8 share neither side's discretisation.
    solver = mt.Solver(degree=8, cell_size=0.05)
    model = mt.ForwardModel(FREE_BLOCK, ROCK, OMEGA, solver=solver)
    reference, ours = paper.Experiment(model, SENSORS, OMEGA), our_experiment()
    data = reference.observe(model.wavefield(POSITIONS, TENSORS, OMEGA))
    found = ours.reconstruct(data, 3).matched(POSITIONS)
    fast = seconds(lambda: our_experiment().reconstruct(data, 3), repeats=3)

    points = ours.points
    setup, solve, literal_greens = literal_fields(points)
    inner = np.flatnonzero((abs(points - 0.5) < 0.5).all(axis=1))  # a dipole on a sensor diverges
    sample = itertools.islice(itertools.combinations(inner, 3), SAMPLED_SUBSETS)
    subsets, form = np.array(list(sample)), ours.quadratic_form(data)
    loop = seconds(lambda: literal_loop(*form, subsets)) * math.comb(len(points), 3) / len(subsets)
    solves = 4 * len(points) * solve

    def error(greens):
        exact = reference.greens[:, :, inner]
        return 100 * np.linalg.norm(greens[:, :, inner] - exact) / np.linalg.norm(exact)

    yield Figure("Literal recipe: mesh, assembly and factorisation", setup, "s")
    yield Figure(f"Literal recipe: 884 single solves, from {SAMPLED_SOLVES}", solves, "s")
    yield Figure(f"Literal recipe: the Python loop, from {SAMPLED_SUBSETS:,} subsets", loop, "s")
    yield Figure("Ours: mesh to tensors", fast, "s")
    yield Figure("Speed-up", (setup + solves + loop) / fast, "×", at_least=300)
    theirs = error(literal_greens)
    yield Figure("Error of the literal recipe's Green's functions", theirs, "%")
    yield Figure("Error of ours", error(ours.greens), "%", at_most=theirs)
    miss = np.linalg.norm(found.positions - POSITIONS, axis=1).max()
    yield Figure("Our farthest event from its true place", miss, "ℓ", at_most=1e-12)

    with tempfile.TemporaryDirectory() as out:
        demo = run_command([sys.executable, "demos/three_events.py", "--paper-mesh", "--out", out])
        numbers = json.loads(Path(out, "numbers.json").read_text())["same_mesh"]
    worst = max(numbers["tensor_errors"])
    yield Figure("`three_events.py --paper-mesh`: worst tensor error", worst)
    miss = max(numbers["distances"])
    yield Figure("`three_events.py --paper-mesh`: farthest event", miss, "ℓ", at_most=1e-12)
    yield Figure("`three_events.py --paper-mesh`: time", demo.seconds, "s")
    yield Figure("`three_events.py --paper-mesh`: memory", demo.peak_bytes / 1e9, "GB", at_most=8)
