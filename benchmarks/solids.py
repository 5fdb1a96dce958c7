"""A solid with no flat face against a box of its volume, and tetrahedra against fine hexahedra."""

import os
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.spatial import ConvexHull

import mtinv_fx as mt
from mtinv_fx.fem.mesh.cad.tetrahedra import tetrahedra
from mtinv_fx.fem.mesh.files import read_geometry
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.cost import choose_strategy, request_of
from mtinv_fx.workflow.supply import supply_greens

from .harness import Figure

ROCK = mt.Material(density=2700, vp=5200, vs=3000)
BAND, WAVELENGTH = (60e3, 300e3), 0.01
SIDES = np.array([[1, 0.1, 0.2], [-1, 0.3, -0.1], [0.2, 1, 0.3], [0.1, -1, -0.4], [0.3, 0.2, 1]])


def write_egg(path):
    """An STL file of 8,000 triangles, with the volume of a ball ten wavelengths across."""
    heights = np.linspace(-1, 1, 4002)
    turns = np.pi * (3 - np.sqrt(5)) * np.arange(len(heights))
    radii = np.sqrt(1 - heights**2) * (1 + 0.12 * heights)
    hull = ConvexHull(np.c_[radii * np.cos(turns), 0.85 * radii * np.sin(turns), 1.2 * heights])
    points = hull.points * 10 * WAVELENGTH * (np.pi / 6 / hull.volume) ** (1 / 3)
    facets = np.zeros(len(hull.simplices), dtype=[("rows", "<f4", (4, 3)), ("spare", "<u2")])
    facets["rows"][:, 1:] = points[hull.simplices]
    path.write_bytes(bytes(80) + len(facets).to_bytes(4, "little") + facets.tobytes())
    return path


def asked(specimen, channels, window, **solver):
    """The request and the strategy, with sensors on different sides of the specimen."""
    surface, middle = Surface(specimen), specimen.bounds.mean(axis=0)
    feet = [surface.nearest(middle + side * specimen.extent / 2) for side in SIDES[:channels]]
    sensors = [
        mt.Sensor(f"s{k}", tuple(foot), direction=tuple(normal), diameter=0.004)
        for k, (foot, normal) in enumerate(feet)
    ]
    waveforms, inversion = mt.Waveforms([], "velocity"), mt.Inversion(band=BAND)
    case = mt.Case(specimen, ROCK, sensors, waveforms, inversion, solver=mt.Solver(**solver))
    return choose_strategy(case, lambda case: request_of(case, window), Machine.here(1, 1))


def computed(request, strategy):
    return supply_greens(request, strategy, None, MPI.COMM_SELF, silent)[0]


def cost(make):
    """Processor seconds, with gmsh's and the compiler's, and the numbers in the fields."""
    start = sum(os.times()[:4])
    fields = computed(*asked(make(), len(SIDES), 100e-6))
    return sum(os.times()[:4]) - start, fields.folded.size


def against_a_box():
    box = mt.Box((10 * WAVELENGTH * (np.pi / 6) ** (1 / 3),) * 3)
    cost(lambda: box)  # so that loading DOLFINx is no part of the box's cost
    plain = cost(lambda: box)
    with tempfile.TemporaryDirectory() as folder:
        path = write_egg(Path(folder) / "egg.stl")
        curved = cost(lambda: read_geometry(path))
    yield Figure("A box, five channels", plain[0], "s")
    title = "An egg of its volume, ten wavelengths across, from an STL file"
    yield Figure(f"{title}: time", curved[0] / plain[0], "×", at_most=30)
    yield Figure("… the size of its fields", curved[1] / plain[1], "×", at_most=3)


def accuracy():
    """Both at the default accuracy, against hexahedra of two thirds the size."""
    box = mt.Box((0.065, 0.06, 0.055))
    points = np.random.default_rng(0).uniform(*box.bounds, (1000, 3))

    def strains(specimen, **solver):
        request, strategy = asked(specimen, 1, 60e-6, method="stepped", **solver)
        far = np.linalg.norm(points - request.loads[0].points[0], axis=1) > 1.5 * WAVELENGTH
        return computed(request, strategy).at(points[far], request.omega[-1:])

    exact = strains(box, degree=5, cell_size=0.65 * WAVELENGTH)
    for name, specimen in (("hexahedra", box), ("tetrahedra", tetrahedra(box, 2 * WAVELENGTH))):
        error = np.linalg.norm(strains(specimen) - exact) / np.linalg.norm(exact)
        yield Figure(f"A box of {name}: error of strain at the top", 100 * error, "%", at_most=10)


def run():
    yield from against_a_box()
    yield from accuracy()
