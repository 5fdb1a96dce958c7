"""The cells and the degree with which a request is stepped, and how much work they are."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from mtinv_fx.fem.mesh.resolution import (
    Discretisation,
    accuracy_of,
    discretise,
    predicted_error,
    resolved_wavelength,
    size_of,
)
from mtinv_fx.fem.mesh.shapes import (
    cell_count,
    cell_sides,
    is_plain,
    needs_tetrahedra,
    structured_mesh,
)
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material, Materials, each_material, slowest_speed, varies
from mtinv_fx.model.specimen import (
    Block,
    Cylinder,
    Disc,
    Mesh,
    Specimen,
    body_materials,
    flexural_wavelength,
)

from .levels import Levels, Rates, plan_levels, squared_speeds
from .lobatto import lobatto
from .tetrahedra import Split, mean_edges, split_mesh

LOWEST_DEGREE = 3  # below it the forms' mass is not diagonal
_USUAL_SPLIT = Split(12)
_LARGER = 1.18  # than the edge that was asked for: the tetrahedra that make most of the error
_LOWEST_SPLIT = 4  # long waves still need cells that resolve the sensors' near fields
_PHASE_ERROR = 3.5  # of local steps, in units of the route's tolerance
_LOOSEST = 2e-3  # tolerance, where it comes to local steps
_MESHED = 12_000  # cells: fewer are made for an estimate
_ATTEMPTS = 3
_SEARCHED = 1e5  # cells: with more, the search would itself be slow
# Factors on the size of a varying core's cells. The largest cells lie under the sensors, so
# they get little beyond the usual size, whatever the mean error.
_TRIED = np.linspace(1.0, 1.1, 11)
# Measured on gmsh's tetrahedra, with local steps: the side of the cubes that cost as much time.
_CUBE_OF_TETRAHEDRON = 0.07


@dataclass(frozen=True, eq=False)
class Layout:
    """The `mesh` that is stepped at the `degree`: the one `given`, or its tetrahedra's `split`."""

    given: Mesh
    split: Split | None
    mesh: Mesh
    degree: int
    levels: Levels


@dataclass(frozen=True, kw_only=True)
class Work:
    """A layout in numbers. `families` of cells can go to different ranks. The fields have `kept`
    unknowns in the whole body. Each `step`, in s, visits cells `visits` times."""

    cells: int
    families: int
    nodes_per_cell: int
    unknowns: int
    kept: int
    kept_per_cell: int
    step: float
    visits: float


def discretisation_of(request: Request) -> Discretisation:
    """Of tetrahedra it gives their own degree, from which `Split` follows."""
    specimen, solver, omega = request.specimen, request.solver, request.resolved
    media = body_materials(specimen, request.material)
    accuracy = accuracy_of(solver, specimen.dim)
    # Undamped waves are taken to cross the body ten times.
    phase = abs(omega) / max(-omega.imag, slowest_speed(media) / specimen.diameter / 10)
    if _has_tetrahedra(specimen):
        return _for_tetrahedra(request, accuracy, phase)
    chosen = discretise(specimen, request.material, omega, solver)
    if chosen.degree < LOWEST_DEGREE:
        return discretise(specimen, request.material, omega, replace(solver, degree=LOWEST_DEGREE))
    if isinstance(specimen, Cylinder) and is_plain(specimen) and varies(media):
        return _for_core(request, specimen, chosen, accuracy, phase)
    return chosen


