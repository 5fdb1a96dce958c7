"""The one place that picks a route."""

from __future__ import annotations

from importlib import import_module

from mtinv_fx.model.case import METHODS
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
    suited = [route for route in ROUTES.values() if not route.objection(request)]
    estimates = [route.estimate(request, machine) for route in suited]
    return sorted(estimates, key=lambda each: (not each.preferred, each.seconds))
