"""`mtinv-fx calibrate`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .common import (
    Commands,
    add_cache,
    add_case,
    add_command,
    add_overwrite,
    check_target,
    on_all_ranks,
    print_table,
    printable,
    progress_bar,
)


def add_commands(commands: Commands) -> None:
    summary = "fit the sensors' gains, polarities and responses from sources at known places"
    parser = add_command(commands, "calibrate", _run, summary)
    add_case(parser)
    parser.add_argument(
        "--sources",
        type=Path,
        required=True,
        metavar="FILE.csv",
        help="a table of record, x_mm, y_mm[, z_mm] and, where it is known, impulse_Ns",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("sensors_calibrated.csv"),
        metavar="FILE.csv",
        help="the new sensor table (default: sensors_calibrated.csv)",
    )
    add_cache(parser)
    add_overwrite(parser, "the output file")


@on_all_ranks
def _run(options: argparse.Namespace, comm: Any) -> int:
    from mtinv_fx.io.tables.sensors import write_sensors
    from mtinv_fx.io.tables.sources import read_places
    from mtinv_fx.workflow.calibration.known_sources import calibrate
    from mtinv_fx.workflow.inversion import load_case

    with progress_bar(comm) as progress:
        case, places = load_case(options.case, progress=progress), read_places(options.sources)
    check_target(options.out, options.overwrite)
    with progress_bar(comm) as progress:
        found = calibrate(
            case,
            {name: place.position for name, place in places.items()},
            impulses={name: place.impulse for name, place in places.items() if place.impulse},
            cache=options.cache or True,
            comm=comm,
            progress=progress,
        )
    if comm.rank == 0:
        write_sensors(options.out, found.sensors)
        rows = [
            [old.name, f"{old.gain * old.polarity:.5g}", f"{new.gain * new.polarity:.5g}"]
            for old, new in zip(case.sensors, found.sensors, strict=True)
        ]
        print_table(["sensor", "stated gain", "fitted gain"], rows)
        for name, share in found.variance_reduction.items():
            print(printable(f"{name}: {share:.1%} explained"))
        for warning in found.warnings:
            print(printable(f"warning: {warning}"))
        scale = (
            "absolute" if found.absolute else "relative to each other, since no impulse is given"
        )
        print(f"The gains are {scale}. Saved in {options.out}")
    return 0
