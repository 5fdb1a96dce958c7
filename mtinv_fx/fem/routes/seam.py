"""What is asked of a route, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

from mpi4py import MPI

from mtinv_fx.fem.loads import Load
from mtinv_fx.fem.mesh.resolution import Discretisation
from mtinv_fx.model.arrays import Complexes, Floats, Numbers
from mtinv_fx.model.case import Solver
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.model.material import Materials
from mtinv_fx.model.specimen import Specimen
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import Progress

type Arrays = Mapping[str, Numbers]
"""Fields as the store keeps them."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """The fields of `loads`, for any point of the box `region` (2, dim) in m.

    omega: (F,) the frequencies ω − iα in rad/s that will be asked for, with one α.
    band: what a route that serves any frequency must cover, in rad/s. It is wider than `omega`
        where a factor on the speeds is fitted.
    resolved: the frequency, ω − iα in rad/s, at which the solver's accuracy is to hold.
    any_speed: whether a factor on the wave speeds is of use.
    horizon, points: if given, only the motion of the first so many seconds is of interest, and
        only at these points (points, dim) in m.
    """

    specimen: Specimen
    material: Materials
    solver: Solver
    loads: tuple[Load, ...]
    region: Floats
    omega: Complexes
    band: tuple[float, float]
    resolved: complex
    any_speed: Literal["unused", "wanted", "needed"] = "unused"
    horizon: float | None = None
    points: Floats | None = None

    @property
    def damping(self) -> float:
        """α in 1/s."""
        return float(-self.omega[0].imag)


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """How the route `method` would serve a request, and at what cost.

    The first `ranks` ranks work: on one `distributed` mesh, or else each on a share of its own.
    `tolerance` is the error that the route adds to that of the mesh. The work takes `working`
    bytes on one machine, and leaves `stored` bytes of fields. A `preferred` route is taken even
    where another's estimate is shorter. A route whose fields cost more for `any_speed` says so,
    and offers a `leaner` strategy without it, for where memory is short.
    """

    method: str
    discretisation: Discretisation
    tolerance: float
    distributed: bool
    ranks: int
    unknowns: int
    working: float
    stored: float
    seconds: float
    preferred: bool = False
    any_speed: bool = False
    leaner: Strategy | None = None


class Route(Protocol):
    """A module with these four functions. Only `compute` may load DOLFINx, which is slow to."""

    def objection(self, request: Request) -> str | None:
        """Why it does not suit the request, as the end of a sentence; None if it does."""

    def estimate(self, request: Request, machine: Machine) -> Strategy:
        """Without meshing anything."""

    def compute(
        self, request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress
    ) -> Arrays:
        """Collective over the strategy's ranks. Rank 0 gets the whole."""

    def open_fields(self, arrays: Arrays) -> GreensFunctions:
        """The arrays may be read-only maps of a file, and are not to be copied."""
