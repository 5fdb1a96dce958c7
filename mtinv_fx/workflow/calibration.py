"""Gains and polarities from records of sources at known places, such as ball drops."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from mtinv_fx.inverse.rig.gains import fit_gains
from mtinv_fx.inverse.sought import region_of
from mtinv_fx.io.text import located
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError, positive, suggestion, vector
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.ranks import world

from .inversion import Folder, open_store
from .plan import shared_plan
from .supply import supply_greens

_WEAK_FIT = 0.8


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The case's `sensors` with fitted gains and polarities.

    The gains are `absolute` if an impulse was known; otherwise their geometric mean is kept.
    `variance_reduction` is by record, at its stated place and with the new gains.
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
) -> Calibration:
    """Collective over `comm`, by default all ranks. Every rank gets the result.

    `places` gives the source's position in metres for each record to use, by name, and `impulses`
    the size in N·s of those that are known. The kind of source is the case's.
    """
    comm = comm or world()
    known = _with_known_places(case, places, impulses or {})
    with threadpool_limits(1):
        store = open_store(cache)
        plan = shared_plan(known, comm, store)
        records = [source.read() for source in known.waveforms.records]
        greens, warnings = supply_greens(plan.request, plan.strategy, store, comm, progress)
        positions = np.array([places[record.name] for record in records], dtype=float)
        for record, inside in zip(records, greens.contains(positions), strict=True):
            if not inside:
                raise InputError(f"the place of record {record.name} is outside the specimen")
        inverter, problems = plan.inverter(greens), []
        for record in records:
            with located(f"record {record.name}"):
                problems.append(inverter.spectra(record).problem(inverter.setting))
        factors, fits = fit_gains(problems, positions)

        sizes = []
        for record, position in zip(records, positions, strict=True):
            if impulses and record.name in impulses:
                inversion = replace(known.inversion, region=(tuple(position),) * 2)
                sensors = _scaled(plan.case.sensors, factors)
                pinned = replace(plan, case=replace(known, sensors=sensors, inversion=inversion))
                impulse = np.asarray(pinned.inverter(greens).invert(record).events[0].impulse)
                sign = np.sign(impulse @ (inversion.force_direction or impulse))
                sizes.append(sign * np.linalg.norm(impulse) / impulses[record.name])
    explained = {
        r.name: 1 - f.misfit / f.problem.energy for r, f in zip(records, fits, strict=True)
    }
    for sensor, factor in zip(case.sensors, factors, strict=True):
        if np.isnan(factor):
            warnings.append(f"sensor {sensor.name} is in no record, so it keeps its gain")
    for name, share in explained.items():
        if share < _WEAK_FIT:
            warnings.append(f"record {name} is only {share:.0%} explained: check its place")
    return Calibration(
        sensors=_scaled(case.sensors, factors * (np.mean(sizes) if sizes else 1.0)),
        absolute=bool(sizes),
        variance_reduction=explained,
        warnings=tuple(warnings),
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
    return replace(case, inversion=inversion, waveforms=waveforms)


def _scaled(sensors: Sequence[Sensor], factors: np.ndarray) -> tuple[Sensor, ...]:
    totals = [
        s.gain * s.polarity * f
        for s, f in zip(sensors, np.nan_to_num(factors, nan=1.0), strict=True)
    ]
    return tuple(
        replace(sensor, gain=float(abs(total)), polarity=1 if total > 0 else -1)
        for sensor, total in zip(sensors, totals, strict=True)
    )
