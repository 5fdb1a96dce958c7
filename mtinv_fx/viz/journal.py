"""A figure as a journal wants it: of a stated width, with legible type and lettered panels."""

from __future__ import annotations

import io
import string
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.text import Text

from .style import FONT_SIZE, house_style

FORMATS = ("pdf", "svg", "eps", "png", "tiff")
ONE_COLUMN, TWO_COLUMNS = 0.085, 0.18  # metres
_INCH = 0.0254
_TYPE = (7.0, 8.0)  # points: the least and the most for the body of a figure
_MOST_LETTERS = 6
_DOTS = 600  # per inch, where a figure or a part of it is not vectors


def usual_width(figure: Figure) -> float:
    """In metres: a column, a column and a half, or the page."""
    inches = figure.get_figwidth()
    return ONE_COLUMN if inches < 5.5 else 0.13 if inches < 7.6 else TWO_COLUMNS


@house_style()
def for_print(figure: Figure, width: float) -> Figure:
    """`figure` at `width` in metres, and without the heading that its caption will replace."""
    shrink = width / _INCH / figure.get_figwidth()
    factor = min(max(shrink, _TYPE[0] / FONT_SIZE), _TYPE[1] / FONT_SIZE)
    figure.suptitle("").set_visible(False)
    for text in figure.findobj(Text):
        text.set_fontsize(factor * float(text.get_fontsize()))
    figure.set_size_inches(shrink * figure.get_size_inches())
    # A twin shares its panel's place, and a colour bar has none.
    panels: dict[SubplotSpec, Axes] = {}
    for axes in figure.axes:
        if spec := axes.get_subplotspec():
            panels.setdefault(spec, axes)
    if 1 < len(panels) <= _MOST_LETTERS:
        for letter, axes in zip(string.ascii_lowercase, panels.values(), strict=False):
            place: dict[str, Any] = {
                "xy": (0, 1),
                "xycoords": "axes fraction",
                "textcoords": "offset points",
            }
            axes.annotate(letter, xytext=(-22, 6), weight="bold", size=_TYPE[1] + 1, **place)
    return figure


@house_style()
def figure_bytes(figure: Figure, form: str) -> bytes:
    """In one of `FORMATS`. Text stays text, in fonts that are embedded."""
    file = io.BytesIO()
    packing: dict[str, Any] = {"pil_kwargs": {"compression": "tiff_lzw"}} if form == "tiff" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file, format=form, dpi=_DOTS, **packing)
    return file.getvalue()
