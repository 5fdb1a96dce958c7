"""The calibration itself: all that is learned of a test but its body, frozen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mtinv_fx.inverse.calibration.responses import Responses
from mtinv_fx.inverse.errors.sizes import CatalogueErrors
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.results import RecordResult
from mtinv_fx.workflow.imaging.body import BodyFit
from mtinv_fx.workflow.plan import Plan
from mtinv_fx.workflow.provenance import key_of

from .corrections import Corrections

_LATEST = 24  # records with events, by which a kept calibration is judged
_WORSE = 2.0, 0.05  # times the unexplained share that it was made with, plus so much


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """In blocks of parameters, for records that are fitted in `band`, in Hz, for `duration` s.

    sensor_positions: (sensors, dim) in m, where the body's fit put them.
    body: as fitted to the events, where there are no surveys.
    speed, vp_factor: a factor on all the speeds, and a further one on vp.
    records: how many it was made from. One that had too few is made again by the next run.
    """

    band: tuple[float, float]
    duration: float
    corrections: Corrections = field(default_factory=Corrections)
    sensor_positions: Floats | None = None
    body: BodyFit | None = None
    responses: Responses | None = None
    speed: float = 1.0
    vp_factor: float = 1.0
    errors: CatalogueErrors = field(default_factory=CatalogueErrors)
    records: int = 0
    warnings: tuple[str, ...] = ()

    def applied(self, plan: Plan) -> Plan:
        """For a `plan` that has the corrections and the sensors' positions already."""
        case = plan.case
        if self.responses:
            case = replace(case, sensors=self.responses.sensors(case.sensors, plan.omega))
        return replace(plan, case=case, errors=self.errors, calibration_key=key_of(self))

    def misfit_warnings(self, records: Sequence[RecordResult]) -> list[str]:
        """One if the latest `records` fit clearly worse than those that it was made from."""
        now, then = list[float](), list[float]()
        # Most triggers may be false, but reading them all would take long.
        for index in range(len(records) - 1, max(len(records) - 20 * _LATEST, 0) - 1, -1):
            record = records[index]
            if record.events and record.unexplained is not None and len(now) < _LATEST:
                now.append(record.unexplained)
                then.append(self.errors.at(record.events[0].origin_time).total ** 2)
        if not (self.records and now):
            return []
        share, before = np.median(now), np.median(then)
        if share <= _WORSE[0] * before + _WORSE[1]:
            return []
        return [
            f"the latest records no longer fit the calibration: {share:.0%} of their signal is "
            f"unexplained, against {before:.0%} when it was made. To learn again, use --relearn"
        ]
