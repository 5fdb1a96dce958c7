"""`mtinv-fx invert`."""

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
    on_all_ranks,
    progress_bar,
)
from .summary import summarise


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "invert", _run, "find the events in a case's recordings")
    add_case(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    add_cache(parser)
    add_overwrite(parser, "a result of another case in the output folder")
    parser.add_argument(
        "--relearn",
        action="store_true",
        help="learn the sensors afresh from the records that are there now",
    )


@on_all_ranks
def _run(options: argparse.Namespace, comm: Any) -> int:
    from mtinv_fx.workflow.inversion import invert, load_case

    with progress_bar(comm) as progress:
        case = load_case(options.case, progress=progress)
        result = invert(
            case,
            out=options.out,
            overwrite=options.overwrite,
            cache=options.cache or True,
            comm=comm,
            progress=progress,
            relearn=options.relearn,
        )
    return summarise(result, options.out) if comm.rank == 0 else 0
