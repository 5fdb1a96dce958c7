"""`mtinv-fx analyse`."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from .common import Commands, add_command, check_target, on_first_rank, printable
from .selecting import add_log, add_result, add_selection, folder_of, log_of, selection_of, warn

if TYPE_CHECKING:
    from mtinv_fx.analysis.comparison import Comparison
    from mtinv_fx.analysis.plane import Plane
    from mtinv_fx.analysis.stress import Stress
    from mtinv_fx.analysis.summary import Analysis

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
    from mtinv_fx.io.results.folder import load_result
    from mtinv_fx.workflow.analyses.files import ANALYSIS_FILE, read_locations, save_analysis

    selection, log = selection_of(options), log_of(options)
    locations = options.compare and read_locations(options.compare, decimal=options.decimal)
    result, folder = load_result(options.folder), options.out or folder_of(options)
    check_target(folder / ANALYSIS_FILE, overwrite=True)
    analysis = analyse(result, selection=selection, log=log, locations=locations)
    written = save_analysis(analysis, folder)
    print(f"{len(analysis.events):,} {analysis.selection}, of {len(result.events):,} in all")
    for line in _findings(analysis):
        print(printable(line))
    for warning in analysis.warnings:
        warn(warning)
    print(printable(f"Saved {', '.join(path.name for path in written)} in {folder}"))
    return 0


def _findings(analysis: Analysis) -> Iterator[str]:
    if analysis.plane:
        yield from _plane(analysis.plane)
    if analysis.stress:
        yield from _stress(analysis.stress)
    if law := analysis.size_law:
        scale = analysis.magnitude_scale.partition(",")[0]
        yield (
            f"b-value: {law.b:.2f} +- {law.b_std:.2f}, from {law.count:,} events above a {scale} "
            f"of {law.complete:.2f}"
        )
    if analysis.comparison:
        yield from _comparison(analysis.comparison)
    if corners := sorted(event.corner.frequency for event in analysis.events if event.corner):
        median = corners[len(corners) // 2] / 1e3
        yield f"Corner frequencies: a median of {median:.3g} kHz, of {len(corners):,} events"
    for name, reason in analysis.missing.items():
        yield f"{_PARTS[name]}: {reason}"


def _plane(plane: Plane) -> Iterator[str]:
    yield (
        f"Plane: {plane.count:,} events ({plane.share:.0%}) through ({_list(1e3 * plane.point)}) "
        f"mm, {1e3 * plane.thickness:.2f} +- {1e3 * plane.thickness_std:.2f} mm thick"
    )
    angles = "" if plane.dip is None else f"; strike {plane.strike:.0f}, dip {plane.dip:.1f} deg"
    yield f"  normal ({_list(plane.normal, 3)}) +- {plane.normal_std:.1f} deg{angles}"


def _stress(stress: Stress) -> Iterator[str]:
    low, high = stress.shape_ratio_interval
    yield (
        f"Stress: from {stress.count:,} shear events, R = {stress.shape_ratio:.2f} "
        f"({low:.2f} to {high:.2f}), misfit {stress.misfit:.0f} deg; errors are 95%"
    )
    for number, (axis, error) in enumerate(zip(stress.axes, stress.axes_error, strict=True), 1):
        yield f"  sigma{number} ({_list(axis)}) within {error:.0f} deg"


def _comparison(found: Comparison) -> Iterator[str]:
    yield (
        f"Comparison: {found.matched:,} of {found.rows:,} rows match by {found.matched_by}, at a "
        f"median distance of {1e3 * found.median_distance:.2f} mm"
    )
    offset, error = _list(1e3 * found.mean_offset), _list(1e3 * found.mean_offset_std)
    yield f"  theirs minus ours ({offset}) +- ({error}) mm"
    if found.mirrored:
        yield f"  they agree far better with {found.mirrored} reversed: which way does theta turn?"


def _list(values: Iterable[float], decimals: int = 2) -> str:
    return ", ".join(f"{round(value, decimals) + 0.0:.{decimals}f}" for value in values)
