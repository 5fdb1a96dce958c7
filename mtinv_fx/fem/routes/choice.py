"""The one place that picks a route."""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from typing import Any

from mtinv_fx.fem.mesh.resolution import TooCoarse
from mtinv_fx.model.case import METHODS, Solver
from mtinv_fx.model.errors import InputError, choice
from mtinv_fx.runtime.machine import Machine

from .seam import Request, Route, Strategy

# A route is a folder with a `route.py`, and its name among the solver's methods.
ROUTES: dict[str, Route] = {
    name: import_module(f"{__package__}.{name}.route") for name in METHODS if name != "auto"
}


def strategies(request: Request, machine: Machine) -> list[Strategy]:
    """Those of the routes that suit the request, the best first. An error if there is none."""
    method = request.solver.method
    if method != "auto":
        choice("method", method, ROUTES)
        if objection := ROUTES[method].objection(request):
            raise InputError(f'method = "{method}" {objection}')
        return [ROUTES[method].estimate(request, machine)]
    estimates, refusal = [], None
    for route in ROUTES.values():
        try:
            estimates += [] if route.objection(request) else [route.estimate(request, machine)]
        except TooCoarse as error:  # a user's mesh, which another route may not need
            refusal = error
    if refusal and not estimates:
        raise refusal
    return sorted(estimates, key=lambda each: (not each.preferred, each.seconds))


def for_many_frequencies(solver: Solver) -> Solver:
    """Too many to factorise at each."""
    return replace(solver, method="reduced") if solver.method == "direct" else solver


def for_few_frequencies(solver: Solver, strategy: Strategy) -> Solver:
    """With the mesh of `strategy`. A few frequencies are cheaper without a reduction, which adds
    far less error than the mesh."""
    method, mesh = strategy.method, strategy.discretisation
    method = "direct" if method == "reduced" else method
    return replace(solver, method=method, degree=mesh.degree, cell_size=mesh.cell_size)


def for_transmission(request: Request, machine: Machine) -> Strategy:
    """A reduced model of the waves from sensor to sensor, whose moduli can be changed."""
    method = "reduced" if ROUTES["azimuthal"].objection(request) else "azimuthal"
    solver = replace(request.solver, method=method, distribute=False)
    return ROUTES[method].estimate(replace(request, solver=solver), machine)


def passed_over(request: Request) -> str | None:
    """Why the route that needs least memory is not taken, if the choice was left to us."""
    if request.solver.method == "auto" and request.specimen.dim == 3:
        objection = ROUTES["stepped"].objection(request)
        return objection and f"Stepping in time takes far less memory, but {objection}"
    return None


def what_it_serves(request: Request, strategy: Strategy) -> list[Any]:
    """The frequencies and speeds that the strategy's fields hold, as part of the store's key."""
    method, omega = strategy.method, request.omega.tolist()
    any_frequency = request.band, strategy.tolerance, -request.damping
    if method in ("direct", "reduced"):
        return [omega if method == "direct" else any_frequency]
    return [any_frequency, method] + [omega, strategy.any_speed] * (method != "azimuthal")
