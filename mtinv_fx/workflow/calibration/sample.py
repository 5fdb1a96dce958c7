"""The records and shots that a calibration is made from: a bounded sample, whatever the test."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.inverse.calibration.examples import EventExample, ShotExample, clarity
from mtinv_fx.inverse.calibration.learner import Learner
from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.inverse.signal.screen import set_aside
from mtinv_fx.inverse.signal.spectra import sensor_transfer, to_spectra
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, RecordSource
from mtinv_fx.runtime.sharing import each_of
from mtinv_fx.workflow.catalogue.review import without
from mtinv_fx.workflow.epochs import Epoch, Epochs, evenly
from mtinv_fx.workflow.job import Job
from mtinv_fx.workflow.plan import Plan, in_material
from mtinv_fx.workflow.streams import isolated_records

FEWEST_RECORDS, FEWEST_SHOTS = 8, 4
FEWEST_SENSORS = 8  # for slips to be told from each other
_MOST_LOOKED_AT = 400
_MOST_RECORDS = {True: 96, False: 32}  # to learn sensors, or only to check them
_MOST_SHOTS = 48
_MOST_STATES, _MOST_BYTES = 3, 3e9  # of the material, whose Green's functions are held at once
_CLEAR = 3.0  # in power, over the noise


@dataclass(frozen=True, eq=False)
class Sample:
    """Clear `records` in the order of the test, each with its epoch, out of so many `looked_at`."""

    records: Sequence[Record]
    epochs: Sequence[Epoch]
    looked_at: int

    @classmethod
    def of(cls, plan: Plan, epochs: Epochs, job: Job) -> Sample:
        """From the few states of the material that have the most."""
        case, most = plan.case, _MOST_RECORDS[plan.case.learn]
        found: list[tuple[int, float, Epoch]] = []
        sources: Sequence[RecordSource]
        if case.waveforms.continuous:
            sources = isolated_records(case, plan.duration, most)
        else:
            sources = evenly(case.waveforms.records, _MOST_LOOKED_AT)
        case = replace(case, waveforms=replace(case.waveforms, continuous=False))
        transfer = sensor_transfer(case.sensors, plan.omega)

        def look_at(number: int) -> tuple[float, Epoch] | None:
            job.progress("Choosing records to calibrate with", number / len(sources))
            with suppress(InputError):  # reported when the record is inverted
                record = without(sources[number].read(), case.left_out)
                if not set_aside(record, case):
                    spectra = to_spectra(record, case, plan.omega, plan.duration, transfer)
                    is_heard = len(spectra.window.traces) > len(case.sensors) / 2
                    if is_heard and (ratio := clarity(spectra)) > _CLEAR:
                        return ratio, epochs.of(record)
            return None

        # Twice as many as are used, so that the clearer half can be taken.
        order = np.random.default_rng(0).permutation(len(sources)).tolist()
        while order and len(found) <= 2 * most:
            some, order = order[:most], order[most:]
            seen = zip(some, each_of(some, look_at, job.comm), strict=True)
            found += [(number, *each) for number, each in seen if each]
        states = _affordable(plan, epochs, Counter(epoch.state for *_, epoch in found), job)
        found = sorted((each for each in found if each[2].state in states), key=lambda e: e[0])
        if len(found) > 2 * most:
            middling = np.median([ratio for _, ratio, _ in found])
            found = [each for each in found if each[1] >= middling]
        found = evenly(found, most)
        records = [without(sources[number].read(), case.left_out) for number, *_ in found]
        return cls(records, [epoch for *_, epoch in found], len(sources))

    def learner(self, plan: Plan, epochs: Epochs, job: Job) -> Learner:
        """Collective. Each record is taken for one event."""
        plan = replace(plan, case=_for_single_events(plan.case, epochs))
        inverters = {
            state: job.inverter(in_material(plan, epochs.states[state], job.store, job.comm))
            for state in sorted({each.state for each in self.epochs})
        }
        events = [
            EventExample.of(record, inverters[epoch.state], epoch.speed)
            for record, epoch in zip(self.records, self.epochs, strict=True)
        ]
        shots = list(_shots(plan, epochs, inverters)) if plan.case.learn else []
        return Learner(events, shots, job.comm, fit_speed=epochs.timeline is None)


def _affordable(plan: Plan, epochs: Epochs, counts: Counter[int], job: Job) -> list[int]:
    """Collective. The states with the most records, as far as their fields fit together."""
    states, held = list[int](), 0.0
    for state, _ in counts.most_common(_MOST_STATES):
        size = in_material(plan, epochs.states[state], job.store, job.comm).strategy.stored
        if not states or held + size <= _MOST_BYTES:
            states, held = [*states, state], held + size
    return states


def _for_single_events(case: Case, epochs: Epochs) -> Case:
    fit_speed = case.learn and epochs.timeline is None
    inversion = replace(case.inversion, synchronous=True, fit_speed=fit_speed)
    return replace(case, inversion=inversion, waveforms=replace(case.waveforms, continuous=False))


def _shots(plan: Plan, epochs: Epochs, inverters: dict[int, Inverter]) -> Iterator[ShotExample]:
    """Those of the materials at hand, whose senders lie where the fields are known."""
    case = plan.case
    if case.surveys is None:
        return
    sources = {source.name: source for source in case.surveys.records}
    names = [sensor.name for sensor in case.sensors]
    shots = [shot for shot in case.surveys.shots if epochs.at(shot.time).state in inverters]
    for shot in evenly(shots, _MOST_SHOTS):
        epoch, load = epochs.at(shot.time), plan.request.loads[names.index(shot.sender)]
        inverter = inverters[epoch.state]
        greens = inverter.setting.greens
        if not greens.contains(load.points).all():
            continue
        with suppress(InputError):
            record = without(sources[shot.record].read(), case.left_out)
            traces = {name: trace for name, trace in record.traces.items() if name != shot.sender}
            fields = greens.at(load.points, plan.omega, source="force", speed=epoch.speed)
            yield ShotExample(
                inverter=inverter,
                spectra=inverter.spectra(replace(record, traces=traces)),
                waves=np.einsum("fcpk,pk->fc", fields, load.strengths).astype(complex),
            )


def times_of(learner: Learner) -> Floats:
    """Of its events (n,) in seconds; all 0 where each record counts from its own trigger."""
    windows = [each.spectra.window for each in learner.events]
    starts = np.array([each.start for each in windows])
    return starts * (np.ptp(starts) > len(starts) * (windows[0].end - windows[0].start))
