"""Random events and their noisy records, made on a finer mesh than the inversion uses."""

import csv
import json
from dataclasses import replace
from importlib.resources import files

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.fem.loads import sensor_loads
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.fem.routes.choice import strategies
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.io.store import Store
from mtinv_fx.io.tables.sources import read_sources
from mtinv_fx.model.tensors import to_components
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.plan import place_sensors
from mtinv_fx.workflow.simulation import synthesis_frequencies, synthesise
from mtinv_fx.workflow.supply import supply_greens

EXAMPLES = files("mtinv_fx") / "examples"
RATE, DURATION = 5e6, 200e-6


def example(name, **inversion):
    case = mt.load_case(EXAMPLES / name / "case.toml")
    return replace(case, inversion=replace(case.inversion, **inversion))


def made_up_case(specimen, count, band, **options):
    """Granite with `count` sensors on a spiral round its sides, and no records yet."""
    low, high = specimen.bounds
    turns = np.exp(2j * np.pi * 0.382 * (np.arange(count) + 0.3))
    flat = np.column_stack([turns.real, turns.imag])
    if not isinstance(specimen, mt.Cylinder | mt.Disc):
        flat /= abs(flat).max(axis=1, keepdims=True)
    shares = np.column_stack([flat, np.linspace(-0.7, 0.7, count)])[:, : specimen.dim]
    places = (low + high + shares * (high - low)) / 2
    sensors = [mt.Sensor(f"S{n + 1:02}", tuple(place)) for n, place in enumerate(places)]
    rock = mt.Material(density=2650.0, vp=5400.0, vs=3100.0, q=60.0)
    waveforms, inversion = mt.Waveforms([], "velocity"), mt.Inversion(band=band)
    return mt.Case(specimen, rock, sensors, waveforms, inversion, **options)


def with_records(case, records, **waveforms):
    return replace(case, waveforms=replace(case.waveforms, records=list(records), **waveforms))


class Recorder:
    """Velocity records of any events in one specimen, from one set of Green's functions.

    They are of the case's specimen, or of another `body`: a mesh and its materials.
    """

    def __init__(self, case, *, solver=None, body=None, duration=DURATION):
        specimen, material = body or (case.specimen, case.material)
        surface, top = Surface(case.specimen), case.inversion.band[1]
        self.case, self.cells, self.duration = case, surface.cells, duration
        self.omega, self.filter = synthesis_frequencies(top, duration)
        request = Request(
            specimen=specimen,
            material=material,
            solver=solver or mt.Solver(accuracy=5e-4 if specimen.dim == 2 else 3e-3),
            loads=sensor_loads(case.specimen, place_sensors(case, surface)[0].sensors),
            region=case.specimen.bounds,
            omega=self.omega,
            band=(0.0, 2 * np.pi * top * 1.4),
            resolved=2 * np.pi * top + 1j * self.omega[0].imag,
            any_speed="needed",
            horizon=duration,
        )
        self.strategy = strategies(request, Machine.here(1, 1))[0]
        self.greens = supply_greens(request, self.strategy, Store(), MPI.COMM_SELF, silent)[0]

    def draw(self, rng, count):
        """Events of any mechanism within a factor of three in size, overlapping in time."""
        specimen, dim = self.case.specimen, self.case.specimen.dim
        wavelength = self.case.material.vs / self.case.inversion.band[1]
        middle, places = specimen.bounds.mean(axis=0), []
        while len(places) < count:
            point = rng.uniform(*specimen.bounds)
            apart = all(np.linalg.norm(point - other) > wavelength / 2 for other in places)
            if apart and self.cells.contains(point[None])[0]:
                places.append(point)
        sources = []
        for place in places:
            tensor = rng.standard_normal((dim, dim))
            tensor = (tensor + tensor.T) / np.linalg.norm(tensor + tensor.T)
            sources.append(
                mt.Source(
                    middle + 0.9 * (place - middle),
                    moment_tensor=tensor * 3 ** rng.uniform(),
                    origin_time=rng.uniform(20e-6, 30e-6),
                    pulse_width=rng.uniform(1.8e-6, 2.6e-6),
                )
            )
        return sources

    def record(self, name, sources, rng, noise):
        samples = self.waves(sources)
        return self.wrap(name, samples + noise * samples.std() * rng.standard_normal(samples.shape))

    def waves(self, sources, *, transfer=1.0, moments=None):
        """(sensors, samples), through a `transfer` (F, sensors). `moments` (F,) for each source
        stand in for their own spectra."""
        omega = self.omega
        greens = self.greens.at(np.array([source.position for source in sources]), omega)
        moments = moments or [source.spectrum(omega) for source in sources]
        tensors = [to_components(source.moment_tensor) for source in sources]
        spectra = np.einsum("fcpk,pf,pk->fc", greens, moments, tensors) * transfer
        times = np.arange(round(RATE * self.duration)) / RATE
        return synthesise(spectra * (1j * omega * self.filter)[:, None], omega, times).T

    def wrap(self, name, samples):
        return mt.Record.from_array(name, samples, [s.name for s in self.case.sensors], rate=RATE)


