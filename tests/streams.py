"""Simulated streams, made on a finer mesh than the one that follows them, and their scoring."""

import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy.stats import chi2

import mtinv_fx as mt
from mtinv_fx.fem.loads import sensor_loads
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.inverse.signal.spectra import sensor_transfer
from mtinv_fx.io.store import Store
from mtinv_fx.model.tensors import to_components
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.cost import choose_strategy
from mtinv_fx.workflow.plan import place_sensors
from mtinv_fx.workflow.simulation import synthesis_frequencies, synthesise
from mtinv_fx.workflow.supply import supply_greens

RATE = 2e6
_LEAD = 30e-6


def block(q=30.0, **inversion):
    """A 2D block of 50 × 80 mm with twelve sensors, and no records yet."""
    size, shares = (0.05, 0.08), (0.17, 0.52, 0.81)
    places = [(share * size[0], y) for y in (0.0, size[1]) for share in shares]
    places += [(x, share * size[1]) for x in (0.0, size[0]) for share in shares]
    return _case(mt.Rectangle(size), places, q, {"band": (50e3, 200e3)} | inversion)


def core(q=60.0, **inversion):
    """A core of 38 × 80 mm with fourteen sensors on a helix, and no records yet."""
    turns, heights = 2.4 * np.arange(14), np.linspace(0.008, 0.072, 14)
    places = np.column_stack([0.019 * np.cos(turns), 0.019 * np.sin(turns), heights]).tolist()
    specimen = mt.Cylinder(radius=0.019, height=0.08)
    return _case(specimen, places, q, {"band": (70e3, 250e3)} | inversion)


def _case(specimen, places, q, inversion):
    causal = {"q": q, "q_frequency": 100e3} if q else {}
    return mt.Case(
        specimen,
        mt.Material(density=2700.0, vp=5200.0, vs=3000.0, **causal),
        [mt.Sensor(f"S{number:02d}", tuple(place)) for number, place in enumerate(places, start=1)],
        mt.Waveforms([], "velocity", continuous=True),
        mt.Inversion(**inversion),
    )


def with_records(case, *records):
    return replace(case, waveforms=replace(case.waveforms, records=list(records)))


def resonance(hertz, quality):
    pole = 2 * np.pi * hertz * (1j - 0.5 / quality)
    return mt.PolesZeros((pole, pole.conjugate()), (), abs(pole) ** 2)


def imperfect(case, *, slip=0.4e-3, gain=0.05, vp=1.005, q=1.1, seed=0):
    """As a laboratory's specimen differs from its `case`: sensors `slip` metres from their places,
    gains that spread by the share `gain`, and factors on vp and on Q."""
    rng, dim, material = np.random.default_rng(seed), case.specimen.dim, case.material
    sensors = [
        replace(
            each,
            position=tuple(each.position + slip * rng.standard_normal(dim) / np.sqrt(dim - 1)),
            gain=each.gain * np.exp(gain * rng.standard_normal()),
        )
        for each in case.sensors
    ]
    causal = {"q": material.q * q, "q_frequency": material.q_frequency} if material.q else {}
    material = mt.Material(density=material.density, vp=material.vp * vp, vs=material.vs, **causal)
    return replace(case, sensors=sensors, material=material, sensor_tolerance=5e-3)


