"""The run: each group of channels is stepped through time, and its samples folded as it goes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array

from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.fem.sampling import onto_cells
from mtinv_fx.model.arrays import Floats, Numbers
from mtinv_fx.model.errors import SolverError
from mtinv_fx.model.specimen import body_materials
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together

from .body import Body
from .cells.layout import lay_out
from .cells.parts import Part, cut_up, unjoined
from .collect import Collection
from .kept import Kept, Tetrahedra
from .sharing import channel_groups, held_samples, is_quantised
from .stepper import Stepper
from .transform import EarlyEnd, Schedule, Transform

_FOLD_BYTES = 2**19
_RUNAWAY = 1e6  # times the displacement at the pulse's end


@dataclass(frozen=True, eq=False)
class _Share:
    """A rank's `part`, any `tetrahedra` on which its fields are kept, and its `forces` (loads,
    cells × nodes per cell × dim) in units of each load's entry of `sizes`."""

    part: Part
    tetrahedra: Tetrahedra | None
    forces: coo_array
    sizes: Floats


def march(request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress) -> Arrays:
    """Collective. Rank 0 gets the fields."""
    progress("Meshing", None)
    dim, channels = request.specimen.dim, len(request.loads)
    team, shares = comm if strategy.distributed else MPI.COMM_SELF, []
    with together(comm):
        if comm.rank == 0:
            shares = _share_out(request, strategy, team.size)
    share = comm.scatter(shares) if strategy.distributed else comm.bcast(shares)[0]
    del shares
    body = Body(share.part, body_materials(request.specimen, request.material), team)
    kept = Kept(request, body, share.tetrahedra)
    first, nodes = team.exscan(kept.size) or 0, team.allreduce(kept.size)

    teams = comm.size // team.size
    turns = channel_groups(channels, dim, teams)
    groups = turns[comm.rank % teams]
    start, stop = groups[0].start, groups[-1].stop
    stepper = Stepper(body, groups[0].stop - groups[0].start)
    longest = comm.bcast(stepper.longest_step() * body.units.time)
    transform = comm.bcast(Transform.design(request, strategy, longest) if comm.rank == 0 else None)
    schedule = Schedule.of(request, strategy.tolerance, strategy.any_speed)
    tail = dim, transform.basis.shape[1]
    quantised = is_quantised(nodes * channels * math.prod(tail), strategy.tolerance)
    collection = Collection((nodes, channels, *tail), quantised, comm)
    for turn in range(len(turns[0])):
        fields, group = None, slice(0)
        if turn < len(groups):
            group = groups[turn]
            count = group.stop - group.start
            stepper = stepper if stepper.channels == count else Stepper(body, count)
            fields = collection.room_for(slice(first, first + kept.size), group, tail)

            def report(done: float, first: int = group.start, count: int = count) -> None:
                progress("Green's functions", (first - start + done * count) / (stop - start))

            run = _Run(stepper, transform, schedule, float(request.omega.real.mean()))
            run.fill(fields, coo_array(share.forces.tocsr()[group]), kept, report)
        collection.add(fields, first, group)
    spaces = team.gather(kept.space and kept.space.to_arrays())
    if comm.rank or spaces is None:
        return {}
    scales = share.sizes * body.units.compliance(dim)
    return _joined(spaces) | transform.to_arrays() | collection.arrays | {"scales": scales}


