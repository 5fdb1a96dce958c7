"""What Algorithm 1 costs, and how many sensors an event needs: the paper's section 4 and 5.4."""

import math
import time

import numpy as np
from _common import Demo, count

import mtinv_fx as mt
from mtinv_fx import paper
from mtinv_fx.paper import OMEGA

demo = Demo(__doc__, trials={"type": count, "default": 20, "help": "for each count (default 20)"})
comm, trials = demo.comm, demo.options.trials
EVENTS, SENSORS, NOISE = (1, 2, 3), range(2, 9), {"exact": 0.0, "noisy": 0.001}

# One mesh makes both the data and the Green's functions.
divisions, degree = (640, 1) if demo.options.paper_mesh else (20, 4)
model = paper.block_model(divisions, degree, comm=comm)
places = paper.boundary_points(20)
places = places[places[:, 1] > 0]  # the block stands on its lower face
experiment = paper.Experiment(model, mt.biaxial(places), OMEGA)
interior = np.flatnonzero((abs(experiment.points - 0.5) < 0.5).all(axis=1))
rng = np.random.default_rng(0)  # the same on every rank


def random_complex(*shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def cost(points, events):
    """log₁₀ of the paper's C(M, N)."""
    return math.log10(math.comb(points, events) * events**3)


def recovers(events, sensors, noise):
    """Whether random events on the grid are all located by randomly chosen biaxial sensors."""
    if 2 * sensors < 3 * events:  # more unknowns than data, which the search refuses
        return False
    channels = (2 * rng.choice(len(places), (sensors, 1), replace=False) + [0, 1]).ravel()
    greens, true = experiment.greens[:, channels], rng.choice(interior, events, replace=False)
    data = np.einsum("fcnk,nk->fc", greens[:, :, true], random_complex(events, 3))
    error = random_complex(*data.shape)
    data += noise * np.linalg.norm(data) / np.linalg.norm(error) * error
    return set(mt.search(greens, data, events, comm=comm).indices) == set(true)


for name, noise in NOISE.items():
    located = [[sum(recovers(n, s, noise) for _ in range(trials)) for s in SENSORS] for n in EVENTS]
    demo.numbers[name] = {"events": EVENTS, "sensors": list(SENSORS), "located": located}
    title = f"Trials of {trials} that locate every event, with {noise:.1%} of noise"
    rows = [[n, *row] for n, row in zip(EVENTS, located, strict=True)]
    demo.table(title, ["events \\ sensors", *map(str, SENSORS)], rows)
    curves = {f"N = {n}": (SENSORS, np.divide(row, trials)) for n, *row in rows}
    label = f"share of trials located, {noise:.1%} noise"
    demo.pictures[f"sensors_{name}"] = paper.Chart("biaxial sensors", label, curves)

# Pure noise, since a perfect fit would end the search early.
greens, rows = experiment.greens, []
for n in (1, 2, 3, 4):
    start = time.perf_counter()
    mt.search(greens, random_complex(*greens.shape[:2]), n, comm=comm)
    seconds = time.perf_counter() - start
    rows.append([n, f"{math.comb(221, n):,}", f"{cost(221, n):.2f}", f"{seconds:.3f}"])
demo.table("The exact search over 221 points", ["events", "subsets", "log₁₀ C", "seconds"], rows)

curves = {f"M = {m}": (range(1, m + 1), [cost(m, n + 1) for n in range(m)]) for m in (100, 400)}
demo.numbers["cost"] = {name: curve[1] for name, curve in curves.items()}
demo.pictures["cost"] = paper.Chart("events N", "log₁₀ C(M, N)", curves)
demo.finish()
