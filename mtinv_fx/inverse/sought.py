"""What a case looks for: the kind of source, where, how many, and by waves of what length."""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.case import Case, Inversion
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import slowest_speed
from mtinv_fx.model.specimen import flexural_wavelength

from .constraints import Constraint


def constraint_of(inversion: Inversion, dim: int) -> Constraint:
    return Constraint(dim, inversion.source, inversion.mechanism, inversion.force_direction)


def region_of(case: Case) -> Floats:
    """The corners (2, dim) of the part of the specimen's bounding box that is searched."""
    bounds = case.specimen.bounds
    return bounds if case.inversion.region is None else np.clip(case.inversion.region, *bounds)


def shortest_wavelength(case: Case) -> float:
    """In metres: that of shear waves, or of a thin body's bending waves."""
    top = case.inversion.band[1]
    bending = flexural_wavelength(case.specimen, case.material, 2 * np.pi * top)
    return min(slowest_speed(case.material) / top, bending or np.inf)


def resolvable_events(case: Case, channels: int, frequencies: int) -> int:
    """How many events to look for at most. An error if the data cannot fix as many as are asked."""
    inversion, dim = case.inversion, case.specimen.dim
    size = constraint_of(inversion, dim).size
    axes = int(np.count_nonzero(np.ptp(region_of(case), axis=0)))
    linear, shared = (1, size - 1 + axes) if inversion.synchronous else (size, axes)
    each = 2 * frequencies * linear + shared
    most = (2 * frequencies * channels - 1) // each
    needed = 1 if inversion.events == "auto" else inversion.most_events
    if most < needed:
        hint = "fewer events or more sensors" if inversion.synchronous else "synchronous = true"
        raise InputError(
            f"more unknowns than data: {needed} events have {needed * each} real unknowns, and "
            f"{channels} channels at {frequencies} frequencies give {2 * frequencies * channels} "
            f"numbers, which must be more. Use {hint}"
        )
    return min(most, inversion.most_events)
