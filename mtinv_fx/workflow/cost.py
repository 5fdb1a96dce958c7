"""Memory and time, estimated before anything is meshed, and how to share the work among ranks."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from mtinv_fx.fem.mesh.resolution import Discretisation, accuracy_of, discretise, size_of
from mtinv_fx.fem.reduction.shift import choose_shift
from mtinv_fx.inverse.inverter import constraint_of, region_of, shortest_wavelength
from mtinv_fx.inverse.locate.grid import grid_points
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.inverse.signal.window import DECAY, complex_frequencies
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import each_material
from mtinv_fx.model.specimen import Mesh

# Rates of one core, as measured; see docs/performance.md.
_FACTOR_FLOPS = 5e9
_SOLVE_ENTRIES = 1.5e9
_DENSE_FLOPS = 2e10
_ASSEMBLY_TERMS = 3e8
_BASE_BYTES = 0.35e9
_WORTH_DISTRIBUTING = 5e9  # flops in the factorisation
_UNKNOWNS_PER_RANK = 10_000


@dataclass(frozen=True)
class Machine:
    """The ranks of the job, the most of them on one machine, and that machine's means."""

    ranks: int
    local_ranks: int
    cores: int
    memory: float

    @classmethod
    def here(cls, ranks: int, local_ranks: int) -> Machine:
        memory = float(psutil.virtual_memory().total)
        for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's limit
            with suppress(OSError, ValueError):
                memory = min(memory, float((Path("/sys/fs/cgroup") / name).read_text()))
        return cls(ranks, local_ranks, os.cpu_count() or 1, memory)


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """How the Green's functions are to be computed, and at what cost.

    The first `ranks` ranks work: on one `distributed` factorisation, or else on a share of the
    frequencies each. A reduction covers `band` in rad/s to `tolerance`. `memory` is in bytes on
    one machine.
    """

    discretisation: Discretisation
    method: str
    band: tuple[float, float]
    tolerance: float
    distributed: bool
    ranks: int
    unknowns: int
    memory: float
    seconds: float


def choose_strategy(case: Case, duration: float, machine: Machine) -> Strategy:
    """An error, which names a band that would fit, if the job needs more memory than there is."""
    limit = case.solver.memory or machine.memory
    strategy = _estimate(case, duration, machine, limit)
    if strategy.memory <= limit:
        return strategy
    low, top = case.inversion.band
    advice = "No band would fit: use a coarser discretisation, fewer ranks or more memory"
    for step in range(1, 400):
        lower = float(f"{top * 0.95**step:.2g}")
        band = (low if low < lower / 1.5 else float(f"{lower / 3:.2g}"), lower)
        smaller = replace(case, inversion=replace(case.inversion, band=band))
        if _estimate(smaller, duration, machine, limit).memory <= limit:
            advice = f"band = [{band[0]:g}, {band[1]:g}] (Hz) would fit"
            break
    raise InputError(
        f"the band up to {top:g} Hz needs about {strategy.memory / 1e9:.3g} GB of memory for "
        f"{strategy.unknowns:.3g} unknowns, and there is {limit / 1e9:.3g} GB. {advice}"
    )


def _method(case: Case) -> str:
    inversion, method = case.inversion, case.solver.method
    if method == "direct" and inversion.fit_speed:
        raise InputError('fit_speed needs the reduced method, not method = "direct"')
    if method != "auto":
        return method
    if inversion.fit_speed or inversion.events == "auto":
        return "reduced"
    # Where the modes are complex, finding them costs more than factorising in 2D.
    complex_modes = case.specimen.absorbing or len({m.q for m in each_material(case.material)}) > 1
    few = (inversion.frequencies or math.inf) < 5
    return "direct" if few or (complex_modes and case.specimen.dim == 2) else "reduced"


def _estimate(case: Case, duration: float, machine: Machine, limit: float) -> Strategy:
    specimen, solver, channels = case.specimen, case.solver, len(case.sensors)
    dim, omega, method = specimen.dim, complex_frequencies(case, duration), _method(case)
    discretisation = discretise(specimen, case.material, omega[-1], solver)
    size = size_of(specimen, discretisation)
    slow, fast = SPEED_LIMITS if case.inversion.fit_speed else (1.0, 1.0)
    band = (
        2 * math.pi * case.inversion.band[0] / fast,
        2 * math.pi * case.inversion.band[1] / slow,
    )
    tolerance = min(1e-3, accuracy_of(solver, dim) / 10)

    region = region_of(case)
    reach = 2 * (discretisation.cell_size or 0.1 * specimen.diameter)
    kept = size.unknowns * ((region[1] - region[0] + reach) / specimen.extent).clip(max=1).prod()
    sparse = 0.2 if not (isinstance(specimen, Mesh) and specimen.is_simplex) else 1.0
    entries = size.cells * size.nodes_per_cell**2
    matrices = entries * (12 + 30 * sparse * dim**2)
    assembly = entries * size.nodes_per_cell * dim / 3 / _ASSEMBLY_TERMS
    factorisation = size.factor_flops / _FACTOR_FLOPS
    solve = size.factor_entries * (channels + 6) / _SOLVE_ENTRIES
    if method == "reduced":
        shape = specimen, case.material, channels, band, DECAY / duration, tolerance
        vectors = min(choose_shift(*shape)[1], size.unknowns)
        working = matrices + 8 * size.factor_entries + 10 * size.unknowns * vectors
        stored = 4 * kept * vectors
        seconds = factorisation + solve * vectors / (4 * channels)
        seconds += 6 * size.unknowns * vectors**2 / _DENSE_FLOPS
    else:
        working = matrices + 18 * size.factor_entries
        stored = 16 * kept * len(omega) * channels
        seconds = len(omega) * (factorisation + solve)

    local = machine.local_ranks
    if solver.distribute is not None:
        distributed = solver.distribute
    elif method == "direct":
        distributed = local * working > 0.7 * limit
    else:
        distributed = size.factor_flops > _WORTH_DISTRIBUTING and local <= machine.cores
    distributed = distributed and machine.ranks > 1
    if distributed:
        useful = max(2, size.unknowns // _UNKNOWNS_PER_RANK)
        ranks = min(machine.ranks, size.cells if solver.distribute else useful)
        working *= 1.25 * min(local, ranks) / ranks
    else:
        ranks = min(machine.ranks, len(omega)) if method == "direct" else 1
        working *= min(local, ranks)
    table = 8 * grid_points(region, shortest_wavelength(case)) * len(omega) * channels
    table *= constraint_of(case.inversion, dim).size * (3 if case.inversion.synchronous else 8)
    return Strategy(
        discretisation=discretisation,
        method=method,
        band=band,
        tolerance=tolerance,
        distributed=bool(distributed),
        ranks=ranks,
        unknowns=size.unknowns,
        memory=local * (_BASE_BYTES + stored) + max(working, local * table),
        seconds=1 + (assembly + seconds) / ranks**0.75,
    )
