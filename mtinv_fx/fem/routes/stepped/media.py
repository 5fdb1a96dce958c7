"""The materials at the cells' nodes, in the body's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtinv_fx.fem.system import Units
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.material import Material

from .cells.lobatto import significant

_CHUNK = 512  # cells


@dataclass(frozen=True, eq=False)
class Media:
    """Each cell's `medium` (cells,) among `materials`, and what they are at its points.

    moduli: (cells, points, 5), c11, c13, c33, c44 and c66. A cell has one point unless a material
        varies, and then its nodes.
    damping: (cells, points), the rate at which amplitudes fall.
    """

    materials: tuple[Material, ...]
    medium: Indices
    density: Floats
    moduli: Floats
    damping: Floats

    @classmethod
    def of(
        cls,
        materials: tuple[Material, ...],
        medium: Indices,
        units: Units,
        nodes: Floats,
        table: Floats,
    ) -> Media:
        """`table` (nodes per cell, n) times the geometry's `nodes` (cells, n, dim) in m gives the
        places of a cell's nodes."""
        table = table if any(each.variation for each in materials) else table[:1]
        moduli = np.empty((len(medium), len(table), 5))
        damping = np.zeros(moduli.shape[:2])
        for number, material in enumerate(materials):
            own = np.flatnonzero(medium == number)
            for cells in np.split(own, range(_CHUNK, len(own), _CHUNK)) if len(own) else ():
                points = (table @ nodes[cells]).reshape(-1, nodes.shape[2])
                moduli[cells] = material.moduli_at(points).reshape(len(cells), -1, 5)
                if material.variation is not None:
                    damping[cells] = material.variation.damping_at(points).reshape(len(cells), -1)
        density = np.array([each.density for each in materials])[medium] / units.density
        return cls(materials, medium, density, moduli / units.modulus, damping * units.time)

    def for_kernel(self, dim: int) -> tuple[Floats, Indices | None]:
        """The `moduli` and `modulus` of `Coefficients`."""
        if all(each.is_isotropic for each in self.materials):
            return self.moduli[..., [1, 3]].astype(np.float32), None
        bases = np.array([each.stiffness_basis(dim) for each in self.materials])
        present = significant(bases)
        _, firsts, numbers = np.unique(
            bases[:, :, present].reshape(-1, present.sum()).T.round(12) + 0.0,
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        modulus = np.full(present.shape, -1)
        modulus[present] = numbers
        entries = self.moduli @ bases[:, :, present][..., firsts][self.medium]
        return entries.astype(np.float32), modulus

    def impedances(self, cells: Indices, nodes: Indices, normals: Floats) -> Floats:
        """Z = √(ρ n·C·n) (cells, nodes, dim, dim) at the `nodes` of each of `cells`. It has the
        length of the `normals` (cells, nodes, dim) as a factor."""
        part = slice(normals.shape[2])
        bases = np.array([each.elasticity_basis[:, *[part] * 4] for each in self.materials])
        moduli = self.moduli[np.ix_(cells, nodes % self.moduli.shape[1])]
        acoustic = np.einsum("cpi,cmijkl,cpl->cpmjk", normals, bases[self.medium[cells]], normals)
        squared = np.einsum("c,cpm,cpmjk->cpjk", self.density[cells], moduli, acoustic)
        values, axes = np.linalg.eigh(squared)
        return (axes * np.sqrt(values)[..., None, :]) @ axes.swapaxes(2, 3)
