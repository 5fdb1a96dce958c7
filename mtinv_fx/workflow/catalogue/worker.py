"""One record, from its source to its result."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from mtinv_fx.io.store import Store
from mtinv_fx.io.streams.stretches import Stretch
from mtinv_fx.io.text import located
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import RecordResult
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.workflow.plan import in_material
from mtinv_fx.workflow.stretch_inverter import StretchInverter
from mtinv_fx.workflow.supply import supply_greens

from .inputs import Span, checksum_of, epoch_of, span_of, stamp_of
from .review import LEFT_OUT, less
from .sorting import Terms


@dataclass(frozen=True)
class Outcome:
    """A `result`, with what the journal keeps beside it."""

    result: RecordResult
    key: str = ""
    stamp: int = 0
    span: Span = (math.nan, math.nan)


class Worker:
    """For one `state` of the material. Collective to build. `warnings` are about the store."""

    def __init__(
        self, terms: Terms, state: int, store: Store | None, comm: MPI.Intracomm, progress: Progress
    ) -> None:
        plan = in_material(terms.plan, terms.epochs.states[state], store, comm)
        self._key = terms.state_keys[state]
        if plan.case.waveforms.continuous:
            self._stretches = StretchInverter(plan, store, comm, progress)
            self.warnings = self._stretches.warnings
        else:
            greens, self.warnings = supply_greens(
                plan.request, plan.strategy, store, comm, progress
            )
            self._inverter = plan.inverter(greens)

    def work(
        self, source: Any, terms: Terms, comm: MPI.Intracomm | None, *, screen: bool
    ) -> Outcome | int:
        """Or the state to which the record belongs, if that is another. Collective with `comm`.

        Without `screen`, even a trigger that seems false is fitted.
        """
        # Before the record is read: if it changes meanwhile, the next look sees that.
        stamp, is_stretch = stamp_of(source), isinstance(source, Stretch)
        checksum = "" if is_stretch else checksum_of(source)
        try:
            read = source if is_stretch else source.read()
            epoch = epoch_of(source, span := span_of(read), terms.epochs)
            if terms.state_keys[epoch.state] != self._key:
                return epoch.state
            left_out = terms.review.channels(source.name, span)
            if is_stretch:
                result = self._stretches.invert(less(read, left_out), speed=epoch.speed)
                checksum = checksum_of(source) if left_out else result.checksum
            else:
                with located(f"record {source.name}"):
                    record = less(read, left_out)
                    result = self._inverter.invert(
                        record, speed=epoch.speed, comm=comm, screen=screen
                    )
        except InputError as error:
            message = str(error)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            message = f"record {source.name}: the fit broke down: {error}"
        else:
            dropped = {**result.dropped_channels, **dict.fromkeys(left_out, LEFT_OUT)}
            result = replace(result, name=source.name, checksum=checksum, dropped_channels=dropped)
            key = terms.key(None if result.set_aside else epoch, left_out)
            return Outcome(result, key, stamp, span)
        checksum = checksum or checksum_of(source)
        return Outcome(RecordResult(name=source.name, error=message, checksum=checksum))
