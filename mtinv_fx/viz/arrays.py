"""An array of sensors before a test: which way its angles turn, and the errors to expect."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from mtinv_fx.analysis.resolution import ErrorMap

from .catalogue import Catalogue
from .experiment.sections import axial_sections, place_of
from .maps import draw_body, draw_segments, draw_sensors
from .style import INK, MM, VERMILION, house_style, new_figure


def is_round(catalogue: Catalogue) -> bool:
    """Whether the body is a disc or a core about the z axis, so that theta places its sensors."""
    radius = np.hypot(*MM * catalogue.result.outline.points[:, :2].T).max()
    return bool(np.allclose(abs(catalogue.bounds[:, :2]), radius, rtol=0.05))


@house_style()
def theta_plan(catalogue: Catalogue) -> Figure:
    figure, radius = new_figure(4.4, 4.2), float(catalogue.bounds[1, 0])
    axes = figure.subplots()
    draw_body(axes, catalogue.result.outline, (0, 1))
    draw_sensors(axes, catalogue.result.sensors, (0, 1), 3 * radius)
    turn = 0.5 * radius * np.exp(1j * np.radians(np.linspace(0, 80, 30)))
    axes.plot([0, 0.8 * radius], [0, 0], color=INK, lw=0.8)
    axes.plot(turn.real, turn.imag, color=VERMILION, lw=2)
    head = {"arrowstyle": "-|>", "color": VERMILION, "lw": 2, "mutation_scale": 18}
    axes.annotate("", (0, 0.5 * radius), (turn[-1].real, turn[-1].imag), arrowprops=head)
    axes.text(0.2 * radius, 0.2 * radius, "θ", color=VERMILION, size=15, ha="center", va="center")
    axes.set(xlim=(-1.35 * radius, 1.35 * radius), ylim=(-1.35 * radius, 1.35 * radius))
    catalogue.label_lengths(axes, "x", "y")
    axes.set_title("Seen from above (+z), theta turns\nanticlockwise, from +x towards +y")
    return figure


@house_style()
def error_map(catalogue: Catalogue, errors: ErrorMap) -> Figure:
    """Place above mechanism, on the sections through the middle of the region."""
    units, middle = catalogue.units, [len(axis) // 2 for axis in errors.axes]
    sections = axial_sections(np.array([x[k] for x, k in zip(errors.axes, middle, strict=True)]))
    pairs = [tuple(section.axes.argmax(axis=1)) for section in sections]
    sides = np.ptp(catalogue.bounds, axis=0)[np.array(pairs)]
    scale = min(7.0 / sides[:, 0].sum(), 3.2 / sides[:, 1].max())
    height = 2 * max(scale * sides[:, 1].max(), 1.3) + 1.9
    figure = new_figure(height, max(scale * sides[:, 0].sum() + 0.7 * len(pairs) + 1.3, 6.0))
    panels = figure.subplots(2, len(pairs), width_ratios=sides[:, 0], squeeze=False)
    maps = {
        f"error of place ({units.length})": units.per_metre * errors.position,
        "error of mechanism (°)": errors.angle.clip(max=90.0),
    }
    sensors = MM * np.array([sensor.position for sensor in catalogue.result.sensors])
    for row, (label, values) in zip(panels, maps.items(), strict=True):
        known = values[np.isfinite(values)]
        top = float(np.quantile(known, 0.98)) if known.any() else 1.0
        for axes, section, pair in zip(row, sections, pairs, strict=True):
            plane = values[tuple(slice(None) if k in pair else at for k, at in enumerate(middle))]
            right, up = (MM * errors.axes[k] for k in pair)
            look = {"cmap": "viridis", "vmin": 0, "vmax": top, "shading": "nearest"}
            mesh = axes.pcolormesh(right, up, plane.T.clip(max=2 * top), **look)
            draw_segments(axes, section.outline(catalogue))
            axes.plot(*section.flat(sensors).T, "s", ms=4, color="white", mec=INK, clip_on=False)
            catalogue.label_lengths(axes, *section.names)
            axes.set_title(place_of(section, catalogue))
        figure.colorbar(mesh, ax=row, label=label, extend="max", shrink=0.9)
    assumed = errors.assumed
    figure.suptitle(
        f"Root-mean-square errors to expect. Squares are sensors, seen through the body.\n"
        f"Noise is {assumed.misfit:.1%} of the energy; each sensor errs by {assumed.gain:.0%} and "
        f"{units.per_second * assumed.timing:.2g} {units.time}."
    )
    return figure
