"""Real recordings beside what was published of them, and beside first arrivals."""

import tempfile
from pathlib import Path

import numpy as np

import mtinv_fx as mt

from .cases import baseline, invert, recordings, trials
from .first_arrivals import invert_picks
from .harness import Figure

SLIP = np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])


def run():
    yield from _plate()
    found, seconds = _inverted("ball_drop", "case.toml")
    for name, event, miss, _ in found:
        yield Figure(f"Ball drop {name}, {_verdict(event)}: distance", miss, "mm")
    yield Figure("Ball drops: time", seconds / baseline(), "B")
    yield from _slip("35 to 95 kHz", "case.toml", (None, None, None))
    yield from _slip("100 to 260 kHz", "high_band.toml", (8.5, 35, 15))
    yield from _slip("100 to 380 kHz", "wide_band.toml", (8.5, 35, None))


def _inverted(folder, case):
    """Name, event, distance in mm and published row of each known record; and the seconds taken."""
    known = trials.published(recordings(folder))
    with tempfile.TemporaryDirectory() as name:
        done = invert(recordings(folder) / case, Path(name) / "out", Path(name) / "store")
        events = {r.name: r.events[0] for r in mt.load_result(Path(name) / "out").records}
    return [
        (name, events[name], 1e3 * np.linalg.norm(events[name].position - place), row)
        for name, (place, row) in known.items()
    ], done.seconds


def _verdict(event):
    return "reliable" if event.reliable else "not reliable"


def _plate():
    found, seconds = _inverted("plate", "case.toml")
    misses = np.array([miss for _, _, miss, _ in found])
    reliable = np.array([event.reliable for _, event, *_ in found])
    yield Figure("Plate: lead breaks within 6 mm, of 18", (misses < 6).sum(), at_least=17)
    yield Figure("… median distance", np.median(misses), "mm")
    yield Figure("… reliable", reliable.sum(), at_least=12)
    yield Figure("… the worst of those", misses[reliable].max(), "mm", at_most=10)
    yield Figure("… time", seconds / baseline(), "B")
    known = trials.published(recordings("plate"))
    picked = invert_picks(mt.load_case(recordings("plate") / "case.toml"))
    misses = [
        np.inf if place is None else 1e3 * np.linalg.norm(place - known[name][0])
        for name, place, _ in picked
        if name in known
    ]
    yield Figure("… within 6 mm by first arrivals", np.less(misses, 6).sum())
    yield Figure("… median distance by first arrivals", np.median(misses), "mm")


def _slip(band, case, most):
    found, seconds = _inverted("fault_slip", case)
    for name, event, miss, row in found:
        yield Figure(f"Slip {name}, {band}, {_verdict(event)}", miss, "mm", at_most=most[0])
        yield Figure("… angle", mt.tensor_angle(event.moment_tensor, SLIP), "°", at_most=most[1])
        resolved = "" if event.static_is_resolved else ", not resolved"
        yield Figure(f"… static moment{resolved}", event.scalar_moment, "N m")
        yield Figure("… its standard deviation", event.moment_tensor_std[0, 2], "N m")
        yield Figure("… moment within the band", event.band_moment, "N m")
        yield Figure("… published moment", float(row["scalar_moment_Nm"]), "N m")
    places = sum(event.place_is_reliable for _, event, *_ in found)
    yield Figure(f"Slip, {band}: reliable places", places, at_least=most[0] and 6)
    yield Figure(f"Slip, {band}: time", seconds / baseline(), "B", at_most=most[2])
