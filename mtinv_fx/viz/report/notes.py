"""What the report says first, in words: the specimen, each sensor's state, and the warnings."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mtinv_fx.analysis.units import Units
from mtinv_fx.model.results import RecordResult, Result
from mtinv_fx.viz.experiment import responses


def record_notes(record: RecordResult) -> list[str]:
    dropped = [
        f"channel {name} is left out: {why}" for name, why in record.dropped_channels.items()
    ]
    is_empty = record.error is None and not record.events and record.stream is None
    return [*["no event was found"] * is_empty, *dropped, *record.warnings]


def grouped_notes(records: Sequence[RecordResult]) -> list[list[tuple[str, str]]]:
    """Records' names and notes. Notes that differ only in numbers are grouped, commonest first."""
    groups = defaultdict(list)
    for record in records:
        for note in record_notes(record):
            is_one = len(records) == 1 and not record.stream
            groups[note if is_one else re.sub(r"(?<!\w)\d[\d.]*", "", note)].append(
                (record.name, note)
            )
    return sorted(groups.values(), key=len, reverse=True)


def sensor_faults(result: Result) -> dict[str, list[str]]:
    """By each sensor's name, what is wrong with it."""
    faults: dict[str, list[str]] = {sensor.name: [] for sensor in result.sensors}
    learned = responses.states(result) if result.responses else {}
    for sensor in result.sensors:
        if sensor.dead:
            faults[sensor.name].append("dead")
        elif learned.get(sensor.name) == "not learned":
            faults[sensor.name].append("too weak to be learned")
        elif sensor.polarity < 0:
            faults[sensor.name].append("reversed, and corrected for")
    used = [record for record in result.records if not (record.set_aside or record.error)]
    dropped = Counter(pair for record in used for pair in record.dropped_channels.items())
    for record in used:
        for warning in (text for text in record.warnings if text.startswith("clipped")):
            dropped.update((name, "clipped") for name in warning.partition(", on ")[2].split(", "))
    for (name, why), count in dropped.most_common():
        if name in faults and why not in faults[name]:
            faults[name].append(why + f" in {count:,} of {len(used):,} records" * (len(used) > 1))
    for name, own in faults.items():
        # A name that is a number could be any number in a warning.
        before = r"(sensors?|channels?|and|,) " if name.isdigit() else r"(?<!\w)"
        pattern = re.compile(before + re.escape(name) + r"(?![\w%]|\.\d)")
        if not own and any(map(pattern.search, result.warnings)):
            own.append("named in the warnings")
    return faults


def specimen_lines(result: Result, units: Units) -> Iterator[tuple[str, str]]:
    """A heading and a description for the body, and for each of its materials apart."""
    case = result.provenance.get("case", {})
    specimen, material = case.get("specimen", {}), case.get("material", {})

    def length(*metres: float) -> str:
        return " × ".join(f"{units.per_metre * value:.5g}" for value in metres) + f" {units.length}"

    if "radius" in specimen:
        size = f"{length(2 * specimen['radius'])} across"
        size += f" and {length(specimen['height'])} high" if "height" in specimen else ""
    else:
        points = result.outline.points
        size = length(*(specimen.get("size") or points.max(axis=0) - points.min(axis=0)))
    parts = [f"{specimen.get('type', 'Body')}, {size}"]
    if cuts := specimen.get("cuts"):
        parts.append(f"{len(cuts)} cut{'s' * (len(cuts) > 1)}")
    parts += [f"{k}: {', '.join(specimen[k])}" for k in ("clamped", "absorbing") if specimen.get(k)]
    yield "Specimen", "; ".join(parts)
    is_guess = bool(result.materials or result.provenance.get("learned"))
    for name, each in ({"": material} if "vp" in material else material).items():
        heading = f"Material {name}".strip() + ", first guess" * is_guess
        yield heading, _material(each)
    if platens := specimen.get("platens"):
        radius = platens.get("radius")
        width = f" and {length(2 * radius)} across" if radius else ""
        yield (
            "Platens",
            f"{length(platens['length'])} long{width}; {_material(platens['material'])}",
        )
    if fluid := specimen.get("fluid"):
        yield "Fluid", f"{fluid['density']:.5g} kg/m³, {fluid['speed']:.5g} m/s"


def _material(stated: Mapping[str, Any]) -> str:
    text = f"{stated['density']:.5g} kg/m³, vp {stated['vp']:.0f} m/s, vs {stated['vs']:.0f} m/s"
    text += f", Q {stated['q']:.3g}" if stated.get("q") else ""
    text += ", anisotropic" * any(stated.get(key) for key in ("epsilon", "delta", "gamma"))
    return text + ", varying in space" * bool(stated.get("variation"))
