"""Waves in time from known sources: recordings to invert, and fields to animate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.signal import czt

from mtinv_fx.fem.loads import sensor_loads, source_loads
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.fem.routes.choice import for_many_frequencies
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.inverse.signal.spectra import sensor_transfer
from mtinv_fx.inverse.signal.window import longest_duration
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError, finite, positive
from mtinv_fx.model.limits import MAX_SAMPLES
from mtinv_fx.model.records import DERIVATIVES, Record
from mtinv_fx.model.sources import Source
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import Progress, silent

from .cost import choose_strategy
from .plan import banded, in_case, place_sensors
from .supply import supply_greens

# The waves are whole within the band. Above it a zero-phase filter fades them out, since
# resolving all of a short pulse would cost far more than the inversion.
_CUTOFF = 1.5  # times the top of the band
_STEEPNESS = 12
_LAST = 1.22  # times the cutoff, where the filter is down to 2e-5
_DECAY = 3.0  # α × duration
_PERIOD = 2.5  # of the synthesis, in durations
_SAMPLES_PER_PERIOD = 25


class Radiation:
    """The motion that `sources` cause at `points` (points, dim) in m, from `start` to `end` in s.

    With `comm` the constructor is collective, and every rank can then sample the motion.
    """

    def __init__(
        self,
        case: Case,
        sources: Sequence[Source],
        points: Floats,
        start: float,
        end: float,
        *,
        comm: MPI.Intracomm | None = None,
        progress: Progress = silent,
    ) -> None:
        _check_sources(case, sources)
        top = case.inversion.band[1]
        lead = min(source.origin_time - 3 * source.pulse_width for source in sources) - 3 / top
        self._start = min(start, lead)
        duration = end - self._start
        self._omega, self._filter = synthesis_frequencies(top, duration)
        self._sources = [replace(s, origin_time=s.origin_time - self._start) for s in sources]
        comm, solver = comm or MPI.COMM_SELF, for_many_frequencies(case.solver)

        def ask(case: Case) -> Request:
            top = case.inversion.band[1]
            return Request(
                specimen=case.specimen,
                material=case.material,
                solver=solver,
                loads=source_loads(sources),
                region=case.specimen.body_bounds,
                omega=synthesis_frequencies(top, duration)[0],
                band=(0.0, 2 * np.pi * top * _CUTOFF),
                resolved=2 * np.pi * top - 1j * _DECAY / duration,
                any_speed="wanted",
                horizon=duration,
                points=points,
            )

        machine = Machine.of(comm)
        with in_case(case, "inversion"):
            request, strategy = choose_strategy(case, ask, machine)
        self._fields = supply_greens(request, strategy, None, comm, progress)[0]

    def contains(self, points: Floats) -> np.ndarray:
        return self._fields.contains(points)

    def at(
        self,
        points: Floats,
        times: Floats,
        quantity: str = "displacement",
        *,
        read_out: Callable[[Complexes, Complexes], Complexes] | None = None,
    ) -> Floats:
        """The motion (times, points, dim) in SI at some of its `points` and at even `times`.

        `read_out` maps ω and the spectra (F, points, dim) to others, of any shape (F, ...).
        """
        omega = self._omega
        pulses = np.array([source.spectrum(omega) for source in self._sources]).T
        pulses *= (self._filter * (1j * omega) ** DERIVATIVES[quantity])[:, None]
        spectra = np.einsum("fspd,fs->fpd", self._fields.at(points, omega, source="force"), pulses)
        return synthesise(
            read_out(omega, spectra) if read_out else spectra, omega, times - self._start
        )


def synthesis_frequencies(top: float, duration: float) -> tuple[Complexes, Complexes]:
    """ω − iα in rad/s for `duration` seconds of a band up to `top` in Hz, and the filter there."""
    hertz = np.arange(0.0, _LAST * _CUTOFF * top, 1 / (_PERIOD * duration))
    omega = 2 * np.pi * hertz - 1j * _DECAY / duration
    return omega, np.exp(-((omega / (2 * np.pi * _CUTOFF * top)) ** _STEEPNESS))


def synthesise(spectra: Complexes, omega: Complexes, times: Floats) -> Floats:
    """The real signals (times, ...) at even `times` whose `spectra` (F, ...) start from ω = 0."""
    spacing, step = (omega[1] - omega[0]).real, times[1] - times[0]
    turn, first = np.exp(1j * spacing * step), np.exp(-1j * spacing * times[0])
    sums = czt(spectra, len(times), turn, first, axis=0).real - spectra[0].real / 2
    return (sums.T * np.exp(-omega[0].imag * times)).T * spacing / np.pi


def simulate(
    case: Case,
    sources: Sequence[Source],
    *,
    duration: float | None = None,
    rate: float | None = None,
    noise: float = 0.0,
    seed: int = 0,
    name: str = "waveforms",
    comm: MPI.Intracomm | None = None,
    progress: Progress = silent,
) -> Record:
    """What the case's sensors would record of `sources`, whole within the case's band.

    The record starts at time 0, or with the case's window if that is earlier. `duration` in
    seconds and `rate` in Hz default to what the case suits. `noise` is white, as a share of the
    overall RMS. With `comm` this is collective, and every rank gets the record.
    """
    case = banded(place_sensors(case, Surface(case.specimen))[0])
    _check_sources(case, sources)
    top, window = case.inversion.band[1], case.waveforms.window
    start = min(0.0, window[0]) if window else 0.0
    latest = max(source.origin_time for source in sources)
    if duration is None:
        duration = (window[1] if window else max(latest, 0.0) + longest_duration(case)) - start
    rate = _SAMPLES_PER_PERIOD * top if rate is None else positive("rate", rate)
    count = positive("duration", duration) * rate
    if rate <= 2 * top:
        raise InputError(f"a rate of {rate:g} Hz puts the band above the Nyquist frequency")
    if not 8 <= count <= MAX_SAMPLES or duration * top > 1000:
        raise InputError(f"{duration:g} s at {rate:g} Hz is no usable record. Times are in seconds")
    if latest > start + duration:
        raise InputError(f"an origin time of {latest:g} s is after the record's end")
    if finite("noise", noise) < 0:
        raise InputError(f"noise cannot be negative, but it is {noise:g}")
    times = start + np.arange(round(count) + 1) / rate
    faces = sensor_loads(case.specimen, case.sensors)
    positions = np.concatenate([face.points for face in faces])
    weights = np.concatenate([face.strengths for face in faces])
    firsts = np.cumsum([0, *(len(face.points) for face in faces[:-1])])

    def read_out(omega: Complexes, motion: Complexes) -> Complexes:
        means = np.add.reduceat((motion * weights).sum(axis=2), firsts, axis=1)
        return means * sensor_transfer(case.sensors, omega)

    radiation = Radiation(case, sources, positions, start, times[-1], comm=comm, progress=progress)
    samples = radiation.at(positions, times, case.waveforms.quantity, read_out=read_out).T
    samples += noise * samples.std() * np.random.default_rng(seed).standard_normal(samples.shape)
    names = [sensor.name for sensor in case.sensors]
    return Record.from_array(name, samples, names, rate=rate, start=start)


def _check_sources(case: Case, sources: Sequence[Source]) -> None:
    if not sources:
        raise InputError("there are no events to simulate")
    cells, dim = Surface(case.specimen).cells, case.specimen.dim
    for number, source in enumerate(sources, start=1):
        if len(source.position) != dim:
            raise InputError(
                f"event {number} is {len(source.position)}D, but the specimen is {dim}D"
            )
        if not cells.contains(np.array([source.position]))[0]:
            raise InputError(
                f"event {number} at {list(source.position)} m is outside the specimen. "
                "Bare numbers are in metres"
            )
        if max(-source.origin_time, source.pulse_width) * case.inversion.band[1] > 300:
            raise InputError(f"event {number} is far too early or too long. Times are in seconds")