def _for_core(
    request: Request, core: Cylinder, usual: Discretisation, accuracy: float, phase: float
) -> Discretisation:
    """The cheapest cells whose mean error is within `accuracy`, which `usual` asks of the largest.

    Most of a cylinder's cells are much smaller than that, and the smallest set the step. Only a
    varying core is worth the search: a uniform one has a cheaper route.
    """
    solver, omega = request.solver, abs(request.resolved)
    wavelength = resolved_wavelength(core, request.material, omega)
    if solver.cell_size or not usual.cell_size or usual.error < 0.99 * accuracy:
        return usual
    if flexural_wavelength(core, request.material, omega):
        return usual

    def cost(chosen: Discretisation) -> float:
        size, degree = chosen.cell_size or core.diameter, chosen.degree
        rate = np.linalg.norm(1 / cell_sides(core, size)) / lobatto(3, degree).points[1]
        return float(cell_count(core, size) * (degree + 1) ** 3 * (degree + 10) * rate)

    options = [usual]
    # Of the sizes that give as many cells, the smallest stands for all.
    sizes = {cell_count(core, size): size for size in (usual.cell_size * _TRIED[::-1]).tolist()}
    for size in sizes.values() if min(sizes) <= _SEARCHED else ():
        sides, areas = _section(core.radius, size)
        height = core.height / math.ceil(core.height / size - 1e-9)
        for degree in [solver.degree] if solver.degree else {usual.degree, 5}:
            error = np.vectorize(partial(predicted_error, degree, phase=phase))
            across = np.average((error(sides / wavelength) ** 2).sum(axis=1), weights=areas)
            mean = math.sqrt((across + error(height / wavelength) ** 2) / 3)
            options += [Discretisation(degree, size, mean)] * (mean <= accuracy)
    return min(options, key=lambda each: (cost(each), each.error))


def _section(radius: float, size: float) -> tuple[Floats, Floats]:
    """The sides (cells, 2) in m of the cells across a cylinder, and their areas."""
    disc = structured_mesh(Disc(radius), size)
    corners = disc.nodes[disc.cells[:, :4]]
    edges = corners[:, [[1, 3], [2, 3]]] - corners[:, [[0, 2], [0, 1]]]
    sides = np.linalg.norm(edges, axis=-1).mean(axis=2)
    return sides, sides.prod(axis=1)


def _for_tetrahedra(request: Request, accuracy: float, phase: float) -> Discretisation:
    specimen, solver, omega = request.specimen, request.solver, request.resolved
    media = body_materials(specimen, request.material)

    def fitted(spans: Floats, size: float | None, lowest: int) -> Discretisation:
        kept = solver.degree or max(Split.for_spans(spans, accuracy, phase).kept, lowest)
        return Discretisation(kept, size, Split(kept).error(spans, phase))

    if isinstance(specimen, Mesh):
        if solver.cell_size is not None:
            raise InputError("cell_size applies to built-in shapes; a mesh brings its own cells")
        speeds = np.array([each.slowest for each in each_material(media)])
        wavelengths = 2 * math.pi / abs(omega) * speeds[medium_of(specimen, media)]
        return fitted(mean_edges(specimen) / wavelengths, None, 2)
    wavelength = resolved_wavelength(specimen, request.material, abs(omega))
    aim = Split(solver.degree) if solver.degree else _USUAL_SPLIT
    size = aim.span(accuracy, phase) / _LARGER * wavelength
    size = solver.cell_size or min(size, float(specimen.extent.max()) / 3)
    # gmsh makes smaller cells where the shape needs them, and at times larger ones.
    for _ in range(_ATTEMPTS):
        edges = np.array([0.999 * _LARGER * size])
        if cell_count(specimen, size) * aim.count <= _MESHED:
            edges = mean_edges(structured_mesh(specimen, size))
        chosen = fitted(edges / wavelength, size, _LOWEST_SPLIT)
        if solver.cell_size or chosen.degree <= aim.kept:
            break
        size *= 0.98 * (accuracy / aim.error(edges / wavelength, phase)) ** (1 / aim.kept)
    return chosen


def lay_out(request: Request, chosen: Discretisation, tolerance: float) -> Layout:
    """`tolerance` is the strategy's."""
    given = _mesh_of(request.specimen, chosen.cell_size)
    split = Split(chosen.degree) if given.is_simplex else None
    mesh = split_mesh(given, split.divisions) if split else given
    degree = split.degree if split else chosen.degree
    rates = _rates_of(mesh, body_materials(request.specimen, request.material))
    return Layout(given, split, mesh, degree, _levels(request, rates, degree, tolerance))


