"""Results of any size and kind, made without solving, for the tests of pictures."""

import dataclasses
import itertools

import numpy as np
from made_up_results import ROCK
from scipy.spatial import ConvexHull

from mtinv_fx.model.mechanism import decompose
from mtinv_fx.model.results import Event, Evidence, MisfitSlice, Outline, RecordResult, Result
from mtinv_fx.model.sensors import Sensor

SIDES = np.array([0.06, 0.05, 0.1])
FREQUENCIES = np.linspace(30e3, 230e3, 41)
DAMPING = 2.5e4


def event(strength, position=None, *, time=2e-5, reliable=True, error=1e-4):
    """Of a tensor (dim, dim) or an impulse (dim,), by default in the middle of the box."""
    strength, dim = np.asarray(strength, dtype=float), len(strength)
    source = {"impulse": strength, "impulse_std": abs(strength) / 50}
    if strength.ndim == 2:
        source = {"moment_tensor": strength, "moment_tensor_std": abs(strength) / 50}
        source["mechanism"] = decompose(strength, ROCK)
    return Event(
        position=SIDES[:dim] / 2 if position is None else np.asarray(position),
        position_covariance=error**2 * np.eye(dim),
        origin_time=time,
        origin_time_std=1e-8,
        pulse_width=2e-6,
        angle_std=1.0,
        unresolved=np.zeros((0, *strength.shape)),
        share=0.9,
        reliable=reliable,
        warnings=() if reliable else ("its mechanism is uncertain by 40°",),
        **source,
    )


def evidence(channels=("S1", "S2"), events=1, **changes):
    omega = 2 * np.pi * FREQUENCIES - 1j * DAMPING
    arrivals = np.linspace(3e-5, 5e-5, len(channels))
    observed = np.exp(-1j * np.outer(omega, arrivals) - (omega[:, None] * 1e-6) ** 2)
    grid = np.linspace(0, 0.05, 6)
    plane = MisfitSlice(event=0, axes=(0, 1), first=grid, second=grid, misfit=np.outer(grid, grid))
    made = Evidence(
        channels=tuple(channels),
        frequencies=FREQUENCIES,
        damping=DAMPING,
        window=(0.0, 1.9e-4),
        observed=observed,
        fitted=0.9 * observed,
        weights=np.ones(observed.shape),
        rates=np.repeat(observed[:, :1], events, axis=1),
        strengths=np.zeros((len(omega), events, 6), complex),
        slices=(plane,) if events else (),
    )
    return dataclasses.replace(made, **changes)


def record(name, *events, channels=("S1", "S2"), **changes):
    start = events[0].origin_time - 2e-5 if events else 0.0
    found = evidence(channels, len(events), window=(start, start + 1.9e-4))
    fields = {"variance_reduction": 0.99, "evidence_source": found}
    return RecordResult(name=name, events=events, search="exact", **(fields | changes))


def result(*records, dim=3, names=("S1", "S2"), **changes):
    corners = SIDES[:dim] * np.array(list(itertools.product((0, 1), repeat=dim)))
    heights = np.linspace(0.2, 0.8, len(names))
    sensors = tuple(
        Sensor(name, (0.0, *(height * SIDES[1:dim])), -np.eye(dim)[0])
        for name, height in zip(names, heights, strict=True)
    )
    outline = Outline(corners, ConvexHull(corners).simplices)
    return Result(records=records, sensors=sensors, outline=outline, quantity="velocity", **changes)


def catalogue(count, *, dim=3, gap=0.0):
    """One event a record, every tenth unreliable, with origin times `gap` seconds apart."""
    random = np.random.default_rng(0)
    records = []
    for index in range(count):
        tensor = random.normal(size=(dim, dim)) * random.lognormal()
        place = SIDES[:dim] * random.normal(0.5, 0.1, dim)
        found = event(tensor + tensor.T, place, time=2e-5 + gap * index, reliable=index % 10 != 9)
        changes = {
            "variance_reduction": random.uniform(0.7, 1.0),
            "warnings": tuple(f"event 1: {text}" for text in found.warnings),
        }
        records.append(record(f"hit{index:04}", found, **changes))
    return result(*records, dim=dim)
