"""The sensors' fields in each body that tomography tries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.loads import Load, sensor_loads
from mtinv_fx.fem.mesh.resolution import discretise
from mtinv_fx.fem.mesh.shapes import is_plain
from mtinv_fx.fem.routes.choice import strategies
from mtinv_fx.fem.routes.seam import Request, Strategy
from mtinv_fx.inverse.imaging.waves import Faces, Run, Sources
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Solver
from mtinv_fx.model.material import Material
from mtinv_fx.model.specimen import Cylinder, Mesh
from mtinv_fx.model.surveys import with_own
from mtinv_fx.model.variation import Variation
from mtinv_fx.workflow.plan import Plan, in_material
from mtinv_fx.workflow.supply import supply_greens

from .sites import Sites

_HEARD = 0.8  # of the window. Its damping leaves 2% of any later wave, or 0.03% of its energy
_PAST_THE_HORIZON = 4  # periods at the top of the band, for which a route that steps goes on
_MARGIN = 1.02  # on the band, so that its edges are served
_LOSS_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Runs:
    """For the case of `plan`, in a window of `duration` seconds. The specimen's own material lies
    within `bounds` (2, dim) in m."""

    plan: Plan
    sites: Sites
    bounds: Floats
    duration: float
    comm: MPI.Intracomm

    def __call__(
        self,
        material: Material,
        points: Floats,
        omega: Complexes,
        *,
        sources: Sources | None,
        progress: Callable[[float, float | None], None],
    ) -> Run:
        """A `Forward`. `progress` hears the top of the band in rad/s, and the share that is done.

        The fields are not stored, as no run is asked for twice.
        """
        shifts, of_sources = np.split(points, [self.sites.count])
        sensors = self.sites.sensors(shifts)
        loads = sensor_loads(self.plan.case.specimen, sensors)
        events: tuple[Load, ...] = ()
        if sources is not None:
            sources = sources.moved(of_sources)
            sources = replace(sources, positions=self.sites.confined(sources.positions))
            events = tuple(
                Load(position[None], tensor[None], "moment_tensor")
                for position, tensor in zip(sources.positions, sources.tensors, strict=True)
            )
            # A round body's route is cheap only for loads on a few rings.
            material = material if material.variation else self.varying(material)
        request, strategy = self.comm.bcast(self.route(material, omega, loads + events))
        greens, _ = supply_greens(
            request, strategy, None, self.comm, lambda _, done: progress(omega[-1].real, done)
        )
        directions = np.array([sensor.direction for sensor in sensors])
        moves, turns = self.sites.slopes(shifts)
        faces = Faces(
            points=[load.points for load in loads],
            weights=[load.strengths @ each for load, each in zip(loads, directions, strict=True)],
            directions=directions,
            shifts=self.sites.shifts,
            moves=moves,
            turns=turns,
        )
        law = Attenuation.of(material)
        assert law.q is not None
        lossier = replace(law, q=law.q * np.exp(-_LOSS_STEP))
        slope = np.log(lossier(omega) / law(omega)) / _LOSS_STEP
        return Run(greens, faces, sources, law(omega), slope.astype(complex))

    def route(
        self, material: Material, omega: Complexes, loads: tuple[Load, ...] | None = None
    ) -> tuple[Request, Strategy]:
        """The best that fits in memory, or else the leanest."""
        case, loads = self.plan.case, loads or self.plan.request.loads
        points = np.vstack([self.bounds, *(load.points for load in loads)])
        heard, period = _HEARD * self.duration, 2 * np.pi / omega[-1].real
        materials, solver = with_own(case.specimen, case.material, material), Solver()
        if isinstance(case.specimen, Mesh):
            solver = replace(case.solver, method="auto")
        elif isinstance(case.specimen, Cylinder) and is_plain(case.specimen) and material.variation:
            # Cells that are sized by their mean error are too large at the surface, where the
            # sensors are, and would leave as much unexplained as the image does.
            chosen = discretise(case.specimen, materials, omega[-1], solver)
            solver = Solver(degree=chosen.degree, cell_size=chosen.cell_size)
        request = replace(
            self.plan.request,
            material=materials,
            solver=solver,
            loads=loads,
            region=np.array([points.min(axis=0), points.max(axis=0)]),
            omega=omega,
            band=(omega[0].real / _MARGIN, omega[-1].real * _MARGIN),
            resolved=omega[-1],
            any_speed="needed",
            horizon=max(heard - _PAST_THE_HORIZON * period, heard / 2),
        )
        options = strategies(request, self.plan.machine)
        return request, min(options, key=lambda each: max(_bytes(each), self._memory))

    def varying(self, material: Material) -> Material:
        """`material` with a variation of no account, for which a route must serve any other."""
        dim = self.plan.case.specimen.dim
        factors = np.ones((2,) * dim + (5,))
        factors[0] *= 0.999
        origin, spacing = tuple(self.bounds[0]), tuple(self.bounds[1] - self.bounds[0])
        return replace(
            material, variation=Variation(origin=origin, spacing=spacing, factors=factors)
        )

    def for_events(self, material: Material) -> Plan:
        """Collective. The plan for the case's own band in an image about `material`. An InputError
        if no route can serve it."""
        case = self.plan.case
        materials = with_own(case.specimen, case.material, self.varying(material))
        return in_material(self.plan, materials, None, self.comm)

    @property
    def _memory(self) -> float:
        return self.plan.case.solver.memory or self.plan.machine.memory


def _bytes(strategy: Strategy) -> float:
    return strategy.working + strategy.stored
