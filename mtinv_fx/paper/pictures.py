"""The paper's figures, as rows of panels for `save_pictures`. Nothing here renders."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.fem.forward import Wavefield
from mtinv_fx.fem.mesh.shapes import crossed_mesh
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, as_points
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.specimen import Rectangle
from mtinv_fx.viz.paper.pictures import Arrows, Colouring, Panel

from .block import BLOCK
from .experiment import Reconstruction
from .measures import eigenpairs
from .medium import RandomMedium

_PARTS = {"real part": np.real, "imaginary part": np.imag}
_LONGEST_ARROW = 0.16  # of the block's shorter side
_WAVEFIELD_DIVISIONS = 100


def source_picture(
    positions: ArrayLike,
    tensors: ArrayLike,
    found: Reconstruction,
    sensors: Sequence[Sensor],
    *,
    block: Rectangle = BLOCK,
) -> list[Panel]:
    """Eigenvectors of the true and the recovered tensors' real and imaginary parts, to one scale.

    The true `positions` are (events, 2) in metres, and their `tensors` (events, 2, 2) in N·m/m.
    """
    positions, tensors = as_points("positions", positions, 2), np.asarray(tensors)
    if tensors.shape != (len(positions), 2, 2) or found.tensors.shape[1:] != (2, 2):
        raise InputError("a picture shows one 2 × 2 tensor for each event, at one frequency")
    largest = max(abs(eigenpairs(part(tensors))[0]).max() for part in _PARTS.values())
    scale = _LONGEST_ARROW * min(block.size) / float(largest)

    def arrows(centres: Floats, real_tensors: Floats) -> Arrows:
        return Arrows(centres, *eigenpairs(real_tensors), scale)

    return [
        Panel(
            title,
            block,
            sensors=np.unique([sensor.position for sensor in sensors], axis=0),
            true=arrows(positions, part(tensors)),
            recovered=arrows(found.positions, part(found.tensors)),
        )
        for title, part in _PARTS.items()
    ]


def grid_picture(
    positions: ArrayLike, levels: Sequence[Reconstruction], *, block: Rectangle = BLOCK
) -> list[Panel]:
    """Each level's trial points and choice, with the true `positions` (events, 2) in metres."""
    positions = as_points("positions", positions, 2)
    return [
        Panel(
            f"Z{number}: {len(level.points)} points",
            block,
            grid=level.points,
            true=Arrows.none(positions),
            recovered=Arrows.none(level.positions),
        )
        for number, level in enumerate(levels, start=1)
    ]


def wavefield_picture(field: Wavefield, *, block: Rectangle = BLOCK) -> list[Panel]:
    """The real and imaginary parts of the displacement along x and along y."""
    mesh = crossed_mesh(block, _WAVEFIELD_DIVISIONS)
    motion = field.at(mesh.nodes)
    reach = float(np.quantile(abs(motion), 0.99))  # the field is singular at the sources
    return [
        Panel(
            f"u{axis}, {title}",
            block,
            colouring=Colouring("displacement", mesh, part(values), (-reach, reach)),
        )
        for axis, values in zip("xy", motion.T, strict=True)
        for title, part in _PARTS.items()
    ]


def medium_picture(medium: RandomMedium) -> list[Panel]:
    """The factor 1 + ητ on each triangle."""
    mesh = crossed_mesh(medium.block, medium.divisions)
    factor = medium(mesh.nodes[mesh.cells].mean(axis=1))
    colouring = Colouring("factor", mesh, factor, (float(factor.min()), float(factor.max())))
    return [Panel("factor on moduli and density", medium.block, colouring=colouring)]
