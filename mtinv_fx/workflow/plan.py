"""All that can be checked and decided about a case before any long computation."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.loads import Load, sensor_loads
from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.fem.routes.seam import Request, Strategy
from mtinv_fx.inverse.errors.sizes import CatalogueErrors
from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.inverse.locate.grid import grid_points
from mtinv_fx.inverse.signal.screen import set_aside
from mtinv_fx.inverse.signal.spectra import sensor_transfer
from mtinv_fx.inverse.signal.window import (
    Window,
    choose_window,
    complex_frequencies,
    crossing_time,
    fitted_duration,
    longest_duration,
)
from mtinv_fx.inverse.sought import region_of, resolvable_events, shortest_wavelength
from mtinv_fx.io.store import Store
from mtinv_fx.io.text import located
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.model.limits import MAX_GRID_POINTS
from mtinv_fx.model.material import Material, Materials
from mtinv_fx.model.results import Outline
from mtinv_fx.model.sensors import ResponseTable
from mtinv_fx.model.specimen import Mesh
from mtinv_fx.model.surveys import with_moduli
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.ranks import together

from .band import choose_band, with_band
from .cost import choose_strategy, memory_of, request_of
from .provenance import greens_key
from .streams import check_streams

FEWEST_TO_LEARN = 6
_RECORDS_SAMPLED = 5
_MOST_RECORDS_SAMPLED = 50
_WORTH_A_WARNING = 0.002  # of the specimen's smallest extent


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """`case` has its sensors on the surface, each `moved` so many metres and with a direction.

    Each record gives up to `duration` seconds to spectra at `omega`, ω − iα in rad/s. The job
    needs about `memory` bytes on each `machine`. A calibration adds the `errors` that it
    leaves open, and a key that stands for it.
    """

    case: Case
    moved: Floats
    outline: Outline
    duration: float
    request: Request
    strategy: Strategy
    machine: Machine
    warnings: tuple[str, ...]
    errors: CatalogueErrors = field(default_factory=CatalogueErrors)
    calibration_key: str = ""

    @property
    def omega(self) -> Complexes:
        return complex_frequencies(self.case, self.duration)

    @property
    def memory(self) -> float:
        return memory_of(self.case, self.request, self.strategy, self.machine)

    def inverter(self, greens: GreensFunctions) -> Inverter:
        error, material_at = self.strategy.discretisation.error, _material_finder(self.case)
        shared = self.case, greens, self.omega, self.duration, material_at, error
        return Inverter(*shared, self.errors)


def in_case(case: Case, section: str) -> AbstractContextManager[None]:
    """Names the case file and its section in an input error."""
    return located(f"{case.path} [{section}]") if case.path else nullcontext()


def place_sensors(case: Case, surface: Surface) -> tuple[Case, Floats]:
    with in_case(case, "sensors"):
        sensors, moved = surface.place(case.sensors, case.sensor_tolerance)
    return replace(case, sensors=sensors), moved


def banded(case: Case) -> Case:
    """With a band from its records, if it states none."""
    if case.inversion.has_band:
        return case
    with in_case(case, "inversion"):
        return with_band(case, choose_band(case, Machine.here(1, 1))[0])


def shared_plan(
    case: Case, comm: MPI.Intracomm, store: Store | None = None, *, duration: float | None = None
) -> Plan:
    """Collective. Every rank gets the same plan: rank 0 alone reads records and the store."""
    machine = Machine.of(comm)
    plan = None
    with together(comm):
        if comm.rank == 0:
            plan = make_plan(case, machine, store, duration)
    # Every rank has the case already, and its records need not travel.
    plan = comm.bcast(plan and replace(plan, case=_without_records(plan.case)))
    return replace(
        plan, case=replace(case, sensors=plan.case.sensors, inversion=plan.case.inversion)
    )


def _without_records(case: Case) -> Case:
    return replace(case, waveforms=replace(case.waveforms, records=()), surveys=None)


def make_plan(
    case: Case, machine: Machine, store: Store | None = None, duration: float | None = None
) -> Plan:
    """A route whose fields are in `store` is taken before any other. Without a `duration` in
    seconds, the first records set it."""
    surface = Surface(case.specimen)
    case, moved = place_sensors(case, surface)
    loads, warnings = sensor_loads(case.specimen, case.sensors), []
    if not case.inversion.has_band:
        with in_case(case, "inversion"):
            band, reason = choose_band(case, machine, loads)
        case, warnings = with_band(case, band), [reason]
    longest = longest_duration(case)
    with in_case(case, "waveforms"):
        duration = duration or fitted_duration(case, _available_duration(case, longest))
    omega = complex_frequencies(case, duration)
    with in_case(case, "sensors"):
        _check_responses(case)
        sensor_transfer(case.sensors, omega)
    with in_case(case, "inversion"):
        if case.learn and len(omega) < FEWEST_TO_LEARN:
            raise InputError(f"learn = true needs {FEWEST_TO_LEARN} or more frequencies")
        resolvable_events(case, len(case.sensors), len(omega))
        request, strategy = _route(case, duration, loads, machine, store)
        _check_region(case, surface)
    warnings += [
        f"sensor {sensor.name} was moved {distance * 1e3:.2g} mm to the surface"
        for sensor, distance in zip(case.sensors, moved, strict=True)
        if distance > _WORTH_A_WARNING * case.specimen.extent.min()
    ]
    if strategy.discretisation.error > 1.5 * (case.solver.accuracy or 0.1):
        error = strategy.discretisation.error
        warnings.append(f"the mesh is coarse: expect {error:.0%} error at the top of the band")
    if len(omega) < 3 or (omega[1] - omega[0]).real * duration > 6 * np.pi:
        warnings.append("with so few frequencies, origin times, signs and sizes are ambiguous")
    if case.waveforms.window is None and duration < min(crossing_time(case), longest / 2):
        warnings.append(
            f"only {duration * 1e6:.3g} µs of each record are used, as the first records end "
            "that soon after their first arrivals: state a window if others are longer"
        )
    if not case.calibrated:
        warnings.append("the sensors are not calibrated, so amplitudes are relative")
    return Plan(
        case=case,
        moved=moved,
        outline=surface.outline(),
        duration=duration,
        request=request,
        strategy=strategy,
        machine=machine,
        warnings=tuple(warnings),
    )


def in_material(plan: Plan, material: Materials, store: Store | None, comm: MPI.Intracomm) -> Plan:
    """Collective. Every rank gets the plan for the same frequencies in another `material`."""
    case, route = replace(plan.case, material=material), None
    with together(comm), in_case(case, "inversion"):
        if comm.rank == 0:
            route = _route(case, plan.duration, plan.request.loads, plan.machine, store)
    request, strategy = comm.bcast(route)
    return replace(plan, case=case, request=request, strategy=strategy)


def _route(
    case: Case, duration: float, loads: tuple[Load, ...], machine: Machine, store: Store | None
) -> tuple[Request, Strategy]:
    def ask(tried: Case) -> Request:  # a narrower band, as advised, would have a longer window
        longest = duration if tried is case else max(duration, longest_duration(tried))
        return request_of(tried, longest, loads)

    return choose_strategy(
        case,
        ask,
        machine,
        lambda *asked: store is not None and store.path(greens_key(*asked)).exists(),
    )


def _material_finder(case: Case) -> Callable[[Floats], Material]:
    """The material at a point (dim,) of the body."""
    materials, mesh = case.material, case.specimen
    if isinstance(materials, Material) and materials.variation is not None:
        return lambda point: with_moduli(materials, materials.moduli_at(point[None])[0])
    if isinstance(materials, Material):
        return lambda point: materials
    if not isinstance(mesh, Mesh):
        raise InputError("only a mesh has regions")
    cells, of_cell = Cells.of(mesh), np.empty(len(mesh.cells), dtype=object)
    for name, material in materials.items():
        of_cell[mesh.regions[name]] = material

    def material_at(point: Floats) -> Material:
        hits = cells.locate(point[None]).cells
        return of_cell[
            hits[0] if len(hits) else cells.locate(cells.pull_inside(point)[None]).cells[0]
        ]

    return material_at


def _available_duration(case: Case, longest: float) -> float:
    """The longest window of the first few records, or of more if theirs are all short."""
    if not case.waveforms.records:
        return longest
    if case.waveforms.continuous:
        check_streams(case)
        return longest
    available = 0.0
    for count, window in enumerate(_windows(case, longest), 1):
        available = max(available, window.end - window.start)
        if count >= (_RECORDS_SAMPLED if available > longest / 2 else _MOST_RECORDS_SAMPLED):
            break
    return available or longest


def _windows(case: Case, duration: float) -> Iterator[Window]:
    """Those of the usable records. If there is none, the first record's error is the case's."""
    failure: InputError | None = None
    usable = False
    for source in itertools.islice(case.waveforms.records, 20 * _MOST_RECORDS_SAMPLED):
        try:
            record = source.read()
            with located(f"record {record.name}"):
                if not set_aside(record, case):
                    yield choose_window(record, case, duration)
            usable = True
        except InputError as error:
            failure = failure or error
    if not usable:
        raise failure or InputError("there are no records")


def _check_responses(case: Case) -> None:
    low, high = case.inversion.band
    for sensor in case.sensors:
        if isinstance(sensor.response, ResponseTable):
            first, last = sensor.response.frequencies[[0, -1]]
            if first > low or last < high:
                raise InputError(
                    f"sensor {sensor.name}: its response runs from {first:g} to {last:g} Hz, "
                    f"which does not cover the band from {low:g} to {high:g} Hz"
                )


def _check_region(case: Case, surface: Surface) -> None:
    region = region_of(case)
    low, top = case.inversion.band
    count = grid_points(region, shortest_wavelength(case) * top / min(2 * low, top))
    if count > MAX_GRID_POINTS:
        raise InputError(
            f"the search grid would have {count:.3g} points, over the limit of "
            f"{MAX_GRID_POINTS:,}: lower the band or give a smaller region"
        )
    steps = np.linspace(0, 1, 7)
    lattice = np.array(list(itertools.product(steps, repeat=region.shape[1])))
    if not surface.cells.contains(region[0] + (region[1] - region[0]) * lattice).any():
        raise InputError("region holds no point of the specimen")
