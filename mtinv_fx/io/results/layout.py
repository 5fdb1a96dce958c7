"""The layout of `result.json`, which `docs/results.md` describes."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io.tables.responses import Response, parse_poles_zeros
from mtinv_fx.io.text import located
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import Event, Evidence, RecordResult, Result
from mtinv_fx.model.sensors import ResponseTable, Sensor
from mtinv_fx.model.tensors import component_names, to_components, to_matrix

from .plain import from_plain, hide_non_finite, restore_non_finite, to_plain

FORMAT_VERSION = 2
RESULT_FILE = "result.json"
RECORDS_FOLDER = "records"
# Between these each record has one line, so that it can be found without parsing the others.
FIRST_RECORD, LAST_RECORD = b',\n  "records": [\n', b"\n  ],"

_TENSORS = ("moment_tensor", "moment_tensor_std")
_DAMAGE = (
    *(LookupError, TypeError, ValueError, OverflowError, RuntimeError, EOFError),
    *(zipfile.BadZipFile, zlib.error),
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file at `path` raises into an input error that names it."""
    with located(path):
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"this is damaged, or is no result of mtinv-fx ({cause})") from error


def check_version(data: Any) -> None:
    version = data["format_version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"format_version is {version!r:.40}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"this has format {version}, from a later mtinv-fx; this one reads up to format "
            f"{FORMAT_VERSION}. Upgrade mtinv-fx to open it"
        )


def setting_to_plain(result: Result, images: Sequence[str | None]) -> dict[str, Any]:
    """All of `result` but its records. `images` names the file of each material's image."""
    data = to_plain(result, omit=("records", "sensors", "outline", "provenance", "materials"))
    data["materials"] = [
        to_plain(material, omit=("image",)) | {"image": image}
        for material, image in zip(result.materials, images, strict=True)
    ]
    data["sensors"] = [_sensor_to_plain(each, bool(result.responses)) for each in result.sensors]
    data |= {"provenance": to_plain(result.provenance), "outline": to_plain(result.outline)}
    return hide_non_finite(data)


def result_from_plain(data: dict[str, Any], **ready: Any) -> Result:
    """With the fields in `ready` taken as they are."""
    sensors = tuple(map(_sensor_from_plain, data["sensors"]))
    result = from_plain(Result, data, sensors=sensors, **ready)
    for each in result.responses:
        shapes = {x.shape for x in (each.amplitude, each.phase, each.relative_std)}
        if each.frequencies.ndim != 1 or shapes != {each.frequencies.shape}:
            raise ValueError(f"the response of sensor {each.sensor} has the wrong shape")
    points, facets = result.outline.points, result.outline.facets
    if points.shape[1:] not in ((2,), (3,)) or facets.shape[1:] != points.shape[1:]:
        raise ValueError("the outline has the wrong shape")
    if not 0 <= facets.min() <= facets.max() < len(points):
        raise ValueError("the outline names points that it does not have")
    return result


def _sensor_to_plain(sensor: Sensor, with_response: bool) -> dict[str, Any]:
    """A response that was stated stays in its own file. One that was learned is a result."""
    data, response = to_plain(sensor, omit=("response",)), sensor.response
    if with_response and isinstance(response, ResponseTable):
        values = {"real": response.values.real, "imag": response.values.imag}
        data["response_table"] = to_plain({"frequencies": response.frequencies, **values})
    elif with_response and response is not None:
        data["poles_zeros"] = to_plain(response, other=lambda root: [root.real, root.imag])
    return data


def _sensor_from_plain(data: dict[str, Any]) -> Sensor:
    response: Response | None = None
    if "response_table" in data:
        table = data["response_table"]
        values = [complex(*pair) for pair in zip(table["real"], table["imag"], strict=True)]
        response = ResponseTable(table["frequencies"], np.array(values))
    elif "poles_zeros" in data:
        response = parse_poles_zeros(data["poles_zeros"])
    return from_plain(Sensor, data, response=response)


def record_to_plain(record: RecordResult, evidence: Mapping[str, Any]) -> dict[str, Any]:
    """`evidence` has the keys that say where that is. Numbers that are not finite stay."""
    data = to_plain(record, omit=("events", "evidence_source"))
    if record.error is None:
        del data["error"]
    return {**data, **evidence, "events": [_event_to_plain(event) for event in record.events]}


def record_from_plain(
    data: Any, evidence_source: Callable[[], Evidence | None] | None
) -> RecordResult:
    events = tuple(_event_from_plain(event) for event in restore_non_finite(data)["events"])
    return from_plain(RecordResult, data, events=events, evidence_source=evidence_source)


def _event_to_plain(event: Event) -> dict[str, Any]:
    data = {"position": None, "position_std": to_plain(event.position_std)}
    data |= {key: value for key, value in to_plain(event).items() if value is not None}
    if event.moment_tensor is not None:
        data["scalar_moment"] = to_plain(event.scalar_moment)
        data |= {key: _named(getattr(event, key)) for key in _TENSORS if key in data}
        data["unresolved"] = to_plain([_named(tensor) for tensor in event.unresolved])
    return data


def _event_from_plain(data: dict[str, Any]) -> Event:
    dim = len(data["position"])
    tensors: dict[str, Any] = {key: _unnamed(data[key], dim) for key in _TENSORS if key in data}
    unresolved: Floats
    if tensors:
        unresolved = np.reshape(
            [_unnamed(each, dim) for each in data["unresolved"]], (-1, dim, dim)
        )
    else:
        unresolved = np.array(data["unresolved"], dtype=float).reshape(-1, dim)
    event = from_plain(Event, data, unresolved=unresolved, **tensors)
    if event.position.shape != (dim,) or event.position_covariance.shape != (dim, dim):
        raise ValueError("a position or its covariance has the wrong shape")
    if not tensors and np.shape(data["impulse"]) != (dim,):
        raise ValueError("an impulse has the wrong shape")
    return event


def _named(tensor: Floats) -> dict[str, float]:
    return dict(zip(component_names(len(tensor)), to_components(tensor).tolist(), strict=True))


def _unnamed(components: dict[str, float], dim: int) -> Floats:
    return to_matrix(np.array([float(components[name]) for name in component_names(dim)]))
