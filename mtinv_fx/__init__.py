"""Locations and moment tensors of acoustic emission, by full-waveform inversion.

The names here are the public interface. Each loads on first use, since DOLFINx and VTK are slow to.
"""

from __future__ import annotations

import importlib
from typing import Any

_HOMES = {
    "workflow.inversion": ("invert", "load_case"),
    "workflow.simulation": ("simulate",),
    "workflow.calibration.known_sources": ("calibrate",),
    "inverse.subsets.exact": ("SearchResult", "search"),
    "io.results.folder": ("load_result", "save_result"),
    "fem.forward": ("ForwardModel",),
    "fem.mesh.shapes": ("crossed_mesh",),
    "fem.mesh.files": ("read_geometry", "read_mesh"),
    "model.case": ("Case", "Inversion", "Solver"),
    "model.cracks": ("cavitation", "crack", "mode_one", "mode_two"),
    "model.errors": ("InputError", "SolverError"),
    "model.material": ("Material",),
    "model.mechanism": ("Mechanism", "decompose"),
    "model.records": ("LeftOut", "Record", "Trace", "Waveforms"),
    "model.results": ("Event", "RecordResult", "Result"),
    "model.sensors": ("PolesZeros", "ResponseTable", "Sensor", "biaxial"),
    "model.sources": ("Source",),
    "model.specimen": (
        *("Box", "Cylinder", "Disc", "Mesh", "Rectangle", "Solid"),
        *("BoxCut", "CylinderCut", "Fluid", "Platens"),
    ),
    "model.surveys": ("Image", "Shot", "SurveyedMaterial", "Surveys"),
    "model.tensors": ("tensor_angle",),
    "model.variation": ("Variation",),
    "viz.figures": ("figure", "save_figures"),
    "io.variations": ("read_variation", "write_variation"),
    "workflow.analyses.array": ("expected_errors",),
    "analysis.resolution": ("ErrorMap",),
    "viz.report.page": ("make_report",),
    "viz.scenes": ("scene",),
    "analysis.summary": ("Analysis", "analyse"),
    "analysis.selection": ("Selection",),
    "analysis.logs": ("LoadLog",),
    "analysis.comparison": ("Locations",),
    "workflow.analyses.files": ("analysis_tables", "read_locations", "read_log", "save_analysis"),
    "io.results.exports": ("event_table",),
    "workflow.live.watching": ("watch",),
    "workflow.live.publishing": ("Status",),
    "workflow.animation": ("animate",),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("mtinv-fx")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'mtinv_fx' has no attribute '{name}'")
    return getattr(importlib.import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
