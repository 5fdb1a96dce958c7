"""The paper's specimen and its boundary. Side ℓ, density and both Lamé moduli are 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.forward import ForwardModel
from mtinv_fx.fem.mesh.shapes import crossed_mesh
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.case import Solver
from mtinv_fx.model.errors import InputError, choice, whole
from mtinv_fx.model.limits import MAX_CHANNELS
from mtinv_fx.model.material import Material
from mtinv_fx.model.sensors import Sensor, check_sensors
from mtinv_fx.model.specimen import Rectangle

ROCK = Material.from_lame(density=1.0, lame_lambda=1.0, lame_mu=1.0)
BLOCK = Rectangle((1.0, 1.0), pinned=((0.0, 0.0), (1.0, 0.0)))
FREE_BLOCK = Rectangle((1.0, 1.0))
OMEGA = 10 * math.pi  # five shear wavelengths across the block
DAMPED_OMEGA = OMEGA - 1j  # α = c_s/ℓ

_FACES = ("ymin", "xmax", "ymax", "xmin")  # anticlockwise from the lowest corner


def block_model(
    divisions: int,
    degree: int,
    *,
    block: Rectangle = BLOCK,
    impedance: Callable[[Floats], Floats] | None = None,
    comm: MPI.Intracomm | None = None,
) -> ForwardModel:
    """`block`, made of `ROCK`, on a crossed mesh. The paper has 640 `divisions` of `degree` 1.

    Collective over `comm`, whose ranks share the model.
    """
    mesh, solver = crossed_mesh(block, divisions), Solver(degree=degree)
    return ForwardModel(mesh, ROCK, OMEGA, solver=solver, impedance=impedance, comm=comm)


def boundary_points(count: int, *, block: Rectangle = BLOCK) -> Floats:
    """(count, 2) in metres, evenly spaced round `block`, anticlockwise from its lowest corner."""
    corners, arcs = _perimeter(block)
    along = np.linspace(0, arcs[-1], whole("count", count, 1, MAX_CHANNELS), endpoint=False)
    return np.column_stack([np.interp(along, arcs, axis) for axis in corners.T])


def boundary_weights(
    sensors: Sequence[Sensor], *, block: Rectangle = BLOCK, faces: Sequence[str] = _FACES
) -> Floats:
    """Weights (channels,) in metres that make the misfit an integral over `faces` of `block`.

    Each place counts for the part of those faces that is nearest to it along the boundary. With
    a sensor at each end of a face, this is the trapezoidal rule.
    """
    check_sensors(sensors, 2)
    for face in faces:
        choice("a face", face, _FACES)
    sides = sorted({_FACES.index(face) for face in faces})
    ends = _perimeter(block)[1]
    perimeter = ends[-1]
    arcs = np.array([_arc_length(sensor, block, sides) for sensor in sensors]) / perimeter
    places, place_of = np.unique(arcs.round(12) % 1 * perimeter, return_inverse=True)
    ring = np.concatenate([places[-1:] - perimeter, places, places[:1] + perimeter])
    borders = (ring[1:] + ring[:-1]) / 2
    reached = sum(
        np.clip(borders + turn * perimeter, ends[side], ends[side + 1])
        for side in sides
        for turn in (-1, 0, 1)
    )
    return np.diff(reached)[place_of]


def _perimeter(block: Rectangle) -> tuple[Floats, Floats]:
    """The corners (5, 2) of one round, and the length walked to each."""
    corners = block.bounds[0] + block.extent * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    return corners, np.cumsum([0, *block.extent, *block.extent])


def _arc_length(sensor: Sensor, block: Rectangle, sides: Sequence[int]) -> float:
    corners, arcs = _perimeter(block)
    for side in sides:
        ends = corners[side : side + 2]
        foot = np.clip(sensor.position, ends.min(axis=0), ends.max(axis=0))
        if math.dist(foot, sensor.position) <= 1e-9 * block.diameter:
            return arcs[side] + math.dist(foot, ends[0])
    names = [_FACES[side] for side in sides]
    raise InputError(f"sensor {sensor.name} at {sensor.position} is not on the faces {names}")
