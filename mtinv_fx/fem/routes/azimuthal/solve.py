"""The modes of each part, and all of them gathered into the arrays that the store keeps."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from scipy.sparse import csr_array

from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.reduction.damped import modes_in_band
from mtinv_fx.fem.reduction.moduli import STEP, Block, nudged
from mtinv_fx.fem.reduction.projection import Projection
from mtinv_fx.fem.reduction.rational import span_band
from mtinv_fx.fem.routes.seam import Arrays
from mtinv_fx.fem.system import System, multiply
from mtinv_fx.model.arrays import Flags
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together

from .fields import Solved, pack
from .matrices import Assembler, of_order
from .orders import Part
from .problem import Problem


class Body:
    """The matrices of a problem, from which each part's system follows."""

    def __init__(self, problem: Problem) -> None:
        self.problem, section, media = problem, problem.section, problem.media
        self.units = units = problem.units
        self.assembler = assembler = Assembler(section)
        medium = np.where(section.in_specimen, 0, len(media) - 1)
        moduli = np.array([each.stiffness(3) for each in media])[medium] / units.modulus
        density = np.array([each.density for each in media])[medium] / units.density
        self._stiffness, self._mass = assembler.stiffness(moduli), assembler.mass(density)
        self.attenuation, other = Attenuation.of(media[0]), Attenuation.of(media[-1])
        self._contrasts = []
        if other != self.attenuation:
            self._contrasts = [(other, assembler.stiffness(moduli * medium[:, None, None]))]
        specimen, self._drags = problem.request.specimen, {}
        if specimen.absorbing:
            # The Voigt moduli of the plane waves along r and z that move along r, θ and z.
            waves = moduli.diagonal(axis1=1, axis2=2)[:, [[0, 5, 4], [4, 3, 2]]]
            impedance = np.sqrt(density[:, None, None] * waves)[:, None, :, None]
            absorbing = section.sides(specimen.absorbing)[..., None]
            self._drags["dashpots"] = assembler.dashpots(absorbing * impedance)
        if specimen.fluid is not None:
            dry = section.sides(specimen.clamped + specimen.absorbing)
            wetted = (section.surface & ~dry)[..., None]
            impedance = specimen.fluid.impedance / (units.density * units.speed)
            self._drags["fluid"] = assembler.dashpots(wetted * impedance * np.eye(3)[[0, 2], None])

    def project(self, part: Part) -> tuple[Flags, Projection, float]:
        """The part's free unknowns, a projection that holds its fields, and their error."""
        problem, request = self.problem, self.problem.request
        free = problem.section.free(
            part.order, part.parity, part.first_ring, request.specimen.clamped
        )
        drags = {name: of_order([each], 0, free) for name, each in self._drags.items()}
        system = System(
            compliance=self.units.compliance(3),
            units=self.units,
            comm=MPI.COMM_SELF,
            rows=slice(0, free.sum()),
            free=np.ones(free.sum(), dtype=bool),
            stiffness=of_order(self._stiffness, part.order, free),
            mass=of_order([self._mass], part.order, free),
            attenuation=self.attenuation,
            contrasts=tuple((law, of_order(k, part.order, free)) for law, k in self._contrasts),
            dashpots=drags.get("dashpots"),
            fluid=drags.get("fluid"),
        )
        loads, shifts = np.zeros((len(free), len(part.mix))), problem.shifts(part)[0]
        loads[part.rows] = part.loads
        found = span_band(
            system, loads[free], request.band, request.damping, shifts, problem.tolerance
        )
        return free, *found

    def solve(self, part: Part) -> Solved:
        problem, section = self.problem, self.problem.section
        free, projection, error = self.project(part)
        band, damping = problem.request.band, problem.request.damping
        rotation, modes = modes_in_band(projection, band, damping, problem.tolerance)
        unit = self.units.time**modes.power
        poles, loads = modes.poles * unit, modes.loads * unit / self.units.compliance(3)
        if modes.mixing is not None:  # a complex mode is two real ones with the same pole
            rotation = np.hstack([rotation @ modes.mixing.real, rotation @ modes.mixing.imag])
            poles, loads = np.tile(poles, 2), np.concatenate([loads, 1j * loads])
        layers, degree = problem.kept_layers, section.degree
        whole = np.zeros((len(free), rotation.shape[1]), dtype=np.float32)
        whole[free] = projection.vectors.T.astype(np.float32) @ rotation.astype(np.float32)
        planes = slice(layers.start * degree, layers.stop * degree + 1)
        circles = slice(part.first_ring * degree, problem.kept.shape[1])
        basis = whole.reshape(*section.shape, -1)[planes, circles].copy()
        basis[abs(basis) < 1e-12] = 0.0  # or products would be denormal numbers, which are slow
        return Solved(basis.ravel(), poles, loads, error)

    def by_modulus(self, part: Part) -> Block:
        """The part in any material near the problem's own."""
        free, projection, _ = self.project(part)
        vectors, own = projection.vectors, self.problem.media[0].moduli.values()
        matrices = np.zeros((7 + ("fluid" in self._drags), len(vectors), len(vectors)))
        for matrix, powers in zip(matrices, self._of_moduli, strict=False):
            matrix[:] = vectors @ multiply(of_order(powers, part.order, free), vectors.T)
        if len(self.problem.media) > 1:
            moduli = np.array(list(own)) / self.units.modulus
            matrices[5] = projection.matrices[0] - np.tensordot(moduli, matrices[:5], 1)
        for name, drag in zip(reversed(self._drags), projection.matrices[::-1], strict=False):
            matrices[7 if name == "fluid" else 6] = drag
        readout = math.sqrt(part.share) * np.array([part.mix.real, part.mix.imag])
        return Block(matrices, projection.loads, readout)

    @cached_property
    def _of_moduli(self) -> list[list[csr_array]]:
        """K₀, K₁ and K₂ of the specimen, for a unit of each modulus."""
        material, inside = self.problem.media[0], self.problem.section.in_specimen[:, None, None]
        changes = np.array([each.stiffness(3) for each in nudged(material)]) - material.stiffness(3)
        changes = np.round(changes / (STEP * material.moduli["c33"]))  # they are whole numbers
        return [self.assembler.stiffness(inside * change) for change in changes]


