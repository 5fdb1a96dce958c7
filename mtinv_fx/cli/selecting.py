"""The options that the commands on a saved result share: which events, and the load's log."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from mtinv_fx.model.errors import InputError

from .common import printable

if TYPE_CHECKING:
    from mtinv_fx.analysis.logs import LoadLog
    from mtinv_fx.analysis.selection import Selection


def add_result(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a result")


def folder_of(options: argparse.Namespace) -> Path:
    return Path(options.folder if options.folder.is_dir() else options.folder.parent)


def add_selection(parser: argparse.ArgumentParser, *, by_quality: bool = True) -> None:
    group = parser.add_argument_group("which events")
    group.add_argument("--from", dest="start", metavar="T", help="in s on the records' clock")
    group.add_argument("--to", dest="end", metavar="T", help="likewise; a unit works too: 40ms")
    parser.set_defaults(only=None)
    if by_quality:
        group.add_argument(
            "--only",
            choices=("reliable", "located", "all"),
            help="located: with a reliable place, whatever the mechanism (default: pictures of "
            "many events show the reliable ones)",
        )
    group.add_argument(
        "--class",
        dest="classes",
        type=lambda text: text.replace(",", " ").split(),
        action="extend",
        metavar="NAME,...",
        help="of shear, mixed, tensile and closing",
    )
    group.add_argument(
        "--region",
        metavar="LOW:HIGH",
        help="a box's corners, in m or with units, as in --region=-9mm,-9mm,40mm:9mm,9mm,60mm",
    )


def selection_of(options: argparse.Namespace) -> Selection:
    from mtinv_fx.analysis.selection import Selection

    region = options.region and tuple(
        tuple(quantity("--region", text, "length") for text in corner.split(","))
        for corner in options.region.split(":")
    )
    return Selection(
        start=None if options.start is None else quantity("--from", options.start, "time"),
        end=None if options.end is None else quantity("--to", options.end, "time"),
        only=options.only,
        classes=options.classes or (),
        region=region,
    )


def add_log(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the load frame's log")
    group.add_argument("--log", type=Path, metavar="FILE", help="a table with a column of times")
    group.add_argument(
        "--log-offset",
        metavar="T",
        help="the time in s on the records' clock at which the log's clock read 0 (default: 0)",
    )
    group.add_argument("--log-time", metavar="HEADING", help="of its times, if that is unusual")
    group.add_argument(
        "--decimal", choices=(",", "."), metavar="MARK", help="where a table leaves it open"
    )


def log_of(options: argparse.Namespace) -> LoadLog | None:
    if options.log is None:
        if options.log_offset is not None or options.log_time is not None:
            raise InputError("--log-offset and --log-time apply only with --log FILE")
        return None
    from mtinv_fx.workflow.analyses.files import read_log

    offset = quantity("--log-offset", options.log_offset or "0", "time")
    return read_log(options.log, offset=offset, time=options.log_time, decimal=options.decimal)


def warn(text: str) -> None:
    print(f"mtinv-fx: warning: {printable(text)}", file=sys.stderr)


def quantity(flag: str, text: str, kind: str) -> float:
    from mtinv_fx.io.text import located
    from mtinv_fx.io.units import parse_quantity

    with located(flag):
        return parse_quantity(text, kind)
