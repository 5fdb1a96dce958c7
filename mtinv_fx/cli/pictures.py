"""`mtinv-fx report` and `mtinv-fx view`, and the picture of `mtinv-fx check`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mtinv_fx.model.errors import InputError, SolverError, positive

from .common import Commands, add_command, check_target, on_first_rank, printable, progress_bar

if TYPE_CHECKING:
    from mtinv_fx.model.results import Outline
    from mtinv_fx.model.sensors import Sensor


def add_commands(commands: Commands) -> None:
    report = add_command(commands, "report", _report, "write DIR/report.html and its pictures")
    view = add_command(commands, "view", _view, "show a result's events in the specimen")
    for parser in (report, view):
        parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a result")
    report.add_argument(
        "--records",
        nargs="+",
        metavar="NAME",
        help="draw the evidence of these records; patterns such as 'shot_1*' work "
        "(default: up to 8, with the largest events and the worst fits)",
    )
    view.add_argument(
        "--glyph", choices=("beachball", "crack"), default="beachball", help="default: beachball"
    )
    view.add_argument(
        "--colour", "--color", choices=("class", "time"), default="class", help="default: class"
    )
    view.add_argument("--size", type=float, default=1.0, metavar="FACTOR", help="scale the glyphs")
    view.add_argument("--zoom", action="store_true", help="frame the events, not the specimen")
    instead = view.add_mutually_exclusive_group()
    instead.add_argument(
        "--screenshot", type=Path, metavar="FILE.png", help="save the scene; needs no screen"
    )
    instead.add_argument(
        "--animate", type=Path, metavar="FILE.gif", help="solve for one event's waves and save them"
    )
    waves = view.add_argument_group("with --animate")
    waves.add_argument("--record", metavar="NAME", help="default: that with the largest event")
    waves.add_argument("--event", type=int, metavar="N", help="from 1; default: the largest")
    waves.add_argument("--duration", type=float, metavar="SECONDS", help="how long to follow them")
    waves.add_argument("--case", type=Path, metavar="CASE.toml", help="if the case file has moved")


def draw_setup(outline: Outline, sensors: Sequence[Sensor], path: Path) -> None:
    """The specimen and its sensors as a PNG: in plan and elevation if 3D cannot be rendered."""
    from mtinv_fx.model.results import Result
    from mtinv_fx.viz.figures import figure
    from mtinv_fx.viz.rendering import render
    from mtinv_fx.viz.style import figure_image, png_bytes

    _check_picture(path, ".png")
    empty = Result(records=(), sensors=tuple(sensors), outline=outline, quantity="displacement")
    picture = None
    if outline.points.shape[1] == 3:
        try:
            picture = render(empty)
        except SolverError as error:
            _warn(f"{error}. The picture shows flat views instead")
    _write(path, picture or png_bytes(figure_image(figure(empty, "locations"))))
    print(f"Saved {path}")


@on_first_rank
def _report(options: argparse.Namespace) -> int:
    from mtinv_fx.io.results.folder import load_result

    result = load_result(options.folder)
    folder = options.folder if options.folder.is_dir() else options.folder.parent
    page = folder / "report.html"
    check_target(page, overwrite=True)

    from mtinv_fx.viz.report.page import PICTURE_FILE, make_report

    report = make_report(result, records=options.records)
    for name, picture in report.pictures.items():
        _write(folder / name, picture)
    _write(page, report.html.encode())
    # An earlier report's pictures would pass for this result's.
    for path in folder.iterdir():
        if PICTURE_FILE.fullmatch(path.name) and path.name not in report.pictures:
            path.unlink(missing_ok=True)
    for warning in report.warnings:
        _warn(warning)
    print(f"Saved {page}, and its pictures as {folder / 'report-*.png'}")
    return 0


@on_first_rank
def _view(options: argparse.Namespace) -> int:
    from mtinv_fx.io.results.folder import load_result

    waves = {name: getattr(options, name) for name in ("record", "event", "duration", "case")}
    for name, value in waves.items():
        if value is not None and not options.animate:
            raise InputError(f"--{name} applies only with --animate FILE.gif")
    look = {name: getattr(options, name) for name in ("glyph", "colour", "size", "zoom")}
    positive("--size", options.size)
    result = load_result(options.folder)
    if options.animate:
        _check_picture(options.animate, ".gif")
        from mpi4py import MPI

        from mtinv_fx.workflow.animation import animate
        from mtinv_fx.workflow.inversion import load_case

        waves["case"] = options.case and load_case(options.case, need_records=False)
        with progress_bar(MPI.COMM_SELF) as progress:
            animate(result, options.animate, **waves, progress=progress)
        print(f"Saved {options.animate}")
    elif options.screenshot:
        _check_picture(options.screenshot, ".png")
        from mtinv_fx.viz.rendering import render

        _write(options.screenshot, render(result, **look))
        print(f"Saved {options.screenshot}")
    else:
        from mtinv_fx.viz.scenes import show

        show(result, **look)
    return 0


def _check_picture(path: Path, suffix: str) -> None:
    if path.suffix.lower() != suffix:
        raise InputError(f"{path}: the picture's name must end in {suffix}")
    check_target(path, overwrite=True)


def _write(path: Path, content: bytes) -> None:
    from mtinv_fx.io.files import atomic_write

    with atomic_write(path) as file:
        file.write(content)


def _warn(text: str) -> None:
    print(f"mtinv-fx: warning: {printable(text)}", file=sys.stderr)
