"""What is kept of a record's fit, for the figures."""

from __future__ import annotations

import itertools

import numpy as np

from mtinv_fx.inverse.assess.events import Described
from mtinv_fx.inverse.locate.pursuit import Pursuit
from mtinv_fx.model.results import Evidence, MisfitSlice

from .finding import Found


def evidence_of(
    found: Found, described: list[Described], names: list[str], picks: dict[str, float]
) -> Evidence:
    """`names` are those of all sensors."""
    spectra, problem = found.errors.spectra, found.fit.problem
    omega, used = problem.setting.omega, spectra.weights.any(axis=0)
    observed, weights = spectra.values[:, used], spectra.weights[:, used]
    shape = (len(described), len(omega), len(problem.setting.constraint.basis))
    slices = (_slices(found.pursuit, number, each) for number, each in enumerate(described))
    return Evidence(
        channels=tuple(itertools.compress(names, used)),
        frequencies=omega.real / (2 * np.pi),
        damping=float(-omega[0].imag),
        window=(spectra.window.start, spectra.window.end),
        observed=observed,
        fitted=observed - problem.muted(found.fit.residual, -1)[:, used] / weights,
        weights=weights,
        rates=np.array([each.rate for each in described], complex).reshape(shape[:2]).T,
        strengths=np.array([each.strengths for each in described], complex)
        .reshape(shape)
        .swapaxes(0, 1),
        slices=tuple(itertools.chain(*slices)),
        picks=picks,
    )


def _slices(pursuit: Pursuit, number: int, described: Described) -> list[MisfitSlice]:
    """On the coarse grid, and so at its frequencies."""
    grid, position = pursuit.grid, described.event.position
    others = described.others.of(pursuit.problem)
    gains = pursuit.scan(others).gains
    others = others.of(pursuit.problem.within(grid.rows))
    misfit = np.full(grid.inside.shape, np.nan)
    misfit[grid.inside] = (others.misfit - gains) / others.problem.energy
    nearest = grid.points[np.linalg.norm(grid.points - position, axis=1).argmin()]
    slices = []
    for first, second in itertools.combinations(range(len(position)), 2):
        plane = tuple(
            slice(None) if axis in (first, second) else int(np.searchsorted(values, place))
            for axis, (values, place) in enumerate(zip(grid.axes, nearest, strict=True))
        )
        if min(misfit[plane].shape) > 1:
            slices.append(
                MisfitSlice(
                    event=number,
                    axes=(first, second),
                    first=grid.axes[first],
                    second=grid.axes[second],
                    misfit=misfit[plane].copy(),
                )
            )
    return slices
