"""Colours, units and text, the same in every picture."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from PIL import Image

from mtinv_fx.model.arrays import Floats

MM, MICRO, KILO = 1e3, 1e6, 1e-3  # from m to mm, from s to µs and from Hz to kHz

# Okabe and Ito's palette. In flat figures a kind also has its own marker.
BLUE, GREEN, VERMILION, PURPLE, ORANGE = "#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00"
INK, GREY, BODY = "#1f2933", "#8c8c8c", "#eef2f6"
SOFT, GRID, STEEL = "#52606d", "#d9dee4", "#c3c9d0"
KINDS = {
    "shear": (BLUE, "o"),
    "mixed": (GREEN, "s"),
    "tensile": (VERMILION, "^"),
    "closing": (PURPLE, "v"),
    "force": (ORANGE, "D"),
    "unclassified": (INK, "P"),
    "unreliable": (GREY, "x"),
}
# Without its yellow end, which a beachball's pale part would hardly differ from.
TIME_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0.0, 0.82, 256)))

WIDTH, FONT_SIZE = 10.0, 9.5  # inches and points
_LONGEST_NAME = 24
_SETTINGS = {
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE,
    "figure.titlesize": FONT_SIZE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#52606d",
    "axes.formatter.limits": (-3, 5),
    "text.color": INK,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    # Journals refuse matplotlib's usual Type 3 fonts.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Also a decorator. It overrides the user's settings, which may ask for LaTeX."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """A figure of that size in inches, unknown to pyplot, so that no window system is touched."""
    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def literal(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name as a label, which neither matplotlib nor VTK takes for mathematics."""
    text = "".join(letter if letter.isprintable() else "?" for letter in name)
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"
    return text.replace("$", r"\$").replace("|", "¦")  # VTK splits columns at a bar


def pale(colours: Floats) -> Floats:
    """RGB `colours` (..., 3) from 0 to 1, washed out so that only their hue is left."""
    return 0.75 + 0.25 * np.asarray(colours)


def figure_image(figure: Figure) -> Image.Image:
    file = io.BytesIO()
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file, format="rgba", dpi=figure.dpi)
    return Image.frombytes("RGBA", figure.canvas.get_width_height(), file.getvalue()).convert("RGB")


def side_by_side(images: Sequence[Image.Image]) -> Image.Image:
    height, left = max(image.height for image in images), 0
    sheet = Image.new("RGB", (sum(image.width for image in images), height), "white")
    for image in images:
        sheet.paste(image, (left, (height - image.height) // 2))
        left += image.width
    return sheet


def png_bytes(image: Image.Image) -> bytes:
    """With a palette, which makes the file a third of the size."""
    file = io.BytesIO()
    image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(file, "PNG")
    return file.getvalue()
