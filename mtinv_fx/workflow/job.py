"""What the steps of one run share: its ranks, its store, its progress and its saved stages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.plain import from_plain
from mtinv_fx.io.store import Store
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together

from .plan import Plan
from .provenance import key_of
from .supply import supply_greens


@dataclass(frozen=True, eq=False)
class Job:
    """All methods are collective over `comm`. Stages are kept in `memory` and in the `journal`,
    and serve for as long as they depend on the same `key`."""

    store: Store | None
    comm: MPI.Intracomm
    progress: Progress
    journal: Journal | None = None
    key: str = ""
    memory: dict[tuple[str, str], Any] = field(default_factory=dict, repr=False)

    def inverter(self, plan: Plan) -> Inverter:
        arguments = plan.request, plan.strategy, self.store, self.comm, self.progress
        return plan.inverter(supply_greens(*arguments)[0])

    def depending_on(self, *parts: Any) -> Job:
        return replace(self, key=key_of([self.key, *parts]))

    def saved[T](self, name: str, kind: type[T]) -> T | None:
        journal = self.journal if self.comm.rank == 0 else None
        stage = self.comm.bcast(journal.load_stage(name) if journal else None)
        return from_plain(kind, stage["value"]) if stage and stage.get("key") == self.key else None

    def save(self, name: str, value: Any) -> None:
        with together(self.comm):
            if self.journal and self.comm.rank == 0:
                self.journal.save_stage(name, {"key": self.key, "value": value})

    def checkpoint[T](self, name: str, kind: type[T], work: Callable[[], T], /) -> T:
        """The dataclass that the collective `work` gives, or gave in an earlier run."""
        if (value := self.memory.get((name, self.key)) or self.saved(name, kind)) is None:
            with together(self.comm):
                value = work()
            self.save(name, value)
        self.memory[name, self.key] = value
        return value
