"""What the routes that factorise the whole body share: their costs, and their model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.mesh.resolution import Discretisation, Size, discretise, size_of
from mtinv_fx.model.material import each_material
from mtinv_fx.model.specimen import Mesh, body_materials

from .seam import Request, Strategy

if TYPE_CHECKING:
    from mtinv_fx.fem.forward import ForwardModel

# Measured rates of one core of an AMD EPYC, per second.
_FACTOR_FLOPS = 5e9
_SOLVE_ENTRIES = 1.5e9
_ASSEMBLY_TERMS = 3e8
_UNKNOWNS_PER_RANK = 10_000
_FEW_FREQUENCIES = 5


@dataclass(frozen=True, kw_only=True)
class Costs:
    """`kept` unknowns lie in the region. `matrices` is in bytes, and the others in seconds."""

    discretisation: Discretisation
    size: Size
    kept: float
    matrices: float
    assembly: float
    factorisation: float
    solve: float


def costs_of(request: Request) -> Costs:
    specimen, dim = request.specimen, request.specimen.dim
    discretisation = discretise(specimen, request.material, request.resolved, request.solver)
    size = size_of(specimen, discretisation)
    if _has_real_scalars():
        entries, flops = 2 * size.factor_entries, 2 * size.factor_flops
        size = replace(size, factor_entries=entries, factor_flops=flops)
    sparse = 0.2 if not (isinstance(specimen, Mesh) and specimen.is_simplex) else 1.0
    entries = size.cells * size.nodes_per_cell**2
    return Costs(
        discretisation=discretisation,
        size=size,
        kept=size.unknowns * kept_share(request, discretisation),
        matrices=entries * (12 + 30 * sparse * dim**2),
        assembly=entries * size.nodes_per_cell * dim / 3 / _ASSEMBLY_TERMS,
        factorisation=size.factor_flops / _FACTOR_FLOPS,
        solve=size.factor_entries * (len(request.loads) + 6) / _SOLVE_ENTRIES,
    )


def _has_real_scalars() -> bool:
    """Whether PETSc has. That of the wheel is complex, and too slow to load for an estimate."""
    if find_spec("dolfinx_solver"):
        return False
    from mtinv_fx.fem.mumps import needs_real_form

    return needs_real_form()


def kept_share(request: Request, discretisation: Discretisation) -> float:
    """About the share of the unknowns whose cells meet the region."""
    specimen = request.specimen
    reach = 2 * (discretisation.cell_size or 0.1 * specimen.diameter)
    shares = (np.ptp(request.region, axis=0) + reach) / np.ptp(specimen.body_bounds, axis=0)
    return float(shares.clip(max=1).prod())


def reduction_pays(request: Request) -> bool:
    """Whether one factorisation for the band is better than one for each frequency."""
    if request.any_speed != "unused":
        return True
    media = each_material(body_materials(request.specimen, request.material))
    # Where the modes are complex, finding them costs more than factorising in 2D.
    damped = any(each.variation and each.variation.damping is not None for each in media)
    damped = damped or bool(request.specimen.absorbing or request.specimen.fluid)
    complex_modes = damped or len({each.q for each in media}) > 1
    few = len(request.omega) < _FEW_FREQUENCIES
    return not (few or (complex_modes and request.specimen.dim == 2))


def spread(
    request: Request, size: Size, working: float, ranks: int, local: int
) -> tuple[int, float]:
    """For one factorisation over `ranks`: how many of them help, and the bytes on one machine."""
    useful = max(2, size.unknowns // _UNKNOWNS_PER_RANK)
    ranks = min(ranks, size.cells if request.solver.distribute else useful)
    return ranks, 1.25 * working * min(local, ranks) / ranks


def forward_model(request: Request, strategy: Strategy, comm: MPI.Intracomm) -> ForwardModel:
    """Collective, if the strategy is distributed."""
    from mtinv_fx.fem.forward import ForwardModel

    chosen = strategy.discretisation
    return ForwardModel(
        request.specimen,
        request.material,
        request.resolved,
        solver=replace(request.solver, degree=chosen.degree, cell_size=chosen.cell_size),
        comm=comm if strategy.distributed else None,
    )
