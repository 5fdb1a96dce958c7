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
from .watching import Reports, run_watch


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
    how = parser.add_mutually_exclusive_group()
    how.add_argument(
        "--watch", action="store_true", help="go on as files arrive or grow, until Ctrl-C"
    )
    how.add_argument(
        "--again",
        nargs="+",
        metavar="NAME",
        help="fit these records even if finished or set aside; patterns such as 'shot_1*' work",
    )
    parser.add_argument(
        "--report", action="store_true", help="also write report.html; --watch keeps it current"
    )


def _run(options: argparse.Namespace) -> int:
    return run_watch(options) if options.watch else _invert(options)


@on_all_ranks
def _invert(options: argparse.Namespace, comm: Any) -> int:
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
            again=options.again or (),
        )
    if comm.rank != 0:
        return 0
    status = summarise(result, options.out)
    return max(status, Reports(options.out).finish(result) if options.report else 0)
