"""Results of any size and kind, made without solving, for the tests of pictures."""

import dataclasses
import itertools

import numpy as np
from made_up_results import ROCK
from scipy.spatial import ConvexHull

from mtinv_fx.model.mechanism import decompose
from mtinv_fx.model.results import (
    Event,
    Evidence,
    LearnedResponse,
    MisfitSlice,
    Outline,
    RecordResult,
    Result,
    StreamSummary,
)
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.surveys import SurveyedMaterial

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


def between_platens(found):
    """The same result, with the box lengthened by a platen of 25 mm at each end."""
    points = found.outline.points.copy()
    points[:, 2] += np.where(points[:, 2] > 0, 0.025, -0.025)
    return dataclasses.replace(found, outline=Outline(points, found.outline.facets, (0, SIDES[2])))


def learned(found, *, reversed_=("S2",), dead=()):
    """The same result, with resonant sensors that were learned. Each is 2 dB above the last."""
    sensors, responses = [], []
    for index, sensor in enumerate(found.sensors):
        found_out = {"polarity": -1 if sensor.name in reversed_ else 1, "dead": sensor.name in dead}
        sensors.append(dataclasses.replace(sensor, **found_out))
        if sensor.name not in dead:
            ratio = FREQUENCIES / (120e3 + 3e3 * index)
            values = 1 / (1 + 3j * (ratio - 1 / ratio))
            amplitude = 10 ** (index / 10) * abs(values) / np.linalg.norm(values)
            parts = {"amplitude": amplitude, "phase": np.angle(values)}
            doubt = {"frequencies": FREQUENCIES, "relative_std": 0.03 / abs(values)}
            responses.append(LearnedResponse(sensor=sensor.name, **parts, **doubt))
    return dataclasses.replace(found, sensors=tuple(sensors), responses=tuple(responses))


def survey(time, *, epsilon=0.0, delta=0.0, gamma=0.0, **changes):
    """Of `ROCK` with that anisotropy, and each value known to 1%."""
    rock = dataclasses.replace(ROCK, epsilon=epsilon, delta=delta, gamma=gamma, axis=(0, 0, 1))
    values = rock.moduli | {"q": 50.0}
    values |= {f"{key}_std": value / 100 for key, value in values.items()}
    fit = {"time": time, "density": rock.density, "variance_reduction": 0.95}
    return SurveyedMaterial(**(fit | values | changes))


def magnitudes(count, *, b=1.0, blur=0.1, seed=0):
    """Gutenberg and Richter's. Half are detected at 0, and nearly all at 2.5 `blur`."""
    random = np.random.default_rng(seed)
    values = random.exponential(1 / (b * np.log(10)), 30 * count) - 3 * blur
    return values[values > blur * random.normal(size=len(values))][:count]


def stream(count, *, stretches=5, start=12.5, **changes):
    """`count` events that come ever faster, in stretches of 10 ms with 200 bins each."""
    random = np.random.default_rng(1)
    times = start + 0.01 * stretches * np.sort(random.uniform(size=count) ** 0.4)
    moments = 1e-3 * 10 ** (1.5 * magnitudes(count))
    tensors = random.normal(size=(12, 3, 3))
    kinds = [event((t + t.T) / np.linalg.norm(t + t.T) * np.sqrt(2)) for t in tensors]
    step, records = 5e-5, []
    power = np.bincount(((times - start) / step).astype(int), moments**2, 200 * stretches)
    power = np.convolve(power, np.exp(-np.arange(20) / 1.5))[: len(power)]
    for index in range(stretches):
        first, own = start + 0.01 * index, power[200 * index :][:200]
        events = tuple(
            dataclasses.replace(
                kinds[k % 12],
                moment_tensor=moments[k] * kinds[k % 12].moment_tensor,
                position=SIDES * random.normal(0.5, 0.1, 3),
                origin_time=times[k],
                reliable=k % 10 != 9,
                place_is_reliable=False,
            )
            for k in np.flatnonzero((first <= times) & (times < first + 0.01))
        )
        levels = {"observed": np.sqrt(own + 1e-9), "left": np.sqrt(0.04 * own + 1e-9)}
        summary = StreamSummary(start=first, step=step, **levels)
        records.append(RecordResult(name=f"stream-{index}", events=events, stream=summary))
    return result(*records, **changes)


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