def run_trials(recorder, seeds, noise=(0.02, 0.3), **inversion):
    """The true sources and the result for each seed: one to three events, count unknown."""
    truths, records = [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        truths.append(recorder.draw(rng, 1 + seed % 3))
        level = np.exp(rng.uniform(*np.log(noise)))
        records.append(recorder.record(f"seed{seed}", truths[-1], rng, level))
    case = with_records(recorder.case, records)
    case = replace(case, inversion=replace(case.inversion, events="auto", **inversion))
    return list(zip(truths, mt.invert(case).records, strict=True))


def standard_scores(trials):
    """Errors over their stated standard deviations, by quantity, where the count is right."""
    scores = {"position": [], "tensor": [], "origin time": []}
    for sources, record in trials:
        for source in sources if len(sources) == len(record.events) else ():
            event = min(record.events, key=lambda e: np.linalg.norm(e.position - source.position))
            tensor = (event.moment_tensor - source.moment_tensor) / event.moment_tensor_std
            scores["position"] += list((event.position - source.position) / event.position_std)
            scores["tensor"] += list(to_components(tensor))
            scores["origin time"] += [
                (event.origin_time - source.origin_time) / event.origin_time_std
            ]
    return {name: np.array(values) for name, values in scores.items()}


def true_events(name):
    return read_sources(EXAMPLES / name / "truth.json")


def assert_found(events, sources, *, millimetres=0.3, degrees=2.0, delay=0.0, scale=1.0):
    """In order of origin time, within these bounds, 0.5 µs and 10% in moment."""
    assert len(events) == len(sources)
    for event, source in zip(events, sorted(sources, key=lambda s: s.origin_time), strict=True):
        assert np.linalg.norm(event.position - source.position) < millimetres * 1e-3
        assert mt.tensor_angle(event.moment_tensor, source.moment_tensor) < degrees
        assert abs(event.origin_time - source.origin_time - delay) < 0.5e-6
        moment = scale * np.linalg.norm(source.moment_tensor) / np.sqrt(2)
        assert abs(event.scalar_moment / moment - 1) < 0.1
        assert event.reliable


def whole_test_truth():
    """The bundled triaxial test's one source of each record, by name, and its moduli."""
    truth = json.loads((EXAMPLES / "triaxial" / "truth.json").read_text())
    sources = {}
    for name, record in truth["records"].items():
        (event,) = record["events"]
        tensor = [[event["moment_tensor"]["".join(sorted(a + b))] for a in "xyz"] for b in "xyz"]
        sources[name] = mt.Source(
            event["position"], moment_tensor=tensor, origin_time=event["origin_time"], pulse_width=1
        )
    return sources, truth["moduli"]


def published(folder):
    """The place in metres and the row of each record in a real data set's `published.csv`."""
    with (folder / "published.csv").open() as table:
        rows = {row["record"]: row for row in csv.DictReader(table)}
    return {
        name: (np.array([float(row[f"{axis}_mm"]) for axis in "xyz"]) / 1e3, row)
        for name, row in rows.items()
    }
