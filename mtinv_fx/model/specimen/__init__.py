"""The body: its shape, its cuts, and what holds or wets its faces. Lengths are in metres."""

from .bending import flexural_wavelength
from .cuts import BoxCut, Cut, CylinderCut
from .shapes import (
    CELL_DIMENSIONS,
    Block,
    Bore,
    Box,
    Cylinder,
    Disc,
    Fluid,
    Machined,
    Mesh,
    Platens,
    Rectangle,
    Ring,
    Specimen,
    body_materials,
)

__all__ = [
    "CELL_DIMENSIONS",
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
    "Specimen",
    "body_materials",
    "flexural_wavelength",
]
