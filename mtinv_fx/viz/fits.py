"""Figures of one record's evidence: how well it is fitted, and what fixes its events."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mtinv_fx.analysis.magnitudes import size_of
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.results import Evidence, RecordResult

from . import signals
from .catalogue import Catalogue
from .style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    KILO,
    MM,
    ORANGE,
    PURPLE,
    VERMILION,
    house_style,
    literal,
    new_figure,
)

_EVENT_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, INK)
_RECORDED, _FITTED = "#9aa9b8", "#a83800"
_HALF_HEIGHT = 0.48  # of a trace, in rows


@house_style()
def waveform_fits(catalogue: Catalogue, record: RecordResult, evidence: Evidence) -> Figure:
    times, recorded, fitted = signals.waveforms(evidence)
    (start, time_label), unit = _clock(catalogue, record, evidence), catalogue.units.per_second
    clock, fading = unit * (start + times), unit * (start + signals.fading_time(evidence))
    picks = np.array([evidence.picks.get(name, np.nan) for name in evidence.channels])
    picks = unit * (picks - evidence.window[0] + start)
    peaks = np.maximum(abs(recorded).max(axis=0), abs(fitted).max(axis=0))
    scales, fits = _HALF_HEIGHT / np.where(peaks > 0, peaks, 1.0), signals.channel_fits(evidence)
    count = len(evidence.channels)
    columns = 1 if count <= 6 else 2
    rows = math.ceil(count / columns)
    figure = new_figure(1.4 + 0.5 * max(rows, 2))
    for column, axes in enumerate(figure.subplots(1, columns, squeeze=False)[0]):
        shown = np.arange(count)[column * rows : (column + 1) * rows]
        levels = -np.arange(len(shown))
        axes.plot(clock, (recorded * scales)[:, shown] + levels, color=_RECORDED, linewidth=2.4)
        axes.plot(clock, (fitted * scales)[:, shown] + levels, color=_FITTED, linewidth=0.9)
        axes.vlines(picks[shown], levels - 0.35, levels + 0.35, color=BLUE, linewidth=1.0)
        if fading < clock[-1]:
            axes.axvspan(fading, clock[-1], color="#f5f6f8", zorder=0)
        axes.set_yticks(levels, [literal(evidence.channels[index]) for index in shown])
        axes.set(
            xlim=(signals.first_shown(clock), clock[-1]), ylim=(0.4 - rows, 0.6), xlabel=time_label
        )
        axes.spines.left.set_visible(False)
        axes.tick_params(axis="y", length=0)
        for level, index in zip(levels, shown, strict=True):
            note = f"{peaks[index]:.1e}\n{fits[index]:.1%}"
            axes.text(1.01, level, note, transform=axes.get_yaxis_transform(), va="center", size=8)
        axes.text(1.01, 1.0, "peak\nfit", transform=axes.transAxes, size=8, weight="bold")
    low, high = KILO * evidence.frequencies[[0, -1]]
    figure.suptitle(
        f"{literal(record.name)}: {catalogue.result.quantity} ({catalogue.motion_unit}), each "
        f"channel scaled to its peak. Both curves are band-passed alike, {low:.4g}–{high:.4g} kHz."
        + "\nOn grey, both fade with the fit's exponential window."
        * bool(fading < clock[-1])
    )
    keys = [Line2D([], [], color=_RECORDED, linewidth=2.4), Line2D([], [], color=_FITTED)]
    keys += [Line2D([], [], color=BLUE, ls="", marker="|", ms=9)] * bool(evidence.picks)
    names = ["recorded", "fitted", "picked arrival"][: len(keys)]
    figure.legend(keys, names, loc="outside lower center", ncols=3)
    return figure


@house_style()
def spectra(catalogue: Catalogue, record: RecordResult, evidence: Evidence) -> Figure:
    figure = new_figure(3.3)
    left, right = figure.subplots(1, 2)
    for values, label, colour, line in (
        (evidence.observed, "recorded", _RECORDED, "o-"),
        (evidence.fitted, "fitted", _FITTED, ".-"),
        (evidence.observed - evidence.fitted, "residual", BLUE, "--"),
    ):
        level = np.sqrt((abs(values) ** 2).mean(axis=1))
        if level.any():
            left.semilogy(KILO * evidence.frequencies, level, line, c=colour, ms=6, label=label)
    unit = catalogue.motion_unit + " per Hz" * catalogue.result.calibrated
    left.set(xlabel="frequency (kHz)", ylabel=f"{catalogue.result.quantity} spectrum ({unit})")
    left.set_title("Windowed spectra, root mean square over channels")
    figure.legend(loc="outside lower left", ncols=3)

    fits = 100 * signals.channel_fits(evidence)
    right.bar(np.arange(len(fits)), fits.clip(min=-100), color=BLUE, width=0.7)
    named = np.arange(0, len(fits), math.ceil(len(fits) / 32))
    right.set_xticks(named, [literal(evidence.channels[i]) for i in named], rotation=90, size=8)
    right.set_ylabel("variance reduction (%)")
    right.set_ylim(top=102)
    right.set_title("Fit of each channel")
    if record.variance_reduction is not None:
        right.axhline(100 * record.variance_reduction, color=INK, linestyle=":")
        right.set_title(f"Fit of each channel; dotted: all, {record.variance_reduction:.1%}")
    return figure


@house_style()
def moment_rates(catalogue: Catalogue, record: RecordResult, evidence: Evidence) -> Figure:
    figure = new_figure(3.4)
    left, right = figure.subplots(1, 2)
    start, time_label = _clock(catalogue, record, evidence)
    omega = 2 * np.pi * evidence.frequencies - 1j * evidence.damping
    reach, kilohertz = signals.ringing(evidence) / 2, KILO * evidence.frequencies
    for index, event in enumerate(record.events):
        origin = event.origin_time - evidence.window[0]
        # Seen from the event's own origin, the spectrum is free of the window's damping.
        found = evidence.rates[:, index] * np.exp(1j * omega * origin)
        pulse = size_of(event) * np.exp(-((omega * event.pulse_width / 2) ** 2))
        both = np.column_stack([found, pulse]).astype(complex)
        times = signals.even_times(evidence, -reach, reach)
        curves = signals.in_time(evidence, both, times)
        colour = _EVENT_COLOURS[index % len(_EVENT_COLOURS)] if event.reliable else GREY
        label = f"event {index + 1}" + " (unreliable)" * (not event.reliable)
        _pair(left, catalogue.units.per_second * (start + origin + times), curves, colour, None)
        _pair(right, kilohertz, abs(both), colour, label)
    name, unit = ("force", "N") if catalogue.is_force else ("moment rate", "N·m/s")
    unit = catalogue.unit(unit).replace("/s/m", "/(s·m)")
    left.set(xlabel=time_label, ylabel=f"{name} ({unit})")
    left.set_title(f"{name.capitalize()}, band-passed, hence the side lobes", loc="right")
    right.set(xlabel="frequency (kHz)", ylabel=f"amplitude ({catalogue.size_unit})")
    right.set_title("Its spectrum")
    right.set_ylim(bottom=0)
    right.plot([], [], ":", color=INK, label="Gaussian of the reported size, time and width")
    figure.legend(loc="outside lower center", ncols=min(len(record.events) + 1, 4))
    return figure


@house_style()
def misfit_slices(catalogue: Catalogue, record: RecordResult, evidence: Evidence) -> Figure:
    slices = evidence.slices
    aspect = max(np.ptp(each.second) / np.ptp(each.first) for each in slices)
    columns = min(len(slices), 3 if aspect > 0.35 else 1)
    rows = math.ceil(len(slices) / columns)
    figure = new_figure(0.5 + rows * (0.7 + float(np.clip(6.3 / columns * aspect, 1.2, 2.4))))
    grid = figure.add_gridspec(rows, columns)
    for place, each in enumerate(slices):
        axes = figure.add_subplot(grid[place])
        first, second = each.axes
        mesh = axes.pcolormesh(
            MM * each.first, MM * each.second, 100 * each.misfit.T, cmap="cividis_r"
        )
        event = record.events[each.event]
        spot = MM * event.position[[first, second]]
        axes.plot(*spot, "*", color="white", markeredgecolor=INK, markersize=11, clip_on=False)
        catalogue.label_lengths(axes, "xyz"[first], "xyz"[second])
        axes.set_title(f"event {each.event + 1}" + " (unreliable)" * (not event.reliable))
        bar = axes.inset_axes((1.04, 0.0, 0.05 if columns > 1 else 0.02, 1.0))
        figure.colorbar(mesh, cax=bar, label="misfit (%)")
    figure.suptitle(
        "Misfit as one event moves over the search grid and the others stay. ★ is the answer."
    )
    return figure


def _pair(axes: Axes, abscissa: Floats, curves: Floats, colour: str, label: str | None) -> None:
    """`curves` (points, 2): what was found, and its model."""
    axes.plot(abscissa, curves[:, 0], color=colour, label=label)
    axes.plot(abscissa, curves[:, 1], ":", color=INK, linewidth=1.0)


def _clock(catalogue: Catalogue, record: RecordResult, evidence: Evidence) -> tuple[float, str]:
    """The window's start in seconds on the time axis, and that axis's label."""
    if not record.events:
        return 0.0, f"time in the window ({catalogue.units.time})"
    origin = "the origin time" if len(record.events) == 1 else "the first origin time"
    start = evidence.window[0] - record.events[0].origin_time
    return start, f"time after {origin} ({catalogue.units.time})"
