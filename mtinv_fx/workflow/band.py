"""A band for a case that states none, and advice for one that does.

The top is the lowest of four limits: what a model can explain, what was sampled, where the events
fade, and what the machine can afford. No Green's function is computed for this.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mtinv_fx.fem.loads import Load, sensor_loads
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.inverse.signal.screen import set_aside
from mtinv_fx.inverse.signal.spectra import to_spectra
from mtinv_fx.inverse.signal.window import DECAY, longest_duration
from mtinv_fx.inverse.sought import region_of, shortest_wavelength
from mtinv_fx.io.streams.files import each_source
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError, TooFewRecords
from mtinv_fx.model.records import DERIVATIVES, RecordSource
from mtinv_fx.model.results import Evidence, RecordResult
from mtinv_fx.model.sensors import ResponseTable
from mtinv_fx.runtime.machine import Machine

from .cost import choose_strategy, request_of
from .streams import isolated_records

type Band = tuple[float, float]

# Edges in Hz are preferred numbers, so that like recordings share Green's functions.
_EDGES = np.outer(
    10.0 ** np.arange(-3, 8),
    [20, 22, 25, 28, 32, 36, 40, 45, 50, 56, 63, 71, 80, 90, 100, 110, 125, 140, 160, 180],
).ravel()
_PATH = 12.0  # wavelengths, over which a speed that is 1% off makes an eighth of a period
_FACE = 0.7  # of a sensor's diameter; its face averages waves of 0.82 to nothing as they graze it
_WIDEST = 5.0  # top over bottom; a longer wave adds little to a place
_CLEAR = 10.0  # the events' power over the noise's, at both edges
_DULLEST = 0.03  # −15 dB: that ratio over the band's best, at both edges
_FADED = 0.25  # −6 dB, the usual edge of a passband: the power at the top over the band's
_LONGEST = 1200.0  # seconds of one core, for the Green's functions
_RECORDS, _MOST_READ = 24, 1000


@dataclass(frozen=True, eq=False)
class _Signal:
    """The typical event's `power` of velocity, and its `ratio` to the noise, at `hertz` (F,)."""

    hertz: Floats
    power: Floats
    ratio: Floats
    records: int

    @property
    def tops(self) -> list[float]:
        """The edges that could end a band, from the highest."""
        return _EDGES[(2 * self.hertz[0] < _EDGES) & (self.hertz[-1] >= _EDGES)][::-1].tolist()

    def bottom(self, top: float) -> float | None:
        """The lower edge that suits this `top`; None if the events fade before
        it, or leave it less than two thirds of an octave."""
        edges = _EDGES[(max(0.97 * top / _WIDEST, self.hertz[0]) <= _EDGES) & (top >= _EDGES)]
        power, ratio = (np.interp(edges, self.hertz, each) for each in (self.power, self.ratio))
        # Where all events are weak, the best of them is still worth having.
        least = np.clip(np.sqrt(self.ratio.max()), 2.0, _CLEAR)
        clear = ratio > max(least, _DULLEST * ratio.max(initial=0.0))
        if clear.sum() < 5 or not clear[-1] or power[-1] < _FADED * np.quantile(power[clear], 0.75):
            return None
        return float(edges[clear][0])


def choose_band(
    case: Case, machine: Machine, loads: tuple[Load, ...] | None = None
) -> tuple[Band, str]:
    """The band in Hz, and a sentence that gives it with its reason. It reads a few records.

    Give the sensors' `loads` if they are at hand, and the sensors placed on the surface.
    """
    if not len(case.waveforms.records):
        raise TooFewRecords(
            "there are no records to choose a band from. State one under [inversion], such as "
            'band = ["80 kHz", "400 kHz"]'
        )
    ceiling, reason = min(_ceilings(case))
    return _affordable(case, _signal(case, ceiling), reason, machine, loads)


