"""Bodies with a soft spot, whose surveys and events are simulated on a fine mesh."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from mpi4py import MPI
from route_requests import best_strategy, request_for
from simulated_surveys import RATE, survey, with_surveys

import mtinv_fx as mt
from mtinv_fx.fem.loads import sensor_loads
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.model.variation import Variation
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.simulation import synthesis_frequencies, synthesise
from mtinv_fx.workflow.supply import supply_greens

_LEAD = 30e-6


@dataclass(frozen=True, eq=False)
class Damaged:
    """The spot is a Gaussian about `centre` with the standard deviations `widths`, in m. The
    sensors are glued `slip` metres from the `places` that the case states."""

    specimen: object
    rock: mt.Material
    places: np.ndarray
    band: tuple[float, float]
    duration: float
    centre: tuple[float, ...]
    widths: tuple[float, ...]
    slip: float
    accuracy: float

    @property
    def stated(self):
        return [mt.Sensor(f"S{k}", place) for k, place in enumerate(self.places)]

    @property
    def glued(self):
        surface, rng, moved = Surface(self.specimen), np.random.default_rng(1), []
        for sensor in surface.place(self.stated)[0]:
            shift = rng.standard_normal(self.specimen.dim)
            shift -= shift @ sensor.direction * np.array(sensor.direction)
            position = sensor.position + self.slip * shift / np.linalg.norm(shift)
            moved.append(mt.Sensor(sensor.name, position))
        return surface.place(moved)[0]

    def material(self, damage):
        """At the spot's centre the P moduli are lower by the share `damage`, the shear moduli by a
        third more, and waves die faster."""
        if not damage:
            return self.rock
        low, extent = self.specimen.bounds[0], self.specimen.extent
        shape = np.ceil(3 * extent / min(self.widths)).astype(int) + 1
        grid = Variation(origin=low, spacing=extent / (shape - 1), factors=np.ones((*shape, 5)))
        spot = np.exp(-np.sum(((grid.nodes - self.centre) / self.widths) ** 2, axis=-1) / 2)
        factors = 1 - damage * spot[..., None] * [1, 0.5, 1, 4 / 3, 4 / 3]
        damping = 0.3 * damage * self.band[1] * spot
        return replace(self.rock, variation=replace(grid, factors=factors, damping=damping))

    def case(self, *damages, **options):
        """With one survey a minute, at each of the `damages`."""
        shots = [
            each
            for k, damage in enumerate(damages)
            for each in survey(_waves(self, damage), self.stated, self.duration, 60.0 * k, k, 0.02)
        ]
        record = replace(shots[0][0], trigger=shots[0][1].time)
        waveforms = mt.Waveforms([record], "velocity", window=(-1e-5, 0.65 * self.duration))
        guess = replace(self.rock, vp=1.03 * self.rock.vp, vs=1.02 * self.rock.vs, q=80)
        parts = self.specimen, guess, self.stated, waveforms, mt.Inversion(band=self.band)
        return with_surveys(mt.Case(*parts, learn=True, **options), shots)

    def heard(self, *damages, events=30):
        """A case without surveys, with so many events in the seconds after each minute."""
        rng, dim, records = np.random.default_rng(2), self.specimen.dim, []
        for minute, damage in enumerate(damages, start=1):
            omega, fading, fields = _fields(self, damage)
            strains = fields.at(self.points(events), omega)
            waves = np.einsum("fcek,ek->fec", strains, rng.standard_normal((events, 3 * dim - 3)))
            waves *= (fading / (1 + 1j * omega * 1e-6) ** 2 * np.exp(-1j * omega * _LEAD))[
                :, None, None
            ]
            times = np.arange(0, self.duration, 1 / RATE)
            for number, traces in enumerate(synthesise(waves, omega, times).transpose(1, 2, 0)):
                traces = traces / traces.std() + 0.02 * rng.standard_normal(traces.shape)
                parts = f"{minute}-{number}", traces, [sensor.name for sensor in self.stated]
                records.append(
                    mt.Record.from_array(*parts, rate=RATE, start=60 * minute + number / 10)
                )
        parts = self.specimen, self.rock, self.stated, mt.Waveforms(records, "velocity")
        return mt.Case(*parts, mt.Inversion(band=self.band), learn=True)

    def points(self, count=600):
        """Of the body, and not within a tenth of its size from a face."""
        shares = np.random.default_rng(0).uniform(0.1, 0.9, (count, self.specimen.dim))
        points = self.specimen.bounds[0] + shares * self.specimen.extent
        return points[Surface(self.specimen).cells.contains(points)]


@cache
def _fields(body, damage):
    sensors, top = body.glued, body.band[1]
    omega, fading = synthesis_frequencies(top, body.duration)
    loads = sensor_loads(body.specimen, sensors)
    asked = body.specimen, body.material(damage), loads, omega
    request = request_for(*asked, accuracy=body.accuracy, method="stepped")
    resolved = 2 * np.pi * top + omega[0]
    request = replace(request, resolved=resolved, horizon=body.duration)
    fields = supply_greens(request, best_strategy(request), None, MPI.COMM_SELF, silent)[0]
    return omega, fading, fields


def _waves(body, damage):
    (omega, fading, fields), sensors = _fields(body, damage), body.glued
    motion = fields.at([sensor.position for sensor in sensors], omega, source="force")
    waves = np.einsum("fspd,pd->fsp", motion, [sensor.direction for sensor in sensors])
    return omega, waves * (1j * omega * fading)[:, None, None]


def _round_the_edges():
    along = np.array([0.13, 0.4, 0.62, 0.88])
    across = np.array([0.2, 0.55, 0.83])
    sides = [
        (along, 0 * along),
        (0 * across + 1, across),
        (1 - along, 0 * along + 1),
        (0 * across, 1 - across),
    ]
    return np.vstack([np.column_stack(side) for side in sides])


def _on_the_faces(count):
    places = np.random.default_rng(3).uniform(0.15, 0.85, (count, 3))
    places[np.arange(count), np.arange(count) % 3] = np.arange(count) % 2
    return places


SLAB = Damaged(
    specimen=mt.Rectangle((0.08, 0.06)),
    rock=mt.Material(density=2650, vp=5000, vs=2900, q=50, q_frequency=100e3, axis=(0, 1, 0)),
    places=_round_the_edges() * [0.08, 0.06],
    band=(60e3, 180e3),
    duration=150e-6,
    centre=(0.05, 0.025),
    widths=(0.012, 0.007),
    slip=1e-3,
    accuracy=0.003,
)
BLOCK = Damaged(
    specimen=mt.Box((0.09, 0.07, 0.06)),
    rock=mt.Material(density=2300, vp=4000, vs=2400, q=30, q_frequency=80e3, axis=(0, 0, 1)),
    places=_on_the_faces(15) * [0.09, 0.07, 0.06],
    band=(40e3, 100e3),
    duration=200e-6,
    centre=(0.035, 0.04, 0.025),
    widths=(0.014, 0.02, 0.012),
    slip=1.5e-3,
    accuracy=0.03,
)
