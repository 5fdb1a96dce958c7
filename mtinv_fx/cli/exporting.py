"""`mtinv-fx export`."""

from __future__ import annotations

import argparse
import datetime
from pathlib import Path

from mtinv_fx.model.errors import InputError

from .common import Commands, add_command, add_overwrite, check_target, on_first_rank, printable


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "export", _run, "write a result's catalogue as QuakeML")
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a result")
    parser.add_argument(
        "--quakeml", type=Path, required=True, metavar="FILE.xml", help="the file to write"
    )
    parser.add_argument(
        "--frame",
        choices=("enu", "ned"),
        default="enu",
        help="x, y and z point east, north and up (the default), or north, east and down",
    )
    parser.add_argument(
        "--start",
        default="1970-01-01",
        metavar="DATE",
        help="when the records' clock read 0, as in 2026-05-04T10:00:00 (default: 1970-01-01, UTC)",
    )
    add_overwrite(parser, "the file if it exists")


@on_first_rank
def _run(options: argparse.Namespace) -> int:
    from mtinv_fx.io.results.folder import load_result
    from mtinv_fx.io.results.quakeml import write_quakeml

    try:
        start = datetime.datetime.fromisoformat(options.start)
    except ValueError as error:
        raise InputError(
            f"--start must be a date such as 2026-05-04T10:00:00, not {options.start!r}"
        ) from error
    result = load_result(options.folder)
    check_target(options.quakeml, options.overwrite)
    write_quakeml(result, options.quakeml, frame=options.frame, start=start)
    note = ""
    if not result.calibrated:
        note = ". The sizes are relative, so it has no tensors in N m and no magnitudes"
    elif result.outline.points.shape[1] == 2:
        note = ". The result is 2D, so it has no tensors in N m and no magnitudes"
    print(printable(f"Saved {len(result.events):,} events in {options.quakeml}{note}"))
    return 0
