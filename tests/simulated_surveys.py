"""Surveys simulated on a finer mesh than the fit's, with sensors that all resonate differently."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.io.store import Store
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.imaging.body import fit_body
from mtinv_fx.workflow.plan import shared_plan
from mtinv_fx.workflow.simulation import synthesis_frequencies, synthesise

RATE, LEAD = 4e6, 20e-6


def transmitted(specimen, material, sensors, top, duration, accuracy):
    """ω, and velocities (F, senders, channels) that are whole up to `top` in Hz."""
    sensors = Surface(specimen).place(sensors)[0]
    omega, fading = synthesis_frequencies(top, duration)
    solver = mt.Solver(accuracy=accuracy)
    model = mt.ForwardModel(specimen, material, 2 * np.pi * top + omega[0], solver=solver)
    fields = model.reduced_fields(sensors, (0.0, 3 * np.pi * top), -omega[0].imag)
    motion = fields.at([sensor.position for sensor in sensors], omega, source="force")
    waves = np.einsum("fspd,pd->fsp", motion, [sensor.direction for sensor in sensors])
    return omega, waves * (1j * omega * fading)[:, None, None]


def survey(waves, sensors, duration, time=0.0, seed=0, noise=0.03):
    """Pairs of a record and its shot, one for each sender. The second sensor is reversed."""
    (omega, waves), rng, count = waves, np.random.default_rng(seed), len(sensors)
    ratio = omega[:, None] / (omega[-1].real * rng.uniform(0.3, 0.6, count))
    responses = rng.lognormal(0, 0.4, count) / (1 - ratio**2 + 0.4j * ratio)
    responses[:, 1] *= -1
    spectra = waves * responses[:, :, None] * responses[:, None]
    times = np.arange(-LEAD, duration - LEAD, 1 / RATE)
    samples = synthesise(spectra * np.exp(-1j * omega * LEAD)[:, None, None], omega, times + LEAD)
    names, shots = [sensor.name for sensor in sensors], []
    for index, name in enumerate(names):
        traces, when = samples[:, index].T.copy(), time + 0.1 * index
        traces[index] = 0.0
        traces += noise * traces.std() * rng.standard_normal(traces.shape)
        record = mt.Record.from_array(
            f"{time:g}{name}", traces, names, rate=RATE, start=when - LEAD
        )
        shots.append((record, mt.Shot(record.name, name, when)))
    return shots


def with_surveys(case, shots):
    return replace(case, surveys=mt.Surveys(*zip(*shots, strict=True)))


def body_of(case, comm=MPI.COMM_SELF, store=None, checkpoint=lambda name, kind, work: work()):
    return fit_body(shared_plan(case, comm), store or Store(), comm, silent, checkpoint)


def fitted(case, comm=MPI.COMM_SELF, store=None):
    """Uniform materials, with the sensors at their stated places, and the warnings."""
    body = body_of(replace(case, tomography=False, sensor_places=False), comm, store)
    return body.materials, body.warnings


def misses(found, moduli):
    """Each modulus's relative error, and that in its standard deviations."""
    keys = ("c11", "c13", "c33", "c44", "c66")
    errors = np.array([getattr(found, key) - moduli[key] for key in keys])
    stds = [getattr(found, f"{key}_std") for key in keys]
    return errors / [moduli[key] for key in keys], errors / stds
