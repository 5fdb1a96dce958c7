"""Following streams: each stretch in, its events out."""

from __future__ import annotations

from mpi4py import MPI

from mtinv_fx.io.store import Store
from mtinv_fx.io.streams.stretches import Stretch
from mtinv_fx.model.results import RecordResult
from mtinv_fx.runtime.progress import Progress

from .plan import Plan
from .supply import supply_greens


class Follower:
    """Collective to build. `follow` is local. `warnings` are about the store."""

    def __init__(
        self, plan: Plan, store: Store | None, comm: MPI.Intracomm, progress: Progress
    ) -> None:
        self._greens, self.warnings = supply_greens(
            plan.request, plan.strategy, store, comm, progress
        )

    def follow(self, stretch: Stretch) -> RecordResult:
        return RecordResult(name=stretch.name, error="streams cannot be followed yet")
