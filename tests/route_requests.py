"""Asking one route for fields, without a case."""

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.fem.routes.choice import ROUTES, strategies
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent


def request_for(specimen, material, loads, omega, region=None, **solver):
    omega = np.atleast_1d(omega)
    return Request(
        specimen=specimen,
        material=material,
        solver=mt.Solver(**solver),
        loads=tuple(loads),
        region=specimen.body_bounds if region is None else np.array(region),
        omega=omega,
        band=(0.9 * omega[0].real, 1.1 * omega[-1].real),
        resolved=omega[-1],
    )


def best_strategy(request, ranks=1):
    return strategies(request, Machine(ranks, ranks, ranks, 1e10))[0]


def arrays_for(request, comm=MPI.COMM_SELF):
    strategy = best_strategy(request, comm.size)
    return ROUTES[strategy.method].compute(request, strategy, comm, silent)


def fields_for(*what, **options):
    request = request_for(*what, **options)
    return ROUTES[best_strategy(request).method].open_fields(arrays_for(request))


def worst(found, exact):
    """The largest relative error of any frequency and channel."""
    return (np.linalg.norm(found - exact, axis=(2, 3)) / np.linalg.norm(exact, axis=(2, 3))).max()
