"""Every record of a case that is not finished yet, in the material of its time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.store import Store
from mtinv_fx.io.text import located
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import RecordSource
from mtinv_fx.model.results import RecordResult
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together

from . import provenance
from .epochs import Epoch, Epochs
from .plan import Plan, in_material
from .stream import Follower
from .supply import supply_greens


class Catalogue:
    """The results of `sources`, which are records or stretches of a stream. They go to the
    `journal` as they finish, or stay in memory without one. All methods are collective."""

    def __init__(
        self,
        sources: Sequence[Any],
        journal: Journal | None,
        store: Store | None,
        comm: MPI.Intracomm,
        progress: Progress,
    ) -> None:
        self._sources, self._journal, self._store = sources, journal, store
        self._comm, self._progress = comm, progress
        self._results: dict[int, RecordResult] = {}
        self._keys: dict[int, str] = {}
        self._done = 0

    def complete(self, plan: Plan, epochs: Epochs) -> list[str]:
        """Invert what is pending. Every rank gets any warnings about the store."""
        groups, warnings = self._pending(plan, epochs), []
        total = sum(map(len, groups.values()))
        for state, speeds in sorted(groups.items()):
            own = in_material(plan, epochs.states[state], self._store, self._comm)
            warnings += self._invert(own, speeds, total)
        return list(dict.fromkeys(warnings))

    def records(self) -> Sequence[RecordResult]:
        """Every rank gets them all."""
        if self._journal is not None:
            saved = [(each.name, self._keys.get(n, "")) for n, each in enumerate(self._sources)]
            return _SavedRecords(saved, self._journal.load)
        results = {k: v for part in self._comm.allgather(self._results) for k, v in part.items()}
        return tuple(results[index] for index in range(len(self._sources)))

    def _pending(self, plan: Plan, epochs: Epochs) -> dict[int, dict[int, float]]:
        """For each state of the material, the factor on the speeds by the record's index."""
        comm, journal, mine = self._comm, self._journal, dict[int, Epoch]()
        shared = [key_of([getattr(plan, "calibration_key", ""), each]) for each in epochs.states]
        with together(comm):
            for index in range(comm.rank, len(self._sources), comm.size):
                self._progress("Sorting the records", index / len(self._sources))
                source = self._sources[index]
                name = source.name
                try:
                    epoch = epochs.of(source)
                except InputError as error:
                    self._keep(index, _failure(source, str(error)))
                    continue
                key = self._keys[index] = key_of([shared[epoch.state], epoch.speed])
                if not (
                    journal
                    and journal.knows(name, key)
                    and journal.has(name, checksum_of(source), key)
                ):
                    mine[index] = epoch
        self._keys = {k: v for part in comm.allgather(self._keys) for k, v in part.items()}
        groups: dict[int, dict[int, float]] = defaultdict(dict)
        for index, epoch in sorted(pair for part in comm.allgather(mine) for pair in part.items()):
            groups[epoch.state][index] = epoch.speed
        return groups

    def _invert(self, plan: Plan, speeds: dict[int, float], total: int) -> list[str]:
        case, comm, store, progress = plan.case, self._comm, self._store, self._progress
        # Ranks share the records, unless they do better sharing each one's exact search.
        jointly = not case.inversion.synchronous and len(speeds) < comm.size
        if case.waveforms.continuous:
            follower = Follower(plan, store, comm, progress)
            warnings = follower.warnings

            def work(source: Any, speed: float) -> RecordResult:
                return follower.follow(source, speed=speed)

        else:
            greens, warnings = supply_greens(plan.request, plan.strategy, store, comm, progress)
            inverter = plan.inverter(greens)

            def work(source: Any, speed: float) -> RecordResult:
                return _invert_one(inverter, source, speed, comm if jointly else None)

        with together(comm):
            for number, (index, speed) in enumerate(speeds.items()):
                if jointly or number % comm.size == comm.rank:
                    progress("Inverting", (self._done + number) / total)
                    result = work(self._sources[index], speed)
                    if comm.rank == 0 or not jointly:
                        self._keep(index, result)
        self._done += len(speeds)
        return warnings

    def _keep(self, index: int, result: RecordResult) -> None:
        if self._journal is None:
            self._results[index] = result
        else:
            self._journal.save(result, self._keys.get(index, ""))


def key_of(parts: list[Any]) -> str:
    return provenance._digest(provenance.describe(parts))


def checksum_of(source: RecordSource) -> str:
    try:
        return source.checksum()
    except InputError:  # reading will give the same reason
        return ""


def _failure(source: RecordSource, message: str) -> RecordResult:
    return RecordResult(name=source.name, error=message, checksum=checksum_of(source))


def _invert_one(inverter: Inverter, source: RecordSource, speed: float, comm: Any) -> RecordResult:
    checksum = checksum_of(source)
    try:
        record = source.read()
        with located(f"record {source.name}"):
            result = inverter.invert(record, speed=speed, comm=comm)
    except InputError as error:
        return _failure(source, str(error))
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        return _failure(source, f"record {source.name}: the fit broke down: {error}")
    return replace(result, name=source.name, checksum=checksum)


class _SavedRecords(Sequence[RecordResult]):
    """A catalogue that is read from disk record by record, so that memory stays flat."""

    def __init__(self, names: list[tuple[str, str]], load: Callable[..., RecordResult]) -> None:
        self._names, self._load = names, lambda saved: load(*saved)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: Any) -> Any:
        names = self._names[index]
        return tuple(map(self._load, names)) if isinstance(index, slice) else self._load(names)

    def __iter__(self) -> Iterator[RecordResult]:
        return map(self._load, self._names)
