"""`mtinv-fx report`, `view` and `figure`, and the pictures of `mtinv-fx check`."""

from __future__ import annotations

import argparse
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mtinv_fx.model.errors import InputError, SolverError, positive

from .common import Commands, add_command, check_target, on_first_rank, printable, progress_bar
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
    from mtinv_fx.analysis.resolution import ErrorMap
    from mtinv_fx.model.results import Outline
    from mtinv_fx.model.sensors import Sensor
    from mtinv_fx.viz.catalogue import Catalogue


def add_commands(commands: Commands) -> None:
    report = add_command(commands, "report", _report, "write DIR/report.html and its pictures")
    view = add_command(commands, "view", _view, "show a result's events in the specimen")
    figure = add_command(commands, "figure", _figure, "write a result's figures for a journal")
    for parser in (report, view, figure):
        add_result(parser)
        add_selection(parser)
    add_log(report)
    add_log(figure)
    _add_figure_options(figure)
    report.add_argument(
        "--records",
        nargs="+",
        metavar="NAME",
        help="draw the evidence of these records, by name, by a pattern such as 'shot_1*', or by "
        "an event's label such as 7.2 "
        "(default: the largest event, the worst fit and the median fit)",
    )
    view.add_argument(
        "--glyph", choices=("beachball", "crack"), default="beachball", help="default: beachball"
    )
    view.add_argument(
        "--colour", "--color", choices=("class", "time"), default="class", help="default: class"
    )
    view.add_argument("--size", type=float, default=1.0, metavar="FACTOR", help="scale the glyphs")
    view.add_argument("--zoom", action="store_true", help="frame the events, not the specimen")
    view.add_argument(
        "--image",
        choices=("vs", "vp", "none"),
        default="vs",
        help="the speed on a section through the tomographic image, if any (default: vs)",
    )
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


def _add_figure_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kinds",
        nargs="*",
        metavar="KIND",
        help="such as locations, fault, hudson or loading (default: all that the result has)",
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: DIR/figures")
    parser.add_argument("--format", default="pdf", help="pdf (the default), svg, eps, png or tiff")
    parser.add_argument("--width", metavar="LENGTH", help="such as 85mm (default: as suits each)")
    parser.add_argument("--record", metavar="NAME", help="default: that with the largest event")
    parser.add_argument("--against", metavar="HEADING", help="a column of the log, for loading")


def draw_setup(outline: Outline, sensors: Sequence[Sensor], path: Path) -> None:
    """The specimen and its sensors as a PNG: in plan and elevation if 3D cannot be rendered."""
    from PIL import Image

    from mtinv_fx.viz.arrays import is_round, theta_plan
    from mtinv_fx.viz.maps import locations
    from mtinv_fx.viz.rendering import render
    from mtinv_fx.viz.style import figure_image, png_bytes, side_by_side

    check_picture(path, ".png")
    rig, images = _rig(outline, sensors), []
    if rig.dim == 3:
        try:
            images = [Image.open(io.BytesIO(render(rig.result))).convert("RGB")]
        except SolverError as error:
            warn(f"{error}. The picture shows flat views instead")
    images = images or [figure_image(locations(rig))]
    images += [figure_image(theta_plan(rig))] if is_round(rig) else []
    _write(path, png_bytes(side_by_side(images)))
    print(f"Saved {path}")


def draw_errors(outline: Outline, sensors: Sequence[Sensor], errors: ErrorMap, path: Path) -> None:
    from mtinv_fx.viz.arrays import error_map
    from mtinv_fx.viz.style import figure_image, png_bytes

    _write(path, png_bytes(figure_image(error_map(_rig(outline, sensors), errors))))
    print(f"Saved {path}")


def _rig(outline: Outline, sensors: Sequence[Sensor]) -> Catalogue:
    from mtinv_fx.model.results import Result
    from mtinv_fx.viz.catalogue import Catalogue

    return Catalogue(
        Result(records=(), sensors=tuple(sensors), outline=outline, quantity="velocity")
    )


@on_first_rank
def _report(options: argparse.Namespace) -> int:
    from mtinv_fx.io.results.folder import load_result

    selection, log = selection_of(options), log_of(options)
    result, folder = load_result(options.folder), folder_of(options)
    page = folder / "report.html"
    check_target(page, overwrite=True)

    from mtinv_fx.viz.report.page import PICTURE_FILE, make_report

    report = make_report(result, records=options.records, selection=selection, log=log)
    for name, picture in report.pictures.items():
        _write(folder / name, picture)
    _write(page, report.html.encode())
    # An earlier report's pictures would pass for this result's.
    for path in folder.iterdir():
        if PICTURE_FILE.fullmatch(path.name) and path.name not in report.pictures:
            path.unlink(missing_ok=True)
    for warning in report.warnings:
        warn(warning)
    print(f"Saved {page}, and its pictures as {folder / 'report-*.png'}")
    return 0


@on_first_rank
def _figure(options: argparse.Namespace) -> int:
    from mtinv_fx.io.results.folder import load_result
    from mtinv_fx.viz.figures import save_figures

    choices = {name: getattr(options, name) for name in ("record", "against", "format")}
    choices |= {"selection": selection_of(options), "log": log_of(options)}
    choices["width"] = options.width and quantity("--width", options.width, "length")
    result, folder = load_result(options.folder), options.out or folder_of(options) / "figures"
    paths = save_figures(result, folder, options.kinds, **choices)
    for warning in choices["log"].warnings if choices["log"] else ():
        warn(warning)
    print(printable(f"Saved {', '.join(path.name for path in paths)} in {folder}"))
    return 0


@on_first_rank
def _view(options: argparse.Namespace) -> int:
    from mtinv_fx.io.results.folder import load_result

    waves = {name: getattr(options, name) for name in ("record", "event", "duration", "case")}
    for name, value in waves.items():
        if value is not None and not options.animate:
            raise InputError(f"--{name} applies only with --animate FILE.gif")
    look = {name: getattr(options, name) for name in ("glyph", "colour", "size", "zoom")}
    look["selection"] = selection_of(options)
    look["image"] = None if options.image == "none" else options.image
    positive("--size", options.size)
    result = load_result(options.folder)
    if options.animate:
        check_picture(options.animate, ".gif")
        from mpi4py import MPI

        from mtinv_fx.viz.catalogue import Catalogue
        from mtinv_fx.workflow.animation import animate
        from mtinv_fx.workflow.inversion import load_case

        if waves["record"] is None and (chosen := Catalogue(result, look["selection"])):
            largest = chosen.entries[chosen.ranked()[0]]
            waves |= {"record": largest.record.name, "event": waves["event"] or largest.number}
        waves["case"] = options.case and load_case(options.case, need_records=False)
        with progress_bar(MPI.COMM_SELF) as progress:
            animate(result, options.animate, **waves, progress=progress)
        print(f"Saved {options.animate}")
    elif options.screenshot:
        check_picture(options.screenshot, ".png")
        from mtinv_fx.viz.rendering import render

        _write(options.screenshot, render(result, **look))
        print(f"Saved {options.screenshot}")
    else:
        from mtinv_fx.viz.scenes import show

        show(result, **look)
    return 0


def check_picture(path: Path, suffix: str) -> None:
    if path.suffix.lower() != suffix:
        raise InputError(f"{path}: the picture's name must end in {suffix}")
    check_target(path, overwrite=True)


def _write(path: Path, content: bytes) -> None:
    from mtinv_fx.io.files import atomic_write

    with atomic_write(path) as file:
        file.write(content)
