"""Slips of single channels: swapped cables, a sensor that comes loose, one that is misplaced."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mtinv_fx.inverse.calibration.channels import (
    Change,
    Recorded,
    changed_channels,
    odd_channels,
    swapped_channels,
    usual_limit,
)
from mtinv_fx.inverse.calibration.learner import CLEARLY_BETTER, Learner, State
from mtinv_fx.inverse.errors.model import MOST_UNEXPLAINED, ErrorModel
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.records import LeftOut
from mtinv_fx.model.results import Outline
from mtinv_fx.workflow.plan import Plan

from .corrections import Corrections
from .probe import Probe
from .sample import FEWEST_RECORDS, FEWEST_SENSORS, times_of
from .training import are_spread

_PER_WAVELENGTH = 5  # trial places for a sensor; and so many times as many around the best


def mend_channels(
    plan: Plan, learner: Learner, state: State, probe: Probe, known: Corrections
) -> Corrections | None:
    """Collective. The `known` corrections and further ones; None if no channel is at fault."""
    good = sorted(state.well_fitted(learner.all_events))
    # Fewer sensors, or events in one place, can be fitted in too many ways.
    if len(good) < FEWEST_RECORDS or len(plan.case.sensors) < FEWEST_SENSORS:
        return None
    if not are_spread(learner, state):
        return None
    names = [sensor.name for sensor in plan.case.sensors]
    clean, refitted = learner, state
    recorded, waves, _ = _recorded(learner, clean, refitted, good)
    table = recorded.table(waves)
    if odd := odd_channels(table):  # they have drawn the events towards themselves
        clean = learner.without(odd)
        refitted = clean.learn(state, clean.everything, afresh=False)
        good = sorted(refitted.well_fitted(learner.all_events))
        recorded, waves, _ = _recorded(learner, clean, refitted, good)
        table = recorded.table(waves)
    if swaps := swapped_channels(table):
        stated = {channel: sensor for sensor, channel in known.wiring.items()}
        wiring = {stated.get(names[to], names[to]): names[own] for own, to in swaps.items()}
        wiring = {key: name for key, name in {**known.wiring, **wiring}.items() if key != name}
        return replace(known, wiring=wiring)
    explained = [i for i in learner.all_events if state.fits[i].share() < MOST_UNEXPLAINED]
    changes = changed_channels(state.of(explained))
    if changes := [
        c for c in changes if names[c.channel] not in {e.sensor for e in known.left_out}
    ]:
        parts, texts = zip(*(_left_out(plan, learner, explained, c) for c in changes), strict=True)
        return replace(known, left_out=known.left_out + parts, changes=known.changes + texts)
    if odd := [c for c in odd_channels(table) if not plan.case.sensors[c].embedded]:
        places = _misplaced(plan, learner, clean, refitted, probe, odd)
        back = np.eye(plan.case.specimen.dim)[-1] * known.shift
        if moved := {names[c]: tuple((place - back).tolist()) for c, place in places.items()}:
            return replace(known, positions={**known.positions, **moved})
    return None


def _recorded(
    learner: Learner, clean: Learner, state: State, indices: list[int]
) -> tuple[Recorded, Complexes, Complexes]:
    """Those events' data, their fitted waves (events, F, C) at every sensor with no response, and
    their spectra (events, F). They are fitted by the `clean` learner, and scaled to one size."""

    def source(fit: Fit, _: ErrorModel) -> tuple[Complexes, Complexes]:
        setting, amplitudes = fit.problem.setting, fit.amplitudes
        constraint = setting.constraint
        greens = setting.greens.at(
            fit.positions, setting.omega, source=constraint.source, speed=fit.speed
        )
        return greens[:, :, 0] @ constraint.basis @ fit.directions[0] * amplitudes, amplitudes[:, 0]

    waves, spectra = map(np.array, zip(*clean.each_fit(state, indices, source), strict=True))
    sizes = np.linalg.norm(waves, axis=(1, 2), keepdims=True)
    own = [learner.events[index].spectra for index in indices]
    used = np.array([each.weights > 0 for each in own])
    data = np.array([each.values for each in own]) * used / sizes
    noise = np.array([0 * e.weights if e.noise is None else e.noise for e in own]) * used / sizes**2
    held_out = np.arange(len(indices)) % 4 == 2
    return Recorded(data, noise, held_out), waves / sizes, spectra / sizes[:, 0]


def _left_out(
    plan: Plan, learner: Learner, indices: list[int], change: Change
) -> tuple[LeftOut, str]:
    """On its weaker side of the `change`, and between the two records that bracket it."""
    name, is_later = plan.case.sensors[change.channel].name, change.ratio < 1
    last, first = indices[change.first - 1 : change.first + 1]
    times, record = times_of(learner), learner.events[first].record.name
    when = f"at record {record} or just before"
    if times[first] > times[last]:
        when = f"between {times[last]:.6g} and {times[first]:.6g} s ({when})"
        half = learner.events[first].spectra.window.end - times[first]
        start, end = (times[last] + half, None) if is_later else (None, times[first] - half)
        part = LeftOut(name, start=start, end=end)
    else:
        order = [source.name for source in plan.case.waveforms.records]
        after, before = order.index(learner.events[last].record.name) + 1, order.index(record)
        part = LeftOut(name, tuple(order[after:] if is_later else order[:before]))
    span = "from then on" if is_later else "until then"
    return part, (
        f"sensor {name} changes by {20 * np.log10(change.ratio + 1e-9):+.0f} dB {when}, as if it "
        f"came loose or its gain was changed: it is left out {span}"
    )


def _misplaced(
    plan: Plan, learner: Learner, clean: Learner, state: State, probe: Probe, channels: list[int]
) -> dict[int, Floats]:
    """For those of the `channels` that fit as well as the others somewhere else, that place."""
    indices = probe.indices[: max(len(plan.case.sensors), FEWEST_RECORDS)]
    if len(indices) < FEWEST_RECORDS:
        return {}
    recorded, waves, spectra = _recorded(learner, clean, state, indices)
    table, radiated = recorded.table(waves[:, : probe.rows]), probe.radiated(state, indices)

    def waves_at(points: Floats, normals: Floats) -> Complexes:
        return radiated(points, normals) * spectra[:, : probe.rows, None]

    spacing, found = probe.wavelength / _PER_WAVELENGTH, {}
    coarse = _on_surface(plan.outline, spacing)
    everywhere = waves_at(*coarse)
    for channel in channels:
        start = coarse[0][recorded.unexplained(channel, everywhere).argmin()]
        place, left = _best_near(plan.outline, start, spacing, recorded, channel, waves_at)
        if left < min(usual_limit(table), CLEARLY_BETTER**3 * table[channel, channel]):
            found[channel] = place
    return found


def _best_near(
    outline: Outline,
    start: Floats,
    spacing: float,
    recorded: Recorded,
    channel: int,
    waves_at: Callable[[Floats, Floats], Complexes],
) -> tuple[Floats, float]:
    points, normals = _on_surface(outline, spacing / _PER_WAVELENGTH / 2)
    near = np.linalg.norm(points - start, axis=1) < 2 * spacing
    left = recorded.unexplained(channel, waves_at(points[near], normals[near]))
    return points[near][left.argmin()], float(left.min())


def _on_surface(outline: Outline, spacing: float) -> tuple[Floats, Floats]:
    """Random points (n, dim), at most about `spacing` metres apart, and unit normals there."""
    corners = outline.points[outline.facets]
    edges, dim = corners[:, 1:] - corners[:, :1], corners.shape[2]
    normals = np.cross(edges[:, 0], edges[:, 1]) / 2 if dim == 3 else edges[:, 0, ::-1] * [1, -1]
    areas, rng = np.linalg.norm(normals, axis=1), np.random.default_rng(0)
    facets = np.repeat(np.arange(len(areas)), np.ceil(2 * areas / spacing ** (dim - 1)).astype(int))
    shares = rng.dirichlet(np.ones(dim), len(facets))
    return np.einsum("nk,nkd->nd", shares, corners[facets]), normals[facets] / areas[facets, None]
