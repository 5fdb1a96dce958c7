"""Plain descriptions of what a result or a set of Green's functions was made from."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from mtinv_fx.fem.loads import Load
from mtinv_fx.fem.routes.choice import what_it_serves
from mtinv_fx.fem.routes.seam import Request, Strategy
from mtinv_fx.model.case import Case

if TYPE_CHECKING:
    from .plan import Plan

# Raise this when a change to `fem` alters the Green's functions of an unchanged case.
_SOLVER_REVISION = 1
# Fields that count only where they are set, so that what was stored without them keeps its key.
_OPTIONAL = (
    *("platens", "fluid", "cuts", "radius", "q_frequency", "variation"),
    *("diameter", "relative", "dead", "stated_position", "continuous"),
)
_PACKAGES = (
    "mtinv-fx",
    "dolfinx-solver-complex",
    "fenics-dolfinx",
    "fenics-basix",
    "fenics-ffcx",
    "petsc4py",
    "mpi4py",
    "numpy",
    "scipy",
    "numba",
)


def describe(value: Any) -> Any:
    """`value` as JSON data. Arrays, such as a mesh's, are given by their checksums."""
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | {
            name: describe(each)
            for name, each in fields.items()
            if name != "records" and (name not in _OPTIONAL or each)
        }
    if isinstance(value, Mapping):
        return {str(name): describe(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [describe(each) for each in value]
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "sha256": hashlib.sha256(value.tobytes()).hexdigest()}
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, np.generic):
        return value.item()
    return value if value is None or isinstance(value, str | int | float) else str(value)


def greens_key(request: Request, strategy: Strategy) -> str:
    """Stands for all that the Green's functions depend on, and nothing else."""
    made_of = [
        _SOLVER_REVISION,
        request.specimen,
        request.material,
        [_plain_load(load) for load in request.loads],
        request.region.tolist(),
        strategy.discretisation.degree,
        strategy.discretisation.cell_size,
        *what_it_serves(request, strategy),
    ]
    return key_of(made_of)


def _plain_load(load: Load) -> list[Any]:
    return [load.points.ravel().tolist(), load.strengths.ravel().tolist()]


def case_key(case: Case) -> str:
    """Stands for a case's settings, but not for its records, its shots or the channels that it
    leaves out, so that those can change while the calibration stays."""
    settings = _settings(case) | {"surveys": case.surveys is not None}
    return key_of([settings, case.reader_options, _versions()["mtinv-fx"]])


def key_of(value: Any) -> str:
    return _digest(describe(value))


def case_identity(case: Case) -> str:
    """What stays the same when a case is edited: its file, if it has one."""
    return str(case.path.resolve()) if case.path else _digest(_settings(case))


def provenance(plan: Plan, speeds: tuple[float, float] | None = None) -> dict[str, Any]:
    """`speeds` are the factors on vp and vs that the records gave."""
    case, strategy = plan.case, plan.strategy
    solver = {
        "method": strategy.method,
        "degree": strategy.discretisation.degree,
        "cell_size": strategy.discretisation.cell_size,
        "predicted_error": strategy.discretisation.error,
        "frequencies": len(plan.omega),
        "duration": plan.duration,
        "damping": -plan.omega[0].imag,
    }
    found = {
        "case": _settings(case),
        "versions": _versions(),
        "checksums": dict(case.checksums),
        "solver": describe(solver),
    }
    if speeds is not None:
        found["learned"] = {"vp_factor": speeds[0], "vs_factor": speeds[1]}
    return found | ({"path": str(case.path)} if case.path else {})


def _settings(case: Case) -> dict[str, Any]:
    names: tuple[str, ...] = ("specimen", "material", "sensors", "waveforms", "inversion", "solver")
    names += tuple(name for name in ("learn", "surveys") if getattr(case, name))
    names += tuple(n for n in ("tomography", "sensor_places") if getattr(case, n) is not None)
    return {name: describe(getattr(case, name)) for name in names}


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "mtinv-fx": "unknown"}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _digest(data: Any) -> str:
    """Numbers count to eleven digits, so that another processor's rounding gives the same key."""
    rounded = json.loads(
        json.dumps(data), parse_float=lambda text: f"{round(float(text), 14) + 0.0:.10e}"
    )
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()
