"""The degree and cell size that a band needs, and what they will cost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import basix
import numpy as np
from scipy.optimize import brentq

from mtinv_fx.model.case import Solver
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material, Materials, slowest_speed
from mtinv_fx.model.specimen import (
    Block,
    Mesh,
    Specimen,
    body_materials,
    flexural_wavelength,
    wall_wavelength,
)

from .shapes import cell_count, is_plain, needs_tetrahedra

# 2D is cheap enough to be held to a tighter aim.
DEFAULT_ACCURACY = {2: 0.005, 3: 0.07}
_HIGHEST_DEGREE = {2: 8, 3: 6}
# Flatter cells would cost digits that single precision does not have.
_FLATTEST = 16
_SURFACE_WAVE = 0.9  # its length over a shear wave's, which the predicted error already covers


class TooCoarse(InputError):
    """A mesh's cells are too large for the band at any degree."""


@dataclass(frozen=True)
class Discretisation:
    """`cell_size` is in metres, or None for a specimen that is a mesh. `error` is as predicted.

    No side of a cell is longer than `cell_size`, so a thin body has flat cells. Fields that were
    stored on its `finer` cells, at most twice as wide as it is thick, serve as well.
    """

    degree: int
    cell_size: float | None
    error: float
    finer: Discretisation | None = None


@dataclass(frozen=True)
class Size:
    """Estimates for a discretisation: counts, entries of the factors, and their complex flops."""

    cells: int
    nodes_per_cell: int
    unknowns: int
    factor_entries: float
    factor_flops: float


def accuracy_of(solver: Solver, dim: int) -> float:
    return solver.accuracy or DEFAULT_ACCURACY[dim]


def predicted_error(degree: int, span: float, phase: float, *, simplex: bool = False) -> float:
    """The relative error of strain for cells `span` shear wavelengths across.

    One part is the polynomial's error within a cell. The other is dispersion, which builds up
    over the `phase` in radians that a wave travels before it is damped.
    """
    kh = 2 * math.pi * span
    local = (kh / 4) ** degree / math.factorial(degree)
    ratio = math.factorial(degree) / math.factorial(2 * degree)
    drift = (ratio * kh**degree) ** 2 / (4 * degree + 2) / (1 if simplex else degree)
    return math.hypot(0.75 * local, 0.45 * phase * drift)


def resolved_wavelength(specimen: Specimen, materials: Materials, omega: float) -> float:
    """The length in metres that sizes the cells at `omega` in rad/s: a shear wave's, or less where
    a thin wall bends. A slender body of hexahedra is left to `discretise`, which flattens them."""
    shear = 2 * math.pi * slowest_speed(body_materials(specimen, materials)) / omega
    bending = wall_wavelength(specimen, materials, omega)
    if needs_tetrahedra(specimen):
        bending = min(bending, flexural_wavelength(specimen, materials, omega) or math.inf)
    return min(shear, bending / _SURFACE_WAVE)


def discretise(
    specimen: Specimen, materials: Materials, omega: complex, solver: Solver
) -> Discretisation:
    """The cheapest discretisation that meets the solver's accuracy at the top frequency `omega`."""
    speed = slowest_speed(body_materials(specimen, materials))
    # Undamped waves are taken to cross the body ten times.
    phase = abs(omega) / max(-omega.imag, speed / specimen.diameter / 10)
    if isinstance(specimen, Mesh):
        return _for_mesh(specimen, materials, abs(omega), phase, solver)
    # Long waves still need cells that resolve the body and the sensors' near fields.
    quarter, thickness = float(specimen.extent.max()) / 4, float(specimen.extent.min())
    wavelength = resolved_wavelength(specimen, materials, abs(omega))
    stout = _cheapest(specimen, solver, wavelength, phase, min(quarter, 2 * thickness))
    bending = flexural_wavelength(specimen, materials, abs(omega))
    if bending is None or stout.cell_size is None or needs_tetrahedra(specimen):
        return stout
    stout = replace(stout, error=predicted_error(stout.degree, stout.cell_size / bending, phase))
    flat = _cheapest(specimen, solver, bending, phase, min(quarter, _FLATTEST * thickness))
    if size_of(specimen, flat).unknowns < size_of(specimen, stout).unknowns / 2:
        return replace(flat, finer=stout)
    return stout