class Recorder:
    """Streams of velocity from the specimen and sensors of `case`. `ringing` is in seconds."""

    def __init__(self, case, ringing=1.2e-3):
        surface = Surface(case.specimen)
        self.case, self.ringing = place_sensors(case, surface)[0], ringing
        self.names, self._cells = [sensor.name for sensor in case.sensors], surface.cells
        top = case.inversion.band[1]
        self.omega, gains = synthesis_frequencies(top, ringing)
        self._gains = sensor_transfer(case.sensors, self.omega) * (1j * self.omega * gains)[:, None]
        request = Request(
            specimen=case.specimen,
            material=case.material,
            solver=case.solver,
            loads=sensor_loads(case.specimen, self.case.sensors),
            region=case.specimen.body_bounds,
            omega=self.omega[1:],
            band=(0.0, 2.8 * np.pi * top),
            resolved=2.6 * np.pi * top + 1j * self.omega[0].imag,
            any_speed="needed",
        )
        request, strategy = choose_strategy(case, lambda _: request, Machine.here(1, 1))
        self.greens = supply_greens(request, strategy, Store(), MPI.COMM_SELF, silent)[0]

    def draw(self, times, seed=0, spread=5.0):
        """Sources at `times` of any place and mechanism, within a factor `spread` in size."""
        rng, specimen, sources = np.random.default_rng(seed), self.case.specimen, []
        middle, period = specimen.bounds.mean(axis=0), 1 / self.case.inversion.band[1]
        for time in times:
            while not self._cells.contains((place := rng.uniform(*specimen.bounds))[None])[0]:
                pass
            tensor = rng.standard_normal((specimen.dim, specimen.dim))
            tensor = (tensor + tensor.T) / np.linalg.norm(tensor + tensor.T)
            sources.append(
                mt.Source(
                    middle + 0.8 * (place - middle),
                    moment_tensor=tensor * spread ** (rng.uniform() ** 2),
                    origin_time=time,
                    pulse_width=rng.uniform(0.1, 0.3) * period,
                )
            )
        return sources

    def waves(self, sources, duration, *, speed=1.0):
        """(sensors, samples) from time 0 without noise. The pulses are Brune's, of the sources'
        centroids and spreads."""
        omega, samples = self.omega, np.zeros((len(self.names), round(duration * RATE)))
        for source in sources:
            first, rise = round((source.origin_time - _LEAD) * RATE), source.pulse_width / 2
            onset = source.origin_time - first / RATE - 2 * rise
            pulse = np.exp(-1j * omega * onset) / (1 + 1j * omega * rise) ** 2 / (1j * omega)
            field = self.greens.at(np.array([source.position]), omega, speed=speed)[:, :, 0]
            spectra = field @ to_components(source.moment_tensor) * pulse[:, None] * self._gains
            self._add(samples, spectra, first)
        return samples

    def shot(self, sender, duration, time):
        """(sensors, samples) from time 0, when sensor number `sender` pushes at `time`."""
        omega, face = self.omega, sensor_loads(self.case.specimen, self.case.sensors)[sender]
        fields = self.greens.at(face.points, omega, source="force")
        pulse = np.exp(-1j * omega * _LEAD) / (1 + 1j * omega * 0.5e-6) ** 2
        spectra = np.einsum("fcpk,pk->fc", fields, face.strengths) * pulse[:, None] * self._gains
        samples = np.zeros((len(self.names), round(duration * RATE)))
        self._add(samples, spectra, round((time - _LEAD) * RATE))
        return samples

    def _add(self, samples, spectra, first):
        times = np.arange(round(self.ringing * RATE)) / RATE
        fading = np.sin(np.pi / 2 * np.minimum(5 * (1 - times / self.ringing), 1)) ** 2
        own = synthesise(spectra, self.omega, times).T * fading
        own = own[:, max(-first, 0) : samples.shape[1] - first]
        samples[:, max(first, 0) :][:, : own.shape[1]] += own

    @cached_property
    def unit_peak(self):
        """The typical peak of an event of unit size."""
        waves = self.waves(self.draw([50e-6], spread=1.0), 300e-6)
        return float(np.median(abs(waves).max(axis=1)))

    def noise(self, duration, level=0.01, seed=0):
        shape = len(self.names), round(duration * RATE)
        return level * self.unit_peak * np.random.default_rng(seed).standard_normal(shape)

    def record(self, samples, name="stream", start=0.0):
        return mt.Record.from_array(name, samples, self.names, rate=RATE, start=start)


