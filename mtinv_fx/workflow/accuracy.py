"""The error of a case's Green's functions, measured against a finer discretisation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.fem.routes.choice import for_few_frequencies
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.inverse.sought import region_of, shortest_wavelength
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.progress import Progress, silent

from .cost import choose_strategy, request_of
from .plan import Plan
from .supply import supply_greens

_POINTS = 200


def measure_accuracy(
    plan: Plan, comm: MPI.Intracomm, progress: Progress = silent
) -> dict[float, float]:
    """Collective. Every rank gets the relative error, by frequency in Hz, at the band's middle
    and top: over all channels, at points of the region away from the sensors' near fields."""
    case, chosen = plan.case, plan.strategy.discretisation
    omega = plan.omega[sorted({len(plan.omega) // 2, len(plan.omega) - 1})]
    usual = for_few_frequencies(case.solver, plan.strategy)
    if chosen.degree < 8:
        finer = replace(usual, degree=chosen.degree + 1)
    elif chosen.cell_size:
        finer = replace(usual, cell_size=chosen.cell_size / 1.5)
    else:
        raise InputError("the degree is the highest already, so there is no finer one to compare")

    def ask(case: Case) -> Request:
        request = request_of(case, plan.duration, plan.request.loads)
        lowered = case.inversion.band[1] / plan.case.inversion.band[1]  # in search of one that fits
        return replace(request, omega=lowered * omega.real + 1j * omega.imag, any_speed="unused")

    asked = [choose_strategy(replace(case, solver=s), ask, plan.machine) for s in (usual, finer)]

    low, high = region_of(case)
    points = np.random.default_rng(0).uniform(low, high, (5 * _POINTS, case.specimen.dim))
    points = points[Surface(case.specimen).cells.contains(points)]
    sensors = np.array([sensor.position for sensor in case.sensors])
    clearance = np.linalg.norm(points[:, None] - sensors, axis=2).min(axis=1)
    points = points[clearance >= min(shortest_wavelength(case) / 2, np.median(clearance))][:_POINTS]
    values, reference = (
        supply_greens(request, strategy.leaner or strategy, None, comm, progress)[0].at(
            points, omega, source=case.inversion.source
        )
        for request, strategy in asked
    )
    return {
        float(frequency.real / (2 * np.pi)): float(np.linalg.norm(a - b) / np.linalg.norm(b))
        for frequency, a, b in zip(omega, values, reference, strict=True)
    }
