"""Catalogues with a known fault, stress and b-value, made without solving."""

import dataclasses

import drawn_results as made
import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from mtinv_fx.model.results import Outline, RecordResult
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.surveys import Image
from mtinv_fx.model.variation import Variation

RADIUS, HEIGHT = 0.025, 0.1
CENTRE = np.array([0.0, 0.0, 0.05])
NORMAL = np.array([0.6, -0.6, 0.28**0.5])
_TURN = np.linspace(0, 2 * np.pi, 48, endpoint=False)
CORE = np.array([(RADIUS * np.cos(t), RADIUS * np.sin(t), z) for t in _TURN for z in (0, HEIGHT)])


def generator(seed=0):
    return np.random.default_rng(seed)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def in_core(random, count):
    radii, angles = RADIUS * np.sqrt(random.random(count)), 2 * np.pi * random.random(count)
    heights = HEIGHT * random.random(count)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def on_fault(random, count, *, spread=1e-3, normal=NORMAL):
    """Evenly over the plane's cut through the core, with a Gaussian `spread` across it."""
    places = in_core(random, count)
    places[:, 2] = CENTRE[2] - places[:, :2] @ normal[:2] / normal[2]
    return places + np.outer(random.normal(0, spread, count), normal)


def slipping(random, count, axes, ratio, *, near_failure=0.8, noise=5.0):
    """Normals and slips (count, 3), swapped at random, under the stress with `axes` as rows.

    Planes are kept if their Coulomb stress is `near_failure` of the way from the least to the most.
    Each mechanism is then turned by `noise` degrees about each axis.
    """
    stress = axes.T @ np.diag([-1, 2 * ratio - 1, 1]) @ axes
    normals = unit(random.normal(size=(60 * count, 3)))
    pull = np.vecdot(normals @ stress, normals)
    shear = normals @ stress - pull[:, None] * normals
    coulomb = (np.linalg.norm(shear, axis=1) + 0.6 * (pull + 1)) / (0.6 + 1.36**0.5)
    kept = np.flatnonzero(coulomb > near_failure)[:count]
    turns = Rotation.from_rotvec(random.normal(0, noise, (count, 3)), degrees=True)
    pairs = np.stack([turns.apply(normals[kept]), turns.apply(unit(shear[kept]))], axis=1)
    swapped = random.random(count) < 0.5
    pairs[swapped] = pairs[swapped, ::-1]
    return pairs[:, 0], pairs[:, 1]


def core_result(records, **changes):
    """In a core with 16 sensors in four rings."""
    sensors = []
    for index in range(16):
        angle = np.pi / 2 * (index % 4) + np.pi / 4 * (index // 4)
        outward = np.array([np.cos(angle), np.sin(angle), 0.0])
        place = RADIUS * outward + [0, 0, 0.017 + 0.022 * (index // 4)]
        sensors.append(Sensor(f"S{index + 1:02}", tuple(place), tuple(outward)))
    material = {"type": "Material", "density": 2700.0, "vp": 5200.0, "vs": 3000.0}
    specimen = {"type": "Cylinder", "radius": RADIUS, "height": HEIGHT}
    fields = {
        "sensors": tuple(sensors),
        "outline": Outline(CORE, ConvexHull(CORE).simplices),
        "provenance": {"case": {"specimen": specimen, "material": material}},
    }
    return dataclasses.replace(made.result(*records), **(fields | changes))


def imaged(time, slowing):
    """A survey in which the fault's zone is slower by that share. The core's ends are not seen."""
    lattice = {"origin": (-RADIUS, -RADIUS, 0.0), "spacing": 0.005}
    nodes = Variation(**lattice, factors=np.ones((11, 11, 21, 5))).nodes
    zone = np.exp(-(((nodes - CENTRE) @ NORMAL / 0.007) ** 2))
    factors = np.repeat((1 - slowing * zone[..., None]) ** 2, 5, axis=-1)
    image = Image(
        variation=Variation(**lattice, factors=factors),
        resolution=0.9 * np.exp(-(((nodes[..., 2] - 0.05) / 0.042) ** 4)),
        filled=np.clip(0.5 + (RADIUS - np.hypot(nodes[..., 0], nodes[..., 1])) / 0.005, 0, 1),
        q=50.0,
    )
    return made.survey(time, image=image)


def failure_test(count, *, seed=0, evidence=True):
    """A record for each event, from 0 to 1000 s and ever faster, under compression along z.

    After 800 s most events lie on a fault that grows upward, and b falls from 1.5 to 1. A third
    are tensile, and every tenth is unreliable.
    """
    random = generator(seed)
    times = 1000 * np.sort(random.random(count)) ** 0.3
    places, late = in_core(random, count), times > 800
    faulting = np.flatnonzero(late & (random.random(count) < 0.85))
    fault = on_fault(random, len(faulting))
    places[faulting] = fault[np.argsort(fault[:, 2] + random.normal(0, 0.008, len(fault)))]
    sizes = 1e-3 * 10 ** (1.5 * made.magnitudes(count, seed=seed) / np.where(late, 1.0, 1.5))
    normals, slips = slipping(random, min(count, 300), np.eye(3)[[2, 1, 0]], 0.6)
    slips[::3] = normals[::3] = unit(normals[::3] * [1, 1, 0.2])
    kinds = [
        made.event(np.vdot(n, s) * np.eye(3) + np.outer(n, s) + np.outer(s, n), error=2e-4)
        for n, s in zip(normals, slips, strict=True)
    ]
    shape = made.evidence([f"S{number:02}" for number in range(1, 17)])
    records = []
    for index, time in enumerate(times):
        kind, reliable = kinds[index % len(kinds)], index % 10 != 9
        factor = sizes[index] / kind.scalar_moment
        event = dataclasses.replace(
            kind,
            position=places[index],
            origin_time=time,
            moment_tensor=factor * kind.moment_tensor,
            moment_tensor_std=factor * kind.moment_tensor_std,
            reliable=reliable,
            place_is_reliable=index % 20 != 19,
            warnings=() if reliable else ("its mechanism is uncertain by 40°",),
        )
        stored = dataclasses.replace(shape, window=(time - 2e-5, time + 1.7e-4))
        records.append(
            RecordResult(
                name=f"hit{index:05}",
                events=(event,),
                variance_reduction=random.uniform(0.9, 1.0) if reliable else 0.3,
                warnings=tuple(f"event 1: {text}" for text in event.warnings),
                evidence_source=stored if evidence else None,
            )
        )
    return core_result(records)
