"""What an inversion finds, and the evidence for it. Everything is in SI."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .arrays import Complexes, Floats, Indices
from .errors import settle
from .mechanism import Mechanism
from .sensors import Sensor
from .surveys import SurveyedMaterial
from .tensors import scalar_moment


@dataclass(frozen=True, kw_only=True, eq=False)
class Event:
    """One source. Each `*_std` is one standard deviation.

    position: (dim,) in m, with `position_covariance` (dim, dim) in m².
    origin_time: the centroid of the moment rate, on the record's own clock.
    pulse_width: w of the Gaussian rate exp(−t²/w²) that has the event's spread in time.
    moment_tensor: the final, static tensor (dim, dim) in N·m, or N·m/m in 2D; None for a force.
    impulse: (dim,) in N·s for a force; otherwise None.
    angle_std: the root-mean-square error of the tensor's or the impulse's direction, in degrees.
    unresolved: unit tensors (count, dim, dim), or unit vectors, that the array cannot see.
    band_moment: the RMS over the band of the scalar moment rate's spectrum, or of the force's.
        It needs no extrapolation, and equals the static size for a pulse too short to resolve.
    static_is_resolved: False where the band cannot give the static size, which is then a guess.
    share: the part of the data's energy that is lost without this event.
    place_is_reliable: the position and its bars can be believed, whatever the mechanism and
        however wide the bars. `reliable` implies it.
    """

    position: Floats
    position_covariance: Floats
    origin_time: float
    origin_time_std: float
    pulse_width: float
    moment_tensor: Floats | None = None
    moment_tensor_std: Floats | None = None
    impulse: Floats | None = None
    impulse_std: Floats | None = None
    angle_std: float
    unresolved: Floats
    mechanism: Mechanism | None = None
    band_moment: float | None = None
    band_moment_std: float | None = None
    static_is_resolved: bool = True
    share: float
    reliable: bool
    place_is_reliable: bool = False
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        settle(self, place_is_reliable=self.place_is_reliable or self.reliable)

    @property
    def position_std(self) -> Floats:
        return self.position_covariance.diagonal() ** 0.5

    @property
    def scalar_moment(self) -> float | None:
        """The tensor's Frobenius norm over √2; None for a force."""
        return None if self.moment_tensor is None else scalar_moment(self.moment_tensor)


@dataclass(frozen=True, kw_only=True, eq=False)
class MisfitSlice:
    """1 − variance reduction as one event moves over a plane of the search grid.

    axes: the two coordinates that vary, 0 to 2 for x to z, with values `first` and `second` in m.
    misfit: (len(first), len(second)), NaN outside the body.
    """

    event: int
    axes: tuple[int, int]
    first: Floats
    second: Floats
    misfit: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
    """The quantities that were fitted, from which the figures are drawn.

    A spectrum is ∫ x(t) e^(−(iω + damping)(t − window[0])) dt at `frequencies` (F,) in Hz, which
    are evenly spaced.

    observed, fitted: (F, channels) spectra of the case's quantity, with the sensors' gain, delay
        and response removed.
    weights: (F, channels). The fitted norm is ‖weights × (observed − fitted)‖.
    rates: (F, events) spectra of each event's scalar moment rate, or of its force.
    strengths: (F, events, components) spectra of the rate of each tensor component, or of each
        force component. They differ from `rates` × one tensor only with synchronous = false.
    picks: first arrivals by channel, in seconds on the record's clock.
    """

    channels: tuple[str, ...]
    frequencies: Floats
    damping: float
    window: tuple[float, float]
    observed: Complexes
    fitted: Complexes
    weights: Floats
    rates: Complexes
    strengths: Complexes
    slices: tuple[MisfitSlice, ...] = ()
    picks: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class PassedOver:
    """From `start` to `end` in seconds, the `channels` of a stream were not used; none means all.

    reason: "gap", "clipped" or "survey".
    """

    start: float
    end: float
    reason: str
    channels: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class StreamSummary:
    """One stretch of a stream, in bins of `step` seconds from `start` on the stream's clock.

    observed, left: (bins,) the RMS over channels and bin, within the band and in the recording's
        unit, before and after the events' waves are subtracted. 0 where nothing was used.
    """

    start: float
    step: float
    observed: Floats
    left: Floats
    passed_over: tuple[PassedOver, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordResult:
    """The events of one record in order of origin time, or the `error` that prevented them.

    warnings: about the record, followed by those of its events.
    unexplained: the share of the weighted data's energy that is neither events nor noise.
    search: "exact" where every point or subset of the search grid was tried, else "greedy".
    speed_factor: the fitted factor on all wave speeds, if one was asked for or needed.
    checksum: SHA-256 of the record's input.
    set_aside: why the trigger was not inverted, if it is only noise or an electrical burst.
    stream: for a stretch of a stream, what it held and what is left of it.
    """

    name: str
    events: tuple[Event, ...] = ()
    variance_reduction: float | None = None
    dropped_channels: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    error: str | None = None
    search: str | None = None
    speed_factor: float | None = None
    speed_factor_std: float | None = None
    checksum: str = ""
    stream: StreamSummary | None = None
    set_aside: str | None = None
    unexplained: float | None = None
    # A catalogue's evidence stays on disk until it is asked for.
    evidence_source: Evidence | Callable[[], Evidence | None] | None = field(
        default=None, repr=False
    )

    @property
    def evidence(self) -> Evidence | None:
        source = self.evidence_source
        return source() if callable(source) else source


@dataclass(frozen=True, eq=False)
class Outline:
    """The specimen's boundary, for pictures.

    points: (points, dim) in m. facets: (facets, dim), triangles in 3D and segments in 2D.
    between_platens: the specimen's lowest and highest z in m, where the rest is platens.
    """

    points: Floats = field(repr=False)
    facets: Indices = field(repr=False)
    between_platens: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class LearnedResponse:
    """What was learned of one sensor, at `frequencies` (F,) in Hz.

    amplitude, phase: (F,) of its gain times its response, without its polarity; in radians.
    relative_std: (F,) the standard deviation of that complex value, as a share of its size.
    """

    sensor: str
    frequencies: Floats
    amplitude: Floats
    phase: Floats
    relative_std: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of a case.

    sensors: as they were used: on the surface, each with its direction.
    calibrated: False if moments and impulses are relative, not in N·m and N·s.
    materials: what each survey gave, in order of time.
    responses: those of the sensors that were learned.
    provenance: plain data: the `case`, package `versions`, input `checksums`, the `solver`'s
        discretisation, and the case file's `path` if there is one.
    """

    records: Sequence[RecordResult] = field(repr=False)
    sensors: tuple[Sensor, ...] = field(repr=False)
    outline: Outline
    quantity: str
    calibrated: bool = True
    warnings: tuple[str, ...] = ()
    materials: tuple[SurveyedMaterial, ...] = ()
    responses: tuple[LearnedResponse, ...] = field(default=(), repr=False)
    provenance: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def events(self) -> tuple[Event, ...]:
        """The events of all records."""
        return tuple(event for record in self.records for event in record.events)
