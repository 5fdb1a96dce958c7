"""The forward problem on one discretisation: Green's functions and wavefields."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from mtinv_fx.fem.mesh.resolution import discretise
from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.fem.reduction.krylov import reduce_band
from mtinv_fx.fem.reduction.shift import choose_shift
from mtinv_fx.model.arrays import Complexes, Floats, Numbers
from mtinv_fx.model.case import SOURCES, Solver, check_materials
from mtinv_fx.model.errors import InputError, as_points, choice, interval, positive
from mtinv_fx.model.material import Materials
from mtinv_fx.model.sensors import Sensor, check_sensors
from mtinv_fx.model.specimen import Mesh, Specimen, body_materials
from mtinv_fx.model.tensors import to_components

from .assembly import assemble
from .greens import Greens
from .loads import Load, sensor_loads
from .mumps import Factorisation
from .sampling import Space
from .system import System, multiply

_BLOCK_BYTES = 256 * 1024**2
_BLOCK_COLUMNS = 64


@dataclass(frozen=True, eq=False)
class Wavefield:
    """Displacement throughout the body at one frequency. Two on one mesh may be subtracted."""

    _space: Space
    _system: System
    _values: Complexes

    def at(self, points: ArrayLike) -> Complexes:
        """Displacement (points, dim) in metres at `points` (points, dim)."""
        space = self._space
        points = as_points("points", points, space.cells.dim)
        return (space.sampler(points, "force") @ self._values).reshape(points.shape)

    def norm(self) -> float:
        """Collective. The root of the mean square displacement, weighted by density."""
        system = self._system
        block = np.stack([self._values, system.free], axis=1)
        sums = system.total((block[system.rows].conj() * multiply(system.mass, block)).sum(axis=0))
        return float(np.sqrt(self._space.cells.dim * sums[0].real / sums[1].real))

    def __sub__(self, other: Wavefield) -> Wavefield:
        if not np.array_equal(self._space.dofmap, other._space.dofmap):
            raise InputError("wavefields on different discretisations cannot be subtracted")
        return Wavefield(self._space, self._system, self._values - other._values)


class ForwardModel:
    """The time-harmonic elastic problem, assembled once.

    Frequencies are angular and complex, ω − iα in rad/s. Mesh and degree follow from `omega`, the
    highest that will be used, unless `solver` fixes them. `impedance` maps cell centres
    (cells, dim) to a factor on both moduli and density. With `comm`, mesh and factorisation are
    spread over its ranks; every call is then collective, and every rank gets the result.
    """

    def __init__(
        self,
        specimen: Specimen,
        material: Materials,
        omega: complex,
        *,
        solver: Solver | None = None,
        impedance: Callable[[Floats], Floats] | None = None,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        check_materials(specimen, material)
        positive("the size of omega", abs(omega))
        chosen = discretise(specimen, material, complex(omega), solver or Solver())
        mesh = specimen
        if not isinstance(mesh, Mesh):
            mesh = structured_mesh(specimen, chosen.cell_size or specimen.diameter)
        self.specimen, self.material, self.degree = specimen, material, chosen.degree
        self._space, self._system = assemble(
            mesh,
            body_materials(specimen, material),
            chosen.degree,
            comm or MPI.COMM_SELF,
            impedance=impedance,
        )

    @property
    def unknowns(self) -> int:
        return self._space.size

    def greens(
        self,
        sensors: Sequence[Sensor],
        points: ArrayLike,
        omega: ArrayLike,
        *,
        source: str = "moment_tensor",
        route: str = "auto",
    ) -> Complexes:
        """Displacement per unit source, shape (frequencies, channels, points, components).

        `points` is (points, dim) in metres. The "canonical" `route` solves for each source
        component at each point, "reciprocity" for each channel, and "auto" for the fewer.
        """
        choice("source", source, SOURCES)
        choice("route", route, ("auto", "canonical", "reciprocity"))
        points, omega = as_points("points", points, self.specimen.dim), _frequencies(omega)
        channels, sources = self._channels(sensors), self._space.sampler(points, source)
        fewer = sources.shape[0] < channels.shape[0]
        if route == "canonical" or (route == "auto" and fewer):
            values = self._transfer(sources, channels, omega)
        else:
            values = self._transfer(channels, sources, omega).transpose(0, 2, 1)
        return values.reshape(len(omega), len(sensors), len(points), -1)

    def wavefield(
        self,
        points: ArrayLike,
        strengths: ArrayLike,
        omega: complex,
        *,
        source: str = "moment_tensor",
    ) -> Wavefield:
        """The field of complex tensors (points, dim, dim), or forces (points, dim), at `points`."""
        load = self._load(points, strengths, source)
        (_, _, field), *_ = self._solutions(load, _frequencies(omega))
        return Wavefield(self._space, self._system, self._system.gather(field)[:, 0])

    def solved_fields(
        self,
        sensors: Sequence[Sensor],
        omega: ArrayLike,
        *,
        region: ArrayLike | None = None,
        report: Callable[[float], None] = lambda done: None,
    ) -> Greens:
        """Green's functions for any point of the body, or of the box `region` (2, dim), from one
        factorisation for each frequency. `report` hears the share that is done."""
        return self._solve(self._channels(sensors), _frequencies(omega), region, report)

    def _solve(
        self,
        loads: csr_array,
        omega: Complexes,
        region: ArrayLike | None,
        report: Callable[[float], None],
    ) -> Greens:
        space, kept = self._space.within(*self._box(region))
        basis = np.empty((len(kept), len(omega), loads.shape[0]), dtype=complex)
        for index, columns, fields in self._solutions(loads, omega):
            basis[:, index, columns] = self._gather_rows(fields, kept)
            report((index + 1) / len(omega))
        return Greens(space, basis.reshape(len(kept), -1), omega=omega)

    def reduced_fields(
        self,
        sensors: Sequence[Sensor],
        band: tuple[float, float],
        damping: float,
        *,
        region: ArrayLike | None = None,
        tolerance: float = 1e-3,
        report: Callable[[float], None] = lambda error: None,
    ) -> Greens:
        """Like `solved_fields`, but from one factorisation, for any ω in `band` and any α of at
        least `damping`, all in rad/s. `report` hears each estimate of the error."""
        return self._reduce(self._channels(sensors), band, damping, region, tolerance, report)

    def _reduce(
        self,
        loads: csr_array,
        band: tuple[float, float],
        damping: float,
        region: ArrayLike | None,
        tolerance: float,
        report: Callable[[float], None],
    ) -> Greens:
        system, count = self._system, loads.shape[0]
        band, damping = interval("band", band), positive("damping", damping)
        shift = choose_shift(self.specimen, self.material, count, band, damping, tolerance)[0]
        basis, modes, error = reduce_band(
            system, system.loads(loads), band, damping, shift, tolerance, report
        )
        space, kept = self._space.within(*self._box(region))
        return Greens(space, self._gather_rows(basis, kept), modes=modes, error=error)

    def _box(self, region: ArrayLike | None) -> Floats:
        return self.specimen.body_bounds if region is None else np.asarray(region, dtype=float)

    def _gather_rows(self, block: Numbers, kept: Numbers) -> Numbers:
        rows = self._system.rows
        own = kept[(kept >= rows.start) & (kept < rows.stop)] - rows.start
        return self._system.gather(block if len(own) == len(block) else block[own])

    def _channels(self, sensors: Sequence[Sensor]) -> csr_array:
        check_sensors(sensors, self.specimen.dim)
        if any(sensor.direction is None for sensor in sensors):
            sensors = Surface(self.specimen).place(sensors)[0]
        return self._space.loads(sensor_loads(self.specimen, sensors))

    def _load(self, points: ArrayLike, strengths: ArrayLike, source: str) -> csr_array:
        choice("source", source, SOURCES)
        dim = self.specimen.dim
        points, values = as_points("points", points, dim), np.asarray(strengths)
        shape = (len(points), dim) if source == "force" else (len(points), dim, dim)
        if values.shape != shape:
            raise InputError(f"strengths must have shape {shape}, not {values.shape}")
        values = values if source == "force" else to_components(values)
        return self._space.loads([Load(points, values, source)])

    def _transfer(self, loads: csr_array, probes: csr_array, omega: Complexes) -> Complexes:
        """probes A⁻¹ loadsᵀ, shape (frequencies, probes, loads)."""
        values = np.empty((len(omega), probes.shape[0], loads.shape[0]), dtype=complex)
        local = probes[:, self._system.rows]
        for index, columns, fields in self._solutions(loads, omega):
            values[index, :, columns] = local @ fields
        return self._system.total(values)

    def _solutions(
        self, loads: csr_array, omega: Complexes
    ) -> Iterator[tuple[int, slice, Numbers]]:
        """Each frequency's index, a block of loads, and this rank's rows of their fields in SI."""
        system = self._system
        width = int(np.clip(_BLOCK_BYTES // (16 * self.unknowns), 1, _BLOCK_COLUMNS))
        with Factorisation(system) as factorisation:
            for index, frequency in enumerate(omega):
                factorisation.factorise(frequency * system.units.time)
                for first in range(0, loads.shape[0], width):
                    columns = slice(first, first + width)
                    fields = factorisation.solve(system.loads(loads[columns]))
                    yield index, columns, system.compliance * fields


def _frequencies(omega: ArrayLike) -> Complexes:
    values = np.atleast_1d(np.asarray(omega, dtype=complex))
    if values.ndim != 1 or not np.isfinite(values).all() or (values.imag > 0).any():
        raise InputError("omega must be one or more finite frequencies ω − iα, with α ≥ 0")
    return values


def solved_fields(
    model: ForwardModel,
    loads: Sequence[Load],
    omega: Complexes,
    region: Floats,
    report: Callable[[float], None],
) -> Greens:
    """The model's method of this name, for any `loads` in place of sensors."""
    return model._solve(model._space.loads(loads), omega, region, report)


def reduced_fields(
    model: ForwardModel,
    loads: Sequence[Load],
    band: tuple[float, float],
    damping: float,
    region: Floats,
    tolerance: float,
    report: Callable[[float], None],
) -> Greens:
    """The model's method of this name, for any `loads` in place of sensors."""
    return model._reduce(model._space.loads(loads), band, damping, region, tolerance, report)
