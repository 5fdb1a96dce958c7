"""Results with a different value in every field, for the tests of storage."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from mtinv_fx.model.material import Material
from mtinv_fx.model.mechanism import decompose
from mtinv_fx.model.results import (
    Event,
    Evidence,
    LearnedResponse,
    MisfitSlice,
    Outline,
    RecordResult,
    Result,
)
from mtinv_fx.model.sensors import ResponseTable, Sensor
from mtinv_fx.model.surveys import SurveyedMaterial

ROCK = Material(density=2700, vp=5200, vs=3000)
TENSOR = np.array([[1.0, 6.0, 5.0], [6.0, 2.0, 4.0], [5.0, 4.0, 3.0]])


def ramp(*shape, start=1.0):
    return start + np.arange(np.prod(shape)).reshape(shape) / 8


def event(dim=3, *, force=False, shift=0.0):
    tensor = TENSOR[:dim, :dim]
    source = {
        "moment_tensor": tensor,
        "moment_tensor_std": tensor / 16,
        "mechanism": decompose(tensor, ROCK),
        "unresolved": np.eye(dim)[None] / np.sqrt(dim),
    }
    if force:
        source = {"impulse": ramp(dim), "impulse_std": ramp(dim) / 4, "unresolved": np.eye(dim)[:0]}
    return Event(
        position=ramp(dim, start=shift) / 128,
        position_covariance=np.diag(ramp(dim)) / 2**20 + 2.0**-24,
        origin_time=3.992771 + shift,
        origin_time_std=2e-8,
        pulse_width=2e-6,
        angle_std=1.5,
        share=0.75,
        reliable=np.bool_(not shift),
        warnings=("2 µs from the edge",) if shift else (),
        **source,
    )


def record(name="shot", dim=3, *, force=False, shift=0.0, checksum="c0ffee"):
    misfit = np.array([[0.5, np.nan], [0.25, 1.0]])
    evidence = Evidence(
        channels=("S1", "S2"),
        frequencies=1e4 * ramp(3),
        damping=3e4,
        window=(0.0, 1.7e-4),
        observed=ramp(3, 2, start=shift) * (1 + 2j),
        fitted=ramp(3, 2) * (3 - 1j),
        weights=ramp(3, 2),
        rates=ramp(3, 2) * 1j,
        strengths=ramp(3, 2, 6) * (1 - 1j),
        slices=(MisfitSlice(event=1, axes=(0, 1), first=ramp(2), second=-ramp(2), misfit=misfit),),
    )
    return RecordResult(
        name=name,
        events=(event(dim, force=force, shift=shift), event(dim, force=force, shift=shift + 1)),
        variance_reduction=np.float32(0.875),
        dropped_channels={"S7": "flat"},
        warnings=("2 µs from the edge",),
        search="greedy",
        speed_factor=1.02,
        speed_factor_std=0.001,
        checksum=checksum,
        evidence_source=evidence,
    )


def result(records=None, dim=3, *, force=False, calibrated=True):
    if records is None:
        records = (
            record("shot", dim, force=force),
            RecordResult(name="quiet", variance_reduction=0.0, checksum="0a"),
            RecordResult(name="broken", error="broken.csv: the file is empty", checksum="0b"),
        )
    points = np.vstack([np.zeros(dim), np.eye(dim) / 8])
    facets = np.array([np.delete(np.arange(dim + 1), corner) for corner in range(dim + 1)])
    sensors = tuple(
        Sensor(f"S{axis + 1}", points[axis + 1], np.eye(dim)[axis], gain=2, polarity=-1, delay=1e-7)
        for axis in range(2)
    )
    return Result(
        records=records,
        sensors=sensors,
        outline=Outline(points, facets),
        quantity="velocity",
        calibrated=calibrated,
        warnings=("S1 was moved by 0.1 mm",),
        provenance={"case": {"band": [3e4, 1.5e5]}, "checksums": {"case.toml": "ab"}},
    )


def learned(names=("S1", "S2"), *, shift=0.0):
    """A result with surveys and learned sensors, the second of them reversed."""
    frequencies = 1e5 * ramp(4)
    sensors, responses = [], []
    for index, name in enumerate(names):
        amplitude, phase = ramp(4, start=1 + index + shift) / 3, -ramp(4, start=index) / 7
        table = ResponseTable(frequencies, amplitude * np.exp(1j * phase))
        look = {"gain": 3e7 / (index + 1), "polarity": -1 if index == 1 else 1, "response": table}
        sensors.append(Sensor(name, (0.1, index / 70, 0.0), (0, 0, -1), diameter=5e-3, **look))
        doubt = np.array([np.inf, 0.125, 0.0625, 0.25])
        parts = {"amplitude": look["gain"] * amplitude, "phase": phase, "relative_std": doubt}
        responses.append(LearnedResponse(sensor=name, frequencies=frequencies, **parts))
    keys = [field.name for field in dataclasses.fields(SurveyedMaterial) if field.name != "image"]
    materials = tuple(
        SurveyedMaterial(**dict(zip(keys, ramp(len(keys), start=time).tolist(), strict=True)))
        for time in (0, 600)
    )
    plain = result()
    return dataclasses.replace(
        plain,
        sensors=tuple(sensors),
        responses=tuple(responses),
        materials=materials,
        outline=dataclasses.replace(plain.outline, between_platens=(0.0, 0.1)),
    )


def assert_same(found, expected, tolerance=0.0):
    """Every field is equal, NaN included, with the same shapes and kinds of container."""
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected)
        for field in dataclasses.fields(expected):
            name = field.name.removesuffix("_source")
            assert_same(getattr(found, name), getattr(expected, name), tolerance)
    elif isinstance(expected, Mapping):
        assert_same(tuple(found.items()), tuple(expected.items()), tolerance)
    elif isinstance(expected, tuple | list):
        assert type(found) is type(expected)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, tolerance)
    elif isinstance(expected, np.ndarray | float):
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, strict=True)
    else:
        assert found == expected
