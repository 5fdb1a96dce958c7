"""The catalogue as QuakeML 1.2, through ObsPy.

QuakeML describes earthquakes, so the specimen is laid on the Earth with its origin at latitude,
longitude and depth 0. Its tensors are in N·m, in the frame r, t, p: up, south and east. What has
no place in the standard goes in elements of the namespace `NAMESPACE`.
"""

from __future__ import annotations

import datetime
import hashlib
import importlib.util
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io.files import atomic_write
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, choice
from mtinv_fx.model.mechanism import NodalPlane
from mtinv_fx.model.results import Event, RecordResult, Result
from mtinv_fx.model.tensors import component_names, to_components

NAMESPACE = "urn:mtinv-fx:quakeml:1"
# The directions of x, y and z; and the rows r, t and p in terms of them.
FRAMES = {
    "enu": ("x east, y north, z up", np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])),
    "ned": ("x north, y east, z down", np.array([[0, 0, -1], [-1, 0, 0], [0, 1, 0]])),
}
_COMPONENTS = {"rr": (0, 0), "tt": (1, 1), "pp": (2, 2), "rt": (0, 1), "rp": (0, 2), "tp": (1, 2)}
_METRES_PER_DEGREE = 6_371_000 * math.pi / 180
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def write_quakeml(
    result: Result,
    path: str | os.PathLike[str],
    *,
    frame: str = "enu",
    start: datetime.datetime = _EPOCH,
) -> None:
    """One QuakeML event for each event of `result`.

    frame: how the specimen's axes point, one of `FRAMES`.
    start: the date of time 0 on the records' clock; in UTC if it has no zone.
    """
    choice("frame", frame, FRAMES)
    if importlib.util.find_spec("obspy") is None:
        raise InputError("QuakeML needs the obspy library: pip install obspy")
    writer = _Writer(result, frame, start)
    catalogue = writer.quakeml.Catalog(
        resource_id="smi:local/mtinv-fx/catalogue",
        description=f"Acoustic emission in a specimen whose frame is {FRAMES[frame][0]}",
        comments=[writer.comment(text) for text in result.warnings],
        events=[
            writer.event(record, number, event)
            for record in result.records
            for number, event in enumerate(record.events, start=1)
        ],
    )
    with atomic_write(Path(path)) as file:
        catalogue.write(file, format="QUAKEML", nsmap={"mtinv": NAMESPACE})