def _share_out(request: Request, strategy: Strategy, ranks: int) -> list[_Share]:
    """Only here is the whole mesh at hand, and only as cells: nothing belongs to its nodes yet."""
    layout = lay_out(request, strategy.discretisation, strategy.tolerance)
    given, mesh, split, loads = layout.given, layout.mesh, layout.split, request.loads
    if split:
        cells = Cells.of(given)
        loads = tuple(replace(load, points=onto_cells(cells, load.points)) for load in loads)
    space, siblings = unjoined(mesh, layout.degree), split.count if split else 1
    forces = space.loads(loads)
    sizes = np.maximum(abs(forces).max(axis=1).toarray(), 1e-300)
    media, shares = body_materials(request.specimen, request.material), []
    for part in cut_up(mesh, media, layout.degree, ranks, layout.levels.shares, siblings):
        tetrahedra = None
        if split and split.on_tetrahedra:
            own = given.cells[part.cells[::siblings] // siblings]
            tetrahedra = Tetrahedra(split, given.nodes[own], own[:, :4])
        columns = mesh.dim * space.dofmap[part.cells].reshape(-1, 1) + np.arange(mesh.dim)
        theirs = coo_array(forces[:, columns.ravel()] / sizes[:, None])
        shares.append(_Share(part, tetrahedra, theirs, sizes))
    return shares


def _joined(spaces: list[dict[str, Numbers] | None]) -> dict[str, Numbers]:
    """The arrays of the space that has the ranks' nodes one after another."""
    present = [each for each in spaces if each]
    if not present:
        raise SolverError("no cell of the body lies where its fields were asked for")
    firsts = np.cumsum([0, *(each["dofmap"].max() + 1 for each in present)]).tolist()
    dofmaps = [each["dofmap"] + first for each, first in zip(present, firsts, strict=False)]
    nodes = np.concatenate([each["nodes"] for each in present])
    return present[0] | {"nodes": nodes, "dofmap": np.concatenate(dofmaps)}


@dataclass(frozen=True, eq=False)
class _Run:
    """One group of channels, for a band whose `middle` is in rad/s."""

    stepper: Stepper
    transform: Transform
    schedule: Schedule
    middle: float

    def fill(
        self, out: Floats, forces: coo_array, kept: Kept, report: Callable[[float], None]
    ) -> None:
        """Collective over the body's ranks. Adds to `out` (kept nodes, channels, dim, vectors) the
        folded motion under `forces`, which are as in `_Share`."""
        stepper, transform, body = self.stepper, self.transform, self.stepper.body
        # Steps weaken the dashpots by cos(wΔt/2), which is made good at the band's middle.
        impedance = 1 / math.sqrt(1 - (self.middle * transform.step / 2) ** 2)
        stepper.start(transform.step / body.units.time, impedance)
        places, axes = np.divmod(forces.col, body.dim)
        loaded = body.space.dofmap.ravel()[places]
        where = stepper.rows[loaded], body.dim * forces.row + axes
        push = coo_array((forces.data / body.weights[loaded], where), shape=stepper.p.shape)
        push.sum_duplicates()

        basis, floats = transform.basis.astype(np.float32), stepper.u.shape[1]
        held = held_samples(len(basis), basis.shape[1], kept.size * floats)
        samples = np.empty((held, kept.size, floats), dtype=np.float32)
        pulse, early, count = iter(transform.pulse), 0.0, 0
        ending, watched = EarlyEnd(self.schedule, stepper.channels), body.comm.allreduce(body.leaks)
        for number in range(1, len(basis)):  # the body is at rest in sample 0
            for _ in range(transform.stride):
                if strength := next(pulse, 0.0):
                    stepper.p[push.coords] += strength * push.data
                stepper.step()
            steps = number * transform.stride
            if not early and steps > len(transform.pulse):
                early = self._largest()
            kept.read(stepper.u, stepper.rows, samples[count])
            is_last = number == len(basis) - 1
            if watched and self.schedule.spread < math.inf:
                time = (steps - len(transform.pulse)) * transform.step
                factors = ending.factors(time, stepper.kinetic_energies())
                if factors.min() < 1:
                    faded = np.repeat(factors, body.dim).astype(np.float32)
                    samples[count] *= np.pad(faded, (0, floats - len(faded)))
                is_last |= not factors.any()
            count += 1
            if count == held or is_last:
                _fold(samples[:count], basis[number + 1 - count : number + 1], out)
                count = 0
            report(1.0 if is_last else (number + 1) / len(basis))
            if is_last:
                break
        if not self._largest() <= _RUNAWAY * early:
            raise SolverError('the steps in time were unstable: set method = "reduced"')

    def _largest(self) -> float:
        """Collective."""
        u = self.stepper.u
        own = float(np.maximum(u.max(initial=0.0), -u.min(initial=0.0)))
        return float(np.max(self.stepper.body.comm.allgather(own)))


def _fold(samples: Floats, basis: Floats, out: Floats) -> None:
    """out += `samples` (samples, nodes, floats) × `basis` (samples, vectors), in small parts."""
    _, channels, dim, vectors = out.shape
    width = max(1, _FOLD_BYTES // (4 * vectors * samples.shape[2]))
    for first in range(0, len(out), width):
        block = samples[:, first : first + width]
        folded = (block.reshape(len(block), -1).T @ basis).reshape(*block.shape[1:], vectors)
        out[first : first + width] += folded[:, : channels * dim].reshape(-1, *out.shape[1:])
