"""The sensors and speeds of a case with `learn`, from a bounded sample of its records."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.inverse.rig.course import ADVICE, FEWEST_RECORDS, FEWEST_SHOTS, Course, Example
from mtinv_fx.inverse.rig.lessons import ShotLesson, clarity
from mtinv_fx.inverse.rig.rig import Rig
from mtinv_fx.inverse.rig.speed_ratio import PROBE, agreed_change, wish
from mtinv_fx.inverse.signal.spectra import Spectra, sensor_transfer, to_spectra
from mtinv_fx.io.store import Store
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material, Materials, with_speeds
from mtinv_fx.model.records import Record, RecordSource
from mtinv_fx.runtime.progress import Progress, silent

from .cost import choose_strategy
from .epochs import Epoch, Epochs, evenly
from .plan import Plan, in_case, in_material
from .streams import isolated_records
from .supply import supply_greens

_MOST_LOOKED_AT = 300
_MOST_RECORDS = 96
_MOST_SHOTS = 48
_MOST_STATES = 3
_CLEAR = 3.0  # in power, over the noise
_RATIO_ROUNDS = 2
_PROBED = 0.6  # of the top of the band
_WORTH_A_NOTE = 0.005  # of a speed


@dataclass(frozen=True, eq=False)
class _Candidate:
    source: RecordSource
    epoch: Epoch
    clarity: float


def sample_of(plan: Plan) -> Sequence[RecordSource]:
    """The records that learning may look at, from all through the test."""
    if plan.case.waveforms.continuous:
        return isolated_records(plan.case, plan.duration, _MOST_RECORDS)
    return evenly(plan.case.waveforms.records, _MOST_LOOKED_AT)


def learn_rig(
    plan: Plan,
    sample: Sequence[RecordSource],
    epochs: Epochs,
    store: Store | None,
    comm: MPI.Intracomm,
    progress: Progress,
) -> Rig:
    """Collective. Every rank gets the rig. An error if the records cannot determine it."""
    plan = replace(plan, case=_for_learning(plan.case))
    chosen = _choose(plan, sample, epochs, progress)
    inverters: dict[int, Inverter] = {}
    for state in sorted({each.epoch.state for each in chosen}):
        inverters[state] = _inverter(plan, epochs.states[state], store, comm, progress)
    examples = []
    for each in chosen:
        record, inverter = each.source.read(), inverters[each.epoch.state]
        spectra, speed = inverter.spectra(record), each.epoch.speed
        examples.append(Example(record=record, inverter=inverter, spectra=spectra, speed=speed))
    shots = _shots(plan, epochs, inverters)
    with in_case(plan.case, "sensors"):
        _check_enough(len(examples), len(shots), len(sample))
        fit_speed = plan.case.surveys is None
        course = Course(examples, shots, fit_speed=fit_speed, comm=comm, progress=progress)
        course.begin()
    material, vp_factor = plan.case.material, 1.0
    if fit_speed and isinstance(material, Material) and material.is_isotropic:
        for _ in range(_RATIO_ROUNDS):
            progress("Checking the speeds", None)
            present = with_speeds(material, vp=vp_factor)
            change = _vp_change(plan, present, course, store, comm)
            if not change or material.vp * vp_factor * (1 + change) < 1.2 * material.vs:
                break
            vp_factor *= 1 + change
            corrected = with_speeds(material, vp=vp_factor)
            course.go_on(_inverter(plan, corrected, store, comm, progress))
    rig = course.finish()
    return replace(rig, vp_factor=vp_factor, notes=(*rig.notes, *_speed_notes(rig, vp_factor)))


def _for_learning(case: Case) -> Case:
    """Each record is taken for one event; those with more fit badly, and count for little."""
    inversion = replace(case.inversion, events=1, synchronous=True, fit_speed=not case.surveys)
    return replace(case, inversion=inversion, waveforms=replace(case.waveforms, continuous=False))


def _inverter(
    plan: Plan, material: Materials, store: Store | None, comm: MPI.Intracomm, progress: Progress
) -> Inverter:
    plan = in_material(plan, material, store, comm)
    return plan.inverter(supply_greens(plan.request, plan.strategy, store, comm, progress)[0])


def _choose(
    plan: Plan, sample: Sequence[RecordSource], epochs: Epochs, progress: Progress
) -> list[_Candidate]:
    """Clear records, from the few materials that have the most."""
    case, candidates = plan.case, []
    transfer = sensor_transfer(case.sensors, plan.omega)
    for number, source in enumerate(sample):
        progress("Choosing records to learn from", number / len(sample))
        with suppress(InputError):  # reported when the record is inverted
            record = source.read()
            spectra = to_spectra(record, case, plan.omega, plan.duration, transfer)
            if len(spectra.window.traces) > len(case.sensors) / 2 and clarity(spectra) > _CLEAR:
                candidates.append(_Candidate(source, epochs.of(record), clarity(spectra)))
    states = dict(Counter(each.epoch.state for each in candidates).most_common(_MOST_STATES))
    candidates = [each for each in candidates if each.epoch.state in states]
    if len(candidates) > 2 * _MOST_RECORDS:
        middling = np.median([each.clarity for each in candidates])
        candidates = [each for each in candidates if each.clarity >= middling]
    with in_case(case, "sensors"):
        _check_enough(len(candidates), len(case.surveys.shots) if case.surveys else 0, len(sample))
    return evenly(candidates, _MOST_RECORDS)


def _check_enough(records: int, shots: int, looked_at: int) -> None:
    if records < (1 if shots >= FEWEST_SHOTS else FEWEST_RECORDS):
        raise InputError(
            f"the sensors cannot be learned: there are too few clear records ({records} of "
            f"{looked_at}), and it takes {FEWEST_RECORDS}, or one and a survey. {ADVICE}"
        )


def _shots(plan: Plan, epochs: Epochs, inverters: dict[int, Inverter]) -> list[ShotLesson]:
    """Those of the materials at hand, whose senders lie where the fields are known."""
    case, lessons = plan.case, []
    if case.surveys is None:
        return []
    sources = {source.name: source for source in case.surveys.records}
    names = [sensor.name for sensor in case.sensors]
    shots = [shot for shot in case.surveys.shots if epochs.at(shot.time).state in inverters]
    for shot in evenly(shots, _MOST_SHOTS):
        epoch, load = epochs.at(shot.time), plan.request.loads[names.index(shot.sender)]
        inverter = inverters[epoch.state]
        setting = inverter.setting
        if not setting.greens.contains(load.points).all():
            continue
        with suppress(InputError):
            fields = setting.greens.at(load.points, plan.omega, source="force", speed=epoch.speed)
            lessons.append(
                ShotLesson(
                    spectra=_without(inverter, sources[shot.record].read(), shot.sender),
                    setting=setting,
                    model_error=case.inversion.model_error,
                    waves=np.einsum("fcpk,pk->fc", fields, load.strengths).astype(complex),
                )
            )
    return lessons


def _without(inverter: Inverter, record: Record, sender: str) -> Spectra:
    traces = {name: trace for name, trace in record.traces.items() if name != sender}
    return inverter.spectra(replace(record, traces=traces))


def _vp_change(
    plan: Plan, material: Material, course: Course, store: Store | None, comm: MPI.Intracomm
) -> float:
    """Collective. By two cheap sets of Green's functions, for the lower part of the band."""
    omega = plan.omega
    count = min(max(int((omega.real <= _PROBED * omega[-1].real).sum()), 6), len(omega))
    low, high = plan.request.band
    request = replace(
        plan.request,
        material=material,
        omega=omega[:count],
        band=(low, high * omega[count - 1].real / omega[-1].real),
        resolved=omega[count - 1],
    )
    strategy = choose_strategy(plan.case, lambda case: request, plan.machine)[1]
    usual, faster = (
        supply_greens(replace(request, material=each), strategy, store, comm, silent)[0]
        for each in (material, with_speeds(material, vp=1 + PROBE))
    )
    wishes = course.each_fit(lambda fit: wish(fit, count, usual, faster))
    return agreed_change(np.array(wishes))


def _speed_notes(rig: Rig, vp_factor: float) -> list[str]:
    vp, vs = rig.speed * vp_factor, rig.speed
    if max(abs(vp - 1), abs(vs - 1)) < _WORTH_A_NOTE:
        return []
    return [f"the records correct the stated speeds: vp by {vp - 1:+.1%} and vs by {vs - 1:+.1%}"]
