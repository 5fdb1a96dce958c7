"""Beachballs, coloured by the sign of n·M·n, so that they hold for any tensor."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.mechanism import Mechanism
from mtinv_fx.model.results import Event

from .catalogue import Catalogue
from .style import INK, house_style, new_figure, pale

_MOST_BEACHBALLS = 24
_PIXELS = 192


def first_motion(tensors: Floats, directions: Floats) -> Floats:
    """n·M·n, positive outward: (..., points) for (..., dim, dim) and unit n (points, dim)."""
    return np.einsum("pi,...ij,pj->...p", directions, tensors, directions)


def lower_hemisphere(plane: Floats) -> Floats:
    """The directions (points, 3) that an equal-area net shows at `plane` (points, 2), x and y."""
    squares = (plane**2).sum(axis=1, keepdims=True).clip(max=1.0)
    return np.hstack([plane * np.sqrt(2 - squares), squares - 1])


def near_side(plane: Floats, axes: tuple[int, int]) -> Floats:
    """The directions (points, 3) on a ball at `plane` (points, 2), with `axes` right and up."""
    right, up = np.eye(3)[list(axes)]
    depth = np.sqrt(1 - (plane**2).sum(axis=1).clip(max=1.0))
    return plane @ [right, up] + np.outer(depth, np.cross(right, up))


def draw_beachball(
    axes: Axes,
    event: Event,
    centre: Floats,
    radius: float,
    colour: Floats,
    *,
    view: tuple[int, int] | None = None,
) -> None:
    """The tensor of `event` at `centre` (2,), in RGB `colour` (3,) where first motion is outward.

    In 3D it shows the ball as seen in the plane of the axes `view`, or else its lower hemisphere.
    """
    tensor, mechanism = np.asarray(event.moment_tensor), event.mechanism
    steps = np.linspace(-1, 1, _PIXELS)
    directions: Floats = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    if len(tensor) == 3:
        directions = lower_hemisphere(directions) if view is None else near_side(directions, view)
    motion = first_motion(tensor, directions).reshape(_PIXELS, _PIXELS)
    # The sign, with its step spread over one pixel.
    outward = (0.5 + motion / np.hypot(*np.gradient(motion)).clip(min=1e-100)).clip(0, 1)[..., None]
    pixels = (outward * colour + (1 - outward) * pale(colour)).clip(0, 1)
    x, y = centre
    # A later ball must cover an earlier one's rim too.
    layer = 3 + 1e-3 * len(axes.images)
    rim = Circle((x, y), radius, fill=False, color=INK, lw=0.9, zorder=layer + 1e-4)
    rim.set_linestyle("-" if event.reliable else "--")
    axes.add_artist(rim)
    extent = (x - radius, x + radius, y - radius, y + radius)
    axes.imshow(pixels, extent=extent, origin="lower", zorder=layer).set_clip_path(rim)
    # An opening crack's ball is of one colour, and would say nothing of how the crack lies.
    if mechanism and mechanism.normal and _is_opening_or_closing(mechanism):
        side = (directions @ mechanism.normal).reshape(motion.shape)
        line = "white" if mechanism.iso > 0 else INK
        trace = axes.contour(x + radius * steps, y + radius * steps, side, [0], colors=line)
        trace.set(clip_path=rim, linewidth=1.2, zorder=layer + 5e-5)


def _is_opening_or_closing(mechanism: Mechanism) -> bool:
    """Whether normal and slip nearly agree. Older results give them for an explosion too."""
    return abs(mechanism.opening_angle or 0.0) > 60 and abs(mechanism.iso) < 0.9


@house_style()
def beachballs(catalogue: Catalogue) -> Figure:
    shown = sorted(catalogue.ranked()[:_MOST_BEACHBALLS])
    columns = min(len(shown), max(3, math.ceil(math.sqrt(1.4 * len(shown)))))
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(4.6, 6.0)
    axes = figure.subplots()
    colours, font = catalogue.colours("class"), 9.5 if columns <= 4 else 6.5
    for place, index in enumerate(shown):
        entry = catalogue.entries[index]
        centre = np.array([place % columns, -1.25 * (place // columns)])
        if entry.event.moment_tensor is not None:
            draw_beachball(axes, entry.event, centre, 0.4, colours[index])
        caption = f"{entry.tag} {entry.kind}\n{catalogue.sizes[index]:.3g}"
        axes.text(centre[0], centre[1] - 0.45, caption, ha="center", va="top", size=font)
    half = max(columns, 2) / 2
    axes.set(xlim=((columns - 1) / 2 - half, (columns - 1) / 2 + half))
    axes.set(ylim=(0.45 - 1.25 * rows, 0.45))
    axes.set_axis_off()
    which = f"The {len(shown)} largest events" if len(shown) < len(catalogue) else "Events"
    net = "Lower hemisphere (−z), equal area" if catalogue.dim == 3 else "Directions in the plane"
    figure.suptitle(
        f"{which}, with {catalogue.size_label}\n{net}; x to the right, y up.\n"
        "Full colour: outward first motion. A line across: the crack's plane."
    )
    return figure