def _affordable(
    case: Case, signal: _Signal, reason: str, machine: Machine, loads: tuple[Load, ...] | None
) -> tuple[Band, str]:
    """The highest band of the `signal` that the machine can afford. `reason` is the ceiling's."""
    if loads is None:
        placed = Surface(case.specimen).place(case.sensors, case.sensor_tolerance)[0]
        loads = sensor_loads(case.specimen, placed)
    refusal: InputError | None = None
    for top in signal.tops:
        if (bottom := signal.bottom(top)) is None:
            reason = "the events fade above it"
            continue
        band = bottom, top
        try:
            seconds = _seconds(with_band(case, band), machine, loads)
        except InputError as error:
            refusal, reason = error, "a higher one would not fit the memory"
            continue
        if seconds <= _LONGEST:
            return band, (
                f"no band is stated, so {_kilohertz(band)} is used: the events of "
                f"{signal.records} record{'s' * (signal.records > 1)} stand above the noise "
                f"there, and {reason}"
            )
        reason = f"the Green's functions of a higher one would take over {_LONGEST / 60:g} minutes"
        refusal = InputError(
            f"the lowest band in which the events are clear, {_kilohertz(band)}, takes about "
            f"{seconds / 60:.0f} minutes of one core. State a band under [inversion] to go on"
        )
    raise refusal or TooFewRecords(
        f"no band can be chosen: the events do not stand above the noise below "
        f"{signal.hertz[-1] / 1e3:g} kHz. State a band under [inversion]"
    )


def band_advice(case: Case, machine: Machine, results: Sequence[RecordResult]) -> str | None:
    """A warning if another band would do clearly better than the stated one, which gave `results`.

    That is so if the fits fail in the upper third of the band alone, or if they hold there and the
    events are clear an octave higher.
    """
    low, top = case.inversion.band
    shares = [_explained(each) for each in islice(_with_events(results), _RECORDS)]
    if not shares:
        return None
    lower, middle, upper = np.median(shares, axis=0)
    if upper < lower / 2 and lower > 0.5:
        better = (
            low,
            float(_EDGES[low + (top - low) * (1 + (middle > lower / 2)) / 3 >= _EDGES][-1]),
        )
        return (
            f"the fits explain {lower:.0%} of the lower third of the band but {upper:.0%} of the "
            f"upper: a band of {_kilohertz(better)} may do better"
        )
    ceiling, reason = min(_ceilings(case))
    if upper < 0.8 * lower or ceiling < 2 * top:
        return None
    with suppress(InputError):
        signal = _signal(case, ceiling)
        if any(signal.bottom(each) for each in signal.tops if each >= 2 * top):
            better = _affordable(case, signal, reason, machine, None)[0]
            if better[1] >= 2 * top:
                return (
                    f"the events are clear far above the band: a band of {_kilohertz(better)} "
                    "should give sharper places, in a longer run"
                )
    return None


def with_band(case: Case, band: Band) -> Case:
    return replace(case, inversion=replace(case.inversion, band=band))


def _ceilings(case: Case) -> Iterator[tuple[float, str]]:
    """Frequencies in Hz that the top must not pass, each with its reason."""
    places = np.array([sensor.position for sensor in case.sensors])
    region = np.clip(region_of(case), *case.specimen.body_bounds)
    points = np.random.default_rng(0).uniform(region[0], region[1], (100, len(places[0])))
    path = np.median(np.linalg.norm(points[:, None] - places, axis=2))
    reason = f"a model seldom holds for more than {_PATH:g} wavelengths from event to sensor"
    yield _top_for(case, path / _PATH), reason
    if widest := max(sensor.diameter or 0.0 for sensor in case.sensors):
        yield _top_for(case, _FACE * widest), "the sensors are too wide for shorter waves"
    for table in _tables(case):
        yield float(table.frequencies[-1]), "the sensors' stated responses end there"
    if interval := next(filter(None, _intervals(case)), None):
        # A digitiser's filter begins at about 0.8 of the Nyquist frequency.
        yield 0.4 / interval, "the sampling rate allows no higher one"


def _intervals(case: Case) -> Iterator[float]:
    """The longest sampling interval of each file that can be read."""
    if case.waveforms.continuous:
        for _, parts in each_source(case.waveforms.records):
            for part in () if isinstance(parts, InputError) else parts:
                yield max((span.interval for span in part.spans.values()), default=0.0)
        return
    for source in _spread(case.waveforms.records):
        with suppress(InputError):
            traces = source.read().traces
            yield max(
                (traces[s.name].interval for s in case.sensors if s.name in traces), default=0
            )