def solve_parts(problem: Problem, comm: MPI.Intracomm, progress: Progress) -> Arrays:
    """Collective. Rank 0 gets the whole."""
    solved = share_parts(problem, Body.solve, comm, progress)
    return {} if comm.rank else pack(problem, solved)


def share_parts[T](
    problem: Problem, work: Callable[[Body, Part], T], comm: MPI.Intracomm, progress: Progress
) -> list[T]:
    """Collective. Rank 0 gets each part's `work`, which does not depend on who did it."""
    parts = problem.parts
    costs = np.array([problem.unknowns(part) * (problem.shifts(part)[1] + 40) for part in parts])
    owners, burdens = np.empty(len(parts), dtype=int), np.zeros(comm.size)
    for index in np.argsort(-costs, kind="stable"):
        owners[index] = burdens.argmin()
        burdens[owners[index]] += costs[index]
    owners, solved, done = comm.bcast(owners), {}, 0.0
    with together(comm):
        progress("Assembling", None)
        body = Body(problem)
        for index in np.flatnonzero(owners == comm.rank).tolist():
            progress("Green's functions", done)
            solved[index] = work(body, parts[index])
            done += costs[index] / burdens[comm.rank]
    progress("Green's functions", 1.0)
    large = pkl5.Intracomm(comm)
    for index, owner in enumerate(owners):
        if owner and comm.rank == owner:
            large.send(solved.pop(index), 0)
        elif owner and comm.rank == 0:
            solved[index] = large.recv(source=owner)
    return [solved[index] for index in sorted(solved)]
