"""The stepped route. Ranks share the channels where those divide evenly, and else the mesh."""

from __future__ import annotations

import math
from dataclasses import replace

from mpi4py import MPI

from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.mesh.resolution import accuracy_of
from mtinv_fx.fem.routes.factorised import kept_share
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.model.material import each_material, varies
from mtinv_fx.model.specimen import Mesh, body_materials
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import Progress

from .cells.layout import LOWEST_DEGREE, discretisation_of, work_of
from .fields import SteppedFields
from .sharing import channel_groups, held_samples, is_quantised
from .transform import Schedule

_FINEST = 1e-4  # the accuracy that single precision allows
_EVEN = 0.85  # the share of the time in which ranks with their own channels are busy
_CELLS_PER_RANK = 64
_MOST_FOR_ANY_SPEED = 4e9  # bytes of fields, where the request can do without
# Seconds on one core of a slow machine, as the other routes' estimates are.
_START = 3.0
_SET_UP = 3e-6  # for each unknown
_NODE_STEP = 5e-9  # for each node of each cell, channel and step
_STEP = 5e-6
_FOLD = 5e-11  # for each product


def objection(request: Request) -> str | None:
    specimen, solver = request.specimen, request.solver
    media = each_material(body_materials(specimen, request.material))
    if isinstance(specimen, Mesh) and specimen.cell_type == "triangle":
        return "needs quadrilaterals in 2D, but a cell is a triangle"
    if len({Attenuation.of(each) for each in media}) > 1:
        return "needs the same q and q_frequency in all regions and in the platens"
    if solver.degree and solver.degree < LOWEST_DEGREE:
        return f"needs a degree of {LOWEST_DEGREE} or more"
    if accuracy_of(solver, specimen.dim) < _FINEST:
        return f"works in single precision, and cannot reach an accuracy below {_FINEST:g}"
    if solver.method == "auto" and specimen.dim == 2:
        return "is not worth its fixed costs in 2D"
    return None


def estimate(request: Request, machine: Machine) -> Strategy:
    """Fields for any speed are two or three times as large, but let a fit see a wrong speed."""
    if request.horizon is not None:
        return _estimate(request, machine, any_speed=False)
    whole = _estimate(request, machine, any_speed=True)
    if request.any_speed == "needed":
        return whole
    lean = _estimate(request, machine, any_speed=False)
    return replace(whole, leaner=lean) if whole.stored <= _MOST_FOR_ANY_SPEED else lean


def _estimate(request: Request, machine: Machine, *, any_speed: bool) -> Strategy:
    dim, channels, chosen = request.specimen.dim, len(request.loads), discretisation_of(request)
    tolerance = accuracy_of(request.solver, dim) / 10
    # A varying material is itself known no better, and is stepped several times in one test.
    if request.solver.accuracy or request.solver.cell_size or not varies(request.material):
        tolerance = min(tolerance, 1e-3)
    work, schedule = work_of(request, chosen, tolerance), Schedule.of(request, tolerance, any_speed)
    kept = work.kept * kept_share(request, chosen)
    if request.points is not None:
        kept = min(kept, len(request.points) * work.kept_per_cell)

    distributed, ranks = _sharing(request, work.families, machine)
    groups = channel_groups(channels, dim, 1 if distributed else ranks)[0]
    own, widest = groups[-1].stop, groups[0].stop
    split = ranks if distributed else 1
    steps = schedule.duration / min(work.step, 0.8 / schedule.top)
    seconds = _NODE_STEP * work.visits * work.nodes_per_cell * (own + len(groups) / 2) * steps
    seconds += _FOLD * kept * own * schedule.samples * (schedule.vectors + 40)
    seconds = _START + _SET_UP * work.unknowns + _STEP * steps * len(groups) + seconds / split**0.9

    floats, numbers = kept * (widest + 0.4) / split, kept * channels * schedule.vectors
    quantised = is_quantised(numbers, tolerance)
    held = held_samples(schedule.samples, schedule.vectors, floats)
    working = 4 * floats * (held + schedule.vectors * (quantised or ranks > 1))
    working += (150 * work.cells * work.nodes_per_cell + 120 * work.unknowns) / split
    return Strategy(
        method="stepped",
        discretisation=chosen,
        tolerance=tolerance,
        distributed=distributed,
        ranks=ranks,
        unknowns=work.unknowns,
        working=working * min(ranks, machine.local_ranks),
        stored=(2 if quantised else 4) * numbers,
        seconds=seconds,
        any_speed=any_speed,
    )


def _sharing(request: Request, cells: int, machine: Machine) -> tuple[bool, int]:
    """Whether the mesh is distributed, and the ranks that work."""
    channels, wish = len(request.loads), request.solver.distribute
    by_channel = min(machine.ranks, channels)
    by_cell = min(machine.ranks, cells if wish else cells // _CELLS_PER_RANK)
    if wish is None:
        # Ranks that wait for each other at every step need a core each.
        speed_up = channels / math.ceil(channels / by_channel)
        wish = speed_up < _EVEN * by_cell and machine.local_ranks <= machine.cores
    return (True, by_cell) if wish and by_cell > 1 else (False, by_channel)


def compute(
    request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress
) -> Arrays:
    from .march import march

    return march(request, strategy, comm, progress)


def open_fields(arrays: Arrays) -> SteppedFields:
    return SteppedFields(arrays)