def _top_for(case: Case, wavelength: float) -> float:
    """The highest edge whose waves are no shorter than `wavelength` in m."""
    index = bisect(
        _EDGES, -wavelength, key=lambda top: -shortest_wavelength(with_band(case, (top / 2, top)))
    )
    return float(_EDGES[max(index - 1, 0)])


def _tables(case: Case) -> list[ResponseTable]:
    return [each.response for each in case.sensors if isinstance(each.response, ResponseTable)]


def _signal(case: Case, ceiling: float) -> _Signal:
    case = with_band(case, (ceiling / 20, ceiling))
    lowest = max([ceiling / 50, *(table.frequencies[0] for table in _tables(case))])
    duration, hertz = longest_duration(case), np.linspace(lowest, ceiling, 150)
    omega, transfer = 2 * np.pi * hertz - 1j * DECAY / duration, np.ones((1, len(case.sensors)))
    to_velocity = abs(omega) ** (2 - 2 * DERIVATIVES[case.waveforms.quantity])
    # Each frequency is averaged with those within about a tenth of it.
    smooth = np.exp(-0.5 * (np.log(hertz[:, None] / hertz) / 0.07) ** 2)
    smooth /= smooth.sum(axis=1, keepdims=True)
    powers, ratios, failure = [], [], None
    for source in _candidates(case, duration):
        try:
            record = source.read()
            if set_aside(record, case):
                continue
            spectra = to_spectra(record, case, omega, duration, transfer.repeat(len(omega), 0) + 0j)
        except InputError as error:
            failure = failure or error
            continue
        used = spectra.weights.any(axis=0)
        power = smooth @ abs(spectra.values[:, used]) ** 2
        # Without a quiet start, the emptiest frequency shows the most that noise can be.
        floor = (
            power.min(axis=0) / 10
            if spectra.noise is None
            else (spectra.noise - spectra.clipping)[:, used]
        )
        powers.append(np.median(power / power.mean(axis=0), axis=1) * to_velocity)
        ratios.append(np.median(power / (floor + 1e-12 * power.max()), axis=1))
        if len(powers) == _RECORDS:
            break
    if not powers:
        raise failure or TooFewRecords(
            "no band can be chosen, as no record shows an event that stands alone. State a band "
            "under [inversion]"
        )
    return _Signal(hertz, np.median(powers, axis=0), np.median(ratios, axis=0), len(powers))


def _candidates(case: Case, duration: float) -> Iterator[RecordSource]:
    if case.waveforms.continuous:
        return iter(isolated_records(case, duration, _RECORDS))
    return _spread(case.waveforms.records)


def _spread[T](items: Sequence[T]) -> Iterator[T]:
    """Up to `_MOST_READ` of them, in an order whose every beginning is spread over all."""
    places = np.unique(np.linspace(0, len(items) - 1, min(len(items), _MOST_READ)).astype(int))
    order = np.argsort(np.arange(len(places)) * (5**0.5 - 1) / 2 % 1)
    return (items[place] for place in places[order].tolist())


def _seconds(case: Case, machine: Machine, loads: tuple[Load, ...]) -> float:
    """Of one core, so that the band does not depend on the ranks. An error if it does not fit."""

    def ask(case: Case) -> Request:
        return request_of(case, longest_duration(case), loads)

    if machine.ranks > 1:
        choose_strategy(case, ask, machine)
    return choose_strategy(case, ask, replace(machine, ranks=1, local_ranks=1))[1].seconds


def _with_events(results: Sequence[RecordResult]) -> Iterator[Evidence]:
    for result in _spread(results):
        if result.events and (evidence := result.evidence) and len(evidence.frequencies) >= 6:
            yield evidence


def _explained(evidence: Evidence) -> list[float]:
    """The variance reduction in each third of the band."""
    rest = abs((evidence.observed - evidence.fitted) * evidence.weights) ** 2
    whole = abs(evidence.observed * evidence.weights) ** 2
    thirds = zip(np.array_split(rest, 3), np.array_split(whole, 3), strict=True)
    return [float(1 - left.sum() / (given.sum() + 1e-300)) for left, given in thirds]


def _kilohertz(band: Band) -> str:
    return f"{band[0] / 1e3:g} to {band[1] / 1e3:g} kHz"
