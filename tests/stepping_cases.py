"""Small requests for the stepped route's tests.

Run as a program under mpirun, this file compares several ranks with one.
"""

import itertools
from dataclasses import replace

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.fem.loads import sensor_loads
from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.routes.choice import ROUTES, strategies
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.fem.routes.stepped import collect
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent

ROCK = mt.Material(density=2700, vp=5200, vs=3000)
LOSSY = replace(ROCK, q=30, q_frequency=100e3)
SHALE = replace(ROCK, epsilon=0.2, delta=0.1, gamma=0.15, axis=(0.3, -0.5, 0.8), q=40)
STEEL = mt.Material(density=7850, vp=5900, vs=3200)
BOX = mt.Box((0.04, 0.03, 0.025))
OMEGA = 2 * np.pi * np.linspace(30e3, 150e3, 5) - 5j / 100e-6
SENSORS = [
    mt.Sensor("a", (0.012, 0.0, 0.009), direction=(0, -1, 0)),
    mt.Sensor("b", (0.009, 0.008, 0.025), direction=(0, 0, 1), diameter=0.005),
    mt.Sensor("c", (0.0, 0.011, 0.013), direction=(-0.6, 0.8, 0)),
]
POINTS = np.random.default_rng(0).uniform([0.002, 0.002, 0.002], [0.012, 0.012, 0.023], (12, 3))


def ask(specimen=BOX, material=ROCK, sensors=SENSORS, omega=OMEGA, method="stepped", **others):
    solver = {"degree": 3, "cell_size": 0.012} | others.pop("solver", {})
    return Request(
        specimen=specimen,
        material=material,
        solver=mt.Solver(method=method, **solver),
        loads=sensor_loads(specimen, sensors),
        omega=omega,
        band=(omega[0].real, omega[-1].real),
        resolved=omega[-1],
        **{"region": specimen.bounds} | others,
    )


def solve(request, comm=MPI.COMM_SELF, progress=silent, lean=False):
    strategy = strategies(request, Machine(comm.size, comm.size, comm.size, 1e10))[0]
    strategy = strategy.leaner if lean else strategy
    assert strategy.ranks == comm.size
    arrays = ROUTES[strategy.method].compute(request, strategy, comm, progress)
    return ROUTES[strategy.method].open_fields(arrays) if comm.rank == 0 else None


def worst(found, exact):
    """The largest relative error of any frequency and channel."""
    return (np.linalg.norm(found - exact, axis=(2, 3)) / np.linalg.norm(exact, axis=(2, 3))).max()


def with_a_flat_corner(specimen):
    """Its first cell would shorten the steps more than tenfold."""
    mesh = structured_mesh(specimen, 0.0085)
    nodes, (corner, *others) = mesh.nodes.copy(), mesh.cells[0, [0, 1, 2, 4]]
    nodes[corner] += 0.97 * (nodes[others].mean(axis=0) - nodes[corner])
    return replace(mesh, nodes=nodes)


def as_tetrahedra(box, cell_size):
    """Six in each cell of the box's own mesh, with its faces across x."""
    mesh = structured_mesh(box, cell_size)
    paths = [np.cumsum([0, *order]) for order in itertools.permutations([1, 2, 4])]
    cells = mesh.cells[:, paths].reshape(-1, 4)
    faces = {
        name: np.concatenate([mesh.faces[name][:, [0, 1, 3]], mesh.faces[name][:, [0, 2, 3]]])
        for name in ("xmin", "xmax")
    }
    return mt.Mesh(mesh.nodes, cells, "tetrahedron", faces=faces)


if __name__ == "__main__":
    collect._IN_MEMORY = 0  # so that the fields go through a file
    cut, short = replace(BOX, clamped="ymax", absorbing=("xmax", "zmin")), OMEGA[::2] - 1e5j
    corner, on_mesh = np.array([[0, 0, 0], [0.012, 0.012, 0.024]]), {"cell_size": None}
    for specimen, solver, region in (
        (cut, {"distribute": False}, BOX.bounds),
        (cut, {"distribute": True}, corner),
        (with_a_flat_corner(cut), {"distribute": True} | on_mesh, BOX.bounds),
        (as_tetrahedra(BOX, 0.02), {"distribute": True, "degree": 6} | on_mesh, BOX.bounds),
    ):
        request = ask(specimen, LOSSY, omega=short, solver=solver, region=region)
        if shared := solve(request, MPI.COMM_WORLD):
            places = np.random.default_rng(0).uniform(region[0] + 0.004, region[1], (100, 3))
            print(worst(shared.at(places, short), solve(request).at(places, short)))
