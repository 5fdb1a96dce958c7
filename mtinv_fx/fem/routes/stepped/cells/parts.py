"""A mesh cut into one part for each rank, and the numbers that DOLFINx gives to a part's nodes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI
from scipy.spatial import KDTree

from mtinv_fx.fem.assembly import free_nodes, sides_on
from mtinv_fx.fem.backend import dolfinx
from mtinv_fx.fem.mesh.cells import Cells, lagrange
from mtinv_fx.fem.mesh.parts import outer_facets
from mtinv_fx.fem.sampling import Space
from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.material import Materials
from mtinv_fx.model.specimen import Mesh

from .layout import medium_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Part:
    """Some hexahedra or quadrilaterals, whose numbers in the mesh are `cells` (cells,).

    nodes: (cells, n, dim) in m, of the geometric `order`. `vertices` (cells, 2^dim) number the
        first of them from 0 over the whole mesh, which has `vertex_count`.
    held: (cells, nodes per cell) in Basix's order, for fields of the `degree`.
    absorbing, wet: (cells, sides). The fluid has the `impedance`, in Pa·s/m.
    shares: (cells, finer levels), as in `Levels`.
    length: in m, about a cell's size.
    """

    cells: Indices
    nodes: Floats
    order: int
    degree: int
    vertices: Indices
    vertex_count: int
    medium: Indices
    held: Flags
    absorbing: Flags
    wet: Flags
    impedance: float
    shares: Floats
    length: float


def cut_up(
    mesh: Mesh,
    materials: Materials,
    degree: int,
    ranks: int = 1,
    shares: Floats | None = None,
    siblings: int = 1,
) -> list[Part]:
    """Compact parts of equal size. Each `siblings` cells in a row stay together."""
    count, dim = len(mesh.cells), mesh.dim
    used, vertices = np.unique(mesh.cells[:, : 2**dim], return_inverse=True)
    centres = mesh.nodes[used][vertices].reshape(-1, siblings * 2**dim, dim).mean(axis=1)
    held = np.zeros((count, (degree + 1) ** dim), dtype=bool)
    if mesh.clamped or mesh.pinned:
        held = ~free_nodes(mesh, unjoined(mesh, degree)).reshape(held.shape)
    none = np.zeros((count, 2 * dim), dtype=bool)
    absorbing = sides_on(mesh, mesh.absorbing) if mesh.absorbing else none
    by_cell = {
        "cells": np.arange(count),
        "vertices": vertices,
        "medium": medium_of(mesh, materials),
        "held": held,
        "absorbing": absorbing,
        "wet": outer_facets(mesh) & ~absorbing if mesh.fluid else none,
        "shares": np.zeros((count, 0)) if shares is None else shares,
    }
    # In the order of a k-d tree, neighbours follow each other and find their common nodes in cache.
    families = np.array_split(KDTree(centres, leafsize=1).indices, ranks)
    return [
        Part(
            **{name: values[cells] for name, values in by_cell.items()},
            nodes=mesh.nodes[mesh.cells[cells]],
            order=mesh.order,
            degree=degree,
            vertex_count=len(used),
            impedance=mesh.fluid.impedance if mesh.fluid else 0.0,
            length=mesh.diameter / count ** (1 / dim),
        )
        for cells in ((siblings * f[:, None] + np.arange(siblings)).ravel() for f in families)
    ]


def unjoined(mesh: Mesh, degree: int) -> Space:
    """The space in which each cell has nodes of its own, which needs no numbering."""
    per_cell = lagrange(mesh.cell_type, degree).dim
    dofmap = np.arange(len(mesh.cells) * per_cell).reshape(-1, per_cell)
    return Space(Cells.of(mesh), dofmap, degree)


def number_nodes(
    vertices: Indices, vertex_count: int, cell_type: str, degree: int, comm: MPI.Intracomm
) -> tuple[Indices, Any]:
    """Collective. The local numbers (cells, nodes per cell) of the nodes of this rank's cells,
    which have the `vertices` (cells, n), and DOLFINx's map of those nodes."""

    def stay(*_: Any) -> Any:
        ranks = np.full((len(vertices), 1), comm.rank, dtype=np.int32)
        return dolfinx.cpp.graph.AdjacencyList_int32(ranks)

    dim = len(basix.topology(basix.CellType[cell_type])) - 1
    corners = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(dim,)))
    # The numbers follow from the topology alone.
    places = np.zeros((len(range(comm.rank, vertex_count, comm.size)), dim))
    domain = dolfinx.mesh.create_mesh(comm, vertices, corners, places, stay)
    element = basix.ufl.element("Lagrange", cell_type, degree, basix.LagrangeVariant.gll_warped)
    dofmap = dolfinx.fem.functionspace(domain, element).dofmap
    return dofmap.list[np.argsort(domain.topology.original_cell_index)], dofmap.index_map