def work_of(request: Request, chosen: Discretisation, tolerance: float) -> Work:
    """What `lay_out` would come to. Only a mesh that is at hand or quickly made is looked at."""
    specimen, dim = request.specimen, request.specimen.dim
    media, size = body_materials(specimen, request.material), chosen.cell_size or specimen.diameter
    split = Split(chosen.degree) if _has_tetrahedra(specimen) else None
    if split and not isinstance(specimen, Mesh) and cell_count(specimen, size) * 4 <= _MESHED:
        specimen = structured_mesh(specimen, size)
    degree, own = split.degree if split else chosen.degree, size_of(specimen, chosen)
    families = len(specimen.cells) if isinstance(specimen, Mesh) else cell_count(specimen, size)
    cells, per_cell = families * (split.count if split else 1), (degree + 1) ** dim
    if isinstance(specimen, Mesh) or (not is_plain(specimen) and cells <= _MESHED):
        regions = None if isinstance(media, Material) else tuple(media)
        rates = _known_rates(specimen, chosen.cell_size, each_material(media), regions)
        levels = _levels(request, rates.times(split.divisions if split else 1), degree, tolerance)
        step, visits = levels.step, levels.work * cells
    else:
        sides = np.full(3, _CUBE_OF_TETRAHEDRON * size / split.divisions) if split else None
        sides = cell_sides(specimen, size) if sides is None else sides
        speed = math.sqrt(max(squared_speeds(each, dim) for each in each_material(media)))
        skew = 1.0 if isinstance(specimen, Block) else 0.9
        step = 1.2 * skew * lobatto(dim, degree).points[1] / speed / np.linalg.norm(1 / sides)
        visits = cells
    unknowns = int(1.05 * dim * cells * degree**dim) if split else own.unknowns
    on_own_cells = split is None or split.on_tetrahedra
    return Work(
        cells=cells,
        families=families,
        nodes_per_cell=per_cell,
        unknowns=unknowns,
        kept=own.unknowns if on_own_cells else unknowns,
        kept_per_cell=dim * (own.nodes_per_cell if on_own_cells else per_cell),
        step=float(step),
        visits=visits,
    )


def medium_of(mesh: Mesh, materials: Materials) -> Indices:
    """Each cell's place in `each_material`."""
    medium = np.zeros(len(mesh.cells), dtype=int)
    for number, name in enumerate(() if isinstance(materials, Material) else materials):
        medium[mesh.regions[name]] = number
    return medium


def _has_tetrahedra(specimen: Specimen) -> bool:
    return specimen.is_simplex if isinstance(specimen, Mesh) else needs_tetrahedra(specimen)


def _mesh_of(specimen: Specimen, cell_size: float | None) -> Mesh:
    if isinstance(specimen, Mesh):
        return specimen
    return structured_mesh(specimen, cell_size or specimen.diameter)


def _rates_of(mesh: Mesh, materials: Materials) -> Rates:
    return Rates.of(mesh, each_material(materials), medium_of(mesh, materials))


@lru_cache(maxsize=2)
def _known_rates(
    specimen: Specimen,
    cell_size: float | None,
    media: tuple[Material, ...],
    regions: tuple[str, ...] | None,
) -> Rates:
    """Kept, since an estimate is made for many bands when one is sought that fits the memory."""
    mesh = _mesh_of(specimen, cell_size)
    materials = media[0] if regions is None else dict(zip(regions, media, strict=True))
    return _rates_of(split_mesh(mesh, 1) if mesh.is_simplex else mesh, materials)


def _levels(request: Request, rates: Rates, degree: int, tolerance: float) -> Levels:
    allowed = _PHASE_ERROR * min(tolerance, _LOOSEST)
    return plan_levels(rates, request.specimen.dim, degree, request.resolved, allowed)
