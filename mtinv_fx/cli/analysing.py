"""`mtinv-fx analyse`, and the map of `mtinv-fx check --errors`."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtinv_fx.model.errors import InputError

from .common import (
    Commands,
    add_command,
    check_target,
    on_first_rank,
    print_table,
    printable,
    progress_bar,
)
from .pictures import check_picture, draw_errors
from .selecting import (
    add_log,
    add_result,
    add_selection,
    folder_of,
    log_of,
    quantity,
    selection_of,
    warn,
)

if TYPE_CHECKING:
    from mtinv_fx.analysis.comparison import Comparison
    from mtinv_fx.analysis.plane import Plane
    from mtinv_fx.analysis.stress import Stress
    from mtinv_fx.analysis.summary import Analysis
    from mtinv_fx.analysis.units import Units
    from mtinv_fx.workflow.plan import Plan

_PARTS = {
    "plane": "No plane",
    "stress": "No stress",
    "size_law": "No b-value",
    "history": "No history",
    "corners": "No corner frequency",
    "comparison": "No comparison",
}


def add_commands(commands: Commands) -> None:
    summary = "find the fault plane, the stress, the b-value and the history of the reliable events"
    parser = add_command(commands, "analyse", _run, summary)
    add_result(parser)
    parser.add_argument(
        "--compare", type=Path, metavar="FILE", help="another program's table of locations"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where to write (default: the result's folder)"
    )
    add_selection(parser, by_quality=False)
    add_log(parser)


@on_first_rank
def _run(options: argparse.Namespace) -> int:
    from mtinv_fx.analysis.summary import analyse
    from mtinv_fx.analysis.units import units_for
    from mtinv_fx.io.results.folder import load_result
    from mtinv_fx.workflow.analyses.files import ANALYSIS_FILE, read_locations, save_analysis

    selection, log = selection_of(options), log_of(options)
    locations = options.compare and read_locations(options.compare, decimal=options.decimal)
    result, folder = load_result(options.folder), options.out or folder_of(options)
    check_target(folder / ANALYSIS_FILE, overwrite=True)
    analysis = analyse(result, selection=selection, log=log, locations=locations)
    written = save_analysis(analysis, folder)
    print(f"{len(analysis.events):,} {analysis.selection}, of {len(result.events):,} in all")
    for line in _findings(analysis, units_for(result.outline.points).in_ascii()):
        print(printable(line))
    for warning in analysis.warnings:
        warn(warning)
    print(printable(f"Saved {', '.join(path.name for path in written)} in {folder}"))
    return 0


def _findings(analysis: Analysis, units: Units) -> Iterator[str]:
    if analysis.plane:
        yield from _plane(analysis.plane, units)
    if analysis.stress:
        yield from _stress(analysis.stress)
    if law := analysis.size_law:
        scale = analysis.magnitude_scale.partition(",")[0]
        yield (
            f"b-value: {law.b:.2f} +- {law.b_std:.2f}, from {law.count:,} events above a {scale} "
            f"of {law.complete:.2f}"
        )
    if analysis.comparison:
        yield from _comparison(analysis.comparison, units)
    if corners := sorted(event.corner.frequency for event in analysis.events if event.corner):
        median = corners[len(corners) // 2] / 1e3
        yield f"Corner frequencies: a median of {median:.3g} kHz, of {len(corners):,} events"
    for name, reason in analysis.missing.items():
        yield f"{_PARTS[name]}: {reason}"


def _plane(plane: Plane, units: Units) -> Iterator[str]:
    point, thickness = units.per_metre * plane.point, units.per_metre * plane.thickness
    yield (
        f"Plane: {plane.count:,} events ({plane.share:.0%}) through ({_list(point)}) {units.length}"
        f", {thickness:.2f} +- {units.per_metre * plane.thickness_std:.2f} {units.length} thick"
    )
    angles = "" if plane.dip is None else f"; strike {plane.strike:.0f}, dip {plane.dip:.1f} deg"
    yield f"  normal ({_list(plane.normal, 3)}) +- {plane.normal_std:.1f} deg{angles}"
    if plane.onset is not None:
        yield f"  events gather on it from {plane.onset:.9g} +- {plane.onset_std:.2g} s"


def _stress(stress: Stress) -> Iterator[str]:
    low, high = stress.shape_ratio_interval
    yield (
        f"Stress: from {stress.count:,} shear events, R = {stress.shape_ratio:.2f} "
        f"({low:.2f} to {high:.2f}), misfit {stress.misfit:.0f} deg; errors are 95%"
    )
    for number, (axis, error) in enumerate(zip(stress.axes, stress.axes_error, strict=True), 1):
        yield f"  sigma{number} ({_list(axis)}) within {error:.0f} deg"


def _comparison(found: Comparison, units: Units) -> Iterator[str]:
    yield (
        f"Comparison: {found.matched:,} of {found.rows:,} rows match by {found.matched_by}, at a "
        f"median distance of {units.per_metre * found.median_distance:.2f} {units.length}"
    )
    offset, error = (
        _list(units.per_metre * found.mean_offset),
        _list(units.per_metre * found.mean_offset_std),
    )
    yield f"  theirs minus ours ({offset}) +- ({error}) {units.length}"
    if found.mirrored:
        yield f"  they agree far better with {found.mirrored} reversed: which way does theta turn?"


def add_error_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the errors that the sensors can be expected to give")
    group.add_argument(
        "--errors",
        type=Path,
        metavar="FILE.png",
        help="map them; this computes and stores the Green's functions",
    )
    group.add_argument(
        "--misfit", metavar="SHARE", help="noise in an event's energy (default: 3%%)"
    )
    group.add_argument("--gain-error", metavar="SHARE", help="of each sensor (default: 10%%)")
    group.add_argument(
        "--timing-error", metavar="T", help="of each sensor (default: 1/20 of the shortest period)"
    )


def show_errors(plan: Plan, options: argparse.Namespace, comm: Any) -> None:
    """Collective. Does what `add_error_options` asks for, if anything."""
    kinds = {"misfit": "number", "gain_error": "number", "timing_error": "time"}
    given = {
        name: quantity(f"--{name.replace('_', '-')}", getattr(options, name), kind)
        for name, kind in kinds.items()
        if getattr(options, name) is not None
    }
    if options.errors is None:
        if given:
            raise InputError("--misfit, --gain-error and --timing-error apply only with --errors")
        return
    import numpy as np

    from mtinv_fx.analysis.units import units_for
    from mtinv_fx.io.store import Store
    from mtinv_fx.workflow.analyses import array

    check_picture(options.errors, ".png")
    shares = given.get("misfit", array.MISFIT), given.get("gain_error", array.GAIN)
    assumed = array.assumed_errors(plan.case, *shares, given.get("timing_error"))
    with progress_bar(comm) as progress:
        errors = array.map_errors(plan, assumed, Store(options.cache), comm, progress)
    if comm.rank != 0:
        return
    units = units_for(plan.outline.points).in_ascii()
    print(
        f"\nErrors to expect (rms), with {assumed.misfit:.1%} of noise and sensors off by "
        f"{assumed.gain:.0%} and {units.per_second * assumed.timing:.2g} {units.time}:"
    )
    maps = {f"place ({units.length})": units.per_metre * errors.position}
    maps["mechanism (deg)"] = errors.angle
    rows = []
    for name, values in maps.items():
        found = np.nanquantile(values, [0.1, 0.5, 0.9, 1.0], method="nearest")
        rows.append([name, *(f"{x:.3g}" if np.isfinite(x) else "hidden" for x in found)])
    print_table(["within the region", "best tenth", "median", "worst tenth", "worst"], rows)
    draw_errors(plan.outline, plan.case.sensors, errors, options.errors)


def _list(values: Iterable[float], decimals: int = 2) -> str:
    return ", ".join(f"{round(value, decimals) + 0.0:.{decimals}f}" for value in values)
