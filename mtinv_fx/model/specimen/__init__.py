"""The body: its shape, its cuts, and what holds or wets its faces. Lengths are in metres."""

from .bending import flexural_wavelength, wall_wavelength
from .cuts import BoxCut, Cut, CylinderCut
from .meshes import CELL_DIMENSIONS, SOLID_FILES, Mesh, Solid
from .shapes import (
    BOX_FACES,
    Block,
    Bore,
    Box,
    Cylinder,
    Disc,
    Fluid,
    Machined,
    Platens,
    Rectangle,
    Ring,
    Specimen,
    body_materials,
)

__all__ = [
    "BOX_FACES",
    "CELL_DIMENSIONS",
    "SOLID_FILES",
    "Block",
    "Bore",
    "Box",
    "BoxCut",
    "Cut",
    "Cylinder",
    "CylinderCut",
    "Disc",
    "Fluid",
    "Machined",
    "Mesh",
    "Platens",
    "Rectangle",
    "Ring",
    "Solid",
    "Specimen",
    "body_materials",
    "flexural_wavelength",
    "wall_wavelength",
]
