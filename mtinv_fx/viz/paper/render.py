"""Draws the paper's pictures. `save_pictures` runs this as a process of its own."""

from __future__ import annotations

import os
import pickle
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from mtinv_fx.model.arrays import Floats

from .pictures import Arrows, Chart, Colouring, Panel, Picture

_PIXELS = 640  # a panel's side
_RED, _BLUE = "#d62728", "#1040d0"
# In order of drawing: each part's colour, and its width as a share of the block's longer side.
_STYLES = {
    "specimen": ("#efebe2", 0.0),
    "colouring": (None, 0.0),
    "pins": ("#555555", 0.03),
    "grid": ("#555555", 0.005),
    "sensors": ("#111111", 0.016),
    "true places": (_RED, 0.014),
    "true": (_RED, 0.016),
    "recovered places": (_BLUE, 0.008),
    "recovered": (_BLUE, 0.005),
}


def render(pictures: Mapping[str, Picture], folder: Path, show: bool) -> None:
    """What needs no graphics library is written first."""
    scenes = {}
    for name, picture in pictures.items():
        if isinstance(picture, Chart):
            _draw_chart(picture, folder / f"{name}.png")
        else:
            scenes[name] = picture
            blocks = {panel.title: pv.MultiBlock(_parts(panel)) for panel in picture}
            pv.MultiBlock(blocks).save(folder / f"{name}.vtm")
    for name, panels in scenes.items():
        _plotter(panels, off_screen=True).show(screenshot=folder / f"{name}.png")
    if not show:
        return
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        sys.exit("there is no screen to open a window on; the files are written")
    for name in pictures:
        if name in scenes:
            _plotter(scenes[name], off_screen=False).show(title=name)
        else:
            pv.read(folder / f"{name}.png").plot(rgb=True, cpos="xy", show_axes=False)


def _parts(panel: Panel) -> dict[str, Any]:
    """The panel's meshes in the plane z = 0, by their names in `_STYLES`."""
    block = panel.block
    width = {name: share * max(block.size) for name, (_, share) in _STYLES.items()}
    corners = block.bounds[0] + block.extent * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    parts = {"specimen": _polygons(corners[None])}
    if panel.colouring:
        parts["colouring"] = _coloured(panel.colouring)
    if block.pinned:
        wedge = width["pins"] * np.array([(0, 0), (-0.8, -1.4), (0.8, -1.4)])
        parts["pins"] = _polygons(np.array(block.pinned)[:, None] + wedge)
    if panel.grid is not None:
        parts["grid"] = _dots(panel.grid, width["grid"], 16)
    if panel.sensors is not None:
        parts["sensors"] = _dots(panel.sensors, width["sensors"], 4)
    for name, arrows in (("true", panel.true), ("recovered", panel.recovered)):
        if arrows:
            parts[f"{name} places"] = _dots(arrows.centres, width[f"{name} places"], 16)
            if arrows.values.size:
                parts[name] = _arrows(arrows, width[name], width["true places"])
    return parts


def _polygons(corners: Floats) -> Any:
    """From (polygons, corners, 2)."""
    points = np.pad(corners.reshape(-1, 2), ((0, 0), (0, 1)))
    return pv.PolyData.from_regular_faces(points, np.arange(len(points)).reshape(corners.shape[:2]))


def _dots(centres: Floats, radius: float, sides: int) -> Any:
    angles = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    return _polygons(centres[:, None] + radius * np.column_stack([np.cos(angles), np.sin(angles)]))


def _coloured(colouring: Colouring) -> Any:
    mesh = colouring.mesh
    surface = pv.PolyData.from_regular_faces(np.pad(mesh.nodes, ((0, 0), (0, 1))), mesh.cells)
    surface[colouring.name] = colouring.values
    return surface


def _arrows(arrows: Arrows, width: float, gap: float) -> Any:
    """A pair along each eigenvector, `gap` from the centre: outward for a positive eigenvalue."""
    outlines, values = [], []
    for event, which, side in np.ndindex(*arrows.values.shape, 2):
        value, axis = arrows.values[event, which], (-1) ** side * arrows.vectors[event, :, which]
        length = abs(float(value)) * arrows.scale
        head = min(2 * gap + width, 0.6 * length)
        barb = head * (0.15 + 0.3 * width / gap)
        shaft = min(width, barb) / 2
        along = np.array([0, length - head, length - head, length, length - head, length - head, 0])
        across = np.array([-shaft, -shaft, -barb, 0, barb, shaft, shaft])
        along = gap + (along if value > 0 else length - along)
        offsets = np.outer(along, axis) + np.outer(across, [-axis[1], axis[0]])
        outlines.append(arrows.centres[event] + offsets)
        values.append(value)
    triangles = np.array(outlines)[:, [(0, 1, 5), (0, 5, 6), (2, 3, 4)]]
    surface = _polygons(triangles.reshape(-1, 3, 2))
    surface.cell_data["eigenvalue"] = np.repeat(values, 3)
    return surface


def _plotter(panels: Sequence[Panel], *, off_screen: bool) -> Any:
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    size = [_PIXELS * columns, _PIXELS * rows]
    plotter = pv.Plotter(
        shape=(rows, columns), window_size=size, off_screen=off_screen, border=False
    )
    plotter.set_background("white")
    for index, panel in enumerate(panels):
        plotter.subplot(*divmod(index, columns))
        _draw_panel(plotter, panel, index)
    return plotter


def _draw_panel(plotter: Any, panel: Panel, index: int) -> None:
    side = panel.block.extent.max()
    for layer, (name, part) in enumerate(_parts(panel).items()):
        look: dict[str, Any] = {"color": _STYLES[name][0]}
        if name == "specimen":
            look |= {"show_edges": True, "edge_color": "black", "line_width": 2}
        elif name == "colouring" and panel.colouring:
            limits = panel.colouring.limits
            bar: dict[str, Any] = {
                "position_x": 0.2,
                "position_y": 0.02,
                "width": 0.6,
                "height": 0.06,
            }
            # Bars are known by their titles, and panels with the same one would share a bar.
            bar |= {"title": " " * (index + 1), "n_labels": 3, "label_font_size": 16, "fmt": "%.3g"}
            look = {"cmap": "RdBu_r" if limits[0] < 0 else "viridis", "clim": limits}
            look["scalar_bar_args"] = bar | {"color": "black"}
        plotter.add_mesh(part.translate((0, 0, 1e-3 * side * layer)), lighting=False, **look)
    plotter.add_text(panel.title, position="upper_edge", font_size=11, color="black")
    if panel.true:
        plotter.add_text("true", position=(0.3, 0.03), viewport=True, font_size=10, color=_RED)
        plotter.add_text(
            "recovered", position=(0.5, 0.03), viewport=True, font_size=10, color=_BLUE
        )
    centre = panel.block.bounds.mean(axis=0)
    plotter.camera_position = [(*centre, 3 * side), (*centre, 0), (0, 1, 0)]
    plotter.enable_parallel_projection()
    plotter.camera.parallel_scale = 0.63 * side


def _draw_chart(chart: Chart, path: Path) -> None:
    from matplotlib.figure import Figure  # slow to load, and most pictures do without

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    for name, (x, y) in chart.curves.items():
        axes.plot(x, y, marker="o" if np.size(x) <= 30 else None, label=name)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    if chart.logarithmic:
        axes.set_yscale("log")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    render(*pickle.load(sys.stdin.buffer))
