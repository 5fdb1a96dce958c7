"""What was learned of each sensor."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.results import LearnedResponse, Result
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import (
    BLUE,
    GREY,
    KILO,
    SOFT,
    VERMILION,
    WIDTH,
    house_style,
    literal,
    new_figure,
)

_MOST_SENSORS = 48
_DEEPEST = 50.0  # dB below the highest peak
_COLOURS = {"learned": BLUE, "reversed": VERMILION, "not learned": GREY}


def states(result: Result) -> dict[str, str]:
    """By each sensor's name: "learned", "reversed", or "not learned", as a dead one is."""
    learned = {response.sensor for response in result.responses}
    return {
        sensor.name: ("reversed" if sensor.polarity < 0 else "learned")
        if sensor.name in learned and not sensor.dead
        else "not learned"
        for sensor in result.sensors
    }


def decibels(result: Result) -> dict[str, float]:
    """Each learned sensor's RMS amplitude over the band, against that of the median sensor."""
    levels = {each.sensor: _level(each) for each in result.responses}
    middle = float(np.median(list(levels.values()))) if levels else 0.0
    return {name: level - middle for name, level in levels.items()}


def _level(response: LearnedResponse) -> float:
    power = response.amplitude[np.isfinite(response.amplitude)] ** 2
    return 10 * math.log10(max(float(power.sum()) / max(len(power), 1), 1e-300))


@house_style()
def responses(catalogue: Catalogue) -> Figure:
    """For each sensor, its amplitude above its phase."""
    result = catalogue.result
    state, learned = states(result), {each.sensor: each for each in result.responses}
    kept = set(sorted(state, key=lambda name: state[name] == "learned")[:_MOST_SENSORS])
    names = [name for name in state if name in kept]
    zero = float(np.median([_level(each) for each in result.responses]))
    curves = {name: _curves(each, zero) for name, each in learned.items()}
    frequencies, median = _median(curves)
    limits, dead = _limits(curves), {sensor.name for sensor in result.sensors if sensor.dead}

    figure, panels = _lay_out(len(names))
    for name, pair in zip(names, panels, strict=True):
        colour, note = _COLOURS[state[name]], "" if state[name] == "learned" else state[name]
        pair[0].set_title(literal(name), loc="left", weight="bold", pad=3, y=1)
        pair[0].text(
            1, 1.04, note, color=colour, weight="bold", ha="right", transform=pair[0].transAxes
        )
        for part, axes in enumerate(pair):
            axes.set(xlim=(frequencies[0], frequencies[-1]), ylim=limits[part])
            if state[name] == "not learned":
                axes.set_facecolor("#f3f3f3")
                continue
            own, lines = curves[name]
            low, high = _doubt(learned[name].relative_std)[part]
            axes.plot(frequencies, median[part], color=GREY, lw=0.8)
            axes.fill_between(
                own, lines[part] + low, lines[part] + high, color=colour, alpha=0.25, lw=0
            )
            axes.plot(own, lines[part], color=colour)
        if state[name] == "not learned":
            why = "dead" if name in dead else "too little signal"
            pair[0].text(0.5, 0.5, why, color=SOFT, ha="center", transform=pair[0].transAxes)
    keys = [
        Line2D([], [], color=BLUE, label="gain × response, without the polarity"),
        Patch(color=BLUE, alpha=0.25, lw=0, label="± one standard deviation"),
        Line2D([], [], color=GREY, lw=0.8, label="median of the sensors"),
    ]
    title = f"{len(names)} of {len(state)} sensors" if len(names) < len(state) else None
    figure.legend(handles=keys, loc="lower center", ncols=3, title=title)
    return figure


def _lay_out(count: int) -> tuple[Figure, list[tuple[Axes, Axes]]]:
    """By plain arithmetic, in inches: a solver would take seconds over so many panels."""
    columns = min(count, 4 if count <= 16 else 6)
    rows = math.ceil(count / columns)
    width, left = min(WIDTH, max(3.0 * columns + 0.8, 7.5)), 0.75
    pitch, height = (width - left) / columns, 1.85 * rows + 0.95
    figure = new_figure(height, width)
    figure.set_layout_engine("none")
    panels = []
    for index in range(count):
        row, column = divmod(index, columns)
        x, top = left + pitch * column, height - 0.3 - 1.85 * row
        upper, lower = (
            figure.add_axes((x / width, y / height, (pitch - 0.2) / width, tall / height))
            for y, tall in ((top - 0.85, 0.85), (top - 1.48, 0.55))
        )
        is_lowest = index + columns >= count
        for axes, label in ((upper, "amplitude (dB)"), (lower, "phase (°)")):
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            steps = [1, 2, 5, 10] if axes is upper else [1.8, 3.6, 4.5, 9]
            axes.yaxis.set_major_locator(MaxNLocator(4 if axes is upper else 3, steps=steps))
            axes.tick_params(labelsize=8, length=2, labelleft=column == 0)
            axes.tick_params(labelbottom=axes is lower and is_lowest)
            if column == 0:
                axes.set_ylabel(label, size=8)
                axes.yaxis.set_label_coords(-0.48 / (pitch - 0.2), 0.5)
        if is_lowest:
            lower.set_xlabel("frequency (kHz)", size=8, labelpad=1)
        panels.append((upper, lower))
    return figure, panels


def _curves(response: LearnedResponse, zero: float) -> tuple[Floats, Floats]:
    """kHz (F,), and (2, F): the amplitude in dB above `zero`, and the phase in degrees."""
    known = np.isfinite(response.amplitude) & (response.amplitude > 0) & np.isfinite(response.phase)
    lines = np.full((2, len(known)), np.nan)
    if known.any():
        phase = np.degrees(np.unwrap(response.phase[known]))
        lines[0, known] = 20 * np.log10(response.amplitude[known]) - zero
        lines[1, known] = phase - 360 * np.round(np.median(phase) / 360)
    return KILO * response.frequencies, lines


def _doubt(share: Floats) -> Floats:
    """(2, 2, F): how far below and above a circle of radius `share` reaches, in dB and degrees."""
    share = np.nan_to_num(share, nan=np.inf, posinf=np.inf).clip(max=1e3)
    amplitude = 20 * np.log10([(1 - share).clip(min=1e-4), 1 + share])
    angle = np.where(share < 1, np.degrees(np.arcsin(share.clip(max=1))), 180.0)
    return np.array([amplitude, [-angle, angle]])


def _median(curves: dict[str, tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    grid = np.unique(np.concatenate([own for own, _ in curves.values()]))
    on_grid = [[np.interp(grid, own, line) for line in lines] for own, lines in curves.values()]
    return grid, np.ma.median(np.ma.masked_invalid(on_grid), axis=0).filled(np.nan)


def _limits(curves: dict[str, tuple[Floats, Floats]]) -> Floats:
    lines = np.ma.masked_invalid(np.hstack([lines for _, lines in curves.values()]))
    low, high = lines.min(axis=1).filled(0.0), lines.max(axis=1).filled(0.0)
    low[0] = max(low[0], high[0] - _DEEPEST)
    margin = np.maximum(0.08 * (high - low), [2.0, 20.0])
    return np.column_stack([low - margin, high + margin])
