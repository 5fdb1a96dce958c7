"""A sample of a case's records, and from it the time that the whole run will take."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from mtinv_fx.inverse.locate.ladder import rungs
from mtinv_fx.inverse.signal.screen import set_aside
from mtinv_fx.inverse.signal.window import Window, choose_window
from mtinv_fx.inverse.sought import constraint_of, shortest_wavelength
from mtinv_fx.io.store import Store
from mtinv_fx.io.streams.stretches import Stretch
from mtinv_fx.io.text import located
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record
from mtinv_fx.model.surveys import group_shots
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.workflow.calibration.sample import FEWEST_RECORDS
from mtinv_fx.workflow.epochs import evenly
from mtinv_fx.workflow.plan import Plan
from mtinv_fx.workflow.provenance import greens_key
from mtinv_fx.workflow.streams import reduced_for

from .review import without

_MOST_READ, _FEWEST_READ, _READING_TIME = 500, 100, 5.0  # records, and s
_STRETCHES_READ = 20

# Seconds, measured on the machine of docs/performance.md; `benchmarks triggers` checks their sum.
_START = 3.0
_KEEPING = 1e-3  # a trigger is listed, checksummed, saved and written
_FIT, _FIT_PER_VALUE, _FIT_PER_ENTRY = 0.018, 2e-5, 2.5e-10  # of a spectrum; of the search's tables
# In fits of one event, for each record that the calibration uses; and how many it uses.
_CALIBRATION = {True: (14.0, 96), False: (2.5, 32)}
_SURVEY = 50.0  # fits
_FITS_PER_WINDOW = 4.0  # of a stream, while it is above its noise


@dataclass
class Sampled:
    """What `count` of the `total` records showed. Each took `seconds` to read and to test, and
    together they will take so many `fits`."""

    total: int
    count: int = 0
    seconds: float = 0.0
    fits: float = 0.0
    set_aside: Counter[str] = field(default_factory=Counter)
    errors: list[str] = field(default_factory=list)


def sample_records(
    plan: Plan, note: Callable[[Record, Window], object], progress: Progress = silent
) -> Sampled:
    """All records, or some at random from a large catalogue. `note` gets those to be fitted."""
    case, sources, times = plan.case, plan.case.waveforms.records, list[float]()
    sampled, order = Sampled(len(sources)), list(range(len(sources)))
    if len(sources) > _MOST_READ:
        order = np.random.default_rng(0).choice(len(sources), _MOST_READ, replace=False).tolist()
    for index in order:
        if len(sources) > _MOST_READ and len(times) >= _FEWEST_READ and sum(times) > _READING_TIME:
            break
        progress("Reading records", sampled.count / len(order))
        sampled.count, started = sampled.count + 1, time.process_time()
        try:
            record = without(sources[index].read(), case.left_out)
            reason = set_aside(record, case)
            times.append(time.process_time() - started)
            if reason:
                sampled.set_aside[reason] += 1
                continue
            with located(f"record {record.name}"):
                note(record, choose_window(record, case, plan.duration))
            sampled.fits += 1
        except InputError as error:
            sampled.errors.append(str(error))
    sampled.seconds = float(np.median(times or [0.0]))  # the first ones load libraries
    return sampled


def sample_stretches(plan: Plan, stretches: Sequence[Stretch]) -> Sampled:
    """A few, from all through the streams. Their events are guessed from how long they ring."""
    sampled, times = Sampled(len(stretches)), []
    for stretch in evenly(stretches, _STRETCHES_READ):
        sampled.count, started = sampled.count + 1, time.process_time()
        with suppress(InputError):  # those that cannot be read are known from the listing
            reduced = reduced_for(plan.case, stretch.read())
            sampled.fits += _FITS_PER_WINDOW * reduced.active.sum() / reduced.scales.fitted
            times.append(time.process_time() - started)
    sampled.seconds = float(np.median(times or [0.0]))
    return sampled


def forecast(plan: Plan, store: Store, sampled: Sampled) -> dict[str, float]:
    """The seconds that each part of the run takes on the plan's ranks.

    Tomography and the mending of a rig are not counted: only the fit shows if they are needed.
    """
    case, machine, fit = plan.case, plan.machine, _seconds_of_a_fit(plan)
    ranks = machine.ranks * min(machine.cores / machine.local_ranks, 1)
    parts = {"starting": _START}
    if case.surveys:  # a damaged rock has a few states, each with its Green's functions
        count = len(group_shots(case.surveys.shots))
        parts["surveys"] = 2 * plan.strategy.seconds + _SURVEY * fit * count / min(ranks, count)
        materials = min(count, 2 + np.log2(count + 1))
    else:  # learning may try another vp
        materials = (
            1 + case.learn / 2 - store.path(greens_key(plan.request, plan.strategy)).exists()
        )
    parts["Green's functions"] = materials * plan.strategy.seconds
    fits, (each, most) = sampled.fits * sampled.total / sampled.count, _CALIBRATION[case.learn]
    if case.learn or (fits >= FEWEST_RECORDS and not case.waveforms.continuous):
        parts["calibration"] = each * fit * min(fits, most) / ranks
    if not case.waveforms.continuous:
        fits *= (2 if case.inversion.events == "auto" else case.inversion.most_events) ** 1.5
    seconds = sampled.total * (sampled.seconds + _KEEPING) + fits * fit
    parts["records"] = seconds / min(ranks, sampled.total)
    return {name: seconds for name, seconds in parts.items() if seconds >= 0.5}


def _seconds_of_a_fit(plan: Plan) -> float:
    case, request = plan.case, plan.request
    columns = len(request.loads) * constraint_of(case.inversion, case.specimen.dim).size
    grids = rungs(request.region, shortest_wavelength(case), plan.omega.real, columns)
    values, entries = len(plan.omega) * len(case.sensors), sum(count for _, count in grids)
    return _FIT + _FIT_PER_VALUE * values + _FIT_PER_ENTRY * entries
