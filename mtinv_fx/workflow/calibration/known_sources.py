"""Gains, polarities and responses from records of sources at known places, such as ball drops."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from mtinv_fx.inverse.calibration.examples import EventExample
from mtinv_fx.inverse.calibration.known_places import fit_known
from mtinv_fx.inverse.calibration.learner import Learner
from mtinv_fx.inverse.calibration.responses import with_transfer
from mtinv_fx.inverse.signal.spectra import sensor_transfer
from mtinv_fx.inverse.sought import region_of
from mtinv_fx.io.text import located
from mtinv_fx.model.arrays import Complexes
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError, positive, suggestion, vector
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.ranks import world
from mtinv_fx.workflow.inversion import Folder, open_store
from mtinv_fx.workflow.plan import shared_plan
from mtinv_fx.workflow.supply import supply_greens

_WEAK_FIT = 0.8


@dataclass(frozen=True, kw_only=True)
class CalibratedSensors:
    """The case's `sensors` with fitted gains and polarities, and responses where they help.

    The gains are `absolute` if an impulse was known; otherwise their geometric mean is kept.
    `variance_reduction` is by record, at its stated place and with the new sensors.
    """

    sensors: tuple[Sensor, ...]
    absolute: bool
    variance_reduction: Mapping[str, float]
    warnings: tuple[str, ...]


def calibrate(
    case: Case,
    places: Mapping[str, Sequence[float]],
    *,
    impulses: Mapping[str, float] | None = None,
    cache: Folder | bool = True,
    comm: MPI.Intracomm | None = None,
    progress: Progress = silent,
) -> CalibratedSensors:
    """Collective over `comm`, by default all ranks. Every rank gets the result.

    `places` gives the source's position in metres for each record to use, by name, and `impulses`
    the size in N·s of those that are known. The kind of source is the case's.
    """
    comm = comm or world()
    known = _with_known_places(case, places, impulses or {})
    with threadpool_limits(1):
        store = open_store(cache)
        plan = shared_plan(known, comm, store)
        known = replace(known, inversion=plan.case.inversion)
        records = [source.read() for source in known.waveforms.records]
        greens, warnings = supply_greens(plan.request, plan.strategy, store, comm, progress)
        positions = np.array([places[record.name] for record in records], dtype=float)
        for record, inside in zip(records, greens.contains(positions), strict=True):
            if not inside:
                raise InputError(f"the place of record {record.name} is outside the specimen")
        inverter, examples = plan.inverter(greens), []
        for record, place in zip(records, positions, strict=True):
            with located(f"record {record.name}"):
                examples.append(EventExample.of(record, inverter, place=place))
        seen = np.any([each.spectra.weights.any(axis=0) for each in examples], axis=0)
        if seen.sum() < 2:
            raise InputError("calibration needs two or more usable channels")
        factors, notes = fit_known(Learner(examples, (), comm))
        factors = factors / np.exp(np.log(abs(factors[:, seen])).mean())

        sizes, explained = [], {}
        sensors = _corrected(plan.case.sensors, np.where(seen, factors, 1.0), plan.omega)
        for record, position in zip(records, positions, strict=True):
            inversion = replace(known.inversion, region=(tuple(position),) * 2)
            pinned = replace(plan, case=replace(known, sensors=sensors, inversion=inversion))
            result = pinned.inverter(greens).invert(record)
            explained[record.name] = result.variance_reduction or 0.0
            if impulses and record.name in impulses:
                impulse = np.asarray(result.events[0].impulse)
                sign = np.sign(impulse @ (inversion.force_direction or impulse))
                sizes.append(sign * np.linalg.norm(impulse) / impulses[record.name])
    for sensor, is_seen in zip(case.sensors, seen, strict=True):
        if not is_seen:
            notes.append(f"sensor {sensor.name} is in no record, so it keeps its gain")
    for name, share in explained.items():
        if share < _WEAK_FIT:
            notes.append(f"record {name} is only {share:.0%} explained: check its place")
    factors = np.where(seen, factors * (np.mean(sizes) if sizes else 1.0), 1.0)
    sensors = _corrected(case.sensors, factors, plan.omega)
    return CalibratedSensors(
        sensors=tuple(replace(sensor, relative=not sizes) for sensor in sensors),
        absolute=bool(sizes),
        variance_reduction=explained,
        warnings=(*warnings, *notes),
    )


def _with_known_places(
    case: Case, places: Mapping[str, Sequence[float]], impulses: Mapping[str, float]
) -> Case:
    """The case with only the named records, one event each, and a region that holds them all."""
    sources = {source.name: source for source in case.waveforms.records}
    if not places:
        raise InputError("calibration needs the place of at least one record")
    for name in (*places, *impulses):
        if name not in sources:
            raise InputError(
                f"the case has no record '{name}'; {suggestion(name, list(sources)[:20])}"
            )
    for name, impulse in impulses.items():
        positive(f"the impulse of record {name}", impulse)
        if name not in places:
            raise InputError(f"record {name} has an impulse but no place")
        if case.inversion.source != "force":
            raise InputError('a known impulse needs source = "force"')
    sizes = (case.specimen.dim,)
    points = np.array([vector(f"record {name}", place, sizes) for name, place in places.items()])
    low, high = case.specimen.bounds
    slack = 1e-9 * case.specimen.diameter
    for name, point in zip(places, points, strict=True):
        if (point < low - slack).any() or (point > high + slack).any():
            raise InputError(f"the place of record {name} is outside the specimen")
    corners = np.concatenate([points, region_of(case)])
    inversion = replace(
        case.inversion,
        events=1,
        synchronous=True,
        fit_speed=False,
        region=(tuple(corners.min(axis=0)), tuple(corners.max(axis=0))),
    )
    waveforms = replace(case.waveforms, records=[sources[name] for name in places])
    return replace(case, inversion=inversion, waveforms=waveforms, learn=False, surveys=None)


def _corrected(
    sensors: Sequence[Sensor], factors: Complexes, omega: Complexes
) -> tuple[Sensor, ...]:
    """With `factors` (F, sensors) on their responses. A plain gain needs no table."""
    phases = np.exp(1j * np.angle(factors))
    doubled = (phases**2).sum(axis=1)  # what the sensors share, whatever their signs
    shared = np.exp(0.5j * np.unwrap(np.angle(doubled)))
    signs = np.where((shared.conj() @ phases).real < 0, -1, 1)
    signs *= 1 if signs.sum() >= 0 else -1
    corrected = []
    for sensor, factor, transfer, sign in zip(
        sensors, factors.T, sensor_transfer(sensors, omega).T, signs, strict=True
    ):
        if np.allclose(factor, factor[0].real, atol=0):
            total = float(sensor.gain * sensor.polarity * factor[0].real)
            corrected.append(replace(sensor, gain=abs(total), polarity=1 if total > 0 else -1))
        else:
            signed = replace(sensor, polarity=int(sign * sensor.polarity * np.sign(sensor.gain)))
            corrected.append(with_transfer(signed, transfer * factor, omega))
    return tuple(corrected)
