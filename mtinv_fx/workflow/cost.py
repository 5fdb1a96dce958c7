"""The route that a case takes, and whether it fits the machine. Nothing is meshed for this."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from mtinv_fx.fem.loads import Load, sensor_loads
from mtinv_fx.fem.routes.choice import passed_over, strategies
from mtinv_fx.fem.routes.seam import Request, Strategy
from mtinv_fx.inverse.locate.ladder import rungs
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.inverse.signal.window import complex_frequencies
from mtinv_fx.inverse.sought import constraint_of, region_of, shortest_wavelength
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.limits import Limit
from mtinv_fx.runtime.machine import Machine

from .streams import with_ringing

_BASE_BYTES = 0.35e9
# What a process has reserved varies from run to run, so a suggested band leaves this much over.
_SPARE_BYTES = 0.03e9


def request_of(case: Case, duration: float, loads: tuple[Load, ...] | None = None) -> Request:
    """For the Green's functions of records `duration` seconds long. The sensors are placed."""
    inversion, omega = case.inversion, complex_frequencies(case, duration)
    changes = inversion.fit_speed or case.learn or case.surveys
    slow, fast = SPEED_LIMITS if changes else (1.0, 1.0)
    any_speed: Literal["unused", "wanted", "needed"] = "unused"
    if changes:
        any_speed = "needed"
    elif inversion.events == "auto":
        any_speed = "wanted"
    request = Request(
        specimen=case.specimen,
        material=case.material,
        solver=case.solver,
        loads=loads or sensor_loads(case.specimen, case.sensors),
        region=region_of(case),
        omega=omega,
        band=(2 * math.pi * inversion.band[0] / fast, 2 * math.pi * inversion.band[1] / slow),
        resolved=omega[-1],
        any_speed=any_speed,
    )
    return with_ringing(case, request) if case.waveforms.continuous else request


def memory_of(case: Case, request: Request, strategy: Strategy, machine: Machine) -> float:
    """The bytes that the job needs on one machine."""
    columns = len(request.loads) * constraint_of(case.inversion, case.specimen.dim).size
    grids = rungs(request.region, shortest_wavelength(case), request.omega.real, columns)
    table = 8 * sum(entries for _, entries in grids)
    table *= 3 if case.inversion.synchronous else 8
    local = machine.local_ranks
    return local * _BASE_BYTES + strategy.stored + max(strategy.working, local * table)


def choose_strategy(
    case: Case,
    ask: Callable[[Case], Request],
    machine: Machine,
    is_stored: Callable[[Request, Strategy], bool] = lambda request, strategy: False,
) -> tuple[Request, Strategy]:
    """What `ask` makes of the case, and the best route to it: one whose fields are stored, or
    else the first that fits. An error, which names a band that would fit, if none does."""

    def fitting(case: Case, machine: Machine) -> tuple[Request, list[Strategy]]:
        request = ask(case)
        options = _options(request, machine)
        return request, [s for s in options if not _shortfall(case, request, s, machine)]

    request, options = fitting(case, machine)
    if options:
        # An earlier release gave thin bodies finer cells, whose stored fields are as good.
        finer = [replace(s, discretisation=d) for s in options if (d := s.discretisation.finer)]
        return request, next((s for s in options + finer if is_stored(request, s)), options[0])
    low, top = case.inversion.band
    advice = "No band would fit: use a coarser discretisation, fewer ranks or more memory"
    limits = tuple(replace(each, reserved=each.reserved + _SPARE_BYTES) for each in machine.limits)
    tighter = replace(machine, limits=limits)
    for step in range(1, 400):
        lower = float(f"{top * 0.95**step:.2g}")
        band = (low if low < lower / 1.5 else float(f"{lower / 3:.2g}"), lower)
        if fitting(replace(case, inversion=replace(case.inversion, band=band)), tighter)[1]:
            advice = f"band = [{band[0]:g}, {band[1]:g}] (Hz) would fit"
            break
    if other := passed_over(request):
        advice += f". {other}"
    least = min(_options(request, machine), key=lambda s: memory_of(case, request, s, machine))
    raise InputError(
        f"the band up to {top:g} Hz needs {_shortfall(case, request, least, machine)}. {advice}"
    )


def _options(request: Request, machine: Machine) -> list[Strategy]:
    return [each for s in strategies(request, machine) for each in (s, s.leaner) if each]


def _shortfall(case: Case, request: Request, strategy: Strategy, machine: Machine) -> str | None:
    """The need and the limit that it passes by most, in words; None if the job fits."""
    together = memory_of(case, request, strategy, machine)
    share = replace(strategy, working=strategy.working / min(strategy.ranks, machine.local_ranks))
    alone = memory_of(case, request, share, replace(machine, local_ranks=1))
    stated = case.solver.memory
    own = Limit("[solver] memory", stated) if stated else Limit("", machine.memory)
    needs = [
        (alone + limit.reserved if limit.per_process else together, limit)
        for limit in (*machine.limits, own)
    ]
    need, limit = max(needs, key=lambda pair: pair[0] / max(pair[1].size, 1))
    if need <= limit.size:
        return None
    return (
        f"about {need / 1e9:.3g} GB of memory{' in one process' * limit.per_process} for "
        f"{strategy.unknowns:.3g} unknowns, and there is {limit.size / 1e9:.3g} GB"
        + (limit.name and f" under {limit.name}")
    )
