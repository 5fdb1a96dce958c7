"""A wavefield as an animated GIF, on planes through its source."""

from __future__ import annotations

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.colors import PowerNorm
from PIL import Image

from mtinv_fx.model.arrays import Floats

from .catalogue import Catalogue
from .maps import VIEWS, View, draw_body, lay_out
from .style import MICRO, MM, figure_image, house_style

_FRAME_MS = 80
_BRIGHTEST = {2: 99.5, 3: 97.5}  # percentiles: the source's near field must not set the scale


def planes_through(bounds: Floats, point: Floats, step: float) -> dict[View, Floats]:
    """Pixel centres (rows, columns, dim) about `step` apart, on each plane through `point` (dim,).

    They cover the box `bounds` (2, dim). All lengths are in m.
    """
    planes = {}
    counts = np.ceil((bounds[1] - bounds[0]) / step).astype(int)
    centres = [
        low + (high - low) * (np.arange(count) + 0.5) / count
        for low, high, count in zip(*bounds, counts, strict=True)
    ]
    for first, second in VIEWS[len(point)]:
        points = np.tile(point, (counts[second], counts[first], 1))
        points[..., first], points[..., second] = np.meshgrid(centres[first], centres[second])
        planes[first, second] = points
    return planes


@house_style()
def wavefield_gif(
    catalogue: Catalogue, source: Floats, times: Floats, speeds: Mapping[View, Floats], title: str
) -> bytes:
    """`speeds` (times, rows, columns) in m/s on `planes_through` the `source` (dim,) in m.

    They are NaN outside the body. `times` are in seconds after the origin time.
    """
    bounds = catalogue.bounds
    margin = 0.02 * np.ptp(bounds, axis=0).max()
    figure, panels = lay_out(bounds + np.array([[-margin], [margin]]))
    figure.set_dpi(80)
    values = np.concatenate([speed[np.isfinite(speed)] for speed in speeds.values()])
    scale = PowerNorm(0.7, 0.0, float(np.percentile(values, _BRIGHTEST[catalogue.dim])))
    sensors = MM * np.array([sensor.position for sensor in catalogue.result.sensors])
    images = {}
    for view, axes in panels.items():
        extent = tuple(bounds[:, view].T.ravel())
        images[view] = axes.imshow(
            speeds[view][0], "magma", scale, extent=extent, origin="lower", interpolation="bilinear"
        )
        draw_body(axes, catalogue.result.outline, view, filled=False)
        axes.plot(*MM * source[list(view)], "+", color="#56B4E9")
        if catalogue.dim == 2:
            axes.plot(*sensors.T, "s", color="#56B4E9", markersize=4)
        else:
            across = 3 - sum(view)
            axes.set_title(f"{'xyz'[across]} = {MM * source[across]:.1f} mm")
    unit = "m/s" if catalogue.result.calibrated else "relative"
    label = f"particle speed ({unit})"
    figure.colorbar(images[0, 1], ax=list(panels.values()), label=label, shrink=0.7, extend="max")
    frames = []
    for index, time in enumerate(times):
        for view, image in images.items():
            image.set_data(speeds[view][index])
        figure.suptitle(f"{title}: {MICRO * time:.1f} µs after its origin time")
        frames.append(figure_image(figure))
        figure.set_layout_engine("none")  # or the panels would jitter
    palette = frames[len(frames) // 3].quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
    return file.getvalue()