def write_case(folder, case, samples, cuts=()):
    """The case file of a `block` or `core`, with its stream cut into files at `cuts`."""
    folder.mkdir(parents=True)
    names, specimen, material = (
        [sensor.name for sensor in case.sensors],
        case.specimen,
        case.material,
    )
    for first, part in zip([0, *cuts], np.split(samples, cuts, axis=1), strict=True):
        np.savez(folder / f"part{first}", data=part, rate=RATE, start=first / RATE, names=names)
    rows = [["name", *(f"{axis}_m" for axis in "xyz"[: specimen.dim])]]
    rows += [[each.name, *map(repr, each.position)] for each in case.sensors]
    (folder / "sensors.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    shape = f'shape = "rectangle"\nsize = {specimen.extent.tolist()}'
    if specimen.dim == 3:
        shape = f'shape = "cylinder"\nradius = {specimen.radius}\nheight = {specimen.height}'
    keys = ("density", "vp", "vs", "q", "q_frequency")
    sections = {
        "specimen": shape,
        "material": "\n".join(f"{key} = {getattr(material, key)}" for key in keys),
        "sensors": 'file = "sensors.csv"',
        "waveforms": 'files = "part*.npz"\nquantity = "velocity"\ncontinuous = true',
        "inversion": f"band = {list(case.inversion.band)}",
    }
    (folder / "case.toml").write_text("".join(f"[{k}]\n{v}\n" for k, v in sections.items()))
    return folder / "case.toml"


def true_sources(path):
    """From a truth.json of 3D events. It states no pulses, so their widths mean nothing."""

    def tensor(parts):
        return np.array([[parts["".join(sorted(a + b))] for a in "xyz"] for b in "xyz"])

    return [
        mt.Source(
            each["position"],
            moment_tensor=tensor(each["moment_tensor"]),
            origin_time=each["origin_time"],
            pulse_width=1e-6,
        )
        for each in json.loads(path.read_text())["events"]
    ]


def burst(count, first, last, seed=0):
    """Random times whose mean spacing falls from `first` to `last` seconds."""
    gaps = np.random.default_rng(seed).exponential(np.geomspace(first, last, count))
    return first + gaps.cumsum()


@dataclass
class Score:
    """found: the indices of the sources that an event is within 2 mm, 2 µs and 15° of.
    false: the reliable events that are within 4 mm and 4 µs of none.
    pairs: the other reliable events, each with its source."""

    found: set
    false: list
    pairs: list

    @classmethod
    def of(cls, events, sources):
        score = cls(set(), [], [])
        places = np.array([each.position for each in sources])
        times = np.array([each.origin_time for each in sources])
        for event in events:
            distances = np.linalg.norm(event.position - places, axis=1)
            offsets = np.maximum(distances / 2e-3, abs(event.origin_time - times) / 2e-6)
            source = sources[nearest := int(offsets.argmin())]
            if offsets[nearest] < 1 and angle(event, source) < 15:
                score.found.add(nearest)
            if event.reliable and offsets[nearest] > 2:
                score.false.append(event)
            elif event.reliable:
                score.pairs.append((event, source))
        return score

    def coverage(self):
        """How often the reliable events' 95% ellipsoids and intervals hold the truth."""
        held = {"ellipsoid": [], "position": [], "tensor": [], "origin time": []}
        for event, source in self.pairs:
            miss, late = event.position - source.position, event.origin_time - source.origin_time
            distance = miss @ np.linalg.solve(event.position_covariance, miss)
            wrong = abs(event.moment_tensor - source.moment_tensor) / event.moment_tensor_std
            held["ellipsoid"].append(distance < chi2.ppf(0.95, len(miss)))
            held["position"] += list(abs(miss) < 1.96 * event.position_std)
            held["tensor"] += list(wrong[np.triu_indices(len(miss))] < 1.96)
            held["origin time"].append(abs(late) < 1.96 * event.origin_time_std)
        return {name: float(np.mean(values)) for name, values in held.items()}


def angle(event, source):
    """In degrees, between their tensors, with their signs."""
    first, second = event.moment_tensor, source.moment_tensor
    cosine = (first * second).sum() / np.linalg.norm(first) / np.linalg.norm(second)
    return float(np.degrees(np.arccos(min(cosine, 1.0))))