def _cheapest(
    specimen: Specimen, solver: Solver, wavelength: float, phase: float, longest: float
) -> Discretisation:
    """Cells of at most `longest` for waves of `wavelength`, both in metres."""
    accuracy, simplex = accuracy_of(solver, specimen.dim), needs_tetrahedra(specimen)

    def option(degree: int) -> Discretisation:
        def error(span: float) -> float:
            return predicted_error(degree, span, phase, simplex=simplex)

        span = brentq(lambda span: error(span) - accuracy, 0.0, 10.0)
        size = solver.cell_size or float(min(span * wavelength, longest))
        return Discretisation(degree, size, error(size / wavelength))

    usual: tuple[int, ...] = (4, 5) if specimen.dim == 3 and accuracy > 0.02 else (5, 6)
    usual = (3, 4, 5) if simplex else usual
    options = [option(degree) for degree in ([solver.degree] if solver.degree else usual)]
    if len(options) == 1:
        return options[0]
    return min(
        options,
        key=lambda each: (each.error > 1.001 * accuracy, size_of(specimen, each).unknowns),
    )


def _for_mesh(
    mesh: Mesh, materials: Materials, omega: float, phase: float, solver: Solver
) -> Discretisation:
    if solver.cell_size is not None:
        raise InputError("cell_size applies to built-in shapes; a mesh brings its own cells")
    speeds = np.full(len(mesh.cells), slowest_speed(materials))
    if not isinstance(materials, Material):
        for name, material in materials.items():
            speeds[mesh.regions[name]] = material.slowest
    ends = mesh.nodes[mesh.cells[:, basix.topology(basix.CellType[mesh.cell_type])[1]]]
    edges = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)
    sizes = edges.mean(axis=1) if mesh.is_simplex else edges.max(axis=1)
    spans, volumes = sizes * omega / (2 * np.pi * speeds), sizes**mesh.dim
    for degree in [solver.degree] if solver.degree else range(2, _HIGHEST_DEGREE[mesh.dim] + 1):
        span = np.average(spans ** (2 * degree), weights=volumes) ** (0.5 / degree)
        error = predicted_error(degree, span, phase, simplex=mesh.is_simplex)
        if error <= accuracy_of(solver, mesh.dim):
            break
    if error > 0.3 and not solver.degree:
        raise TooCoarse(
            f"the mesh is too coarse for the band: its cells span {span:.1f} shear wavelengths. "
            f"Make them about {0.6 * np.min(sizes / spans) * 1e3:.3g} mm, or lower the band"
        )
    return Discretisation(degree, None, error)


def size_of(specimen: Specimen, discretisation: Discretisation) -> Size:
    degree, dim = discretisation.degree, specimen.dim
    per_cell, share = (degree + 1) ** dim, 1.0
    if isinstance(specimen, Mesh):
        cells, is_simplex = len(specimen.cells), specimen.is_simplex
    else:
        cells = cell_count(specimen, discretisation.cell_size or specimen.diameter)
        is_simplex = needs_tetrahedra(specimen)
    if is_simplex:
        per_cell, share = math.comb(degree + dim, dim), 1 / math.factorial(dim)
    # The nodes along each side of a box with the same proportions and number of cells.
    extent = np.ptp(specimen.body_bounds, axis=0)
    sides = extent * (cells * share / extent.prod()) ** (1 / dim)
    if isinstance(specimen, Block) and discretisation.cell_size and is_plain(specimen):
        sides = np.ceil(extent / discretisation.cell_size - 1e-9)
    sides = sides * degree + 1
    entries, flops = _nested_dissection(list(sides), degree)
    return Size(cells, per_cell, int(dim * sides.prod()), entries, flops)


def _nested_dissection(sides: list[float], degree: int) -> tuple[float, float]:
    """Entries and flops of LDLᵀ for a box of nodes, halved until its pieces are single cells."""
    dim, pieces = len(sides), [1] * len(sides)
    entries = flops = 0.0
    while True:
        areas = [dim * math.prod(sides) / side for side in sides]
        border = sum(2 * (1 - 1 / count) * area for count, area in zip(pieces, areas, strict=True))
        longest = sides.index(max(sides))
        last = sides[longest] < 1.5 * degree + 1
        front = dim * math.prod(sides) if last else areas[longest]
        entries += math.prod(pieces) * front * (front / 2 + border)
        flops += math.prod(pieces) * front * (front**2 / 3 + front * border + border**2)
        if last:
            return entries, flops
        sides[longest] = (sides[longest] - 1) / 2
        pieces[longest] *= 2