class _Writer:
    def __init__(self, result: Result, frame: str, start: datetime.datetime) -> None:
        import obspy

        self.quakeml, self.start = obspy.core.event, obspy.UTCDateTime(start)
        self.frame, self.to_rtp = FRAMES[frame]
        self.calibrated = result.calibrated

    def comment(self, text: str) -> Any:
        return self.quakeml.Comment(text=_xml_text(text), force_resource_id=False)

    def event(self, record: RecordResult, number: int, event: Event) -> Any:
        digest = hashlib.sha256(f"{record.name}\n{record.checksum}".encode(errors="replace"))
        home = f"smi:local/mtinv-fx/{digest.hexdigest()[:16]}/{number}"
        status = {
            "evaluation_mode": "automatic",
            "evaluation_status": "preliminary" if event.reliable else "rejected",
        }
        found = self.quakeml.Event(
            resource_id=home,
            event_type="other event",
            event_descriptions=[self.quakeml.EventDescription(_xml_text(record.name))],
            origins=[self._origin(event, resource_id=f"{home}/origin", **status)],
            preferred_origin_id=f"{home}/origin",
            comments=[self.comment(text) for text in event.warnings],
        )
        found.extra = self._extras(record, event)
        if event.moment_tensor is None or event.moment_tensor.shape != (3, 3):
            return found
        mechanism = self.quakeml.FocalMechanism(resource_id=f"{home}/mechanism", **status)
        mechanism.nodal_planes = self._planes(event)
        mechanism.moment_tensor = self._moment_tensor(event, record, home)
        found.focal_mechanisms.append(mechanism)
        found.preferred_focal_mechanism_id = mechanism.resource_id
        if self.calibrated and event.mechanism and event.mechanism.magnitude is not None:
            magnitude = self.quakeml.Magnitude(
                resource_id=f"{home}/magnitude",
                mag=event.mechanism.magnitude,
                magnitude_type="Mw",
                origin_id=f"{home}/origin",
                **status,
            )
            found.magnitudes.append(magnitude)
            found.preferred_magnitude_id = magnitude.resource_id
        return found

    def _origin(self, event: Event, **others: Any) -> Any:
        up, south, east = self.to_rtp @ _in_3d(event.position)
        up_std, south_std, east_std = abs(self.to_rtp) @ _in_3d(event.position_std)
        time = round(float(event.origin_time), 6)  # dates are written to the microsecond
        return self.quakeml.Origin(
            time=self.start + time,
            time_errors=_error(event.origin_time_std + abs(time - event.origin_time)),
            latitude=-south / _METRES_PER_DEGREE + 0.0,
            latitude_errors=_error(south_std / _METRES_PER_DEGREE),
            longitude=east / _METRES_PER_DEGREE,
            longitude_errors=_error(east_std / _METRES_PER_DEGREE),
            depth=-up + 0.0,
            depth_errors=_error(up_std),
            origin_type="centroid",
            **others,
        )

    def _moment_tensor(self, event: Event, record: RecordResult, home: str) -> Any:
        """Relative sizes are left out, as any number here would be read as N·m."""
        found = self.quakeml.MomentTensor(
            resource_id=f"{home}/tensor", derived_origin_id=f"{home}/origin"
        )
        if record.variance_reduction is not None:
            found.variance_reduction = 100 * float(record.variance_reduction)
        if mechanism := event.mechanism:
            found.iso, found.clvd = abs(mechanism.iso), abs(mechanism.clvd)
            found.double_couple = mechanism.dc
        if not self.calibrated:
            found.comments.append(self.comment("The sizes are relative, so none is given in N m"))
            return found
        rtp = self.to_rtp @ event.moment_tensor @ self.to_rtp.T
        values: dict[str, Any] = {f"m_{name}": float(rtp[at]) for name, at in _COMPONENTS.items()}
        if event.moment_tensor_std is not None:
            std = abs(self.to_rtp) @ event.moment_tensor_std @ abs(self.to_rtp).T
            values |= {f"m_{name}_errors": _error(std[at]) for name, at in _COMPONENTS.items()}
        found.tensor, found.scalar_moment = self.quakeml.Tensor(**values), event.scalar_moment
        return found

    def _planes(self, event: Event) -> Any:
        if not (event.mechanism and event.mechanism.nodal_planes):
            return None
        planes = (self.quakeml.NodalPlane(*self._angles(p)) for p in event.mechanism.nodal_planes)
        return self.quakeml.NodalPlanes(*planes)

    def _angles(self, plane: NodalPlane) -> tuple[float, float, float]:
        """Strike, dip and rake (Aki and Richards). The normal points up, into the hanging wall."""
        normal, slip = self.to_rtp @ plane.normal, self.to_rtp @ plane.slip
        if normal[0] < 0:
            normal, slip = -normal, -slip
        # In r, t, p: normal = (cos dip, sin dip sin strike, sin dip cos strike).
        strike = math.atan2(normal[1], normal[2])
        along = np.array([0.0, -math.cos(strike), math.sin(strike)])
        rake = math.atan2(slip @ np.cross(normal, along), slip @ along)
        dip = math.atan2(math.hypot(*normal[1:]), normal[0])
        return math.degrees(strike) % 360, math.degrees(dip), math.degrees(rake)

    def _extras(self, record: RecordResult, event: Event) -> dict[str, Any]:
        """The event in the specimen's own frame, in full precision."""
        dim = len(event.position)
        values: dict[str, Any] = {"frame": self.frame, "record": _xml_text(record.name)}
        values |= {"reliable": str(bool(event.reliable)).lower(), "time": float(event.origin_time)}
        values |= dict(zip("xyz", event.position.tolist(), strict=False))
        if event.moment_tensor is not None:
            names, sizes = component_names(dim), to_components(event.moment_tensor).tolist()
            values |= {f"m{name}": size for name, size in zip(names, sizes, strict=True)}
        elif event.impulse is not None:
            values |= {
                f"impulse{a}": v for a, v in zip("XYZ", event.impulse.tolist(), strict=False)
            }
        unit = ("N s" if event.moment_tensor is None else "N m") + "/m" * (dim == 2)
        values["unit"] = unit if self.calibrated else "relative"
        return {name: {"value": value, "namespace": NAMESPACE} for name, value in values.items()}


def _in_3d(vector: Floats) -> Floats:
    return np.pad(vector, (0, 3 - len(vector)))


def _error(std: float) -> dict[str, float]:
    return {"uncertainty": float(std)} if math.isfinite(std) else {}


def _xml_text(text: str) -> str:
    return re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "?", text)
