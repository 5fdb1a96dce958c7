"""Ultrasonic surveys, in which one sensor is pulsed and the others record, and what they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Floats
from .errors import InputError, finite, settle, suggestion
from .material import Material, Materials
from .records import RecordSource
from .specimen import Mesh, Specimen
from .variation import Variation

PAUSE = 20  # times the usual gap between shots


@dataclass(frozen=True)
class Shot:
    """Sensor `sender` was pulsed at `time`, in seconds on the clock of the record `record`."""

    record: str
    sender: str
    time: float

    def __post_init__(self) -> None:
        settle(self, time=finite(f"the time of shot {self.record}", self.time))


@dataclass(frozen=True, eq=False)
class Surveys:
    """The `records` of all surveys, and one of the `shots` for each."""

    records: Sequence[RecordSource] = field(repr=False)
    shots: Sequence[Shot] = field(repr=False)

    def __post_init__(self) -> None:
        settle(self, shots=tuple(sorted(self.shots, key=lambda shot: shot.time)))
        if not self.shots:
            raise InputError("there are no shots")
        names, seen = {record.name for record in self.records}, set()
        for shot in self.shots:
            if shot.record in seen:
                raise InputError(f"record {shot.record} has two shots")
            if shot.record not in names:
                hint = suggestion(shot.record, sorted(names)[:20])
                raise InputError(f"there is no record '{shot.record}' for its shot; {hint}")
            seen.add(shot.record)
        if unlisted := names - seen:
            raise InputError(f"record {min(unlisted)} has no shot in the table")


def group_shots(shots: Sequence[Shot]) -> list[tuple[Shot, ...]]:
    """The surveys of `shots`, which are in order of time.

    One ends at a long pause, or when a sender's turn comes again. Shots that one sender fires in
    a row belong to one survey, unless no other sender is ever used.
    """
    gaps = np.diff([shot.time for shot in shots])
    pause = PAUSE * np.quantile(gaps[gaps > 0], 0.25, method="lower") if gaps.any() else np.inf
    several = len({shot.sender for shot in shots}) > 1
    groups = [[shots[0]]]
    for shot, gap in zip(shots[1:], gaps, strict=True):
        senders = [each.sender for each in groups[-1]]
        if gap > pause or (shot.sender in senders and not (several and shot.sender == senders[-1])):
            groups.append([])
        groups[-1].append(shot)
    return [tuple(group) for group in groups]


def with_moduli(like: Material, moduli: Floats, q: float | None = None) -> Material:
    """`like` with c11, c13, c33, c44 and c66 (5,) in Pa, about its own axis or else z."""
    return Material.from_stiffness(
        **dict(zip(like.moduli, map(float, moduli), strict=True)),
        density=like.density,
        axis=like.axis or (0.0, 0.0, 1.0),
        q=q or like.q,
        q_frequency=like.q_frequency,
    )


def own_region(specimen: Specimen, materials: Materials) -> str | None:
    """The region whose material surveys fit: the one named "specimen", or else the largest.
    None if there is one material."""
    if isinstance(materials, Material) or not isinstance(specimen, Mesh):
        return None
    volumes = np.ptp(specimen.nodes[specimen.cells], axis=1).prod(axis=1)
    return max(
        materials, key=lambda name: (name == "specimen", volumes[specimen.regions[name]].sum())
    )


def own_material(specimen: Specimen, materials: Materials) -> Material:
    """That of the `own_region`."""
    if isinstance(materials, Material):
        return materials
    return materials[own_region(specimen, materials) or next(iter(materials))]


def with_own(specimen: Specimen, materials: Materials, own: Material) -> Materials:
    """With the material `own` in the `own_region`. The other regions take its Q."""
    if isinstance(materials, Material):
        return own
    region = own_region(specimen, materials)
    return {
        name: own if name == region else replace(each, q=own.q, q_frequency=own.q_frequency)
        for name, each in materials.items()
    }


@dataclass(frozen=True, kw_only=True, eq=False)
class Image:
    """What tomography found: the `variation` about the specimen's mean moduli.

    resolution: (nx, ny, nz) the share of the speeds' prior variance that the waves removed at each
        node, from 0 where they say nothing to 1.
    filled: (nx, ny, nz) the share of the space around each node that the specimen fills.
    q: the quality factor apart from the variation's damping.
    """

    variation: Variation
    resolution: Floats = field(repr=False)
    filled: Floats = field(repr=False)
    q: float

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Image) and (other.variation, other.q) == (self.variation, self.q)

    def __hash__(self) -> int:
        return hash(self.variation)


@dataclass(frozen=True, kw_only=True)
class SurveyedMaterial:
    """The material at `time` in seconds: moduli in Pa and Q, each with one standard deviation.

    variance_reduction: the share of the survey's waveforms that this material explains.
    image: None for a uniform material. With one, the moduli and 1/Q are means over the specimen.
    """

    time: float
    c11: float
    c13: float
    c33: float
    c44: float
    c66: float
    q: float
    c11_std: float
    c13_std: float
    c33_std: float
    c44_std: float
    c66_std: float
    q_std: float
    density: float
    variance_reduction: float
    image: Image | None = None

    @property
    def moduli(self) -> Floats:
        """(5,): c11, c13, c33, c44 and c66 in Pa."""
        return np.array([self.c11, self.c13, self.c33, self.c44, self.c66])

    def moduli_at(self, points: Floats) -> Floats:
        """(points, 5): c11, c13, c33, c44 and c66 in Pa, at `points` (points, dim) in m."""
        if self.image is None:
            return np.tile(self.moduli, (len(np.atleast_2d(points)), 1))
        return self.moduli * self.image.variation.factors_at(points)

    def resolution_at(self, points: Floats) -> Floats:
        """(points,) the image's `resolution` at `points` (points, dim) in m; 0 without an image."""
        if self.image is None:
            return np.zeros(len(np.atleast_2d(points)))
        return self.image.variation.weights(points) @ self.image.resolution.ravel()

    def material(self, like: Material) -> Material:
        """As a case takes it, with the axis and `q_frequency` of the stated material `like`."""
        if self.image is None:
            return with_moduli(like, self.moduli, self.q)
        return replace(with_moduli(like, self.moduli, self.image.q), variation=self.image.variation)
