"""The run: each group of channels is stepped through time, and its samples folded as it goes."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.errors import SolverError
from mtinv_fx.model.specimen import Mesh, body_materials
from mtinv_fx.runtime.progress import Progress

from .body import Body
from .fields import SteppedFields
from .sharing import channel_groups, held_samples
from .stepper import Stepper
from .transform import Transform

_FOLD_BYTES = 2**19
_MESSAGE_BYTES = 2**26
_RUNAWAY = 1e6  # times the displacement at the pulse's end


def march(request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress) -> Arrays:
    """Collective. Rank 0 gets the fields."""
    progress("Meshing", None)
    specimen, chosen, dim = request.specimen, strategy.discretisation, request.specimen.dim
    mesh = specimen
    if not isinstance(mesh, Mesh):
        mesh = structured_mesh(specimen, chosen.cell_size or specimen.diameter)
    media = body_materials(specimen, request.material)
    body = Body(mesh, media, chosen.degree, comm if strategy.distributed else MPI.COMM_SELF)
    if request.points is None:
        space, unknowns = body.space.within(*request.region)
    else:
        space, unknowns = body.space.part(np.unique(body.space.cells.locate(request.points).cells))
    first, end = body.nodes.local_range
    kept = unknowns[::dim] // dim
    own = slice(*np.searchsorted(kept, [first, end]))
    loads = body.space.loads(request.loads)
    sizes = np.maximum(abs(loads).max(axis=1).toarray(), 1e-300)
    loads = csr_array(loads[:, dim * first : dim * end] / sizes[:, None])

    teams = 1 if strategy.distributed else comm.size
    shares = channel_groups(len(request.loads), dim, teams)
    groups = shares[comm.rank % teams]
    start, stop = groups[0].start, groups[-1].stop
    stepper = Stepper(body, groups[0].stop - groups[0].start)
    longest = comm.bcast(stepper.longest_step() * body.units.time)
    transform = comm.bcast(Transform.design(request, strategy, longest) if comm.rank == 0 else None)
    vectors = transform.basis.shape[1]
    fields = np.zeros((len(kept) * (comm.rank == 0), len(sizes), dim, vectors), dtype=np.float32)
    for turn in range(len(shares[0])):
        part = None
        if turn < len(groups):
            group = groups[turn]
            count = group.stop - group.start
            stepper = stepper if stepper.channels == count else Stepper(body, count)
            shape = own.stop - own.start, count, dim, vectors
            part = fields[own, group] if comm.rank == 0 else np.zeros(shape, dtype=np.float32)

            def report(done: float, first: int = group.start, count: int = count) -> None:
                progress("Green's functions", (first - start + done * count) / (stop - start))

            middle = float(request.omega.real.mean())
            _run(stepper, transform, middle, loads[group], kept[own] - first, part, report)
        _collect(fields, part, (own, group), comm)
    scales = sizes * body.units.compliance(dim)
    return SteppedFields(space, fields, scales, transform).to_arrays() if comm.rank == 0 else {}


def _run(
    stepper: Stepper,
    transform: Transform,
    middle: float,
    loads: csr_array,
    nodes: Indices,
    out: Floats,
    report: Callable[[float], None],
) -> None:
    """Collective over the body's ranks. Adds to `out` (nodes, channels, dim, vectors) the folded
    motion of the owned `nodes` under `loads` (channels, owned unknowns)."""
    body, entries = stepper.body, loads.tocoo()
    # Steps weaken the dashpots by cos(wΔt/2), which is made good at the band's `middle`.
    impedance = 1 / math.sqrt(1 - (middle * transform.step / 2) ** 2)
    stepper.start(transform.step / body.units.time, impedance)
    loaded, axes = np.divmod(entries.col, body.dim)
    where = stepper.rows[loaded], body.dim * entries.row + axes
    forces = entries.data / body.weights[loaded]
    basis, rows = transform.basis.astype(np.float32), stepper.rows[nodes]
    held = held_samples(len(basis), basis.shape[1], len(nodes) * stepper.u.shape[1])
    samples = np.empty((held, len(nodes), stepper.u.shape[1]), dtype=np.float32)
    pulse, early = iter(transform.pulse), 0.0
    for first in range(1, len(basis), held):  # the body is at rest in sample 0
        chunk = samples[: len(basis) - first]
        for number, sample in enumerate(chunk, first + 1):
            for _ in range(transform.stride):
                if strength := next(pulse, 0.0):
                    stepper.p[where] += strength * forces
                stepper.step()
            if not early and number * transform.stride > len(transform.pulse):
                early = _largest(stepper)
            np.take(stepper.u, rows, axis=0, out=sample, mode="clip")
            report(number / len(basis))
        _fold(chunk, basis[first : first + held], out)
    if not _largest(stepper) <= _RUNAWAY * early:
        raise SolverError('the steps in time were unstable: set method = "reduced"')


def _largest(stepper: Stepper) -> float:
    """Collective."""
    own = float(np.maximum(stepper.u.max(initial=0.0), -stepper.u.min(initial=0.0)))
    return float(np.max(stepper.body.comm.allgather(own)))


def _fold(samples: Floats, basis: Floats, out: Floats) -> None:
    """out += `samples` (samples, nodes, floats) × `basis` (samples, vectors), in small parts."""
    _, channels, dim, vectors = out.shape
    width = max(1, _FOLD_BYTES // (4 * vectors * samples.shape[2]))
    for first in range(0, len(out), width):
        block = samples[:, first : first + width]
        folded = (block.reshape(len(block), -1).T @ basis).reshape(*block.shape[1:], vectors)
        out[first : first + width] += folded[:, : channels * dim].reshape(-1, *out.shape[1:])


def _collect(
    fields: Floats, part: Floats | None, place: tuple[slice, slice], comm: MPI.Intracomm
) -> None:
    """Collective. Rank 0 puts each other rank's `part`, if it has one, at its `place`."""
    places = comm.gather(None if part is None else place)
    if places is None:
        for piece in () if part is None else _pieces(part):
            comm.Send(piece, 0)
        return
    for rank, theirs in enumerate(places[1:], 1):
        for piece in () if theirs is None else _pieces(fields[theirs]):
            received = np.empty(piece.shape, dtype=piece.dtype)
            comm.Recv(received, rank)
            piece[:] = received


def _pieces(block: Floats) -> list[Floats]:
    return np.array_split(block, 1 + block.nbytes // _MESSAGE_BYTES)
